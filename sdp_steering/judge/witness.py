"""Moved to `infeasibility`."""

from .infeasibility import Witness

__all__ = ["Witness"]
