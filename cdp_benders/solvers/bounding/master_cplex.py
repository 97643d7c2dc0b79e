"""The master on CPLEX: a docplex model, with the separator in a generic callback."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from cplex import SparsePair
from cplex.callbacks import Context, UserCutCallback
from cplex.exceptions import CplexError
from docplex.mp.model import Model

from ...arrays import Floats
from ...errors import SolverError
from .master import Master, MasterRow
from .separator import Ruling, Separator


def _sparse(rows: Sequence[MasterRow]) -> tuple[list[Any], str, list[float]]:
    return [SparsePair(row.columns, row.coefficients) for row in rows], "L" * len(rows), [row.limit for row in rows]


class _Callback:
    def __init__(self, separator: Separator) -> None:
        self._separator = separator
        self.failure: BaseException | None = None
        self.aborted = False

    def invoke(self, context: Any) -> None:
        try:
            if context.in_candidate():
                context.reject_candidate(*_sparse(self._separator.at_plan(np.array(context.get_candidate_point()))))
            elif context.get_relaxation_status() == context.solution_status.optimal:
                (self._branch if context.in_branching() else self._cut)(context)
            self.aborted = self._separator.incumbent.finished
        except BaseException as failure:  # raised again once CPLEX has unwound
            self.failure = failure
            self.aborted = True
        if self.aborted:
            context.abort()

    def _site_bounds(self, context: Any) -> tuple[Floats, Floats]:
        last = len(self._separator.master.sites) - 1
        return np.array(context.get_local_lower_bounds(0, last)), np.array(context.get_local_upper_bounds(0, last))

    def _judge(self, context: Any) -> Ruling:
        if self._separator.incumbent.finished:
            return Ruling()
        return self._separator.at_node(context.get_long_info(context.info.node_uid), *self._site_bounds(context))

    def _cut(self, context: Any) -> None:
        ruling = self._judge(context)
        if ruling.prune:
            context.prune_current_node()
        elif ruling.rows:
            count = len(ruling.rows)
            context.add_user_cuts(*_sparse(ruling.rows), [UserCutCallback.use_cut.force] * count, [True] * count)

    def _branch(self, context: Any) -> None:
        # After a rejected plan CPLEX branches without asking for cuts, so they go to the children.
        ruling = self._judge(context)
        if ruling.prune:
            context.prune_current_node()
            return
        node_id = context.get_long_info(context.info.node_uid)
        column = self._separator.branching_column(node_id, *self._site_bounds(context))
        if column is not None:
            rows = list(zip(*_sparse(ruling.rows), strict=True))
            for side, bound in (("L", 1.0), ("U", 0.0)):
                context.make_branch(context.get_relaxation_objective(), [(column, side, bound)], rows)


def _build(model: Model, master: Master) -> None:
    lower = master.lower.tolist()
    upper = master.upper.tolist()
    columns = [
        *model.integer_var_list(master.theta, lb=lower[:-1], ub=upper[:-1]),
        model.continuous_var(lb=lower[-1], ub=upper[-1]),
    ]
    sides = ((model.scal_prod([columns[j] for j in row.columns], row.coefficients), row) for row in master.rows)
    model.add_constraints([side == row.limit if row.equal else side <= row.limit for side, row in sides])
    model.maximize(columns[-1])


def _configure(engine: Any, separator: Separator) -> None:
    parameters = engine.parameters
    # The kernels use the threads. CPLEX sees only part of the problem, so it must not presolve or guess plans.
    parameters.threads.set(1)
    parameters.preprocessing.presolve.set(0)
    parameters.preprocessing.reduce.set(0)
    parameters.preprocessing.symmetry.set(0)
    parameters.mip.strategy.heuristicfreq.set(-1)
    parameters.mip.strategy.fpheur.set(-1)
    parameters.mip.strategy.probe.set(-1)
    parameters.mip.limits.eachcutlimit.set(0)
    parameters.mip.cuts.gomory.set(-1)
    parameters.mip.strategy.backtrack.set(0.0)
    parameters.mip.strategy.variableselect.set(4)
    parameters.mip.tolerances.lowercutoff.set(separator.cutoff)
    parameters.timelimit.set(min(separator.incumbent.clock.remaining, 1e9))


class CplexMaster:
    def __init__(self, separator: Separator) -> None:
        self._separator = separator
        self._model = Model("projected", checker="off", ignore_names=True)
        _build(self._model, separator.master)

    def solve(self) -> None:
        """Search until no node is left, the incumbent is proven or time is up."""
        separator = self._separator
        callback = _Callback(self._separator)
        with self._model as model:
            engine = model.get_cplex()
            for silence in (engine.set_log_stream, engine.set_results_stream, engine.set_warning_stream):
                silence(None)
            _configure(engine, separator)
            engine.set_callback(callback, Context.id.relaxation | Context.id.candidate | Context.id.branching)
            try:
                engine.solve()
            except CplexError as error:
                raise callback.failure or SolverError(f"CPLEX failed: {error}") from error
            if callback.failure is not None:
                raise callback.failure
            status = engine.solution.get_status()
            codes = engine.solution.status
            if callback.aborted or status in (codes.MIP_time_limit_infeasible, codes.MIP_infeasible):
                pass
            elif status == codes.MIP_abort_infeasible:
                # CPLEX takes Ctrl-C for itself while it runs.
                separator.incumbent.clock.stop.set()
            else:
                raise SolverError(f"CPLEX stopped with status {status}: {engine.solution.get_status_string()}")
