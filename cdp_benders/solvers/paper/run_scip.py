"""A paper's method on SCIP, whose own Benders decomposition follows the method's partition, if it has one."""

import math
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from pyscipopt import SCIP_EVENTTYPE, Eventhdlr

from ...errors import SolverError
from ..incumbent import Incumbent
from .formulations.methods import Method
from .formulations.scip_model import ScipModel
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


def run_scip(method: Method, incumbent: Incumbent, findings: Findings, on_poll: Callable[[], None]) -> None:
    formulation = method.formulation
    built = ScipModel(method)
    model = built.master
    progress = _ScipWatcher(findings, built.x)
    model.includeEventhdlr(progress, "progress", "reports plans and bounds")
    incumbent.enter(method.stage)
    formulation.full.check_clock()
    findings.started = incumbent.clock.elapsed
    model.setParams({"limits/gap": min(incumbent.gap or 0.0, 1e9), "limits/time": min(incumbent.clock.remaining, 1e9)})

    def optimise() -> None:
        try:
            built.optimise()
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
        findings.benders_cuts = built.count_benders_cuts()
        built.free()
