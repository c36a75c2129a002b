"""Successive linearization, for nonlinear dynamics and for obstacles."""

from .loop import settle

__all__ = ["settle"]
