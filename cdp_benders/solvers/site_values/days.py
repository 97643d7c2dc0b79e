"""The most that a site can net on random days, less what its customers are credited with.

With g = s + the cost c of turning a parcel away, a site with demand Λ = Σ ψ nets T(Λ) / Λ × Σ g ψ − c Λ. It is credited
π = (α s − λ)⁺ a parcel. For a given Λ the difference is linear in ψ. It favours the best zones where T / Λ ≥ α, and
otherwise the worst, so filling ψ in each of these orders leaves a search in Λ alone.
Shapes are those of `plan.problem`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Offsets
from ...plan.curves import CELLS, cell_of, cell_start, served_at
from ...plan.filling import ROUNDING
from ...plan.problem import Economics
from ...runtime.kernels import kernel, subkernel
from .site_value import Prices, SiteValue

# Zones that together bring less than this share of a site's optional demand are all taken for the first of them.
_MERGED = 0.01


class OnRandomDays(SiteValue):
    picks_parcels = False

    def best_values(self) -> Floats:
        no_prices = np.zeros(len(self.economics.min_demand))
        return self.terms(Prices(no_prices, no_prices))

    def reduced_saving(self, prices: Prices) -> Floats:
        room, credit = (part.take(self.economics.pair_site, axis=-1) for part in prices)
        return np.maximum(credit * self.economics.saving - room, 0.0)

    def terms(self, prices: Prices) -> Floats:
        return day_terms(self.economics, *self.bounds, *prices)[0]

    def linear_terms(self, room: Floats) -> tuple[Floats, Floats]:
        each = [day_terms(self.economics, *self.bounds, *Prices.of_room(one.copy())) for one in room.T]
        terms, parcels = (np.stack(parts, axis=2) for parts in zip(*each, strict=True))
        return terms, parcels

    def highest_prices(self) -> Floats:
        return np.full(self.economics.capacity.shape, np.inf)

    def moved_prices(self, prices: Prices, point: Floats, demand: Floats, step_size: float, scale: Floats) -> Prices:
        share = min(1.0, 2 * step_size)
        return Prices(*move_day_prices(self.economics, point, demand, *prices, step_size * scale, share))

    def prices_toward(self, prices: Prices, levels: Offsets, demand: Floats, scale: Floats) -> Prices:
        point = 1.0 * (np.arange(self.economics.capacity.shape[1]) == levels[:, None])
        return self.moved_prices(prices, point, demand, 0.4, scale)


class _Stretch(NamedTuple):
    """From Λ = `first` to `last`, Σ g ψ is `gain` + `gain_slope` Λ, and c Λ + Σ π ψ is `paid` + `paid_slope` Λ."""

    first: float
    last: float
    gain: float
    gain_slope: float
    paid: float
    paid_slope: float


@subkernel
def _peak(stretch: _Stretch, first: float, last: float, intercept: float, slope: float) -> tuple[float, float]:
    """The largest value from `first` to `last` if T = `intercept` + `slope` Λ, and its Λ."""
    over_demand = intercept * stretch.gain
    linear = slope * stretch.gain_slope - stretch.paid_slope
    constant = intercept * stretch.gain_slope + slope * stretch.gain - stretch.paid
    first = max(first, 1e-200)
    last = max(last, first)
    if over_demand < 0 and linear < 0:
        first = min(last, max(first, math.sqrt(over_demand / linear)))
    at_first = over_demand / first + linear * first
    at_last = over_demand / last + linear * last
    return (constant + at_first, first) if at_first >= at_last else (constant + at_last, last)


@subkernel
def _search(stretch: _Stretch, curve: Floats, turnover: float, best: Floats) -> None:
    """Raise `best`, which holds a value and its Λ, to the stretch's. T lies between a tangent and its chord."""
    cell = cell_of(stretch.first, turnover)
    last_cell = cell_of(stretch.last, turnover)
    stride = CELLS
    while cell <= last_cell:
        stop = min(cell + stride, last_cell + 1)
        middle = (cell + stop) // 2
        first = max(stretch.first, cell_start(cell, turnover))
        last = stretch.last if stop > last_cell else cell_start(stop, turnover)
        intercept = turnover * curve[middle, 0]
        bound, demand = _peak(stretch, first, last, intercept, curve[middle, 1])
        if stop > cell + 1:
            if min(stretch.gain + stretch.gain_slope * first, stretch.gain + stretch.gain_slope * last) < 0:
                low = turnover * curve[cell, 0] + curve[cell, 1] * first
                high = turnover * curve[stop - 1, 0] + curve[stop - 1, 1] * last
                chord = (high - low) / max(last - first, 1e-200)
                bound = max(bound, _peak(stretch, first, last, low - chord * first, chord)[0])
            if bound > best[0]:
                demand = cell_start(middle, turnover)
                bound = _peak(stretch, demand, demand, intercept, curve[middle, 1])[0]
                if bound > best[0]:
                    best[0] = bound
                    best[1] = demand
                stride = (stop - cell) // 2
                continue
        elif bound > best[0]:
            best[0] = bound
            best[1] = demand
        stride = 2 * (stop - cell)
        cell = stop


@subkernel
def _least_demand(curve: Floats, turnover: float, served: float) -> float:
    """At which T reaches `served`; infinite if it never does."""
    if served <= 0:
        return 0.0
    low = 0
    high = CELLS
    while high > low + 1:
        middle = (low + high) // 2
        if turnover * curve[middle, 0] + curve[middle, 1] * cell_start(middle, turnover) < served:
            low = middle
        else:
            high = middle
    return (served - turnover * curve[low, 0]) / curve[low, 1] if curve[low, 1] > 0 else math.inf


@subkernel
def _stretches(
    economics: Economics, sure: Floats, possible: Floats, site: int, room: float, credit: float, table: Floats
) -> int:
    """Write the site's stretches to `table`, for both orders of its zones, and return their number."""
    first = economics.pair_start[site]
    stop = economics.pair_start[site + 1]
    cost = economics.turn_away_cost
    sure_demand = 0.0
    sure_gain = 0.0
    sure_paid = 0.0
    optional = 0.0
    for pair in range(first, stop):
        sure_demand += sure[pair]
        sure_gain += sure[pair] * (economics.saving[pair] + cost)
        sure_paid += sure[pair] * (max(credit * economics.saving[pair] - room, 0.0) + cost)
        optional += possible[pair] - sure[pair]
    # Below the saving at which π is 0, a zone is worth less than there. So it may count as that.
    lowest = min(room / credit, economics.saving[first]) if credit > 0 and stop > first else math.inf
    is_mixed = optional > 0 and credit > 0 and economics.saving[first] > max(lowest, economics.saving[stop - 1])
    count = 0
    for rising in range(1 + is_mixed):
        demand = sure_demand
        gain = sure_gain
        paid = sure_paid
        turn = 0
        while turn == 0 or turn < stop - first:
            amount = 0.0
            saving = 0.0
            while turn < stop - first:
                pair = stop - 1 - turn if rising else first + turn
                more = max(possible[pair] - sure[pair], 0.0)
                if amount == 0:
                    saving = max(economics.saving[pair], lowest) if rising else economics.saving[pair]
                elif amount + more > _MERGED * optional:
                    break
                amount += more
                turn += 1
            turn = max(turn, 1)
            gain_slope = saving + cost
            paid_slope = max(credit * saving - room, 0.0) + cost
            table[count, 0] = demand
            table[count, 1] = demand + amount
            table[count, 2] = gain - gain_slope * demand
            table[count, 3] = gain_slope
            table[count, 4] = paid - paid_slope * demand
            table[count, 5] = paid_slope
            count += 1
            demand += amount
            gain += gain_slope * amount
            paid += paid_slope * amount
    return count


@kernel
def day_terms(
    economics: Economics, sure: Floats, possible: Floats, room: Floats, credit: Floats
) -> tuple[Floats, Floats]:
    """h (D, L) over all demand from `sure` to `possible` (P,), under λ and α (D,); and the Λ that gives each."""
    terms = np.full(economics.capacity.shape, -np.inf)
    wanted = np.zeros(economics.capacity.shape)
    most_pairs = 1
    for site in range(len(room)):
        most_pairs = max(most_pairs, economics.pair_start[site + 1] - economics.pair_start[site])
    table = np.empty((2 * most_pairs, 6))
    best = np.empty(2)
    for site in range(len(room)):
        count = 0
        for level in range(economics.capacity.shape[1]):
            if economics.fixed_cost[site, level] == math.inf:
                continue
            count = count or _stretches(economics, sure, possible, site, room[site], credit[site], table)
            curve = economics.curves[economics.curve[site, level]]
            turnover = economics.capacity[site, level]
            least = _least_demand(curve, turnover, economics.min_demand[site] * (1 - 2 * ROUNDING))
            most = economics.most_demand[site, level] * (1 + 2 * ROUNDING) + 2 * ROUNDING
            best[0] = -math.inf
            best[1] = 0.0
            for i in range(count):
                first = max(table[i, 0], least)
                last = min(table[i, 1], most)
                if first <= last:
                    stretch = _Stretch(first, last, table[i, 2], table[i, 3], table[i, 4], table[i, 5])
                    _search(stretch, curve, turnover, best)
            is_number = not math.isnan(room[site] + credit[site])
            terms[site, level] = best[0] - economics.fixed_cost[site, level] if is_number else math.nan
            wanted[site, level] = best[1]
    return terms, wanted


@kernel
def move_day_prices(
    economics: Economics, point: Floats, demand: Floats, room: Floats, credit: Floats, steps: Floats, shares: float
) -> tuple[Floats, Floats]:
    """λ and α (D,), moved toward the gradient of each site's value at this point (D, L) and demand (P,).

    The price of a mean parcel's room moves by at most `steps`, and α by this share of the way.
    """
    new_room = room.copy()
    new_credit = credit.copy()
    for site in range(len(room)):
        parcels = 0.0
        saving = 0.0
        for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
            parcels += demand[pair]
            saving += demand[pair] * economics.saving[pair]
        x = 0.0
        turnover = 0.0
        most = 0.0
        for level in range(point.shape[1]):
            x += point[site, level]
            most += point[site, level] * economics.most_demand[site, level] if point[site, level] > 0 else 0.0
            turnover += point[site, level] * economics.capacity[site, level]
        if not x > 1e-12:
            continue
        # A site that gets nothing is priced for its best zone.
        first = economics.pair_start[site]
        has_pairs = economics.pair_start[site + 1] > first
        saving = saving / parcels if parcels > 1e-200 else economics.saving[first] if has_pairs else 0.0
        excess = (parcels - most) / max(parcels, most, 1e-200) if most < math.inf else -1.0
        parcels = max(min(parcels, most), 1e-200)
        served = 0.0
        slope = 0.0
        for level in range(point.shape[1]):
            own = economics.capacity[site, level]
            at_level = served_at(economics.curves, economics.curve[site, level], own, parcels * own / turnover)
            served += point[site, level] * at_level[0]
            slope += point[site, level] * own / turnover * at_level[1]
        price = room[site] + (1 - credit[site]) * saving
        target = (1 - slope) * (saving + economics.turn_away_cost)
        need = x * economics.min_demand[site]
        move = min(steps[site], max(-steps[site], target - price))
        if excess > 0:
            # At the best zone's saving no parcel is credited any more.
            highest = saving + credit[site] * (economics.saving[first] - saving)
            move = min(steps[site] * min(1.0, 0.1 + 3 * excess), highest - price)
        elif served < need:
            move = -steps[site] * min(1.0, 0.1 + 3 * (need - served) / need)
        elif need > 0 and move > 0:
            move *= min(1.0, 0.1 + 3 * (served - need) / need)
        elif move < 0:
            move *= min(1.0, 0.1 - 3 * excess)
        new_credit[site] += shares * (min(served / parcels, 1.0) - credit[site])
        new_room[site] = price + move - (1 - new_credit[site]) * saving
    return new_room, new_credit
