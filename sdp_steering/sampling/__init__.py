"""Sampled paths of a closed loop."""
