"""Proofs in ball arithmetic. Nothing here imports a solver or the judge. docs/proofs.md states the theorems."""
