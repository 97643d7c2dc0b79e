"""Kernels that cost a plan: who chooses each site, and whom it serves. Shapes are those of `problem`.

A site fills its capacity from its best zones. Or, on random days, it serves the same share of each zone.
"""

import math

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets
from ..runtime.kernels import kernel, subkernel
from .curves import served_at
from .problem import Economics, Lists

# Demand is a sum of floats: a minimum that is met exactly must count as met.
ROUNDING = 1e-9
_NO_DEMAND = 1e-100


def pair_demand(economics: Economics, lists: Lists, is_open: Flags) -> Floats:
    """ψ (P,): the parcels of each zone whose first open site is this one."""
    return first_choices(economics.pair_site, lists, is_open)


@kernel
def first_choices(pair_site: Indices, lists: Lists, is_open: Flags) -> Floats:
    demand = np.zeros(len(pair_site))
    for q in range(len(lists.parcels)):
        for entry in range(lists.start[q], lists.start[q + 1]):
            if is_open[pair_site[lists.pair[entry]]]:
                demand[lists.pair[entry]] += lists.parcels[q]
                break
    return demand


@subkernel
def intake(saving: float, demand: float, served: float, capacity: float, min_demand: float) -> float:
    """Parcels that a site takes from its next best zone. It accepts a loss only to reach its minimum."""
    return min(demand, max(0.0, (capacity if saving >= 0 else min_demand) - served))


@subkernel
def attracted_by(economics: Economics, demand: Floats, site: int) -> tuple[float, float]:
    """Λ, and what all of these parcels would gain by being served and not turned away."""
    parcels = 0.0
    saving = 0.0
    for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
        parcels += demand[pair]
        saving += demand[pair] * economics.saving[pair]
    return max(parcels, 1e-200), saving + economics.turn_away_cost * parcels


@subkernel
def excess_demand(parcels: float, most_demand: float) -> float:
    return parcels - most_demand if parcels > most_demand * (1 + ROUNDING) + ROUNDING else 0.0


@subkernel
def serve(economics: Economics, site: int, level: int, parcels: float, gain: float) -> tuple[float, float, float]:
    """As `fill`, on random days, for the figures of `attracted_by`."""
    served, slope = served_at(economics.curves, economics.curve[site, level], economics.capacity[site, level], parcels)
    mean_gain = gain / parcels if parcels > _NO_DEMAND else 0.0
    value = served * mean_gain - economics.turn_away_cost * parcels - economics.fixed_cost[site, level]
    min_demand = economics.min_demand[site]
    shortfall = min_demand - served if served < min_demand * (1 - ROUNDING) else 0.0
    return value, shortfall + excess_demand(parcels, economics.most_demand[site, level]), (1 - slope) * mean_gain


@subkernel
def fill(economics: Economics, demand: Floats, site: int, level: int) -> tuple[float, float, float]:
    """The site's saving net of its fixed cost, its shortfall, and the price of a unit of room.

    The shortfall is the parcels that it lacks for its minimum, or has too many for its service promise.
    """
    if len(economics.curves):
        parcels, gain = attracted_by(economics, demand, site)
        return serve(economics, site, level, parcels, gain)
    capacity = economics.capacity[site, level]
    min_demand = economics.min_demand[site]
    value = -economics.fixed_cost[site, level]
    served = 0.0
    price = 0.0
    for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
        saving = economics.saving[pair]
        taken = intake(saving, demand[pair], served, capacity, min_demand)
        value += taken * saving
        served += taken
        if taken < demand[pair]:
            price = saving if saving >= 0 or taken > 0 else price
            break
        price = min(saving, 0.0) if taken > 0 else price
    # Demand that has been added to and taken from may be a hair below 0.
    return value, min_demand - served if max(served, 0.0) < min_demand * (1 - ROUNDING) else 0.0, price


@kernel
def level_values(economics: Economics, demand: Floats) -> tuple[Floats, Floats]:
    """The net saving (D, L) of each site at each level, -inf where it is infeasible; and the prices (D, L)."""
    values = np.empty(economics.capacity.shape)
    prices = np.empty(economics.capacity.shape)
    for site in range(len(values)):
        for level in range(economics.capacity.shape[1]):
            value, shortfall, prices[site, level] = fill(economics, demand, site, level)
            values[site, level] = -math.inf if shortfall > 0 else value
    return values, prices


@kernel
def served_parcels(economics: Economics, demand: Floats, levels: Offsets) -> Floats:
    """The parcels (P,) served at each open site from each zone. A closed site has level -1."""
    parcels = np.zeros(len(demand))
    for site in range(len(levels)):
        if levels[site] >= 0 and len(economics.curves):
            attracted = attracted_by(economics, demand, site)[0]
            curve = economics.curve[site, levels[site]]
            share = served_at(economics.curves, curve, economics.capacity[site, levels[site]], attracted)[0] / attracted
            for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
                parcels[pair] = min(share, 1.0) * demand[pair]
        elif levels[site] >= 0:
            capacity = economics.capacity[site, levels[site]]
            served = 0.0
            for pair in range(economics.pair_start[site], economics.pair_start[site + 1]):
                parcels[pair] = intake(
                    economics.saving[pair], demand[pair], served, capacity, economics.min_demand[site]
                )
                served += parcels[pair]
    return parcels


def pair_savings(economics: Economics, demand: Floats, served: Floats) -> Floats:
    """(P,): what the parcels served save, less the further cost of those turned away."""
    return served * economics.saving - economics.turn_away_cost * (demand - served) + 0.0


def site_demand(economics: Economics, parcels: Floats) -> Floats:
    """(D,): the sum of any parcels (P,) at each site."""
    return np.bincount(economics.pair_site, parcels, len(economics.min_demand)).astype(np.float64, copy=False)


def breaks_promise(economics: Economics, demand: Floats) -> Flags:
    """(D, L): the levels that this demand (P,) is too much for."""
    return site_demand(economics, demand)[:, None] > economics.most_demand * (1 + ROUNDING) + ROUNDING


def with_shortfalls_excused(economics: Economics, demand: Floats, levels: Offsets) -> Economics:
    """The same sites, where each open one meets its minimum and its promise at its level (D,)."""
    served = site_demand(economics, served_parcels(economics, demand, levels))
    is_held = np.arange(economics.most_demand.shape[1]) == levels[:, None]
    return economics._replace(
        min_demand=np.minimum(economics.min_demand, np.where(levels >= 0, served, np.inf)),
        most_demand=np.maximum(economics.most_demand, is_held * site_demand(economics, demand)[:, None]),
    )
