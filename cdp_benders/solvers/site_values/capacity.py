"""Sites that fill their capacity from their best zones. `site_value` explains the symbols."""

import math

import numpy as np

from ...arrays import Floats, Offsets
from ...plan.filling import ROUNDING, intake, level_values
from ...plan.problem import Economics
from ...runtime.kernels import kernel
from .site_value import DemandBounds, Prices, SiteValue


class FilledToCapacity(SiteValue):
    picks_parcels = True

    def best_values(self) -> Floats:
        return level_values(self.economics, self.bounds.possible)[0]

    def reduced_saving(self, prices: Prices) -> Floats:
        return np.maximum(self.economics.saving - prices.room.take(self.economics.pair_site, axis=-1), 0.0)

    def terms(self, prices: Prices) -> Floats:
        return _site_terms(self.economics, self.bounds, prices.room)

    def linear_terms(self, room: Floats) -> tuple[Floats, Floats]:
        economics = self.economics
        least = economics.min_demand * (1 - 2 * ROUNDING)
        parcels = np.where(room[:, None, :] > 0, economics.capacity[:, :, None], least[:, None, None])
        return room[:, None, :] * parcels - economics.fixed_cost[:, :, None], parcels

    def highest_prices(self) -> Floats:
        """Capacity is never worth more than when every possible customer comes."""
        return level_values(self.economics, self.bounds.possible)[1]

    def moved_prices(self, prices: Prices, point: Floats, demand: Floats, step_size: float, scale: Floats) -> Prices:
        return prices._replace(
            room=_move_prices(self.economics, self.bounds, point, demand, prices.room, step_size * scale)
        )

    def prices_toward(self, prices: Prices, levels: Offsets, demand: Floats, scale: Floats) -> Prices:
        exact = level_values(self.economics, demand)[1][np.arange(len(levels)), levels]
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
