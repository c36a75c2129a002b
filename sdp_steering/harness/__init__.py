"""Instances, and running many of them."""
