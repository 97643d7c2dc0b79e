"""Searching the tree: on its own, which is fastest, or in the order that a solver's master asks for."""

from collections.abc import Callable

from ...errors import SolverError
from ..incumbent import Incumbent
from ..licence import require_licence
from ..outcome import Outcome
from ..space import CLOSED, Space
from .master import Master
from .separator import Separator
from .tree import Tree

_WAYS_FORWARD = "Drop `--solver`, since the default needs no solver, or use `--solver scip` or a licensed CPLEX."


def branch(tree: Tree, incumbent: Incumbent, solver: str, outcome: Outcome) -> None:
    """Search the tree until the incumbent is proven or time is up, and describe the run in `outcome`."""
    began = incumbent.clock.elapsed
    has_master = solver != "auto" and (tree.space.states != CLOSED).any()
    solve_master = _build_master(tree, incumbent, solver, outcome) if has_master else None
    outcome.build_seconds = incumbent.clock.elapsed - began
    incumbent.enter("branch and bound")
    try:
        if solve_master is not None:
            solve_master()
    except SolverError as error:
        outcome.notes.append(f"The search went on without the master: {error}")
    tree.finish()


def check_licence_early(solver: str, space: Space) -> None:
    """Refuse a master that CPLEX can't hold before the search, and not after it."""
    if solver == "cplex":
        _require_licence(Master(space, []))


def _build_master(tree: Tree, incumbent: Incumbent, solver: str, outcome: Outcome) -> Callable[[], None]:
    cuts = [tree.root_cut]
    master = Master(tree.space, cuts, incumbent.plan.savings)
    outcome.statistics.update(variables=master.theta + 1, rows=len(master.rows), benders_cuts=len(cuts))
    if solver == "cplex":
        from .master_cplex import CplexMaster

        _require_licence(master)
        outcome.solver = "cplex"
        return CplexMaster(Separator(master, tree, incumbent)).solve
    from .master_scip import ScipMaster

    outcome.solver = "scip"
    return ScipMaster(Separator(master, tree, incumbent)).solve


def _require_licence(master: Master) -> None:
    require_licence("the master", master.theta + 1, len(master.rows), _WAYS_FORWARD)
