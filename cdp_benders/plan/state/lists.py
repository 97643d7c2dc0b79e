"""The choices of a sample's customers. A move rereads only the lists that hold the sites it changes.

Shapes are those of `plan.problem`.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Indices, Offsets, int64
from ...runtime.kernels import kernel, subkernel
from ..problem import Economics, Lists
from .moves import Demand, Move, touch


class ListColumns(NamedTuple):
    """The lists' entries by site: site d has those from `start[d]` to `start[d + 1] - 1`."""

    start: Offsets
    list: Indices
    place: Indices  # in that list
    pair: Indices

    @classmethod
    def of(cls, economics: Economics, lists: Lists) -> "ListColumns":
        pair_entries = np.append(0, np.cumsum(np.bincount(lists.pair, minlength=len(economics.saving))))
        start = pair_entries[economics.pair_start]
        columns = cls(start, np.empty_like(lists.pair), np.empty_like(lists.pair), np.empty_like(lists.pair))
        _transpose(economics.pair_site, lists, columns, start.copy())
        return columns


class ListChoices(NamedTuple):
    """Each list takes its first open site. A journal holds what the move that is being tried has changed."""

    lists: Lists
    columns: ListColumns
    place: Indices  # (Q,) of the list's first open site; its length if there is none
    choice: Indices  # (Q,) that site's pair, or P for home
    is_in_journal: Flags  # (Q,)
    journal: Indices  # (Q, 3) a list, and its place and choice before the move
    journal_length: Offsets  # (1,)
    affected: Indices  # (Q + 1,) scratch

    @classmethod
    def of(cls, lists: Lists, columns: ListColumns) -> "ListChoices":
        count = len(lists.parcels)
        return cls(
            lists=lists,
            columns=columns,
            place=np.empty(count, np.int32),
            choice=np.empty(count, np.int32),
            is_in_journal=np.zeros(count, bool),
            journal=np.empty((count, 3), np.int32),
            journal_length=np.zeros(1, np.int64),
            affected=np.empty(count + 1, np.int32),
        )

    def copied(self) -> "ListChoices":
        return self.of(self.lists, self.columns)._replace(place=self.place.copy(), choice=self.choice.copy())

    def take_prices(self, economics: Economics, prices: Floats) -> None:
        """No change is passed over, so none needs a price."""

    def take_plan(self, economics: Economics, levels: Offsets, demand: Demand) -> float:
        for pair in range(len(demand.trial)):
            demand.trial[pair] = 0.0
        for q in range(len(self.place)):
            self.place[q], self.choice[q] = _first_open(economics, self.lists, levels, q, int64(0))
            demand.trial[self.choice[q]] += self.lists.parcels[q]
        return 0.0

    def try_move(
        self, economics: Economics, levels: Offsets, move: Move, demand: Demand, least_parcels: float
    ) -> float:
        for i in range(move.size[0]):
            if (move.old[i] >= 0) != (move.new[i] >= 0):
                _shift_lists(self, economics, levels, move.sites[i], demand)
        return 0.0

    def end_move(self, levels: Offsets, move: Move, is_kept: bool) -> None:
        for line in range(self.journal_length[0]):
            q = self.journal[line, 0]
            self.is_in_journal[q] = False
            if not is_kept:
                self.place[q] = self.journal[line, 1]
                self.choice[q] = self.journal[line, 2]
        self.journal_length[0] = 0


@kernel
def _transpose(pair_site: Indices, lists: Lists, columns: ListColumns, cursor: Offsets) -> None:
    for q in range(len(lists.parcels)):
        for entry in range(lists.start[q], lists.start[q + 1]):
            site = pair_site[lists.pair[entry]]
            columns.list[cursor[site]] = q
            columns.place[cursor[site]] = entry - lists.start[q]
            columns.pair[cursor[site]] = lists.pair[entry]
            cursor[site] += 1


@subkernel
def _first_open(economics: Economics, lists: Lists, levels: Offsets, q: int, place: int) -> tuple[int, int]:
    """The place and the pair of a list's first open site, from `place` on."""
    for entry in range(lists.start[q] + place, lists.start[q + 1]):
        if levels[economics.pair_site[lists.pair[entry]]] >= 0:
            return entry - lists.start[q], int64(lists.pair[entry])
    return lists.start[q + 1] - lists.start[q], len(economics.pair_site)


@subkernel
def _shift_lists(choices: ListChoices, economics: Economics, levels: Offsets, site: int, demand: Demand) -> None:
    """Move the customers of a site that has just opened or closed."""
    columns = choices.columns
    opens = levels[site] >= 0
    first = columns.start[site]
    count = 0
    # Gather without branching, since whether a list changes is unpredictable.
    for entry in range(first, columns.start[site + 1]):
        choices.affected[count] = entry - first
        count += columns.place[entry] <= choices.place[columns.list[entry]]
    for index in range(count):
        entry = first + choices.affected[index]
        q = int64(columns.list[entry])
        place = int64(columns.place[entry])
        choice = int64(columns.pair[entry])
        if not opens:
            place, choice = _first_open(economics, choices.lists, levels, q, place)
        earlier = choices.choice[q]
        if not choices.is_in_journal[q]:
            line = choices.journal_length[0]
            choices.is_in_journal[q] = True
            choices.journal[line, 0] = q
            choices.journal[line, 1] = choices.place[q]
            choices.journal[line, 2] = earlier
            choices.journal_length[0] = line + 1
        demand.trial[earlier] -= choices.lists.parcels[q]
        demand.trial[choice] += choices.lists.parcels[q]
        choices.place[q] = place
        choices.choice[q] = choice
        neighbour = earlier if opens else choice
        touch(demand, int64(economics.pair_site[neighbour]) if neighbour < len(economics.pair_site) else site)
