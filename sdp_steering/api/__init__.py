"""The public verbs. Each finds the class of its problem, and hands over to that class's package."""
