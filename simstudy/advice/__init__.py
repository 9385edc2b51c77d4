"""Which design and estimator to use: the statistics behind a ranking and its recommendation."""
