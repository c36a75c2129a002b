"""Named problems: real plants, and families of random draws."""
