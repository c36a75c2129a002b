"""Moved to `linear.terminal`."""

from .linear.terminal import MOST_DENSE_STATES

__all__ = ["MOST_DENSE_STATES"]
