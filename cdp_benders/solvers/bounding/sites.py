"""The sites' half of a Benders cut, in closed form.

Relax each site's capacity with a multiplier λ_d, its price of room. A parcel of zone z then brings the reduced saving
π_dz = (s_dz − λ_d)⁺. With ψ_dz(x) the parcels that choose the site under plan x, for any λ

    saving ≤ Σ_dl h_dl r_dl + Σ_dz π_dz ψ_dz(x)

where h_dl is what is left to the site. On random days π is (α_d s_dz − λ_d)⁺, and `day_sites` gives h.
Shapes are those of `plan.problem`.
"""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Offsets
from ...plan.filling import ROUNDING, intake, level_values
from ...plan.problem import Economics
from ...runtime.kernels import kernel
from ..day_sites import day_terms, move_day_prices
from ..space import CLOSED, DemandBounds, Space


class Prices(NamedTuple):
    """Of shape (D,), or (T, D) with a row for each tier."""

    room: Floats  # λ
    credit: Floats  # α, which stays 1 where sites fill to their capacity

    @classmethod
    def of_room(cls, room: Floats) -> "Prices":
        return cls(room, np.ones(room.shape))


def reduced_saving(space: Space, prices: Prices) -> Floats:
    """π (..., P)."""
    economics = space.problem.economics
    saving = economics.saving
    if economics.on_days:
        saving = saving * prices.credit.take(economics.pair_site, axis=-1)
    return np.maximum(saving - prices.room.take(economics.pair_site, axis=-1), 0.0)


def site_terms(space: Space, prices: Prices, economics: Economics | None = None) -> Floats:
    """h (D, L), or -inf where the site can't open. `economics` may rule out more levels than the space's do."""
    economics = economics or space.problem.economics
    if economics.on_days:
        terms = day_terms(economics, *space.reach, *prices)[0]
    else:
        terms = _site_terms(economics, space.reach, prices.room)
    terms[space.states == CLOSED] = -np.inf
    return terms


def highest_capacity_prices(space: Space) -> Floats:
    """(D, L): room is never worth more than when every possible customer comes."""
    economics = space.problem.economics
    if economics.on_days:
        return np.full(economics.capacity.shape, np.inf)
    return level_values(economics, space.reach.possible)[1]


def moved_prices(
    space: Space, point: Floats, demand: Floats, prices: Prices, step_size: float, economics: Economics | None = None
) -> Prices:
    """After a step toward those that fit a relaxation's point (D, L) and demand (P,)."""
    economics = economics or space.problem.economics
    steps = step_size * space.saving_scale
    if economics.on_days:
        return Prices(*move_day_prices(economics, point, demand, *prices, steps, min(1.0, 2 * step_size)))
    return prices._replace(room=_move_prices(economics, space.reach, point, demand, prices.room, steps))


def prices_toward(space: Space, levels: Offsets, demand: Floats, prices: Prices) -> Prices:
    """About halfway to those that make the cut exact at a plan's levels (D,) and demand (P,)."""
    economics = space.problem.economics
    if economics.on_days:
        return moved_prices(space, 1.0 * (np.arange(space.usable.shape[1]) == levels[:, None]), demand, prices, 0.4)
    exact = level_values(economics, demand)[1][np.arange(len(levels)), levels]
    return prices._replace(room=np.where(levels >= 0, (prices.room + exact) / 2, prices.room))


@kernel
def _site_terms(economics: Economics, reach: DemandBounds, prices: Floats) -> Floats:
    """With ψ the demand of a site's pairs and y the parcels that it serves,

        h_dl = max { Σ s y − Σ π ψ − fixed cost : sure ≤ ψ ≤ possible, 0 ≤ y ≤ ψ, minimum ≤ Σ y ≤ capacity }

    The π of sure customers is paid anyway, so each brings its saving. Any other brings s − π.
    """
    terms = np.empty(economics.capacity.shape)
    for site in range(len(prices)):
        stop = economics.pair_start[site + 1]
        price = prices[site]
        minimum = economics.min_demand[site]
        for level in range(economics.capacity.shape[1]):
            capacity = economics.capacity[site, level]
            value = -economics.fixed_cost[site, level]
            pair = economics.pair_start[site]
            served = 0.0
            optional = 0.0
            while pair < stop and economics.saving[pair] > price:
                saving = economics.saving[pair]
                sure = reach.sure[pair]
                taken = intake(saving, sure, served, capacity, minimum)
                value += taken * saving - sure * (saving - price)
                served += taken
                optional += reach.possible[pair] - sure
                pair += 1
            taken = intake(price, optional, served, capacity, minimum)
            value += taken * price
            served += taken
            while pair < stop and served < capacity:
                taken = intake(economics.saving[pair], reach.possible[pair], served, capacity, minimum)
                value += taken * economics.saving[pair]
                served += taken
                pair += 1
            terms[site, level] = value if served >= minimum * (1 - 2 * ROUNDING) else -math.inf
    return terms


@kernel
def _move_prices(
    economics: Economics, reach: DemandBounds, r: Floats, demand: Floats, prices: Floats, steps: Floats
) -> Floats:
    """Prices (D,) moved toward the best for this LP demand, by at most `steps`, and less when nearly in balance."""
    moved = prices.copy()
    for site in range(len(prices)):
        x = 0.0
        minimum = economics.min_demand[site]
        for level in range(r.shape[1]):
            x += r[site, level]
        first = economics.pair_start[site]
        stop = economics.pair_start[site + 1]
        sure = 0.0
        optional = 0.0
        wanted = 0.0
        best = math.nan
        imbalance = 1.0
        for pair in range(first, stop):
            # Between this saving and the next, compare the room that is left with the customers who want it.
            saving = economics.saving[pair]
            below = economics.saving[pair + 1] if pair + 1 < stop else -math.inf
            sure += reach.sure[pair]
            optional += reach.possible[pair] - reach.sure[pair]
            wanted += max(0.0, min(demand[pair], reach.possible[pair] * x) - reach.sure[pair] * x)
            room = 0.0
            need = x * max(0.0, minimum - sure)
            full = True
            for level in range(r.shape[1]):
                left = economics.capacity[site, level] - sure
                room += r[site, level] * min(optional, max(0.0, left))
                full &= left <= 0 or r[site, level] == 0
            if math.isnan(best):
                if saving >= 0 and (full or wanted > room * (1 + ROUNDING)):
                    best = saving
                elif below < 0 and wanted >= need:
                    best = min(saving, 0.0)
            if below <= prices[site] < saving:
                offered = room if prices[site] >= 0 else need
                imbalance = abs(wanted - offered) / max(wanted, offered, 1e-300)
        if first < stop and x > 0:
            limit = steps[site] * min(1.0, 0.1 + 3 * imbalance)
            moved[site] += -limit if math.isnan(best) else min(limit, max(-limit, best - prices[site]))
    return moved
