"""The closed form has one relaxation, by groups, which each turn at the root takes further."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags
from ...plan.prepared import PreparedOdds
from ..bounding.descent import Descent, Relaxation, WarmStart
from ..bounding.multipliers import Multipliers
from ..restricted.groups import LogitCustomers, LogitSpace, floor_for
from ..search.local_search import LocalSearch
from ..strategy import Strategy
from ..tuning import Effort, Timetable
from . import enumeration
from .districts.trees import Districts
from .relaxation import Coarseness, GroupRelaxation, tiers_of
from .search import LogitSearch


@dataclass(eq=False)
class LogitStrategy(Strategy[LogitCustomers]):
    _tiers: Flags | None = None  # the root's, which all nodes keep
    _start: WarmStart | None = None  # where the root's last descent ended

    @property
    def name(self) -> str:
        return "exact"

    def timetable(self, space: LogitSpace) -> Timetable:
        has_tree = len(space.free) <= self.tuning.most_tree_sites
        return self.tuning.closed_form if has_tree else self.tuning.bound_first

    def local_search(self, space: LogitSpace) -> LocalSearch:
        return LogitSearch(self._prepared, space, self.incumbent, self.tuning)

    @property
    def _prepared(self) -> PreparedOdds:
        assert isinstance(self.incumbent.prepared, PreparedOdds)
        return self.incumbent.prepared

    @property
    def warm_start(self) -> WarmStart | None:
        return self._start

    def is_quick_to_prove(self, space: LogitSpace) -> bool:
        return len(space.free) <= self.tuning.few_sites and len(space.customers.odds.site) <= self.tuning.few_entries

    def take_shortcut(self, space: LogitSpace, settle_root: Callable[[], None]) -> int:
        if enumeration.suits(self._prepared, space, self.tuning.enumerated_work):
            self.incumbent.enter("enumeration")
            enumeration.exhaust(space, self.incumbent)
        return 0

    def root_space(self, space: LogitSpace) -> LogitSpace:
        """Far sites leave the groups, and are credited with all that they could get."""
        plan = self.incumbent.plan
        allowance = self.tuning.far_share_of_gap * self.incumbent.allowed_gap
        if self.is_large(space):
            allowance += self.tuning.far_share_of_saving * abs(plan.savings)
        floor = floor_for(space, plan.is_open, allowance)
        space = replace(space, customers=LogitCustomers.of(space.customers.logit, space.states, floor))
        self._tiers = tiers_of(space)
        start = self._near_best_plan(space, len(self._tiers))
        earlier = self.earlier_start
        if earlier is not None and earlier.multipliers.prices.room.shape == start.multipliers.prices.room.shape:
            point = start.point if earlier.point.shape != start.point.shape else space.projected(earlier.point)
            start = WarmStart(Multipliers(earlier.multipliers.prices, start.multipliers.rules), point)
        self._start = start.near(self.incumbent)
        return space

    def tighten(self, root: Descent[LogitCustomers], turn: int) -> None:
        tuning = self.tuning
        self.incumbent.enter("root bound")
        clock = self.incumbent.clock.share(
            self.timetable(root.space).first_bound_share if turn == 1 else tuning.later_groups_share
        )
        effort = tuning.root_groups
        if self.is_large(root.space):
            effort = replace(effort, steps=effort.steps * turn**2, step_size=effort.step_size / (2 * turn - 1))
        coarseness = Coarseness(tuning.root_coarseness, tuning.root_probe_coarseness)
        groups = self._groups(root.space, self.tree_start(root), coarseness)
        root.run(groups, effort, clock)
        self._start = groups.warm_start

    def bound_districts(self, root: Descent[LogitCustomers]) -> int:
        tuning = self.tuning
        self.incumbent.enter("districts")
        coarseness = Coarseness(tuning.root_coarseness, tuning.root_probe_coarseness)
        settlement = self._groups(root.space, self.tree_start(root), coarseness).settlement(root.bound, root.gap)
        if not math.isfinite(settlement.bound):
            return 0
        return Districts(root.space, settlement, self.incumbent, tuning).tighten()

    def tree_start(self, root: Descent[LogitCustomers]) -> WarmStart:
        assert self._start is not None
        return self._start

    def node_relaxation(self, space: LogitSpace, start: WarmStart) -> tuple[Relaxation, Effort]:
        coarseness = Coarseness(self.tuning.node_coarseness, self.tuning.node_probe_coarseness)
        return self._groups(space, start, coarseness), self.tuning.node_groups

    def _groups(self, space: LogitSpace, start: WarmStart, coarseness: Coarseness) -> GroupRelaxation:
        assert self._tiers is not None
        return GroupRelaxation(space, self._tiers, start, coarseness, self.workers, self.incumbent.clock)

    def _near_best_plan(self, space: LogitSpace, tier_count: int) -> WarmStart:
        plan = self.incumbent.plan
        is_chosen = np.arange(space.usable.shape[1]) == plan.levels[:, None]
        share = plan.is_open.sum() / max(1, len(space.free)) if self.timetable(space).explore_share else 1.0
        point = 0.5 * is_chosen * space.usable + np.clip(share, 1 / len(space.states), 1.0) * space.centre()
        return WarmStart(Multipliers.of_room(np.tile(0.1 * space.saving_scale, (tier_count, 1)), space), point)
