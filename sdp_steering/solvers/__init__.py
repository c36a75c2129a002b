"""The methods by name, behind one interface. This is the one place where the two sides meet."""
