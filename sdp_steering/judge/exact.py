"""Moved to `infeasibility.exact`."""

from .infeasibility.exact import rational, residues, surely_reachable

__all__ = ["rational", "residues", "surely_reachable"]
