"""Checks of a linear-Gaussian problem. Each runs methods, and hands what they return to the judge."""
