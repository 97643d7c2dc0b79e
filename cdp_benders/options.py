"""Choices and defaults of `solve`, apart from it so that the command line can list them without heavy imports."""

METHODS = ("auto", "projected", "heuristic")
SOLVERS = ("auto", "cplex", "scip")
DEFAULT_TIME_LIMIT = 60.0
DEFAULT_GAP = 1e-4
