"""Seeded random studies, and their optima by an enumeration that shares no code with the package."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pandas as pd

import cdp_benders


def awkward_study(seed, sites=7, lists=30, zones=3):
    """Explicit rankings with negative savings, binding minima, uneven levels, kept and ruled-out sites, and limits."""
    rng = np.random.default_rng(seed)
    ids, zone_ids = [f"s{d}" for d in range(sites)], [f"z{z}" for z in range(zones)]
    # Whole numbers make ties and exactly met minima common.
    digits = int(rng.choice([0, 2]))
    parcels = rng.uniform(1, 60, lists).round(digits)
    typical = parcels.sum() / sites
    home_cost = rng.uniform(3, 6, zones).round(digits)
    types = {}
    for site in ids:
        levels, store = int(rng.choice([1, 1, 2, 3])), rng.random() < 0.4
        types[site] = {
            "capacity": (typical * rng.uniform(0.3, 2.5, levels)).round(digits).tolist(),
            "fixed_cost": (typical * rng.uniform(0, 0.2 if store else 1.2, levels)).round(digits).tolist(),
        }
        if store:
            types[site]["min_demand"] = float(math.floor(max(types[site]["capacity"]) * rng.uniform(0.3, 0.9)))
    limits = {}
    if rng.random() < 0.3:
        limits["max_sites"] = int(rng.integers(1, sites))
    if rng.random() < 0.4:
        limits["budget"] = float(round(typical * sites * rng.uniform(0.03, 0.3), digits))
    rankings = [">".join(rng.permutation(ids)[: rng.integers(0, min(sites, 6) + 1)]) for _ in range(lists)]
    costs = [
        (site, zone, round(home * rng.uniform(0.4, 1.25), digits))
        for site in ids
        for zone, home in zip(zone_ids, home_cost, strict=True)
    ]
    status = rng.choice(["candidate", "open", "closed"], sites, p=[0.86, 0.09, 0.05])
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": ids, "type": ids, "status": status}),
        zones=pd.DataFrame({"zone": zone_ids, "home_cost": home_cost}),
        rankings=pd.DataFrame({"zone": rng.choice(zone_ids, lists), "parcels": parcels, "ranking": rankings}),
        site_costs=pd.DataFrame(costs, columns=["site", "zone", "cost"]),
        site_types=types,
        limits=limits,
    )


def first_feasible(seed, make, enumerate_plans):
    """The first study of this seed's sequence that has a plan, and what enumeration says of it."""
    # A multiple of 7 keeps the kind of study that a seed's remainder picks.
    while True:
        study = make(seed)
        found = enumerate_plans(study)
        has_plan = bool(found) if isinstance(found, list) else found is not None
        if has_plan:
            return study, found
        seed += 7000


def map_frames(seed=0, sites=5, subzones=6, **choice):
    """Arguments of `study_from_frames` for a small study with coordinates and a choice model."""
    rng = np.random.default_rng(seed)
    return {
        "sites": pd.DataFrame(
            {
                "site": [f"s{d}" for d in range(sites)],
                "type": [("store", "regular", "modular")[d % 3] for d in range(sites)],
                "x": rng.uniform(0, 6, sites),
                "y": rng.uniform(0, 6, sites),
                "parking": rng.integers(0, 2, sites),
            }
        ),
        "zones": pd.DataFrame({"zone": ["east", "west"], "home_cost": [4.0, 3.0]}),
        "demand": pd.DataFrame(
            {
                "subzone": [f"a{a}" for a in range(subzones)],
                "zone": [("east", "west")[a % 2] for a in range(subzones)],
                "x": rng.uniform(0, 6, subzones),
                "y": rng.uniform(0, 6, subzones),
                "parcels": rng.uniform(300, 900, subzones).round() / subzones,
            }
        ),
        "choice": {"scale": 0.7, "scenarios": 20, **choice},
        "categories": {
            "keen": {"share": 0.3, "distance": -0.15, "attributes": {"parking": 0.4}},
            "reluctant": {"share": 0.7, "distance": -0.4, "home": 0.2},
        },
        "site_types": {
            "store": {"capacity": 120, "min_demand": 50, "cost_factor": 0.6, "handling_cost": 1.3},
            "regular": {"capacity": 150, "fixed_cost": 90, "cost_factor": 0.7},
            "modular": {"capacity": [40, 80, 120], "fixed_cost": [30, 55, 85], "cost_factor": 0.7},
        },
    }


def map_study(seed=0, sites=5, subzones=6, **choice):
    return cdp_benders.study_from_frames(**map_frames(seed, sites, subzones, **choice))


def in_other_units(study, money, parcels):
    """An awkward study with each cost per parcel times `money`, and each count of parcels times `parcels`."""
    sites, budget = study.sites, study.limits.budget
    return replace(
        study,
        sites=replace(
            sites,
            capacity=sites.capacity * parcels,
            min_demand=sites.min_demand * parcels,
            fixed_cost=sites.fixed_cost * money * parcels,
        ),
        zones=replace(study.zones, home_cost=study.zones.home_cost * money),
        rankings=replace(study.rankings, parcels=study.rankings.parcels * parcels),
        site_costs=replace(study.site_costs, value=study.site_costs.value * money),
        limits=study.limits.model_copy(update={"budget": budget and budget * money * parcels}),
    )


def _site_saving(study, site, level, demand):
    """By LP duality: the least over capacity prices, which needs no order of filling. None if infeasible."""
    sites, zones = study.sites, np.arange(len(study.zones))
    capacity, minimum = sites.capacity[site, level], sites.min_demand[site]
    if math.isinf(sites.fixed_cost[site, level]) or min(capacity, demand.sum()) < minimum - 1e-9:
        return None
    saving = study.zones.home_cost - study.parcel_cost(np.full(len(zones), site), zones)
    duals = (
        price * (capacity if price > 0 else minimum) + demand @ np.maximum(saving - price, 0) for price in (0, *saving)
    )
    return min(duals) - sites.fixed_cost[site, level]


def feasible_plans(study, rankings=None):
    """Yield every feasible plan as (levels, net saving), with level -1 for a closed site."""
    rankings, sites, limits = study.rankings if rankings is None else rankings, study.sites, study.limits
    lists = [rankings.sites[a:b].tolist() for a, b in itertools.pairwise(rankings.start)]
    settings = [
        (1,) if kept else (0,) if out else (0, 1) for kept, out in zip(sites.kept, sites.ruled_out, strict=True)
    ]
    for is_open in itertools.product(*settings):
        if limits.max_sites is not None and sum(is_open) > limits.max_sites:
            continue
        demand = np.zeros((len(sites), len(study.zones)))
        for ranking, zone, parcels in zip(lists, rankings.zone, rankings.parcels, strict=True):
            first = next((site for site in ranking if is_open[site]), None)
            if first is not None:
                demand[first, zone] += parcels
        options = []
        for site in range(len(sites)):
            levels = range(sites.capacity.shape[1]) if is_open[site] else ()
            savings = [(level, _site_saving(study, site, level, demand[site])) for level in levels]
            priced = [(level, value, sites.fixed_cost[site, level]) for level, value in savings if value is not None]
            options.append(priced if is_open[site] else [(-1, 0.0, 0.0)])
        for choice in itertools.product(*options):
            levels, values, costs = zip(*choice, strict=True)
            if limits.budget is None or sum(costs) <= limits.budget * (1 + 1e-9):
                yield levels, sum(values)


def best_saving(study, rankings=None):
    """The optimum by enumeration, or None if the study is infeasible."""
    return max((saving for _, saving in feasible_plans(study, rankings)), default=None)
