"""Which solvers are installed, and how large a model the installed CPLEX accepts."""

from bisect import bisect_left
from functools import cache
from importlib import import_module

from ..errors import LicenceError, SolverError
from ..options import SCIP_SOLVERS

SIZE_LIMIT_ERROR = 1016
_MODULES = {"cplex": ("cplex", "docplex"), **dict.fromkeys(SCIP_SOLVERS, ("pyscipopt",))}
# A licence that takes a model this large has no size limit.
_PROBE_SIZE = 50_000


def is_installed(solver: str) -> bool:
    try:
        for module in _MODULES[solver]:
            import_module(module)
    except ImportError:
        return False
    return True


def require_installed(solver: str, otherwise: str = "choose another solver") -> None:
    if not is_installed(solver):
        packages = " ".join(_MODULES[solver])
        raise SolverError(f"solver {solver} is not installed. Run `pip install {packages}`, or {otherwise}.")


def cplex_accepts(variables: int, rows: int) -> bool:
    """Ask CPLEX itself, with an empty model of that size."""
    import cplex

    with cplex.Cplex() as probe:
        for silence in (
            probe.set_log_stream,
            probe.set_results_stream,
            probe.set_warning_stream,
            probe.set_error_stream,
        ):
            silence(None)
        try:
            probe.variables.add(ub=[0.0] * max(1, min(variables, _PROBE_SIZE)))
            probe.linear_constraints.add(rhs=[0.0] * max(1, min(rows, _PROBE_SIZE)))
            probe.solve()
        except cplex.exceptions.CplexSolverError as error:
            if error.args[2] != SIZE_LIMIT_ERROR:
                raise SolverError(f"CPLEX failed: {error}") from error
            return False
    return True


@cache
def cplex_limits() -> tuple[int, int] | None:
    """The most variables and rows that the licence allows, or None if it has no limit."""
    if cplex_accepts(_PROBE_SIZE, _PROBE_SIZE):
        return None
    sizes = range(1, _PROBE_SIZE + 1)
    return (
        bisect_left(sizes, True, key=lambda size: not cplex_accepts(size, 1)),
        bisect_left(sizes, True, key=lambda size: not cplex_accepts(1, size)),
    )


def require_licence(model: str, variables: int, rows: int, ways_forward: str) -> None:
    if not cplex_accepts(variables, rows):
        most_variables, most_rows = cplex_limits() or (0, 0)
        raise LicenceError(
            f"{model} has {variables:,} variables and {rows:,} rows, and the installed CPLEX allows "
            f"{most_variables:,} variables and {most_rows:,} rows.",
            ways_forward,
        )
