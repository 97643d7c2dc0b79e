"""A bound from overlapping clusters of sites that agree on every plan of the sites they share.

Windows agree only on how often each site opens, so two sites can still avoid each other in one window and meet in the
next. Here each site has a cluster of its neighbours, linked clusters must hold the same distribution of plans on their
overlap, and the site picks its level and its capacity price anew for each plan of its cluster.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from ....arrays import Floats, Offsets
from ....runtime.threads import Workers
from ...bounding.descent import NextCut, Relaxation, Step, WarmStart
from ...bounding.multipliers import Multipliers
from ...cuts import Cut
from ...restricted.lists import ListSpace
from ...space import site_value_of
from . import cluster_kernels, list_kernels
from .cluster_kernels import Beliefs
from .layout import LONG_LIST, PIECES, Entries, lay_out
from .list_kernels import PRICES, Tables

# The last step size, as a share of the first.
_LAST_STEP = 0.2
# Temperatures are shares of the gap for each free site.
_FIRST_TEMPERATURE = 0.1
_LAST_TEMPERATURE = 0.018
# Capacity prices and the rules' multipliers take steps this many times as long as the lists'.
_PRICE_STEP = 6.0
_RULE_STEP = 2.0
# A step is a share of a parcel's saving, or of this many times its part of the gap, if that is less.
_GAPS_A_STEP = 15.0
_LONG_EVERY = 4
_UNUSED = 1e-3
# A cell takes 60 bytes.
_MOST_CELLS = 8_000_000
# A descent on a cell takes about as long as this many entries take in a step of the LP.
_ENTRIES_A_CELL = 1200
_SIZES = (6, 14)


def cluster_size(space: ListSpace, lp_steps: float) -> int:
    """The most sites in a cluster that allow some hundreds of steps, in the time of so many steps of the LP."""
    cells = min(lp_steps * len(space.customers.lists.pair) / _ENTRIES_A_CELL, _MOST_CELLS) / len(space.free)
    return int(np.clip(math.log2(cells), *_SIZES))


class _ListGroup:
    """Consecutive lists, and their multipliers."""

    def __init__(self, start: Offsets, entries: Entries, x: Floats, prices: Floats, workers: Workers) -> None:
        self._entries = entries = Entries._make(part[start[0] : start[-1]] for part in entries)
        self._workers = workers
        start = start - start[0]
        self._multipliers = list_kernels.first_multipliers(start, entries, x, prices)
        edges = [*np.searchsorted(start, np.arange(PIECES) * start[-1] // PIECES), len(start) - 1]
        self._pieces = [start[first : stop + 1] for first, stop in pairwise(edges)]

    def write_terms(self, prices: Floats, others: Tables | None, tables: Tables) -> float:
        """Fill `tables` with these lists' terms and the `others`, and return the constant term."""

        def write(is_priced: bool) -> float:
            np.copyto(tables[is_priced], others[is_priced] if others else 0.0)
            if not is_priced:
                return list_kernels.add_closed_terms(self._entries, self._multipliers, tables.closed)
            list_kernels.add_priced_terms(self._entries, self._multipliers, prices, tables.priced)
            return 0.0

        return sum(self._workers.map(write, (False, True)))

    def move(self, prices: Floats, tables: Tables, step: float) -> Floats:
        move = partial(list_kernels.move_multipliers, self._entries, self._multipliers, prices, tables, step)
        return np.sum(list(self._workers.map(move, self._pieces)), axis=0)


class ClusterRelaxation(Relaxation):
    """It gives a bound and a point, and its cut has no terms. Each open site needs a usable level.

    Args:
        space: The plans to bound.
        start: Another relaxation's multipliers and point.
        size: The most sites in a cluster.
        gap: What that relaxation has left, which sets the temperature.
        workers: Run the kernels.
    """

    def __init__(self, space: ListSpace, start: WarmStart, size: int, gap: float, workers: Workers) -> None:
        self._space = space
        self.multipliers = start.multipliers
        self.point = start.point
        self._gap_a_site = gap / len(space.free)
        self._workers = workers
        self._economics = space.problem.economics
        x = np.minimum(start.point.sum(axis=1), 1.0)
        self._layout = layout = lay_out(space, x, size, workers)
        cells = layout.clusters.start[-1]
        open_cells = layout.clusters.open_start[-1]
        self._tables, self._long_terms = (Tables(np.empty(cells + 1), np.empty((open_cells, PRICES))) for _ in range(2))
        self._beliefs = Beliefs(np.zeros(cells), np.empty(cells), np.zeros(open_cells, np.int32))
        gap_a_parcel = gap / float(space.customers.lists.parcels.sum())
        self._scale = min(float(space.saving_scale[space.free].mean()), _GAPS_A_STEP * gap_a_parcel)
        # The last price is negative where a minimum may bind.
        has_minimum = self._economics.min_demand[:, None] > 0
        self._prices = space.saving_scale[:, None] * np.where(has_minimum, [0.0, 0.15, -0.35], [0.0, 0.15, 0.4])
        self._price_sites()
        short = np.count_nonzero(np.diff(layout.list_start) <= LONG_LIST)
        self._short, self._long = (
            _ListGroup(lists, layout.entries, x, start.multipliers.prices.room, workers)
            for lists in (layout.list_start[: short + 1], layout.list_start[short:])
        )
        self._long_constant = self._long.write_terms(self._prices, None, self._long_terms)

    def step_size(self, first: float, number: int, done: float) -> float:
        # The last steps fade, so that the clusters can settle on their multipliers.
        return first * _LAST_STEP**done * min(1.0, 10 * (1 - done))

    def step(self, step: Step) -> NextCut:
        temperature = self._gap_a_site * _FIRST_TEMPERATURE * (_LAST_TEMPERATURE / _FIRST_TEMPERATURE) ** step.done
        bound = self._tabulate(temperature)
        exchange = partial(cluster_kernels.exchange, self._layout.clusters, self._beliefs, temperature, step.number)
        for parts in self._layout.rounds:
            list(self._workers.map(exchange, parts))
        chosen = self._find_probabilities()
        self.point = chosen.sum(axis=2)
        rules = self.multipliers.moved_rules(self.point, self._space, _RULE_STEP * step.size)
        self.multipliers = Multipliers(self.multipliers.prices, rules)
        served = self._short.move(self._prices, self._tables, step.size * self._scale)
        # Long lists hold most of the entries and little of the gap, so they move less often, and the prices with them.
        if step.number % _LONG_EVERY == 0:
            served += self._long.move(self._prices, self._tables, step.size * self._scale)
            self._move_prices(chosen, served, step.size)
            self._price_sites()
            self._long_constant = self._long.write_terms(self._prices, None, self._long_terms)
        return NextCut(Cut(bound, np.zeros(self.point.shape)))

    def _tabulate(self, temperature: float) -> float:
        layout = self._layout
        tables = self._tables
        constant = self._long_constant + self._short.write_terms(self._prices, self._long_terms, tables)
        priced = self.multipliers.with_rules(Cut(constant, np.where(self._space.usable, 0.0, -np.inf)), self._space)
        site_terms = priced.terms[:, :, None] + self._site_terms
        tabulate = partial(cluster_kernels.tabulate, layout.clusters, tables, site_terms, self._beliefs, temperature)
        return priced.constant + sum(self._workers.map(tabulate, layout.pieces))

    def _price_sites(self) -> None:
        """For each level and price (D, L, PRICES), work out the site's own term and the parcels that it pays on."""
        self._site_terms, self._room = site_value_of(self._economics, self._space.reach).linear_terms(self._prices)

    def _find_probabilities(self) -> Floats:
        """Put them in the tables. Return those (D, L, PRICES) of each site's level and price."""
        layout = self._layout
        chosen = np.zeros((len(self.point), self.point.shape[1] * PRICES))
        find = partial(cluster_kernels.find_probabilities, layout.clusters, self._beliefs, self._tables, chosen)
        list(self._workers.map(find, layout.pieces))
        self._tables.closed[-1] = 0.0
        return chosen.reshape(*self.point.shape, PRICES)

    def _move_prices(self, chosen: Floats, served: Floats, step_size: float) -> None:
        """A price keeps its sign, and one that no cell uses falls until some do."""
        prices = self._prices
        room = (chosen * self._room).sum(axis=1)
        moved = prices + _PRICE_STEP * step_size * self._scale * (served - room) / np.maximum(
            np.maximum(served, room), 1e-100
        )
        is_used = chosen.sum(axis=1) > _UNUSED * self.point.sum(axis=1, keepdims=True)
        self._prices = np.where(is_used, np.where(moved * prices > 0, moved, prices / 2), (1 - step_size) * prices)
