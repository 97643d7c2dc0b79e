"""Local search on a sample's preference lists."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...arrays import Flags, Offsets
from ...plan.problem import Lists
from ...runtime.threads import Workers
from ..incumbent import Incumbent
from ..search.local_search import Found, LocalSearch, Mover
from ..search.moves import Freedom, Walk
from ..space import Space
from ..tuning import Tuning
from . import annealing
from .demand import ListCustomers, ListSpace

# List entries that one kernel call may read.
_CALL_WORK = 100_000_000
_LISTS_COMPARED = 300
_PLACES_COMPARED = 40

# Long lists are searched only up to this many of the best plan's sites.
_OPEN_SITES_KEPT = 5


class ListSearch(LocalSearch):
    def __init__(self, space: ListSpace, incumbent: Incumbent, workers: Workers, tuning: Tuning) -> None:
        space = _shortened(space, incumbent.plan.is_open, tuning)
        super().__init__(space, incumbent, workers)
        self._lists = space.customers.lists
        self._pair_site = space.problem.economics.pair_site
        self._mentions = annealing.Mentions(
            *annealing.index_mentions(self._pair_site, space.customers.lists, len(space.states))
        )

    def _mover(self, freedom: Freedom, walk: Walk) -> Mover:
        work = 200 + len(self._lists.pair) // max(1, len(self._space.free))
        return Mover(
            partial(annealing.anneal, self._economics, self._lists, self._mentions, freedom, walk),
            1 + _CALL_WORK // work,
        )

    def _valued(self, setting: Offsets) -> Found:
        walk = Walk.at(setting, 0)
        self._mover(self._freedom, walk).move(np.zeros(0))
        return Found(float(walk.best_value[0]), walk.best_setting)

    def _near(self, site: int) -> Offsets:
        """By how often and how early they stand in the lists that rank this site highest."""
        mentions = self._mentions
        lists = self._lists
        own = slice(mentions.start[site], mentions.start[site + 1])
        chosen = mentions.list[own][np.argsort(mentions.place[own], kind="stable")[:_LISTS_COMPARED]]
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
