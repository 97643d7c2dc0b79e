"""A plan that is changed move by move, for each kind of demand."""
