"""Each kind of target and constraint: its facts, its price, and its optimality conditions."""
