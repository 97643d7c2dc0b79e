"""`fit` on a million orders, and beside xlogit. Every order has its own latitude and longitude."""

import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd

import cdp_benders
from cdp_benders.study.distances import EARTH_RADIUS_KM
from cdp_benders.study.synthetic.writing import study_files, write_new_folder

from .measuring import Row, isolated, peak_megabytes, timed

TRUTH = {"distance": -1.5, "home": 0.5, "parking": 0.4}


def _places(stream: np.random.Generator, count: int, sites: int) -> pd.DataFrame:
    """In a square with a site for each square km."""
    north, east = stream.uniform(0, np.sqrt(sites) / 111, (2, count))
    return pd.DataFrame({"lat": 45 + north, "lon": 5 + east * np.sqrt(2)}).round(6)


def _kilometres(places: pd.DataFrame, sites: pd.DataFrame) -> np.ndarray:
    def directions(table: pd.DataFrame) -> np.ndarray:
        lat, lon = np.radians(table[["lat", "lon"]].to_numpy().T)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    return EARTH_RADIUS_KM * np.arccos(np.minimum(directions(places) @ directions(sites).T, 1))


def write_carrier(folder: Path, orders: int, site_count: int) -> list[Row]:
    stream = np.random.default_rng(0)
    sites = _places(stream, site_count, site_count).assign(status="open", capacity=1e9)
    sites = sites.assign(site=[f"s{n}" for n in range(site_count)], parking=stream.integers(0, 2, site_count))
    demand = _places(stream, 1000, site_count).assign(subzone=range(1000), zone="all", parcels=100)
    tables = {"sites": sites, "demand": demand, "zones": pd.DataFrame({"zone": ["all"], "home_cost": 4})}
    write_new_folder(folder, study_files({"categories": {"all": {"attributes": ["parking"]}}}, tables, "Synthetic"))
    places = _places(stream, orders, site_count)
    appeal = TRUTH["parking"] * sites["parking"].to_numpy()
    chosen = []
    for first in range(0, orders, 2000):
        odds = np.exp(TRUTH["distance"] * _kilometres(places[first : first + 2000], sites) + appeal - TRUTH["home"])
        so_far = odds.cumsum(axis=1)
        chosen.append((so_far < stream.uniform(0, so_far[:, -1:] + 1)).sum(axis=1))
    places.assign(choice=np.append(sites["site"], "home")[np.concatenate(chosen)]).to_csv(folder / "orders.csv")
    return []


def ours(folder: Path) -> list[Row]:
    """From the files to the written report, with both distance terms and the held-out test."""
    import scipy.optimize  # noqa: F401

    fit = cdp_benders.fit
    write_fit = cdp_benders.write_fit
    began = time.perf_counter()
    worked = time.process_time()
    write_fit(fitted := fit(folder, folder / "orders.csv"), folder / "fitted")
    row = {"tool": "fit", "seconds": time.perf_counter() - began, "cpu_seconds": time.process_time() - worked}
    found = fitted.categories["all"]
    row |= {"peak_mb": peak_megabytes(), "distance": found["distance"], "error": found["standard_errors"]["distance"]}
    return [row]


def theirs(folder: Path) -> list[Row]:
    """One fit with xlogit's defaults, from arrays that are ready."""
    from xlogit import MultinomialLogit

    orders = pd.read_csv(folder / "orders.csv")
    sites = pd.read_csv(folder / "sites.csv")
    options = np.append(sites["site"], "home")
    features = np.zeros((len(orders), len(options), len(TRUTH)))
    features[:, :-1, 0] = _kilometres(orders, sites)
    features[:, -1, 1] = 1
    features[:, :-1, 2] = sites["parking"]
    arrays = {
        "X": features.reshape(-1, len(TRUTH)),
        "y": (orders["choice"].to_numpy()[:, None] == options).ravel(),
        "alts": np.tile(np.arange(len(options)), len(orders)),
        "ids": np.repeat(np.arange(len(orders)), len(options)),
    }
    model = MultinomialLogit()
    worked = time.process_time()
    seconds = timed(lambda: model.fit(**arrays, varnames=list(TRUTH), verbose=0))[1]
    row = {"tool": "xlogit", "seconds": seconds, "cpu_seconds": time.process_time() - worked}
    return [row | {"peak_mb": peak_megabytes(), "distance": model.coeff_[0], "error": model.stderr[0]}]


def fitting(_: object) -> Iterator[Row]:
    for orders, sites, tools in ((100_000, 200, (ours, theirs)), (1_000_000, 500, (ours,))):
        with tempfile.TemporaryDirectory() as scratch:
            isolated(write_carrier, Path(scratch), orders, sites)
            for tool in tools:
                yield {"orders": orders, "sites": sites} | isolated(tool, Path(scratch))[0]
