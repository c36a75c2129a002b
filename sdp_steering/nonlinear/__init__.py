"""Nonlinear dynamics and obstacles, solved by successive convexification."""
