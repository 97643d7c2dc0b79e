"""Taking back the changes to a start that gain nothing, or next to nothing."""

import math
from itertools import product

import numpy as np

from ...arrays import Flags, Offsets
from ...options import DEFAULT_GAP_OF_SAVING
from ...plan.plan import Plan
from ..incumbent import TIE
from ..restricted.whole import whole_space
from ..search.polish import state_of
from ..strategy import Strategy
from .starts import Costed, cost_near, worth_a_change

# Two changes belong together if one site is among so many nearest of the other. Large groups are tried first.
_NEIGHBOURS = (30, 10, 3)
# With this few changes, each opening is also tried with each closing, however far apart.
_MOST_PAIRED = 8


class Undoing:
    """All that is undone stays within the run's allowed gap together, and a plan that is proven stays so.

    Args:
        strategy: Of a run whose search is over.
        start: The start's sites (D,), as far as their statuses allow.
        levels: The start's levels (D,).
        least_savings: What the run must save in any case.
    """

    def __init__(self, strategy: Strategy, start: Flags, levels: Offsets, least_savings: float) -> None:
        incumbent = strategy.incumbent
        best = incumbent.plan
        self._strategy = strategy
        self._incumbent = incumbent
        self._start = start
        self._levels = levels
        self._tie = TIE / 2 * min(incumbent.total_cost, abs(best.savings))
        self._worth = worth_a_change(best)
        allowed = incumbent.allowed_gap - incumbent.open_gap * incumbent.proven
        # The allowed gap itself shrinks a little with the saving.
        spare = 0.99 * min(allowed, DEFAULT_GAP_OF_SAVING * abs(best.savings))
        self._floor = max(least_savings, best.savings - max(spare, self._tie))
        self._state = state_of(incumbent)
        # A plan state leaves out far customers.
        self._state_floor = self._floor + self._state.savings - best.savings

    def run(self, simple: Costed | None) -> None:
        """A `simple` plan may gain about as much as the search's by fewer changes, and then takes its place."""
        incumbent = self._incumbent
        self._undo([self._changed], self._tie)
        if len(self._changed) and not incumbent.clock.expired:
            self._undo_in_groups()
        if (self._state.is_open != incumbent.plan.is_open).any():
            problem, plan = cost_near(incumbent, self._state.is_open, self._levels)
            if plan is not None and plan.savings >= self._floor:
                incumbent.settle_for(problem, plan)
        if simple is None or simple.plan.savings < self._floor:
            return
        if self._net_of_changes(simple.plan) > self._net_of_changes(incumbent.plan):
            incumbent.settle_for(*simple)

    def _net_of_changes(self, plan: Plan) -> float:
        return plan.savings - self._worth * int((plan.is_open != self._start).sum())

    def _undo_in_groups(self) -> None:
        """Undo large groups of changes and then small ones. Last, redo any good change that a large one hid."""
        best = self._state.is_open
        changed = self._changed
        search = self._strategy.local_search(whole_space(self._incumbent.prepared))
        near = {site: search.near(site)[: max(_NEIGHBOURS)] for site in changed.tolist()}
        groupings = [_connected(changed, near, count) for count in _NEIGHBOURS]
        singles = list(changed[:, None])
        tried = set[bytes]()
        for groups in (*groupings, singles):
            if self._incumbent.clock.expired:
                return
            self._undo([group for group in groups if group.tobytes() not in tried], self._worth)
            tried.update(group.tobytes() for group in groups)
        if len(left := self._changed) <= _MOST_PAIRED:
            was_open = self._start[left]
            self._undo([np.array(pair) for pair in product(left[was_open], left[~was_open])], self._worth)
        self._redo([*singles, *(group for group in groupings[-1] if len(group) > 1)], best)

    @property
    def _changed(self) -> Offsets:
        return np.flatnonzero(self._state.is_open != self._start)

    def _undo(self, groups: list[Offsets], worth: float) -> None:
        """Those groups whose changes gain no more than `worth` each, the least first."""
        clock = self._incumbent.clock

        def loss(group: Offsets) -> float:
            """For each change. It is infinite unless the group may be undone."""
            sites = self._differing(group, self._start)
            gain = self._gain(sites)
            is_idle = -gain <= max(worth, self._tie) * len(sites) and self._state.savings + gain >= self._state_floor
            return -gain / len(sites) if is_idle else math.inf

        if len(groups) > 1:
            # In half the time, so that what is found can also be done.
            looking = clock.share(0.5)
            losses = [(loss(group), group) for group in groups if not looking.expired]
            groups = [group for lost, group in sorted(losses, key=lambda one: one[0]) if lost < math.inf]
        for index, group in enumerate(groups):
            # However late it is, the first is tried.
            if not (index and clock.expired) and loss(group) < math.inf:
                self._flip(self._differing(group, self._start))

    def _redo(self, groups: list[Offsets], best: Flags) -> None:
        for group in groups:
            sites = self._differing(group, best)
            if not self._incumbent.clock.expired and self._gain(sites) > max(self._worth, self._tie) * len(sites):
                self._flip(sites)

    def _differing(self, group: Offsets, target: Flags) -> Offsets:
        return group[self._state.is_open[group] != target[group]]

    def _gain(self, sites: Offsets) -> float:
        """Of flipping these sites together; -inf if there are none, or if that is infeasible."""
        return self._state.cost(sites, self._state.flipped(sites)) if len(sites) else -math.inf

    def _flip(self, sites: Offsets) -> None:
        self._state.apply(sites, self._state.flipped(sites))
        self._state.resize()


def _connected(sites: Offsets, near: dict[int, Offsets], count: int) -> list[Offsets]:
    """These sites in groups, such that none is among the first `count` that are `near` one of another group."""
    from scipy.sparse import coo_array
    from scipy.sparse.csgraph import connected_components

    place = {site: index for index, site in enumerate(sites.tolist())}
    links = [(place[site], place[other]) for site in place for other in (site, *near[site][:count]) if other in place]
    graph = coo_array((np.ones(len(links)), np.array(links, np.int32).T), shape=(len(sites), len(sites)))
    group = connected_components(graph, directed=False)[1]
    order = np.argsort(group, kind="stable")
    return np.split(sites[order], np.flatnonzero(np.diff(group[order])) + 1)
