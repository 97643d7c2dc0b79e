"""Local search on a sample's preference lists."""

from dataclasses import replace

import numpy as np

from ...arrays import Flags, Offsets
from ...plan.problem import Lists
from ...plan.state.lists import ListChoices, ListColumns
from ...plan.state.state import PlanState
from ..incumbent import Incumbent
from ..restricted.lists import ListCustomers, ListSpace
from ..search.annealing import Annealer
from ..search.local_search import LocalAnnealer, LocalSearch, Start, usable_problem
from ..search.partners import ListMates
from ..search.starts import nearest_levels
from ..space import FREE, Space
from ..tuning import Tuning

# List entries that one kernel call may read.
_CALL_WORK = 100_000_000
_LISTS_COMPARED = 300
_PLACES_COMPARED = 40

# Long lists are searched only up to this many of the best plan's sites.
_OPEN_SITES_KEPT = 5


class ListSearch(LocalSearch):
    def __init__(self, space: ListSpace, incumbent: Incumbent, tuning: Tuning) -> None:
        space = _shortened(space, incumbent.plan.is_open, tuning)
        self._lists = space.customers.lists
        self._pair_site = space.problem.economics.pair_site
        self._columns = ListColumns.of(space.problem.economics, self._lists)
        levels = nearest_levels(space, incumbent.plan.levels)
        choices = ListChoices.of(self._lists, self._columns)
        super().__init__(
            space, incumbent, PlanState(usable_problem(space), choices, levels, pinned=space.states != FREE)
        )

    def _annealer(self, start: Start) -> LocalAnnealer:
        problem = self.state.problem
        choices = ListChoices.of(self._lists, self._columns)
        mates = ListMates(self._pair_site, self._lists, self._columns)
        annealer = Annealer(problem.economics, choices, mates, problem.rules, *start)
        work = 200 + len(self._lists.pair) // max(1, len(self._space.free))
        return LocalAnnealer(annealer, np.arange(problem.site_count), 1 + _CALL_WORK // work)

    def near(self, site: int) -> Offsets:
        """By how often and how early they stand in the lists that rank this site highest."""
        columns = self._columns
        lists = self._lists
        own = slice(columns.start[site], columns.start[site + 1])
        chosen = columns.list[own][np.argsort(columns.place[own], kind="stable")[:_LISTS_COMPARED]]
        row, place = np.nonzero(np.arange(_PLACES_COMPARED) < (lists.start[chosen + 1] - lists.start[chosen])[:, None])
        shared = np.bincount(self._pair_site[lists.pair[lists.start[chosen[row]] + place]], 1 / (2 + place))
        return np.argsort(-shared, kind="stable")[: np.count_nonzero(shared)]


def _shortened(space: ListSpace, is_open: Flags, tuning: Tuning) -> ListSpace:
    """Without the ends of long lists, which few customers reach, or the pairs that only they hold."""
    problem = space.problem
    economics = space.problem.economics
    (parcels, start, pair) = space.customers.lists
    if len(pair) < max(tuning.long_entries, 2 * tuning.least_length * len(parcels)):
        return space
    length = np.full(len(parcels), tuning.long_entries // len(parcels))
    if is_open.any():
        opened = np.append(np.flatnonzero(is_open[economics.pair_site][pair]), np.full(_OPEN_SITES_KEPT, len(pair)))
        length = opened[opened.searchsorted(start[:-1]) + _OPEN_SITES_KEPT - 1] - start[:-1]
    length = np.minimum(np.maximum(length, tuning.least_length), np.diff(start))
    ends = np.append(0, np.cumsum(length))
    kept, place = np.unique(pair[np.repeat(start[:-1] - ends[:-1], length) + np.arange(ends[-1])], return_inverse=True)
    economics = economics._replace(
        pair_start=kept.searchsorted(economics.pair_start),
        pair_site=economics.pair_site[kept],
        saving=economics.saving[kept],
    )
    lists = Lists(parcels, ends, place.astype(np.int32))
    shorter = replace(problem, economics=economics, lists=lists, pair_zone=problem.pair_zone[kept])
    return Space(shorter, ListCustomers.of(economics.pair_site, lists, space.states), space.states)
