"""How the optimal cost changes with the problem's data, by the envelope theorem."""
