"""Awkward logit studies, and all their plans by formulas that share no code with the package."""

import itertools
import math

import numpy as np
import pandas as pd

import cdp_benders

from ...instances import _site_saving


def awkward_logit(seed, sites=6, subzones=9, zones=3, max_sites=None, kept=0, nest=1.0, mixing=None, rivals=0):
    """Levels, minima, losses, kept and ruled-out sites, limits, gaps in the distances, and odds of any size.

    Many sites can be enumerated if `max_sites` is small, or if most are `kept`.
    Returns the study, and a function from the open sites to their shares (subzones, categories, sites).
    """
    rng = np.random.default_rng(seed)
    ids, places, zone_ids = (
        [f"{kind}{n:02}" for n in range(count)] for kind, count in zip("saz", (sites, subzones, zones), strict=True)
    )
    parcels, home_cost = rng.uniform(5, 90, subzones), rng.uniform(3, 6, zones)
    typical, types = 0.7 * parcels.sum() / sites, {}
    for site in ids:
        levels, store = int(rng.choice([1, 1, 2, 3, 5])), rng.random() < 0.35
        capacity = typical * rng.uniform(0.3, 2.5, levels)
        types[site] = {
            "capacity": capacity.tolist(),
            "fixed_cost": (capacity * rng.uniform(0, 0.1 if store else 0.7, levels)).tolist(),
        }
        types[site]["min_demand"] = float(store * capacity.max() * rng.uniform(0.2, 0.8))
    limits = {"max_sites": int(rng.integers(1, sites))} if rng.random() < 0.3 else {}
    limits |= {"budget": float(typical * sites * rng.uniform(0.05, 0.3))} if rng.random() < 0.3 else {}
    limits = {"max_sites": max_sites} if max_sites else {} if kept else limits
    for site in ids[:kept]:
        types[site] = {"capacity": typical * rng.uniform(0.3, 2.5), "fixed_cost": 0.0}
    distance = np.where(rng.random((subzones, sites)) < 0.85, rng.uniform(0, 4, (subzones, sites)), np.inf)
    distance[:, 0], distance[0] = rng.uniform(0, 4, subzones), rng.uniform(0, 4, sites)
    scale, home = [(1, 0), (0.4, -0.5), (2, -1), (0.1, -1.5), (1e-4, -2), (1, -900), (0.03, -1)][seed % 7]
    parking = rng.integers(0, 2, sites)
    status = rng.choice(["candidate", "open", "closed"], sites, p=[0.87, 0.08, 0.05])
    if max_sites or kept:
        status = np.where(np.arange(sites) < kept, "open", "candidate")
    rival_ids = [f"t{n}" for n in range(rivals)]
    distance = np.hstack([distance, np.random.default_rng(seed).uniform(0, 6, (subzones, rivals))])
    parking = np.append(parking, np.zeros(rivals))
    row, column = np.nonzero(np.isfinite(distance))
    choice = {"model": "nested_logit", "site_nest": nest} if nest < 1 else {}
    choice = {"model": "mixed_logit", "mixing": mixing} if mixing else choice
    spread = 0.7 * bool(mixing)
    study = cdp_benders.study_from_frames(
        sites=pd.DataFrame(
            {
                "site": ids + rival_ids,
                "type": ids + ids[:1] * rivals,
                "parking": parking,
                "status": [*status, *["rival"] * rivals],
            }
        ),
        zones=pd.DataFrame({"zone": zone_ids, "home_cost": home_cost}),
        demand=pd.DataFrame({"subzone": places, "zone": np.sort(rng.choice(zone_ids, subzones)), "parcels": parcels}),
        distances=pd.DataFrame(
            {
                "subzone": np.array(places)[row],
                "site": np.array(ids + rival_ids)[column],
                "distance": distance[row, column],
            }
        ),
        site_costs=pd.DataFrame(
            [
                (site, zone, cost * rng.uniform(0.4, 1.2))
                for site in ids
                for zone, cost in zip(zone_ids, home_cost, strict=True)
            ],
            columns=["site", "zone", "cost"],
        ),
        categories={
            "keen": {
                "share": 0.4,
                "distance": -0.4,
                "distance_sd": 0.4 * spread,
                "home": home,
                "attributes": {"parking": 0.5},
            },
            "reluctant": {"share": 0.6, "distance": -1.0, "distance_sd": spread, "home": home / 2},
        },
        choice={"scale": scale, **choice},
        site_types=types,
        limits=limits,
    )
    normal = np.linspace(-7, 7, 1401) if mixing else np.zeros(1)
    weights = np.exp(-(normal**2) / 2) / np.exp(-(normal**2) / 2).sum()
    variance = math.log(1 + spread**2)
    factor = np.exp(math.sqrt(variance) * normal - variance / 2) if mixing == "lognormal" else 1 + spread * normal
    travel = factor[:, None, None] * np.where(np.isfinite(distance), distance, 0.0)
    advantage = np.stack([0.5 * parking - 0.4 * travel - home, -travel - home / 2], axis=2) / scale

    def shares(is_open):
        on_offer = np.isfinite(distance)[:, None] & np.append(is_open, np.ones(rivals, bool))
        logs = np.where(on_offer, advantage / nest, -1e300)
        total = np.logaddexp.reduce(logs, axis=3, keepdims=True)
        chances = on_offer * np.exp(logs - total - np.logaddexp(0.0, -nest * total))
        return np.tensordot(weights, chances, 1)[:, :, :sites]

    return study, shares


def feasible_plans(study, shares_of):
    """Every feasible plan as (levels, net saving), with level -1 for a closed site."""
    sites, limits, plans = study.sites, study.limits, []
    in_zone = study.demand.zone[:, None] == np.arange(len(study.zones))
    free = np.flatnonzero(~sites.kept & ~sites.ruled_out)
    most = len(free) if limits.max_sites is None else limits.max_sites - sites.kept.sum()
    for chosen in itertools.chain.from_iterable(itertools.combinations(free, size) for size in range(most + 1)):
        is_open = sites.kept | np.isin(np.arange(len(sites)), chosen)
        shares = shares_of(is_open)
        demand, options = (shares * study.demand.parcels[:, :, None]).sum(axis=1).T @ in_zone, []
        for site in range(len(sites)):
            values = [
                (level, _site_saving(study, site, level, demand[site]))
                for level in range(sites.capacity.shape[1] * int(is_open[site]))
            ]
            priced = [(level, value, sites.fixed_cost[site, level]) for level, value in values if value is not None]
            options.append(priced if is_open[site] else [(-1, 0.0, 0.0)])
        for choice in itertools.product(*options):
            levels, values, costs = zip(*choice, strict=True)
            if sum(costs) <= (math.inf if limits.budget is None else limits.budget):
                plans.append((levels, sum(values)))
    return plans
