"""A paper's method on CPLEX, whose own Benders strategy follows the model's annotations."""

from collections.abc import Callable
from contextlib import suppress
from typing import Any

import numpy as np
from cplex import Aborter
from cplex.callbacks import Context
from cplex.exceptions import CplexError, CplexSolverError, error_codes

from ...errors import SolverError
from ..incumbent import Incumbent
from .cplex_options import CplexOptions
from .formulations.docplex_model import annotated_model
from .formulations.methods import Method
from .formulations.units import solver_units
from .watching import Findings, watch

# Words of the statuses that say that CPLEX stopped at a limit, with a bound that still holds.
_LIMIT_WORDS = ("limit", "abort")
_CURED_WITHOUT_PRESOLVE = {
    error_codes.CPXERR_BAD_DECOMPOSITION: "CPLEX's presolve left nothing to decompose",
    error_codes.CPXERR_SUBPROB_SOLVE: "CPLEX failed to solve a node",
}


class _CplexWatcher:
    def __init__(self, findings: Findings, sites: int) -> None:
        self._findings = findings
        self._sites = sites

    def invoke(self, context: Any) -> None:
        findings = self._findings
        info = context.info
        if context.get_int_info(info.feasible) and context.get_double_info(info.best_solution) < findings.cost:
            findings.is_open = np.array(context.get_incumbent(0, self._sites - 1)) > 0.5
            findings.cost = context.get_double_info(info.best_solution)
        findings.bound = context.get_double_info(info.best_bound)
        if findings.wants_to_stop():
            context.abort()


def run_cplex(
    method: Method, incumbent: Incumbent, findings: Findings, on_poll: Callable[[], None], options: CplexOptions
) -> None:
    def run(presolve: bool) -> None:
        with annotated_model(method, solver_units(incumbent.study)) as engine, Aborter() as aborter:
            parameters = engine.parameters
            clock = incumbent.clock
            parameters.threads.set(min(method.formulation.full.workers.count, parameters.threads.max()))
            parameters.mip.tolerances.mipgap.set(min(incumbent.gap or 0.0, 1.0))
            parameters.mip.tolerances.absmipgap.set(0.0)
            options.apply(engine)
            if not presolve:
                parameters.preprocessing.presolve.set(0)
            engine.use_aborter(aborter)
            engine.set_callback(_CplexWatcher(findings, incumbent.problem.site_count), Context.id.global_progress)
            incumbent.enter(method.stage)
            method.formulation.full.check_clock()
            findings.started = clock.elapsed
            parameters.timelimit.set(min(clock.remaining, 1e9))
            try:
                watch(engine.solve, aborter.abort, on_poll, clock)
            except CplexError:
                with suppress(CplexError):  # it may hold a plan that it had no time to report
                    _read_plan(engine.solution, findings, incumbent.problem.site_count)
                raise
            _read_solution(engine.solution, findings, incumbent.problem.site_count)
            if findings.status.startswith("aborted") and not clock.expired:
                clock.stop.set()  # CPLEX heard a Ctrl-C before the watcher could

    try:
        try:
            run(presolve=True)
        except CplexSolverError as error:
            cause = _CURED_WITHOUT_PRESOLVE.get(error.args[2])
            if cause is None:
                raise
            on_poll()
            findings.notes.append(f"{cause}, so it ran again without presolve.")
            # An annotated model can't be solved twice, so this builds it again.
            run(presolve=False)
    except CplexError as error:
        raise SolverError(f"CPLEX failed on {method.name}: {str(error).strip()}") from error


def _read_plan(solution: Any, findings: Findings, sites: int) -> None:
    if solution.is_primal_feasible():
        findings.is_open = np.array(solution.get_values(0, sites - 1)) > 0.5
        findings.cost = solution.get_objective_value()


def _read_solution(solution: Any, findings: Findings, sites: int) -> None:
    status = solution.get_status()
    codes = solution.status
    findings.status = solution.get_status_string()
    if findings.closed_gap and status == codes.MIP_abort_feasible:
        status = codes.optimal_tolerance
        findings.status = solution.get_status_string(status)
    findings.finished = status in (codes.MIP_optimal, codes.optimal_tolerance, codes.MIP_optimal_infeasible)
    _read_plan(solution, findings, sites)
    if findings.finished or any(word in findings.status for word in _LIMIT_WORDS):
        findings.bound = solution.MIP.get_best_objective()
    else:
        findings.bound = np.nan
    findings.nodes = int(solution.progress.get_num_nodes_processed())
    findings.benders_cuts = int(solution.MIP.get_num_cuts(solution.MIP.cut_type.benders))
