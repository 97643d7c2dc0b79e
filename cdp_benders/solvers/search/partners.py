"""Which sites an annealing move changes together. A site that closes is most often replaced by a neighbour."""

import math
from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Flags, Indices, Keys, Offsets, int64
from ...plan.problem import Lists
from ...plan.state.lists import ListColumns
from ...runtime.kernels import kernel_interface, subkernel

_MEAN_RANK = 4.0
_LISTS_TRIED = 12


@kernel_interface
class Partners(Protocol):
    def draw_partner(self, site: int, count: int, levels: Offsets, pinned: Flags, random: Keys) -> int:
        """A further site for a move that has `site` and `count` sites in all, or -1."""


class Neighbours(NamedTuple):
    """Draws a neighbour in the other state, the closer the likelier."""

    closest_first: Offsets  # (movable sites, any number of them)
    second_chance: float
    third_chance: float

    def draw_partner(self, site: int, count: int, levels: Offsets, pinned: Flags, random: Keys) -> int:
        if count > 2 or uniform(random) >= (self.second_chance if count == 1 else self.third_chance):
            return int64(-1)
        skipped = int(-_MEAN_RANK * math.log(1 - uniform(random)) * (1.0 if levels[site] >= 0 else 0.5))
        for rank in range(self.closest_first.shape[1]):
            other = self.closest_first[site, rank]
            if not pinned[other] and (levels[other] >= 0) != (levels[site] >= 0):
                if skipped == 0:
                    return other
                skipped -= 1
        return int64(-1)


class ListMates(NamedTuple):
    """For every other move, draws a site in the other state from one of the first site's lists."""

    pair_site: Indices
    lists: Lists
    columns: ListColumns

    def draw_partner(self, site: int, count: int, levels: Offsets, pinned: Flags, random: Keys) -> int:
        first = self.columns.start[site]
        stop = self.columns.start[site + 1]
        for _ in range(_LISTS_TRIED if count == 1 and first < stop and uniform(random) < 0.5 else 0):
            q = self.columns.list[pick(random, first, stop)]
            other = int64(self.pair_site[self.lists.pair[pick(random, self.lists.start[q], self.lists.start[q + 1])]])
            if (levels[other] >= 0) != (levels[site] >= 0) and not pinned[other]:
                return other
        return int64(-1)


@subkernel
def uniform(state: Keys) -> float:
    state[0] = state[0] * np.uint64(6364136223846793005) + np.uint64(1442695040888963407)
    return float(int64(state[0] >> np.uint64(11))) * 2.0**-53


@subkernel
def pick(state: Keys, first: int, stop: int) -> int:
    return min(stop - 1, first + int(uniform(state) * (stop - first)))
