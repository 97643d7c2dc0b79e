"""A cut that is stronger than the LP's where many sites compete for the same customers.

The LP bounds each list alone, so half-open sites can avoid each other in one list and meet in the next. Here lists
are grouped into windows of a few neighbouring sites, and each window must pick one real plan for all of its lists,
found in a table. This is Lagrangian decomposition, and a window is one of its blocks: it has its own copy of the
plan, and a multiplier for each site ties the copy to x. Any multipliers give a valid cut; subgradient steps make the
windows agree, which makes it tight.
"""

from typing import NamedTuple

import numpy as np

from ....arrays import Flags, Floats, Offsets
from ....plan.problem import Lists
from ....runtime.threads import Workers
from ...bounding.descent import NextCut, Relaxation, Step, WarmStart, smoothed, trailing
from ...bounding.fixing import Losses
from ...bounding.multipliers import Multipliers
from ...cuts import Cut
from ...restricted.lists import ListSpace
from ...space import FREE, OPEN, level_shares
from ..table_kernels import best_by_setting, sum_over_subsets
from . import kernels
from .kernels import ExternalSites
from .layout import lay_out

# Capacity prices and the rules' multipliers take steps this many times as long as the windows' multipliers.
_PRICE_STEP = 0.4
_RULE_STEP = 2.0
_PIECE_ENTRIES = 150_000
_MOST_PIECES = 16


class _WindowTotals(NamedTuple):
    """What some windows answer, added up."""

    value: Floats  # (1,)
    multipliers: Floats  # (D,)
    opened: Floats  # (D,) weighted
    loss_if_open: Floats  # (D,)
    loss_if_closed: Floats  # (D,)
    demand: Floats  # (P,)


class _Window:
    def __init__(
        self, space: ListSpace, chosen: Offsets, member: Flags, weights: Floats, x: Floats, brought: Floats
    ) -> None:
        self._pair_site = space.problem.economics.pair_site
        self._sites = np.flatnonzero(member & (weights > 0))
        self._bits = 1 << np.arange(len(self._sites))
        self._bit = np.where(space.states == OPEN, 0, -1)
        self._bit[self._sites] = self._bits
        parcels, start, pairs, multiplier, opened, weight, self.first_multipliers = kernels.gather_window(
            self._pair_site, space.customers.lists, chosen, self._bit >= 0, x, brought
        )
        self._lists = Lists(parcels, start, pairs)
        self._externals = ExternalSites(multiplier, opened, weight)
        self._multiplier = self.first_multipliers[self._sites]
        self._opened = x[self._sites]
        self._weight = weights[self._sites]
        self.work = len(pairs) + (1 << len(self._sites)) // 4

    def answer(self, brought: Floats, step: Floats, shift: Floats, totals: _WindowTotals) -> None:
        """Move the multipliers, and add the window's best plan under them to `totals`."""
        sites = self._sites
        table = np.zeros(1 << len(self._sites))
        shared = self._pair_site, self._lists, self._bit, brought, self._externals
        self._multiplier += self._weight * (step[sites] * self._opened - shift[sites])
        kernels.add_window_terms(*shared, step, shift, table, totals.multipliers)
        table[0] -= self._multiplier.sum()
        table[self._bits] += self._multiplier
        sum_over_subsets(table)
        closed = int(table.argmax())
        value = table[closed]
        kernels.respond(*shared, closed, totals.demand, totals.opened)
        self._opened = smoothed(self._opened, self._bits & closed == 0)
        totals.value[0] += value
        totals.multipliers[sites] += self._multiplier
        totals.opened[sites] += self._weight * self._opened
        if_open, if_closed = best_by_setting(table, len(sites))
        totals.loss_if_open[sites] += value - if_open
        totals.loss_if_closed[sites] += value - if_closed


class WindowRelaxation(Relaxation):
    """Each window holds about `window_sites` free sites."""

    def __init__(self, space: ListSpace, start: WarmStart, window_sites: int, workers: Workers) -> None:
        self.multipliers = start.multipliers
        self.point = start.point
        self._space = space
        self._workers = workers
        self._answer = start.point  # (D, L) the windows' mean, at the last step
        self._is_free = space.states == FREE
        self._x = np.where(self._is_free, start.point.sum(axis=1), space.states == OPEN)
        member, chosen, weights = lay_out(space, window_sites)
        brought = space.site_value.reduced_saving(start.multipliers.prices)

        def gather(window: int) -> _Window:
            return _Window(space, chosen[window], member[window], weights[window], self._x, brought)

        windows = list(workers.map(gather, range(len(member))))
        entries = len(space.customers.lists.pair)
        self._pieces = _balanced(windows, min(_MOST_PIECES, 2 + entries // _PIECE_ENTRIES // 2 * 2))
        self._weight = np.maximum(weights.sum(axis=0), 1e-100)
        self._collected = np.sum([window.first_multipliers for window in windows], axis=0)  # (D,) from all windows
        self._demand: Floats | None = None

    def step(self, step: Step) -> NextCut:
        space = self._space
        prices = self.multipliers.prices
        priced = self.multipliers.with_rules(Cut(0.0, space.site_terms(prices)), space)
        # Multipliers rise where a window opens a site more than others do, and share out what the site makes or loses.
        length = self._is_free * step.size * space.saving_scale
        balance = priced.terms.max(axis=1) + self._collected
        shift = length * self._x + np.where(self._is_free & np.isfinite(balance), balance, 0.0) / self._weight
        totals = self._solve_windows(space.site_value.reduced_saving(prices), length, shift)
        self._collected = totals.multipliers
        self._x = np.where(self._is_free, np.minimum(totals.opened / self._weight, 1.0), self._x)
        self._demand = totals.demand if self._demand is None else smoothed(self._demand, totals.demand)
        best_level = priced.terms.argmax(axis=1)[:, None] == np.arange(priced.terms.shape[1])
        levels = level_shares(smoothed(level_shares(self._answer), best_level) * space.usable)
        self._answer = levels * self._x[:, None]
        self.point = trailing(self.point, self._answer, step)
        self.multipliers = Multipliers(
            prices=space.site_value.moved_prices(
                prices, self._answer, self._demand, _PRICE_STEP * step.size, space.saving_scale
            ),
            rules=self.multipliers.moved_rules(self._answer, space, _RULE_STEP * step.size),
        )
        cut = Cut(priced.constant + float(totals.value[0]), priced.terms + totals.multipliers[:, None])
        return NextCut(cut, Losses(totals.loss_if_open[:, None], totals.loss_if_closed))

    def _solve_windows(self, brought: Floats, length: Floats, shift: Floats) -> _WindowTotals:
        def answer(piece: list[_Window]) -> _WindowTotals:
            sites = len(length)
            totals = _WindowTotals(
                value=np.zeros(1),
                multipliers=np.zeros(sites),
                opened=np.zeros(sites),
                loss_if_open=np.zeros(sites),
                loss_if_closed=np.zeros(sites),
                demand=np.zeros(len(brought)),
            )
            for window in piece:
                window.answer(brought, length, shift, totals)
            return totals

        answers = self._workers.map(answer, self._pieces)
        return _WindowTotals._make(sum(parts[1:], parts[0]) for parts in zip(*answers, strict=True))


def _balanced(windows: list[_Window], count: int) -> list[list[_Window]]:
    pieces: list[list[_Window]] = [[] for _ in range(min(count, len(windows)))]
    for window in sorted(windows, key=lambda window: -window.work):
        min(pieces, key=lambda piece: sum(member.work for member in piece)).append(window)
    return pieces
