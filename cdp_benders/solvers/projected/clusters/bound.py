"""A bound from overlapping clusters of sites that agree on every plan of the sites they share.

Windows agree only on how often each site opens, so two sites can still avoid each other in one window and meet in the
next. Here each site has a cluster of its neighbours, linked clusters must hold the same distribution of plans on their
overlap, and the site picks its level and its price of room anew for each plan of its cluster.
"""

import math
from functools import partial
from itertools import pairwise

import numpy as np

from ....arrays import Floats, Offsets
from ....plan.filling import ROUNDING
from ....runtime.clock import Clock
from ....runtime.threads import Workers
from ...benders.cuts import Cut
from ...benders.prices import Prices, shares_done
from ...incumbent import Incumbent
from ..bounds.subproblem import Subproblem
from . import cluster_kernels, list_kernels
from .cluster_kernels import Beliefs
from .layout import LONG_LIST, PIECES, Entries, lay_out
from .list_kernels import PRICES, Tables

# The first and the last: steps as a share of a parcel's saving, and temperatures as one of the gap for each free site.
_PACES, _TEMPERATURES = (0.04, 0.008), (0.1, 0.018)
_PRICE_STEP, _LIMIT_STEP, _LONG_EVERY, _UNUSED = 6.0, 2.0, 4, 1e-3
# The time limit sets the clusters' size, so as to leave them some hundreds of steps. A cell takes 60 bytes.
_CELLS_A_SECOND, _MOST_CELLS, _SIZES = 45_000, 8_000_000, (6, 14)
# With less time than this, they would not get below the LP.
_LEAST_SECONDS_AN_ENTRY = 2e-6


def bound_by_clusters(
    subproblem: Subproblem,
    prices: Prices,
    point: Floats,
    incumbent: Incumbent,
    workers: Workers,
    steps: int,
    clock: Clock,
) -> Floats:
    """Tighten the incumbent's bound, starting from a relaxation's prices and point (D, L). Return the new point."""
    if clock.remaining < _LEAST_SECONDS_AN_ENTRY * len(subproblem.lists.pair):
        return point
    cells = min(_CELLS_A_SECOND * incumbent.clock.time_limit, _MOST_CELLS) / len(subproblem.free)
    clusters = ClusterBound(subproblem, prices, point, int(np.clip(math.log2(cells), *_SIZES)), workers)
    gap_a_site = (incumbent.savings_bound - incumbent.plan.savings) / len(subproblem.free)
    for done in shares_done(steps, clock.share(1.0)):
        pace, heat = (first * (last / first) ** done for first, last in (_PACES, _TEMPERATURES))
        # The last steps fade, so that the clusters can settle on their multipliers.
        incumbent.bound_savings(clusters.step(pace * min(1.0, 10 * (1 - done)), heat * gap_a_site))
        if incumbent.finished:
            break
    return clusters.point


class _ListGroup:
    """Consecutive lists, and their multipliers."""

    def __init__(self, start: Offsets, entries: Entries, x: Floats, prices: Floats, workers: Workers) -> None:
        self._entries = entries = Entries._make(part[start[0] : start[-1]] for part in entries)
        self._workers, start = workers, start - start[0]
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


class ClusterBound:
    """`point` (D, L) is how far the clusters open each site at each level. Each open site needs a usable level."""

    def __init__(self, subproblem: Subproblem, prices: Prices, point: Floats, size: int, workers: Workers) -> None:
        self._subproblem, self._limits, self.point, self._workers = subproblem, prices, point, workers
        self._economics, x = subproblem.problem.economics, np.minimum(point.sum(axis=1), 1.0)
        self._layout = layout = lay_out(subproblem, x, size, workers)
        cells, open_cells = layout.clusters.start[-1], layout.clusters.open_start[-1]
        self._tables, self._long_terms = (Tables(np.empty(cells + 1), np.empty((open_cells, PRICES))) for _ in range(2))
        self._beliefs = Beliefs(np.zeros(cells), np.empty(cells), np.zeros(open_cells, np.int32))
        self._scale = float(subproblem.price_scale[subproblem.free].mean())
        # The last price is negative where a minimum may bind.
        has_minimum = self._economics.min_demand[:, None] > 0
        self._prices = subproblem.price_scale[:, None] * np.where(has_minimum, [0.0, 0.15, -0.35], [0.0, 0.15, 0.4])
        short = np.count_nonzero(np.diff(layout.list_start) <= LONG_LIST)
        self._short, self._long = (
            _ListGroup(start, layout.entries, x, prices.room, workers)
            for start in (layout.list_start[: short + 1], layout.list_start[short:])
        )
        self._long_constant = self._long.write_terms(self._prices, None, self._long_terms)
        self._steps = 0

    def step(self, pace: float, temperature: float) -> float:
        """Return the bound of the present multipliers, and move them."""
        bound = self._tabulate(temperature)
        exchange = partial(cluster_kernels.exchange, self._layout.clusters, self._beliefs, temperature, self._steps)
        for parts in self._layout.rounds:
            list(self._workers.map(exchange, parts))
        chosen = self._find_probabilities()
        self.point = chosen.sum(axis=2)
        self._limits = self._limits.after_step(self._limits.room, self.point, self._subproblem, _LIMIT_STEP * pace)
        served = self._short.move(self._prices, self._tables, pace * self._scale)
        # Long lists hold most of the entries and little of the gap, so they move less often, and the prices with them.
        if self._steps % _LONG_EVERY == 0:
            served += self._long.move(self._prices, self._tables, pace * self._scale)
            self._move_prices(chosen, served, pace)
            self._long_constant = self._long.write_terms(self._prices, None, self._long_terms)
        self._steps += 1
        return bound

    def _tabulate(self, temperature: float) -> float:
        layout, tables = self._layout, self._tables
        constant = self._long_constant + self._short.write_terms(self._prices, self._long_terms, tables)
        costs = np.where(self._subproblem.usable, -self._economics.fixed_cost, -np.inf)
        limited = self._limits.with_limits(Cut(constant, costs), self._subproblem)
        site_terms = limited.terms[:, :, None] + self._prices[:, None, :] * self._room()
        tabulate = partial(cluster_kernels.tabulate, layout.clusters, tables, site_terms, self._beliefs, temperature)
        return limited.constant + sum(self._workers.map(tabulate, layout.pieces))

    def _room(self) -> Floats:
        """(D, L, PRICES): the parcels that each price is paid on."""
        least = self._economics.min_demand * (1 - 2 * ROUNDING)
        return np.where(self._prices[:, None, :] > 0, self._economics.capacity[:, :, None], least[:, None, None])

    def _find_probabilities(self) -> Floats:
        """Put them in the tables. Return those (D, L, PRICES) of each site's level and price."""
        layout, chosen = self._layout, np.zeros((len(self.point), self.point.shape[1] * PRICES))
        find = partial(cluster_kernels.find_probabilities, layout.clusters, self._beliefs, self._tables, chosen)
        list(self._workers.map(find, layout.pieces))
        self._tables.closed[-1] = 0.0
        return chosen.reshape(*self.point.shape, PRICES)

    def _move_prices(self, chosen: Floats, served: Floats, pace: float) -> None:
        """A price keeps its sign, and one that no cell uses falls until some do."""
        prices, room = self._prices, (chosen * self._room()).sum(axis=1)
        moved = prices + _PRICE_STEP * pace * self._scale * (served - room) / np.maximum(
            np.maximum(served, room), 1e-100
        )
        is_used = chosen.sum(axis=1) > _UNUSED * self.point.sum(axis=1, keepdims=True)
        self._prices = np.where(is_used, np.where(moved * prices > 0, moved, prices / 2), (1 - pace) * prices)
