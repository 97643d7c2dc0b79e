"""The master on SCIP, with the separator in a constraint handler."""

from collections.abc import Callable
from typing import Any

import numpy as np
from pyscipopt import SCIP_PARAMSETTING, SCIP_RESULT, Branchrule, Conshdlr, Model, quicksum

from ...arrays import Floats
from ...errors import SolverError
from .master import MasterRow
from .separator import Separator

# SCIP sees only part of the problem, so it must not reason from what is absent.
_PARAMETERS = {
    "misc/allowstrongdualreds": False,
    "misc/allowweakdualreds": False,
    "misc/usesymmetry": 0,
    "misc/catchctrlc": False,
    "misc/scaleobj": False,
    "conflict/enable": False,
    "presolving/maxrestarts": 0,
    "separating/maxstallrounds": -1,
    "separating/maxstallroundsroot": -1,
    "nodeselection/bfs/stdpriority": 1_000_000,
    "nodeselection/bfs/maxplungedepth": 0,
    "branching/pscost/priority": 100_000,
}


def _constraint(row: MasterRow, columns: list[Any]) -> Any:
    side = quicksum(value * columns[j] for j, value in zip(row.columns, row.coefficients, strict=True))
    return side == row.limit if row.equal else side <= row.limit


class _Handler(Conshdlr):
    def __init__(self, separator: Separator, columns: list[Any]) -> None:
        self._separator = separator
        self._originals = columns
        self._columns: list[Any] = []
        self.failure: BaseException | None = None
        self.aborted = False

    def consinitsol(self, constraints: Any) -> None:
        self._columns = [self.model.getTransformedVar(column) for column in self._originals]

    def conslock(self, constraint: Any, locktype: Any, nlockspos: int, nlocksneg: int) -> None:
        for column in self._originals:
            locks = nlockspos + nlocksneg
            self.model.addVarLocksType(self.model.getTransformedVar(column), locktype, locks, locks)

    def conscheck(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.INFEASIBLE}

    def consenfops(self, *_: Any) -> dict[str, Any]:
        return {"result": SCIP_RESULT.SOLVELP}

    def conssepalp(self, *_: Any) -> dict[str, Any]:
        return self._guarded(self._at_node, SCIP_RESULT.DIDNOTFIND)

    def consenfolp(self, *_: Any) -> dict[str, Any]:
        return self._guarded(self._at_plan, SCIP_RESULT.CUTOFF)

    def branch(self) -> dict[str, Any]:
        return self._guarded(self._branch, SCIP_RESULT.DIDNOTRUN)

    def _guarded(self, step: Callable[[], Any], when_stopping: Any) -> dict[str, Any]:
        """Run a step unless the search is over."""
        separator = self._separator
        result = when_stopping
        try:
            if not self.aborted:
                if not separator.incumbent.finished:
                    result = step()
                    if separator.cutoff > self.model.getObjlimit():
                        self.model.setObjlimit(separator.cutoff)
                self.aborted = separator.incumbent.finished
        except BaseException as failure:  # raised again once SCIP has unwound
            self.failure = failure
            self.aborted = True
        if self.aborted:
            self.model.interruptSolve()
        return {"result": result}

    def _values(self) -> Floats:
        return np.array([column.getLPSol() for column in self._columns])

    def _site_bounds(self) -> tuple[Floats, Floats]:
        sites = self._columns[: len(self._separator.master.sites)]
        return np.array([x.getLbLocal() for x in sites]), np.array([x.getUbLocal() for x in sites])

    def _branch(self) -> Any:
        column = self._separator.branching_column(self.model.getCurrentNode().getNumber(), *self._site_bounds())
        if column is None:
            return SCIP_RESULT.DIDNOTRUN
        self.model.branchVarVal(self._columns[column], 0.5)
        return SCIP_RESULT.BRANCHED

    def _at_node(self) -> Any:
        node_id = self.model.getCurrentNode().getNumber()
        ruling = self._separator.at_node(node_id, *self._site_bounds())
        if ruling.prune or any(self._add_local(row) for row in ruling.rows):
            return SCIP_RESULT.CUTOFF
        return SCIP_RESULT.SEPARATED if ruling.rows else SCIP_RESULT.DIDNOTFIND

    def _add_local(self, row: MasterRow) -> bool:
        """Whether the row shows the node to be infeasible."""
        model = self.model
        cut = model.createEmptyRowUnspec(lhs=None, rhs=row.limit, local=True, removable=True)
        model.cacheRowExtensions(cut)
        for j, value in zip(row.columns, row.coefficients, strict=True):
            model.addVarToRow(cut, self._columns[j], value)
        model.flushRowExtensions(cut)
        infeasible = model.addCut(cut, forcecut=True)
        model.releaseRow(cut)
        return bool(infeasible)

    def _at_plan(self) -> Any:
        for row in self._separator.at_plan(self._values()):
            self.model.addCons(_constraint(row, self._columns), removable=True)
        return SCIP_RESULT.CONSADDED


class _Branching(Branchrule):
    def __init__(self, handler: _Handler) -> None:
        self._handler = handler

    def branchexeclp(self, allowaddcons: bool) -> dict[str, Any]:
        return self._handler.branch()

    def branchexecps(self, allowaddcons: bool) -> dict[str, Any]:
        return {"result": SCIP_RESULT.DIDNOTRUN}


class ScipMaster:
    def __init__(self, separator: Separator) -> None:
        self._separator = separator
        self._model = Model("projected")
        model = self._model
        master = separator.master
        model.hideOutput()
        columns = [
            model.addVar(vtype="C" if j == master.theta else "B", lb=lower, ub=upper)
            for j, (lower, upper) in enumerate(zip(master.lower, master.upper, strict=True))
        ]
        for row in master.rows:
            model.addCons(_constraint(row, columns), removable=not row.equal)
        model.setObjective(columns[-1], "maximize")
        for switch_off in (model.setPresolve, model.setHeuristics, model.setSeparating):
            switch_off(SCIP_PARAMSETTING.OFF)
        self._handler = _Handler(separator, columns)
        # Enforced last, so that it only sees plans that keep every row it has already added.
        priorities = {"enfopriority": -9_000_000, "chckpriority": -9_000_000, "sepapriority": 1, "sepafreq": 1}
        model.includeConshdlr(self._handler, "projected", "bounds from the tree", needscons=False, **priorities)
        model.includeBranchrule(_Branching(self._handler), "tree", "", 200_000, maxdepth=-1, maxbounddist=1.0)
        model.setParams(_PARAMETERS)

    def solve(self) -> None:
        """Search until no node is left, the incumbent is proven or time is up."""
        model = self._model
        separator = self._separator
        handler = self._handler
        model.setObjlimit(separator.cutoff)
        model.setParam("limits/time", min(separator.incumbent.clock.remaining, 1e9))
        try:
            model.optimize()
        except Exception as error:  # PySCIPOpt has no error type of its own
            raise handler.failure or SolverError(f"SCIP failed: {error}") from error
        if handler.failure is not None:
            raise handler.failure
        status = model.getStatus()
        model.freeProb()
        if not handler.aborted and status not in ("timelimit", "infeasible"):
            raise SolverError(f"SCIP stopped with status {status}")
