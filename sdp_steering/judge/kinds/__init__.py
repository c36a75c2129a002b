"""Each kind of target and constraint: its facts, its multiplier, and its optimality conditions."""
