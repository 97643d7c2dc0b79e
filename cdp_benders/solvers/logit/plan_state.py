"""A plan's totals, demand and net savings, which follow a change of a few sites in the time that their rows take."""

from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Offsets, int64, uint32, uint64
from ...plan.filling import fill
from ...plan.odds import Columns, Odds, row_denominator
from ...plan.problem import Economics
from ...plan.shares import Touched, touch
from ...runtime.kernels import kernel


class PlanState(NamedTuple):
    is_open: Flags  # (D,)
    total: Floats  # V (R,)
    demand: Floats  # (P,)
    values: Floats  # (D, L) of the open sites; -inf where one misses its minimum
    level: Offsets  # (D,) each open site's best
    worth: Floats  # (D,) its value there
    prices: Floats  # λ (D,) there

    @classmethod
    def empty(cls, odds: Odds, economics: Economics) -> "PlanState":
        count = len(economics.min_demand)
        return cls(
            is_open=np.zeros(count, bool),
            total=odds.base,
            demand=np.zeros(len(economics.saving)),
            values=np.full(economics.fixed_cost.shape, -np.inf),
            level=np.zeros(count, np.int64),
            worth=np.zeros(count),
            prices=np.zeros(count),
        )

    def changed(self, odds: Odds, columns: Columns, economics: Economics, is_open: Flags) -> "PlanState":
        state = PlanState._make([is_open, *(part.copy() for part in self[1:])])
        flipped = np.flatnonzero(is_open != self.is_open)
        _follow(odds, columns, economics, self.is_open, flipped, state, Touched.none(len(is_open)))
        return state


@kernel
def _follow(
    odds: Odds,
    columns: Columns,
    economics: Economics,
    was_open: Flags,
    flipped: Offsets,
    state: PlanState,
    touched: Touched,
) -> None:
    is_done = np.zeros(len(odds.parcels), np.bool_)
    for site in flipped:
        touch(touched, site)
        for place in range(columns.start[site], columns.start[site + 1]):
            row = columns.row[place]
            if is_done[row]:
                continue
            is_done[row] = True
            first = uint64(odds.start[row])
            stop = uint64(odds.start[row + 1])
            total = odds.base[row]
            for entry in range(first, stop):
                total += odds.odds[entry] * state.is_open[uint32(odds.site[entry])]
            before = odds.parcels[row] / row_denominator(odds, row, state.total[row])
            after = odds.parcels[row] / row_denominator(odds, row, total)
            state.total[row] = total
            for entry in range(first, stop):
                other = uint32(odds.site[entry])
                weight = after * state.is_open[other] - before * was_open[other]
                state.demand[uint32(odds.pair[entry])] += weight * odds.odds[entry]
                if state.is_open[other] & (not touched.is_in[other]):
                    touch(touched, int64(other))
    for site in touched.sites[: touched.size[0]]:
        for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
            state.demand[pair] = max(state.demand[pair], 0.0) * state.is_open[site]
        for level in range(economics.capacity.shape[1]):
            value, shortfall, price = fill(economics, state.demand, site, level)
            state.values[site, level] = -np.inf if shortfall > 0 else value
            if level == 0 or state.values[site, level] > state.worth[site]:
                state.level[site] = level
                state.worth[site] = state.values[site, level]
                state.prices[site] = price
