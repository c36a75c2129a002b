"""Problems, policies, solutions and runs, to and from disk. Loading runs no code."""
