"""Loops over linear-Gaussian problems. Each is handed a solver, and runs once for each side."""
