"""Public benchmarks that are special cases of our model, as studies. The data's own SOURCE.md gives the formats."""

from pathlib import Path

import numpy as np
import pandas as pd

import cdp_benders


def location_study(fixed_cost: np.ndarray, cost: np.ndarray, home_cost: np.ndarray) -> cdp_benders.Study:
    """Each customer is a zone with one parcel, who ranks by `cost` (customers, sites) the sites that beat home."""
    sites, zones = (
        np.array([f"{kind}{n}" for n in range(count)]) for kind, count in zip("sz", cost.shape[::-1], strict=True)
    )
    zone, site = np.nonzero(cost < home_cost[:, None])
    rankings = [
        ">".join(sites[row.argsort(kind="stable")[: (row < home).sum()]])
        for row, home in zip(cost, home_cost, strict=True)
    ]
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": sites, "capacity": len(zones), "fixed_cost": fixed_cost}),
        zones=pd.DataFrame({"zone": zones, "home_cost": home_cost}),
        rankings=pd.DataFrame({"zone": zones, "parcels": 1, "ranking": rankings}),
        site_costs=pd.DataFrame({"site": sites[site], "zone": zones[zone], "cost": cost[zone, site]}),
    )


def uncapacitated(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """UflLib and OR-Library files. Home delivery is too dear to be used, and the optimum is `total_cost`."""
    words = path.read_text().split()
    if words[0] == "FILE:":
        table = np.array(words[5:], float).reshape(int(words[2]), -1)
        fixed_cost = table[:, 1]
        cost = table[:, 2:].T
    else:
        sites = int(words[0])
        customers = int(words[1])
        fixed_cost = np.array(words[3 : 2 + 2 * sites : 2], float)
        cost = np.array(words[2 + 2 * sites :], float).reshape(customers, sites + 1)[:, 1:]
    return fixed_cost, cost, (cost + fixed_cost).min(axis=1) + 1


def limited_choice(path: Path) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """A customer of weight b brings b r² / (r² + d²) to the nearest open site. The optimum is `savings`."""
    numbers = np.array(path.read_text().split(), float)
    customers, sites = numbers[:2].astype(int)
    table = numbers[4 : 4 + 5 * customers].reshape(-1, 5)
    places = numbers[4 + 5 * customers :].reshape(-1, 2)
    squared = (table[:, 1, None] - places[:, 0]) ** 2 + (table[:, 2, None] - places[:, 1]) ** 2
    ours = squared[:, :sites]
    rival = squared[:, sites:].min(axis=1, keepdims=True)
    return np.full(sites, numbers[3]), table[:, :1] * ours / (rival + ours), table[:, 0]


def max_capture(path: Path, beta: float, alpha: float, most_open: int) -> cdp_benders.Study:
    """Each captured parcel saves 1, and home delivery is so poor that nobody takes it."""
    numbers = np.array(path.read_text().split(), float)
    customers, count = numbers[:2].astype(int)
    weights = numbers[3 : 3 + customers]
    distance = -numbers[3 + customers :].reshape(count + 1, customers)
    distance[0] *= alpha
    sites = ["rival", *(f"s{d}" for d in range(count))]
    subzones = [f"a{a}" for a in range(customers)]
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame(
            {"site": sites, "status": ["rival"] + count * ["candidate"], "type": [""] + count * ["free"]}
        ),
        zones=pd.DataFrame({"zone": ["all"], "home_cost": 1.0}),
        demand=pd.DataFrame({"subzone": subzones, "zone": "all", "parcels": weights}),
        distances=pd.DataFrame(
            {"subzone": np.tile(subzones, count + 1), "site": np.repeat(sites, customers), "distance": distance.ravel()}
        ),
        categories={"all": {"distance": -float(beta), "home": -1e4}},
        site_types={"free": {"capacity": float("inf"), "cost_factor": 0.0}},
        limits={"max_sites": int(most_open)},
    )
