"""Choices and defaults of the commands, kept apart so that the command line can list them without heavy imports."""

PAPER_METHODS = ("c-ap", "c-up", "ac-ap", "d-b", "d-bb", "paper")
METHODS = ("auto", "projected", "heuristic", *PAPER_METHODS)
SCIP_SOLVERS = ("scip", "scip-benders")
SOLVERS = ("auto", "cplex", *SCIP_SOLVERS)
DEFAULT_TIME_LIMIT = 60.0
# With no gap given, a plan is optimal once it is within both these shares.
DEFAULT_GAP_OF_COST = 1e-4
DEFAULT_GAP_OF_SAVING = 1e-3
DEFAULT_PERIODS = 52
DEFAULT_ROUTED_DAYS = 5
DEFAULT_ROUTING_LIMIT = 280.0
# TOML has no null, so this value removes a key.
ABSENT = "none"
EXPLORE_TIME_LIMIT = 10.0
EXPLORE_FOLDER = "explored"
