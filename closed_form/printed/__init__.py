"""The formulas as the paper prints them, to be read beside it."""
