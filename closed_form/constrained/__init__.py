"""Problems with constraints: a primal–dual interior-point method over the multipliers, with the sweep inside."""
