"""The assignment relaxation as sparse arrays: made from lists, split into independent parts, and laid out in bands."""

import math
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ....arrays import Floats, Indices, Offsets
from ....plan.rules import Rules
from ...restricted.lists import ListSpace
from ...space import CLOSED, FREE, OPEN, States
from .kernels import Bands

# Columns are padded to a multiple of this, since a vectorised loop leaves the rest to slow scalar code.
_STRIDE = 32
_SMALL = 300_000
_WIDEST_BAND = 0.7
_LISTS_TRIED = 2000
_PLACES_TRIED = 8


def misalignment(space: ListSpace) -> float:
    """About what share of the saving customers forgo by preferring a site that saves less."""
    lists = space.customers.lists
    tried = np.arange(0, len(lists.parcels), 1 + len(lists.parcels) // _LISTS_TRIED)
    entries = np.minimum(lists.start[tried, None] + np.arange(_PLACES_TRIED), lists.start[tried + 1, None] - 1)
    saving = np.maximum(space.problem.economics.saving[lists.pair[entries]], 0.0) * lists.parcels[tried, None]
    return float(
        (saving - np.minimum.accumulate(saving, axis=1)).max(axis=1).sum() / max(saving.max(axis=1).sum(), 1e-300)
    )


@dataclass(frozen=True, eq=False)
class Assignment:
    """List `owner[e]` brings `profit[e]` at `site[e]`. The rest is as in `Bands`."""

    owner: Offsets
    site: Offsets | Indices
    profit: Floats
    floor: Floats
    fixed_cost: Floats
    rules: Rules  # as if each site had one level

    @cached_property
    def place(self) -> Offsets:
        """Each list's row in the bands. Reordering a small problem would take longer than solving it."""
        lists = len(self.floor)
        return np.arange(lists) if lists * len(self.fixed_cost) <= _SMALL else self._narrow_place

    @cached_property
    def _narrow_place(self) -> Offsets:
        """Lists that share sites lie close together, which keeps the bands narrow."""
        from scipy.sparse.csgraph import reverse_cuthill_mckee

        lists = len(self.floor)
        order = reverse_cuthill_mckee(_graph(self.owner, self.site, lists, len(self.fixed_cost)), symmetric_mode=True)
        return np.argsort(order[order < lists])

    def _extents(self, place: Offsets) -> tuple[Offsets, Offsets]:
        """Each site's first row, and the number of rows from there to its last."""
        first = np.full(len(self.fixed_cost), np.iinfo(np.int32).max)
        last = np.full(len(self.fixed_cost), -1)
        row = place[self.owner]
        np.minimum.at(first, self.site, row)
        np.maximum.at(last, self.site, row)
        return first, np.maximum(last + 1 - first, 0)

    @cached_property
    def is_local(self) -> bool:
        """Whether each site's customers lie in a part of the lists, as on a map, so that it has neighbours."""
        width = self._extents(self._narrow_place)[1]
        return bool(width.sum() < _WIDEST_BAND * len(self.floor) * np.count_nonzero(width))

    @cached_property
    def _spans(self) -> tuple[Offsets, Offsets, int]:
        """`Bands.start` and `Bands.first`, and the number of rows."""
        rows = -(-len(self.floor) // _STRIDE) * _STRIDE
        (first, width) = self._extents(self.place)
        width = -(-width // _STRIDE) * _STRIDE
        return np.append(0, np.cumsum(width)), np.minimum(first, rows - width), rows

    @property
    def cell_count(self) -> int:
        return int(self._spans[0][-1])

    @cached_property
    def bands(self) -> Bands:
        (start, first, rows) = self._spans
        place = self.place[self.owner]
        cells = np.zeros(start[-1])
        floor = np.zeros(rows)
        cells[(start[:-1] - first)[self.site] + place] = self.profit
        floor[self.place] = self.floor
        return Bands(start, first, cells, floor, self.fixed_cost, self.rules.constraints)

    def floor_under(self, states: States) -> Floats:
        """What each list brings with only the sites that are decided to be open."""
        floor = self.floor.copy()
        at_open = (states == OPEN)[self.site]
        np.maximum.at(floor, self.owner[at_open], self.profit[at_open])
        return floor

    def bound(self, states: States, u: Floats, rule_multipliers: Floats) -> tuple[float, Floats]:
        """The Lagrangian bound under these multipliers, and each site's reduced profit ρ."""
        u = np.maximum(u, self.floor_under(states))
        reduced = np.bincount(self.site, np.maximum(self.profit - u[self.owner], 0.0), len(states)) - self.fixed_cost
        constant, charges = self.rules.priced(rule_multipliers)
        reduced -= charges[:, 0]
        opens = (states == OPEN) | ((states == FREE) & (reduced > 0))
        return float(u.sum() + constant + reduced[opens].sum()), reduced

    def components(self, states: States) -> Offsets:
        """A label for each list, the same for lists that free sites or a rule link; -1 where no free site matters."""
        from scipy.sparse.csgraph import connected_components

        live = self._live(states, self.floor_under(states))
        label = np.full(len(self.floor), -1)
        owner = self.owner[live]
        graph = _graph(owner, self.site[live], len(label), len(states))
        label[owner] = 0 if len(self.rules) else connected_components(graph, directed=False)[1][owner]
        return label

    def parts(self, states: States, label: Offsets) -> tuple[float, list["Part"]]:
        """The value with no free site open; and what the lists of each label can add to it."""
        floor = self.floor_under(states)
        if not self.rules.allow(states == OPEN):
            return -math.inf, []
        live = self._live(states, floor)
        parts = []
        live = live[label[self.owner[live]] >= 0]
        live = live[np.argsort(label[self.owner[live]], kind="stable")]
        for own in np.split(live, np.flatnonzero(np.diff(label[self.owner[live]])) + 1) if len(live) else ():
            lists, owner = np.unique(self.owner[own], return_inverse=True)
            sites, site = np.unique(self.site[own].astype(np.int64), return_inverse=True)
            profit = self.profit[own] - floor[self.owner[own]]
            rules = self.rules.among(sites, np.where(states == OPEN, 0, -1))
            assignment = Assignment(owner, site, profit, np.zeros(len(lists)), self.fixed_cost[sites], rules)
            parts.append(Part(assignment, lists, sites))
        return float(floor.sum() - self.fixed_cost[states == OPEN].sum()), parts

    def blocks(self, states: States, label: Offsets, u: Floats, reduced: Floats) -> list[tuple["Part", float]]:
        """The parts of a Lagrangian decomposition, each with its own bound under `u`. There must be no rules.

        Parts may share sites. Each pays for a site what its lists give it under `u`, less a share of its ρ. So what a
        part's optimum falls short of its bound, the whole falls short too, and such shortfalls add up.
        """
        parts = self.parts(states, label)[1]
        u = np.maximum(u - self.floor_under(states), 0.0)
        weights = [np.bincount(part.assignment.site, part.assignment.profit) for part in parts]
        blocks = []
        total = np.zeros(len(states))
        for part, weight in zip(parts, weights, strict=True):
            total[part.sites] += weight
        for (own, lists, sites), weight in zip(parts, weights, strict=True):
            share = reduced[sites] * weight / total[sites]
            cost = np.bincount(own.site, np.maximum(own.profit - u[lists][own.owner], 0.0)) - share
            blocks.append(
                (
                    Part(replace(own, fixed_cost=cost), lists, sites),
                    float(u[lists].sum() + np.maximum(share, 0.0).sum()),
                )
            )
        return blocks

    def _live(self, states: States, floor: Floats) -> Offsets:
        return np.flatnonzero((states == FREE)[self.site] & (self.profit > floor[self.owner]))


class Part(NamedTuple):
    assignment: Assignment
    lists: Offsets
    sites: Offsets


def assignment_of(space: ListSpace, profit: Floats, depth: Offsets) -> Assignment:
    """Of each list's first `depth` (Q,) sites. Its floor is the largest `profit` (entries,) of the later ones."""
    (_, start, pair) = space.customers.lists
    problem = space.problem
    owner = np.repeat(np.arange(len(depth)), depth)
    entries = np.arange(len(owner)) + (start[:-1] - np.cumsum(depth) + depth)[owner]
    later = np.maximum.reduceat(np.append(profit, 0.0), np.column_stack([start[:-1] + depth, start[1:]]).ravel())[::2]
    cost = np.where(space.usable, problem.economics.fixed_cost, np.inf).min(axis=1)
    floor = np.where(depth < np.diff(start), later, 0.0)
    site = problem.economics.pair_site[pair[entries]]
    rules = _binding_rules(space, len(depth))
    return Assignment(owner, site, profit[entries], floor, np.where(np.isfinite(cost), cost, 0.0), rules)


def _binding_rules(space: ListSpace, list_count: int) -> Rules:
    """The rules that can bind, at each site's least use, in units that give their multipliers the size of a list's."""
    rules = space.problem.rules
    use = rules.least_use(space.usable) * (space.states != CLOSED)[rules.site]
    can_bind = rules.by_constraint(use) > rules.limit
    use = use[can_bind[rules.constraint]]
    rules = rules.only(can_bind)
    mean_use = rules.by_constraint(use) / rules.by_constraint(use > 0)
    unit = math.sqrt(list_count / len(space.states)) / mean_use
    return replace(rules, limit=unit * rules.limit * (1 + 1e-12), use=(unit[rules.constraint] * use)[:, None])


def _graph(owner: Offsets, site: Offsets | Indices, lists: int, sites: int) -> object:
    from scipy.sparse import csr_array

    links = csr_array((np.ones(len(owner), bool), (owner, lists + site)), shape=(lists + sites, lists + sites))
    return links + links.T
