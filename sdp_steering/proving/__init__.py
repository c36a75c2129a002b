"""Searches for proofs, and marks verdicts with them. Nothing here is trusted: the verifier decides."""
