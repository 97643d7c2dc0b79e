"""A sample's customers as lists, which get shorter as sites are decided."""

from dataclasses import dataclass

import numpy as np

from ...arrays import Flags, Floats, Indices, Offsets
from ...choice.lists import merge_equal
from ...plan.filling import first_choices
from ...plan.problem import Lists
from ...runtime.kernels import kernel
from ..site_values.site_value import DemandBounds
from ..space import CLOSED, OPEN, Space, States


@dataclass(frozen=True, eq=False)
class ListCustomers:
    pair_site: Indices
    lists: Lists
    reach: DemandBounds

    @classmethod
    def of(cls, pair_site: Indices, lists: Lists, states: States) -> "ListCustomers":
        """Drop closed sites, end each list at its first open site, and merge equal lists again."""
        start, pairs = _shorten(pair_site, lists, states)
        _, *merged = merge_equal(np.zeros(len(lists.parcels), np.int32), lists.parcels, start, pairs)
        reduced = Lists._make(merged)
        return cls(pair_site, reduced, DemandBounds(*_reach(pair_site, reduced, states)))

    @property
    def bytes_held(self) -> int:
        return 4 * len(self.lists.pair) + 16 * (len(self.lists.parcels) + len(self.pair_site)) + 20_000

    def restricted(self, states: States) -> "ListCustomers":
        return self.of(self.pair_site, self.lists, states)

    def demand_under(self, is_open: Flags) -> DemandBounds:
        demand = first_choices(self.pair_site, self.lists, is_open)
        return DemandBounds(demand, demand)


ListSpace = Space[ListCustomers]


@kernel
def _shorten(pair_site: Indices, lists: Lists, states: States) -> tuple[Offsets, Indices]:
    start = np.empty(len(lists.start), np.int64)
    pairs = np.empty(len(lists.pair) + 1, np.int32)
    start[0] = end = 0
    for q in range(len(lists.parcels)):
        for entry in range(lists.start[q], lists.start[q + 1]):
            state = states[pair_site[lists.pair[entry]]]
            pairs[end] = lists.pair[entry]
            end += state != CLOSED
            if state == OPEN:
                break
        start[q + 1] = end
    return start, pairs[:end]


@kernel
def _reach(pair_site: Indices, lists: Lists, states: States) -> tuple[Floats, Floats]:
    sure = np.zeros(len(pair_site))
    possible = np.zeros(len(pair_site))
    for q in range(len(lists.parcels)):
        unrivalled = lists.parcels[q]
        for entry in range(lists.start[q], lists.start[q + 1]):
            pair = lists.pair[entry]
            state = states[pair_site[pair]]
            if state != CLOSED:
                sure[pair] += unrivalled
                possible[pair] += lists.parcels[q]
                unrivalled = 0.0
                if state == OPEN:
                    break
    return sure, possible
