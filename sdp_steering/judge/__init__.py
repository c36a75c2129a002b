"""Recomputes everything from the policy, and believes no solver."""
