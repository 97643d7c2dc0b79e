"""Small studies with vans, and their costs worked out from the manual's formulas alone."""

from itertools import product

import numpy as np
import pandas as pd

from cdp_benders import study_from_frames

VANS = {"days": 5, "shift_hours": 7.5, "load": 250, "cost_per_hour": 32, "cost_per_km": 0.35}
DEFAULTS = {
    "speed": 25,
    "depot_speed": 50,
    "detour": 1.3,
    "home_minutes": 1.3,
    "site_minutes": 3,
    "parcel_minutes": 0.3,
}
DEFAULTS |= {"cost_per_route": 0, "parcels_per_stop": 1, "failed_share": 0}


def frames(seed=0, sites=4, **vans):
    """Three zones of two subzones each, and two depots."""
    random = np.random.default_rng(seed)
    homes = np.repeat([[0.0, 0], [2, 1], [4, 0]], 2, axis=0) + random.uniform(-0.6, 0.6, (6, 2))
    places = homes[random.permutation(6)[:sites]] + random.uniform(-0.2, 0.2, (sites, 2))
    demand = pd.DataFrame({"subzone": list("uvwxyz"), "zone": list("aabbcc"), "x": homes[:, 0], "y": homes[:, 1]})
    return {
        "demand": demand.assign(parcels=random.uniform(30, 500, 6), area=random.uniform(0.5, 9, 6)),
        "sites": pd.DataFrame({"site": [f"s{n}" for n in range(sites)], "x": places[:, 0], "y": places[:, 1]}).assign(
            fixed_cost=random.uniform(20, 260, sites), capacity=10_000, handling_cost=0.1
        ),
        "zones": pd.DataFrame({"zone": list("abc"), "depot": ["west", "west", "east"]}),
        "depots": pd.DataFrame({"depot": ["west", "east"], "x": [-9.0, 13.0], "y": [0.0, 2.0]}),
        "categories": {"all": {"distance": -1.0, "home": -0.5}},
        "choice": {"exact": True},
        "vans": VANS | vans,
    }


def district(seed=0, **vans):
    return study_from_frames(**frames(seed, **vans))


def work(tables, is_open):
    """The vans' totals, and the sites' own cost. No site is ever full."""
    vans = DEFAULTS | tables["vans"]
    demand, sites = tables["demand"], tables["sites"]
    homes = demand[["x", "y"]].to_numpy()
    distance = np.linalg.norm(homes[:, None] - sites[["x", "y"]].to_numpy(), axis=2)
    odds = np.exp(0.5 - distance) * is_open
    flows = demand["parcels"].to_numpy()[:, None] * odds / (1 + odds.sum(axis=1, keepdims=True)) / vans["days"]
    visits = is_open * np.maximum(1, flows.sum(axis=0) / vans["load"])
    site_zone = demand["zone"].to_numpy()[distance.argmin(axis=0)]
    totals = dict.fromkeys(("routes", "hours", "km", "cost"), 0.0)
    for depot in tables["depots"].itertuples():
        rows = []
        for zone in tables["zones"].query("depot == @depot.depot")["zone"]:
            own, here = (demand["zone"] == zone).to_numpy(), site_zone == zone
            parcels = demand["parcels"].to_numpy()[own]
            share = parcels / parcels.sum()
            at_home = (parcels.sum() / vans["days"] - flows[own].sum()) * (1 + vans["failed_share"])
            stops = at_home / vans["parcels_per_stop"]
            km = vans["detour"] * 0.75 * np.sqrt(demand["area"][own] * share * (stops + visits[here].sum())).sum()
            carried = at_home + flows[:, here].sum()
            minutes = stops * vans["home_minutes"] + visits[here].sum() * vans["site_minutes"]
            hours = km / vans["speed"] + (minutes + carried * vans["parcel_minutes"]) / 60
            haul = 2 * vans["detour"] * share @ np.linalg.norm(homes[own] - [depot.x, depot.y], axis=1)
            by_shift = hours / (vans["shift_hours"] - haul / vans["depot_speed"])
            rows.append((km, hours, haul, by_shift, carried / vans["load"], parcels.sum()))
        km, hours, haul, by_shift, by_load, parcels = np.array(rows).T
        sides = []
        for routes in (by_shift, by_load):
            routes = routes + 0.5 * parcels / parcels.sum()
            side = {"routes": routes.sum(), "km": km.sum() + routes @ haul}
            side["hours"] = hours.sum() + routes @ haul / vans["depot_speed"]
            prices = {"routes": "cost_per_route", "km": "cost_per_km", "hours": "cost_per_hour"}
            sides.append(side | {"cost": sum(side[figure] * vans[price] for figure, price in prices.items())})
        for figure, value in max(sides, key=lambda side: side["cost"]).items():
            totals[figure] += vans["days"] * value
    return totals, sites["fixed_cost"] @ is_open + vans["days"] * flows.sum(axis=0) @ sites["handling_cost"]


def all_savings(tables):
    """By the flags of the open sites."""
    costs = {}
    for is_open in product((0, 1), repeat=len(tables["sites"])):
        totals, of_sites = work(tables, np.array(is_open))
        costs[is_open] = totals["cost"] + of_sites
    return {plan: costs[min(costs)] - cost for plan, cost in costs.items()}
