"""The closed form has one relaxation, by rows, which each turn at the root takes further."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags
from ...results.flip_kernels import flip_logit
from ..bounding.descent import Descent, Relaxation, WarmStart, rehearse
from ..bounding.multipliers import Multipliers
from ..search.local_search import LocalSearch
from ..strategy import Rehearsal, Strategy
from ..tuning import Effort, Timetable
from .annealing import anneal
from .demand import LogitCustomers, LogitSpace, floor_for
from .evaluator import LogitEvaluator
from .relaxation import Coarseness, RowRelaxation, tiers_of
from .row_kernels import bound_rows
from .search import LogitSearch


@dataclass(eq=False)
class LogitStrategy(Strategy[LogitCustomers]):
    _tiers: Flags | None = None  # the root's, which all nodes keep
    _start: WarmStart | None = None  # where the root's last descent ended

    @property
    def name(self) -> str:
        return "exact"

    def timetable(self, space: LogitSpace) -> Timetable:
        is_vast = len(space.free) > self.tuning.most_master_sites
        search_seconds = self.tuning.search_seconds_an_entry * len(space.customers.odds.site)
        is_hurried = self.incumbent.clock.remaining < search_seconds
        return self.tuning.bound_first if is_vast or is_hurried else self.tuning.closed_form

    def rehearsals(self, space: LogitSpace, with_bounds: bool) -> list[Rehearsal]:
        rehearsals = [Rehearsal(flip_logit, self.rehearse_flips)]
        if not (with_bounds and self.is_quick_to_prove(space)):
            rehearsals.append(Rehearsal(anneal, lambda: self.local_search(space).load_kernels()))
        if with_bounds:
            rehearsals.append(Rehearsal(bound_rows, lambda: self._rehearse_rows(space)))
        return rehearsals

    def local_search(self, space: LogitSpace) -> LocalSearch:
        evaluator = self.incumbent.evaluator
        assert isinstance(evaluator, LogitEvaluator)
        return LogitSearch(evaluator.logit, space, self.incumbent, self.workers, self.tuning)

    def is_quick_to_prove(self, space: LogitSpace) -> bool:
        return len(space.free) <= self.tuning.few_sites and len(space.customers.odds.site) <= self.tuning.few_entries

    def root_space(self, space: LogitSpace) -> LogitSpace:
        """Far sites leave the rows, and are credited with all that they could get."""
        plan = self.incumbent.plan
        allowance = self.tuning.far_share_of_gap * self.incumbent.allowed_gap
        if self.is_large(space):
            allowance += self.tuning.far_share_of_saving * abs(plan.savings)
        floor = floor_for(space, plan.is_open, allowance)
        space = replace(space, customers=LogitCustomers.of(space.customers.logit, space.states, floor))
        self._tiers = tiers_of(space)
        self._start = self._near_best_plan(space, len(self._tiers)).near(self.incumbent)
        return space

    def tighten(self, root: Descent[LogitCustomers], turn: int) -> None:
        tuning = self.tuning
        self.incumbent.enter("root bound")
        clock = self.incumbent.clock.share(tuning.first_rows_share if turn == 1 else tuning.later_rows_share)
        effort = tuning.root_rows
        if self.is_large(root.space):
            effort = replace(effort, steps=effort.steps * turn**2, step_size=effort.step_size / turn)
        coarseness = Coarseness(tuning.root_coarseness, tuning.root_probe_coarseness)
        rows = self._rows(root.space, self.tree_start(root), coarseness)
        root.run(rows, effort, clock)
        self._start = rows.warm_start

    def tree_start(self, root: Descent[LogitCustomers]) -> WarmStart:
        assert self._start is not None
        return self._start

    def node_relaxation(self, space: LogitSpace, start: WarmStart) -> tuple[Relaxation, Effort]:
        coarseness = Coarseness(self.tuning.node_coarseness, self.tuning.node_probe_coarseness)
        return self._rows(space, start, coarseness), self.tuning.node_rows

    def _rows(self, space: LogitSpace, start: WarmStart, coarseness: Coarseness) -> RowRelaxation:
        assert self._tiers is not None
        return RowRelaxation(space, self._tiers, start, coarseness, self.workers, self.incumbent.clock)

    def _near_best_plan(self, space: LogitSpace, tier_count: int) -> WarmStart:
        plan = self.incumbent.plan
        is_chosen = np.arange(space.usable.shape[1]) == plan.levels[:, None]
        share = max(1, plan.is_open.sum()) / max(1, len(space.free))
        point = 0.5 * is_chosen * space.usable + min(1.0, share) * space.centre()
        return WarmStart(Multipliers.of_room(np.tile(0.2 * space.saving_scale, (tier_count, 1)), space), point)

    def _rehearse_rows(self, space: LogitSpace) -> None:
        # A copy of the customers, since a relaxation leaves its multipliers with them.
        space = replace(space, customers=replace(space.customers))
        tiers = tiers_of(space)
        start = self._near_best_plan(space, len(tiers))
        rehearse(RowRelaxation(space, tiers, start, Coarseness(1.0, 1.0), self.workers), space)
