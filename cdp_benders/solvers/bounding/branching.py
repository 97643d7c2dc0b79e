"""Branching on the master, with whichever solver can hold it."""

from ...errors import SolverError
from ..licence import cplex_accepts, is_installed, require_installed, require_licence
from ..outcome import Outcome
from ..space import Space
from .master import Master
from .separator import Separator
from .tree import Tree

_WAYS_FORWARD = "Use `--solver scip` (`pip install pyscipopt`), or a licensed CPLEX."


def branch(tree: Tree, solver: str, outcome: Outcome) -> None:
    """Search the tree until the incumbent is proven or time is up, and describe the run in `outcome`."""
    incumbent = tree.incumbent
    began = incumbent.clock.elapsed
    master = Master(tree.space, [tree.root_cut], incumbent.plan.savings)
    if not len(master.sites):
        tree.finish()
        return
    separator = Separator(master, tree)
    outcome.solver = _choose_solver(solver, master, outcome.notes)
    if outcome.solver == "cplex":
        from .master_cplex import CplexMaster

        solve_master = CplexMaster(separator).solve
    else:
        from .master_scip import ScipMaster

        solve_master = ScipMaster(separator).solve
    outcome.build_seconds = incumbent.clock.elapsed - began
    incumbent.enter("branch and cut")
    try:
        nodes = solve_master()
    except SolverError as error:
        outcome.notes.append(f"The search went on without the master: {error}")
        nodes = 0
    outcome.statistics = {
        "variables": master.theta + 1,
        "rows": len(master.rows),
        "nodes": nodes + tree.finish(),
        "benders_cuts": master.cut_count + separator.cut_count,
    }


def check_licence_early(solver: str, space: Space) -> None:
    """Refuse a master that CPLEX can't hold before the search, and not after it."""
    if solver == "cplex":
        _choose_solver(solver, Master(space, []), [])


def _choose_solver(solver: str, master: Master, notes: list[str]) -> str:
    size = master.theta + 1, len(master.rows)
    if solver == "auto":
        if not is_installed("cplex"):
            notes.append("SCIP ran because CPLEX is not installed.")
        elif cplex_accepts(*size) or not is_installed("scip"):
            return _choose_solver("cplex", master, notes)
        else:
            notes.append(f"SCIP ran because the master, with {size[0]:,} variables, exceeds CPLEX's licence.")
        solver = "scip"
    require_installed(solver)
    if solver == "cplex":
        require_licence("the master", *size, _WAYS_FORWARD)
    return solver
