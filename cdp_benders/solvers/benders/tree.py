"""Branching on the master, with whichever solver can hold it."""

import math
import time

import numpy as np

from ...errors import SolverError
from ..licence import cplex_accepts, is_installed, require_installed, require_licence
from ..outcome import Outcome
from .cuts import BoundedSpace
from .master import Master
from .separator import Separator

_WAYS_FORWARD = "Use `--solver scip` (`pip install pyscipopt`), or a licensed CPLEX."


def search_tree(separator: Separator, solver: str, outcome: Outcome) -> None:
    """Branch until the incumbent is proven or time is up, and describe the run in `outcome`."""
    master, incumbent, began = separator.master, separator.incumbent, time.perf_counter()
    if not len(master.sites):
        # Every site is ruled out or can't pay, so the only plan is the empty one.
        incumbent.offer_sites(np.zeros(incumbent.problem.site_count, bool))
        incumbent.bound_savings(-math.inf)
        return
    outcome.solver = _choose_solver(solver, master, outcome.notes)
    if outcome.solver == "cplex":
        from .master_cplex import CplexMaster

        tree = CplexMaster(separator).solve
    else:
        from .master_scip import ScipMaster

        tree = ScipMaster(separator).solve
    outcome.build_seconds = time.perf_counter() - began
    incumbent.enter("branch and cut")
    try:
        nodes = tree() + separator.finish()
    except SolverError as error:
        # The plan and the bound so far hold without the rest of the tree.
        outcome.notes.append(f"The search ended early: {error}")
        nodes = None
    outcome.statistics = {
        "variables": master.theta + 1,
        "rows": len(master.rows),
        "nodes": nodes,
        "benders_cuts": master.cut_count + separator.cut_count,
    }


def check_licence_early(solver: str, space: BoundedSpace) -> None:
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
