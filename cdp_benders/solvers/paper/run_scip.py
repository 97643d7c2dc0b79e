"""A paper's formulation on SCIP, whole: no decomposition runs."""

import math
from collections.abc import Callable
from contextlib import suppress
from itertools import chain
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr, Model, quicksum

from ...errors import SolverError
from ...runtime.memory import require_memory
from ...study.money import cost_of_closing_all
from ..incumbent import Incumbent
from .formulations.models import Formulation
from .formulations.rows import collector_paused
from .formulations.units import solver_units
from .watching import Findings, watch

# SCIP hears an interrupt only between LPs. After this many seconds it is left to end its LP in the background.
_PATIENCE = 1.0


class _ScipWatcher(Eventhdlr):
    def __init__(self, findings: Findings, x: list[Any]) -> None:
        self._findings = findings
        self._x = x

    def eventinit(self) -> None:
        for event in (SCIP_EVENTTYPE.BESTSOLFOUND, SCIP_EVENTTYPE.NODESOLVED, SCIP_EVENTTYPE.LPEVENT):
            self.model.catchEvent(event, self)

    def eventexec(self, event: Any) -> None:
        self.read(event.getType() == SCIP_EVENTTYPE.BESTSOLFOUND)
        if self._findings.wants_to_stop():
            self.model.interruptSolve()

    def read(self, with_plan: bool) -> None:
        model = self.model
        findings = self._findings
        if with_plan:
            best = model.getBestSol()
            findings.is_open = np.array([model.getSolVal(best, column) for column in self._x]) > 0.5
            findings.cost = model.getSolObjVal(best)
        else:
            findings.bound = model.getDualbound()
            findings.nodes = int(model.getNTotalNodes())


def _build(model: Model, formulation: Formulation) -> list[Any]:
    columns = []
    units = solver_units(formulation.full.study)
    for batch in formulation.columns.batches():
        formulation.full.check_clock()
        costs = (batch.cost / units.money).tolist()
        columns += [
            model.addVar(vtype="B" if batch.binary else "C", lb=lower, ub=min(upper, model.infinity()), obj=cost)
            for lower, upper, cost in zip(batch.lower.tolist(), batch.upper.tolist(), costs, strict=True)
        ]
    model.addObjoffset(cost_of_closing_all(formulation.full.study) / units.money)
    for rows in chain(formulation.common_rows(units), formulation.choice_rows()):
        for indices, values in rows.sides():
            side = quicksum(value * columns[j] for j, value in zip(indices, values, strict=True))
            limit = rows.limit
            model.addCons(
                side <= limit if rows.sense == "<=" else side >= limit if rows.sense == ">=" else side == limit
            )
    return columns[: formulation.columns.site_count]


def run_scip(formulation: Formulation, incumbent: Incumbent, findings: Findings, on_poll: Callable[[], None]) -> None:
    size = formulation.size
    needed = 3000 * size.variables + 2000 * size.rows + 200 * size.nonzeros
    remedy = "Use the default method, or fewer scenarios, subzones or sites."
    require_memory(needed, f"solving formulation {formulation.name} with SCIP", remedy)
    model = Model(formulation.name)
    model.hideOutput()
    with collector_paused():
        progress = _ScipWatcher(findings, _build(model, formulation))
    model.includeEventhdlr(progress, "progress", "reports plans and bounds")
    incumbent.enter("branch and bound")
    formulation.full.check_clock()
    findings.started = incumbent.clock.elapsed
    limits = {"limits/gap": min(incumbent.gap or 0.0, 1e9), "limits/time": min(incumbent.clock.remaining, 1e9)}
    model.setParams({**limits, "misc/catchctrlc": False})

    def optimise() -> None:
        try:
            model.optimizeNogil()
        except Exception as error:  # PySCIPOpt has no error type of its own
            raise SolverError(f"SCIP failed on formulation {formulation.name}: {error}") from error

    def interrupt() -> None:
        with suppress(Exception):  # refused between two stages; the watcher asks again
            model.interruptSolve()

    if watch(optimise, interrupt, on_poll, incumbent.clock, _PATIENCE):
        findings.status = model.getStatus()
        if findings.closed_gap and findings.status == "userinterrupt":
            findings.status = "gaplimit"
        findings.finished = findings.status in ("optimal", "gaplimit")
        if model.getNSols():
            progress.read(with_plan=True)
        if findings.finished or findings.status in ("timelimit", "userinterrupt"):
            progress.read(with_plan=False)
        else:
            findings.bound = math.nan
        model.free()
