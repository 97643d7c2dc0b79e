"""Random small studies with rules and one-off costs, and all their plans, by code that the package doesn't share."""

import itertools
import math

import numpy as np
import pandas as pd

import cdp_benders

from ..expectation import expected_demand
from ..instances import _site_saving, map_frames

# Over 4 years at 10%, for a week.
ANNUITY = 0.1 / (1 - 1.1**-4) / 52


def ruled_frames(seed, sites=7, **choice):
    rng = np.random.default_rng(seed)
    frames = map_frames(seed, sites, subzones=8, **{"scenarios": 3, **choice})
    table = frames["sites"]
    table["address"] = rng.choice(["a", "b", "c", "d", ""], sites)
    table["side"] = np.where(table["x"] < 3, "left", "right")
    table["status"] = rng.choice(["candidate", "open", "closed"], sites, p=[0.88, 0.07, 0.05])
    frames["demand"]["residents"] = rng.integers(0, 500, 8)
    frames["site_types"]["regular"]["fixed_cost"] = float(rng.choice([90, 220]))
    frames["site_types"]["store"]["min_demand"] = float(rng.choice([50, 105]))
    choices = [
        {"at_most": int(rng.integers(1, 5))},
        {"at_least": int(rng.integers(2, 7))},
        {"where": {"type": "regular"}, "at_least": int(rng.integers(1, 3))},
        {"where": {"type": ["store", "modular"]}, "at_most": int(rng.integers(0, 3))},
        {"per": "address", "at_most": 1},
        {"per": "side", "at_least": 1, "at_most": 2},
        {"apart": rng.uniform(1, 3)},
        {"where": {"type": ["regular", "modular"]}, "apart": rng.uniform(1.5, 4), "per": "side"},
        {"cover": rng.uniform(0.4, 0.95), "within": rng.uniform(1.2, 2.5)},
        {"cover": rng.uniform(0.3, 0.8), "within": rng.uniform(1.5, 3), "weight": "residents", "per": "zone"},
        {"cover": 1.0, "within": rng.uniform(2, 4)},
    ]
    frames["rules"] = [choices[index] for index in rng.choice(len(choices), rng.integers(1, 4), replace=False)]
    frames["limits"] = {"budget": rng.uniform(100, 450)} if rng.random() < 0.3 else {}
    if seed % 2:
        frames["money"] = {"currency": "EUR", "period": "week", "years": 4, "interest": 0.1}
        types = frames["site_types"]
        types["modular"] |= {"opening_cost": [900, 2500, 3000], "closing_cost": 1500}
        types["regular"] |= {"opening_cost": 4000, "closing_cost": float(rng.choice([500, 20000]))}
        smallest = table["type"].map({"store": 120, "regular": 150, "modular": rng.choice([40, 80])})
        table["capacity_now"] = smallest.where(rng.random(sites) < 0.3)
        frames["limits"] |= {"investment": rng.uniform(0, 9000)} if rng.random() < 0.6 else {}
    return frames


def one_off_cost(frames, site, level):
    row = frames["sites"].iloc[site]
    kind = frames["site_types"][row["type"]]
    sizes = np.atleast_1d(kind["capacity"]).tolist()
    opening = np.broadcast_to(kind.get("opening_cost", 0.0), len(sizes))
    now = row.get("capacity_now", math.nan)
    now = sizes.index(now) if now in sizes else 0 if row["status"] == "open" else None
    if level < 0:
        return 0.0 if now is None else kind.get("closing_cost", 0.0)
    return opening[level] if now is None else max(0.0, opening[level] - opening[now])


def keeps(frames, rule, is_open):
    sites, demand = frames["sites"], frames["demand"]
    counts = np.array(is_open)
    for column, values in rule.get("where", {}).items():
        counts = counts & sites[column].isin(np.atleast_1d(values)).to_numpy()
    places = sites[["x", "y"]].to_numpy()
    table = demand if "cover" in rule else sites
    areas = table[rule["per"]].to_numpy() if "per" in rule else np.full(len(table), "all")
    for own in (areas == area for area in set(areas) - {""}):
        if "cover" in rule:
            distance = np.linalg.norm(demand[["x", "y"]].to_numpy()[:, None] - places[counts], axis=2)
            weight = demand[rule.get("weight", "parcels")].to_numpy() * own
            holds = weight @ (distance <= rule["within"]).any(axis=1) >= rule["cover"] * weight.sum() - 1e-9
        elif "apart" in rule:
            holds = all(
                math.dist(places[a], places[b]) >= rule["apart"] or set(sites["status"][[a, b]]) == {"open"}
                for a, b in itertools.combinations(np.flatnonzero(counts & own), 2)
            )
        else:
            holds = rule.get("at_least", 0) <= (counts & own).sum() <= rule.get("at_most", math.inf)
        if not holds:
            return False
    return True


def demand_of(study, lists, is_open):
    if lists is None:
        return expected_demand(study, np.array(is_open))
    demand = np.zeros((len(is_open), len(study.zones)))
    for q in range(len(lists)):
        for site in [site for site in lists.sites[lists.start[q] : lists.start[q + 1]] if is_open[site]][:1]:
            demand[site, lists.zone[q]] += lists.parcels[q]
    return demand


def best_plans(frames, lists=None, site_saving=_site_saving):
    """The best saving of each set of sites that keeps the rules: on these lists, or else in closed form."""
    study = cdp_benders.study_from_frames(**frames | {"rules": None})
    limits, best = frames["limits"], {}
    count = len(study.sites)
    one_off = np.array([[one_off_cost(frames, d, -1)] * 4 for d in range(count)], float)
    for d, level in np.argwhere(np.isfinite(study.sites.fixed_cost)):
        one_off[d, level] = one_off_cost(frames, d, level)
    states = {"open": [True], "closed": [False], "candidate": [False, True]}
    for is_open in itertools.product(*(states[status] for status in frames["sites"]["status"])):
        if not all(keeps(frames, rule, is_open) for rule in frames["rules"]):
            continue
        demand = demand_of(study, lists, is_open)
        options = [[(0.0, 0.0, one_off[d, -1])] for d in range(count)]
        for d in np.flatnonzero(is_open):
            values = [site_saving(study, d, level, demand[d]) for level in range(3)]
            priced = zip(values, study.sites.fixed_cost[d], one_off[d], strict=False)
            options[d] = [option for option in priced if option[0] is not None]
        for choice in itertools.product(*options):
            saving, fixed, invested = map(sum, zip(*choice, strict=True))
            if fixed <= limits.get("budget", math.inf) and invested <= limits.get("investment", math.inf):
                best[is_open] = max(best.get(is_open, -math.inf), saving - ANNUITY * invested)
    return best


def two_towns(**more):
    """Sites a and b stand 0.1 apart in the west, and c and d far from each other in the east. Only d loses money."""
    sites = {"site": list("abcd"), "x": [0, 0.1, 10, 14], "y": 0, "town": ["west", "west", "east", "east"]}
    homes = {"subzone": list("pqrs"), "x": [0, 10, 14, 30], "y": 0, "parcels": [500, 300, 10, 190]}
    frames = {
        "sites": pd.DataFrame(sites).assign(type=["locker", "store", "locker", "locker"]),
        "demand": pd.DataFrame(homes).assign(town=["west", "east", "east", "far"], residents=[1, 1, 8, 0]),
        "defaults": {"zones": {"home_cost": 4}},
        "categories": {"all": {"distance": -2.0}},
        "choice": {"exact": True},
        "site_types": {
            "locker": {"capacity": [100, 200], "fixed_cost": [50, 80], "cost_factor": 0.5},
            "store": {"capacity": 200, "cost_factor": 0.6},
        },
    }
    return frames | more
