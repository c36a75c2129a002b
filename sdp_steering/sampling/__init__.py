"""Sampled paths of a closed loop, and estimates from them. It shares no code with the judge's moments."""
