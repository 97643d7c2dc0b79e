"""The relaxations of a sample, from the cheapest to the strongest: the LP, windows and clusters."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace

from ..bounding.descent import Descent, Relaxation, WarmStart
from ..bounding.multipliers import Multipliers
from ..restricted.lists import ListCustomers, ListSpace
from ..search.local_search import LocalSearch
from ..strategy import Strategy
from ..tuning import Effort, Timetable
from . import enumeration
from .assignment import tree as assignment
from .assignment.turns import solve_by_assignment
from .clusters.relaxation import ClusterRelaxation, cluster_size
from .lp import LpRelaxation, cold_start
from .search import ListSearch
from .windows.layout import MOST_SITES
from .windows.relaxation import WindowRelaxation


@dataclass(eq=False)
class SampleStrategy(Strategy[ListCustomers]):
    _tree_start: WarmStart | None = None
    _nodes_use_windows: bool = False
    _window_bound: float = math.inf  # at the root

    @property
    def name(self) -> str:
        return "projected"

    def timetable(self, space: ListSpace) -> Timetable:
        return self.tuning.sample

    def local_search(self, space: ListSpace) -> LocalSearch:
        return ListSearch(space, self.incumbent, self.tuning)

    def take_shortcut(self, space: ListSpace, settle_root: Callable[[], None]) -> int:
        def window_bound() -> float:
            settle_root()
            return self._window_bound

        if not self._suits_assignment(space):
            return 0
        return solve_by_assignment(space, self.incumbent, self.workers, self.tuning, window_bound)

    def tighten(self, root: Descent[ListCustomers], turn: int) -> None:
        """Each relaxation runs once. Later turns only fix sites against a better plan."""
        if turn > 1:
            root.fix()
            return
        incumbent = self.incumbent
        clock = incumbent.clock
        tuning = self.tuning
        incumbent.enter("root bound")
        effort = tuning.root_lp
        if self.can_enumerate(root.space):
            # Enumeration is quicker than a bound here; a few steps give it multipliers.
            effort = replace(effort, steps=min(10, effort.steps))
        lp = LpRelaxation(root.space, cold_start(root.space).near(incumbent), self.workers)
        lp_bound = root.run(lp, effort, clock.share(tuning.sample.first_bound_share))
        self._tree_start = lp.warm_start
        lp_seconds = min(root.step_seconds, tuning.most_lp_seconds_an_entry * len(root.space.customers.lists.pair))
        is_short = clock.time_limit < tuning.lp_steps_for_windows * lp_seconds
        saves_time = self._wants_clusters(root) and (is_short or len(root.space.free) > tuning.most_window_sites)
        if self._suits_windows(root.space) and not saves_time and not incumbent.finished:
            self._try_windows(root, lp.multipliers, lp_bound)
        if self._wants_clusters(root) and not incumbent.finished:
            self._try_clusters(root, lp.multipliers, lp_seconds)

    def tree_start(self, root: Descent[ListCustomers]) -> WarmStart:
        return self._tree_start or cold_start(root.space)

    def node_relaxation(self, space: ListSpace, start: WarmStart) -> tuple[Relaxation, Effort]:
        if self._nodes_use_windows:
            return WindowRelaxation(space, start, self.tuning.window_sites, self.workers), self.tuning.node_windows
        return LpRelaxation(space, start, self.workers), self.tuning.node_lp

    def wants_master(self) -> bool:
        """Even for a plan that is proven, since a sampled result gives the master's solver and size."""
        return not self.incumbent.clock.expired

    def can_enumerate(self, space: ListSpace) -> bool:
        return len(space.free) <= self.tuning.enumerated_sites

    def enumerate(self, space: ListSpace, multipliers: Multipliers) -> bool:
        return enumeration.exhaust(space, multipliers, self.incumbent)

    def _try_windows(self, root: Descent[ListCustomers], multipliers: Multipliers, lp_bound: float) -> None:
        tuning = self.tuning
        clock = self.incumbent.clock.share(tuning.windows_share)
        start = WarmStart(multipliers, root.space.projected(root.point))
        windows = WindowRelaxation(root.space, start, tuning.window_sites, self.workers)
        self._window_bound = root.run(windows, tuning.root_windows, clock)
        to_beat = self.incumbent.savings_to_beat
        if self._window_bound - to_beat < tuning.window_tolerance * (lp_bound - to_beat):
            self._nodes_use_windows = True
            self._tree_start = windows.warm_start

    def _try_clusters(self, root: Descent[ListCustomers], multipliers: Multipliers, lp_seconds: float) -> None:
        """`lp_seconds` is what a step of the LP took."""
        incumbent = self.incumbent
        space = root.space
        clock = incumbent.clock.share(self.tuning.clusters_share)
        if clock.remaining < self.tuning.lp_steps_for_clusters * lp_seconds:
            return
        start = WarmStart(multipliers, space.projected(root.point))
        size = cluster_size(space, incumbent.clock.time_limit / max(lp_seconds, 1e-9))
        root.run(ClusterRelaxation(space, start, size, incumbent.open_gap, self.workers), self.tuning.clusters, clock)

    def _suits_assignment(self, space: ListSpace) -> bool:
        return self.tuning.assignment_work > 0 and assignment.suits(space)

    def _suits_windows(self, space: ListSpace) -> bool:
        is_wanted = self.tuning.root_windows.steps > 0 and len(space.free) > 0 and not self.can_enumerate(space)
        return is_wanted and len(space.states) <= MOST_SITES

    def _wants_clusters(self, root: Descent[ListCustomers]) -> bool:
        incumbent = self.incumbent
        is_wide = incumbent.open_gap > self.tuning.wide_gap * min(abs(incumbent.plan.savings), incumbent.total_cost)
        return is_wide and self.is_large(root.space)
