"""`fit` on synthetic orders: its speed, how often its intervals hold the truth, and the plan that it leads to."""

import argparse
import shutil
import tempfile
import time
from collections.abc import Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

import cdp_benders
from cdp_benders.results.figures.out_of_sample import estimate_out_of_sample
from cdp_benders.runtime.threads import Workers
from cdp_benders.study.distances import EARTH_RADIUS_KM, distance_block
from cdp_benders.study.synthetic.writing import study_files, write_new_folder

from .measuring import Row, isolated, peak_megabytes, timed

TRUTH = {"distance": -1.5, "home": 0.5, "parking": 0.4}
KEEN = {"distance": -0.8, "home": -1.0, "parking": 0.1}
KEEN_SHARE = 0.3
SITE_NEST = 0.5


def _places(stream: np.random.Generator, count: int, sites: int) -> pd.DataFrame:
    """In a square with a site for each square km."""
    north, east = stream.uniform(0, np.sqrt(sites) / 111, (2, count))
    return pd.DataFrame({"lat": 45 + north, "lon": 5 + east * np.sqrt(2)}).round(6)


def _kilometres(places: pd.DataFrame, sites: pd.DataFrame) -> np.ndarray:
    def directions(table: pd.DataFrame) -> np.ndarray:
        lat, lon = np.radians(table[["lat", "lon"]].to_numpy().T)
        return np.column_stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)])

    return EARTH_RADIUS_KM * np.arccos(np.minimum(directions(places) @ directions(sites).T, 1))


def _choose(stream: np.random.Generator, advantage: np.ndarray, nest: float) -> np.ndarray:
    """The position of each order's site, given the sites' utilities over home's. Home comes after the last."""
    so_far = np.exp(advantage / nest).cumsum(axis=1)
    total = so_far[:, -1:]
    return (so_far < stream.uniform(0, total + total ** (1 - nest))).sum(axis=1)


def _orders(
    stream: np.random.Generator, places: pd.DataFrame, sites: pd.DataFrame, nest: float, truth: dict = TRUTH
) -> pd.DataFrame:
    appeal = truth["parking"] * sites["parking"].to_numpy() - truth["home"]
    blocks = (places[first : first + 2000] for first in range(0, len(places), 2000))
    chosen = [_choose(stream, truth["distance"] * _kilometres(block, sites) + appeal, nest) for block in blocks]
    return places.assign(choice=np.append(sites["site"], "home")[np.concatenate(chosen)])


def _tables(stream: np.random.Generator, site_count: int) -> dict[str, pd.DataFrame]:
    sites = _places(stream, site_count, site_count).assign(status="open", capacity=1e9)
    sites = sites.assign(site=[f"s{n}" for n in range(site_count)], parking=stream.integers(0, 2, site_count))
    demand = _places(stream, 1000, site_count).assign(subzone=range(1000), zone="all", parcels=100)
    return {"sites": sites, "demand": demand, "zones": pd.DataFrame({"zone": ["all"], "home_cost": 4})}


def write_carrier(folder: Path, orders: int, site_count: int, nest: float) -> list[Row]:
    """Every order has its own latitude and longitude."""
    stream = np.random.default_rng(0)
    tables = _tables(stream, site_count)
    write_new_folder(folder, study_files({"categories": {"all": {"attributes": ["parking"]}}}, tables, "Synthetic"))
    _orders(stream, _places(stream, orders, site_count), tables["sites"], nest).to_csv(folder / "orders.csv")
    return []


def ours(folder: Path, nest: bool = False) -> list[Row]:
    """From the files to the written report, with both distance terms and the held-out test."""
    import scipy.optimize  # noqa: F401

    fit = cdp_benders.fit
    write_fit = cdp_benders.write_fit
    began = time.perf_counter()
    worked = time.process_time()
    write_fit(fitted := fit(folder, folder / "orders.csv", nest=nest), folder / "fitted")
    row = {
        "tool": "fit" + " --nest" * nest,
        "seconds": time.perf_counter() - began,
        "cpu_seconds": time.process_time() - worked,
    }
    found = fitted.categories["all"]
    row |= {"peak_mb": peak_megabytes(), "distance": found["distance"], "error": found["standard_errors"]["distance"]}
    return [row | {"site_nest": fitted.site_nest}]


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
    runs = [
        (100_000, 200, 1.0, (ours, theirs)),
        (100_000, 200, SITE_NEST, (partial(ours, nest=True),)),
        (1_000_000, 500, 1.0, (ours,)),
    ]
    for orders, sites, nest, tools in runs:
        with tempfile.TemporaryDirectory() as scratch:
            isolated(write_carrier, Path(scratch), orders, sites, nest)
            for tool in tools:
                yield {"orders": orders, "sites": sites} | isolated(tool, Path(scratch))[0]


def _independent(stream: np.random.Generator, sites: pd.DataFrame, nest: float) -> pd.DataFrame:
    return _orders(stream, _places(stream, 3000, len(sites)), sites, nest)


def _customers(stream: np.random.Generator, count: int, sites: pd.DataFrame) -> pd.DataFrame:
    return _places(stream, count, len(sites)).assign(customer=range(count))


def _habitual(stream: np.random.Generator, sites: pd.DataFrame, nest: float) -> pd.DataFrame:
    """250 customers, each of whom makes the same choice 20 times."""
    first = _orders(stream, _customers(stream, 250, sites), sites, nest)
    return first.loc[first.index.repeat(20)]


def _habitual_unnamed(stream: np.random.Generator, sites: pd.DataFrame, nest: float) -> pd.DataFrame:
    return _habitual(stream, sites, nest).drop(columns="customer")


def _weighted(stream: np.random.Generator, sites: pd.DataFrame, nest: float) -> pd.DataFrame:
    """With one home delivery in four."""
    orders = _independent(stream, sites, nest)
    orders["weight"] = np.where(orders["choice"] == "home", 4.0, 1.0)
    return orders[stream.random(len(orders)) * orders["weight"] < 1]


def _in_classes(stream: np.random.Generator, sites: pd.DataFrame, nest: float) -> pd.DataFrame:
    """500 customers with 6 orders each."""
    customers = _customers(stream, 500, sites)
    is_keen = stream.random(len(customers)) < KEEN_SHARE
    parts = ((customers[~is_keen], TRUTH), (customers[is_keen], KEEN))
    return pd.concat(_orders(stream, part.loc[part.index.repeat(6)], sites, nest, truth) for part, truth in parts)


def _covers(fitted: cdp_benders.Fit, nest: float) -> Row:
    """Whether each 95% interval of the first category holds the truth."""
    found = next(iter(fitted.categories.values()))
    errors = found["standard_errors"] | found["standard_errors"]["attributes"] | {"site_nest": fitted.site_nest_error}
    found = found | found["attributes"] | {"site_nest": fitted.site_nest}
    truth = TRUTH | {"site_nest": nest, "share": 1 - KEEN_SHARE}
    return {key: abs(found[key] - true) < 1.96 * errors[key] for key, true in truth.items() if errors.get(key)}


def fit_coverage(options: argparse.Namespace) -> Iterator[Row]:
    """Over 100 sets of orders for each seed. `rejected` is how often the test for a nest rejects plain logit."""
    stream = np.random.default_rng(0)
    tables = _tables(stream, 12)
    categories = {"all": {"distance": -1, "attributes": {"parking": 0}}}
    study = cdp_benders.study_from_frames(**tables, categories=categories)
    weighted = cdp_benders.study_from_frames(**tables, categories=categories, columns={"orders": {"weight": "weight"}})
    runs = [
        (_independent, study, 1.0, {}),
        (_independent, study, SITE_NEST, {}),
        (_independent, study, SITE_NEST, {"nest": True}),
        (_habitual_unnamed, study, 1.0, {}),
        (_habitual, study, 1.0, {}),
        (_habitual, study, SITE_NEST, {"nest": True}),
        (_weighted, weighted, SITE_NEST, {"nest": True}),
        (_in_classes, study, SITE_NEST, {"nest": True, "classes": 2}),
    ]
    for draw, given, nest, keys in runs:
        rows = []
        for _ in range(100 * options.seeds):
            fitted = cdp_benders.fit(given, draw(stream, tables["sites"], nest), threads=1, **keys)
            test = fitted.to_dict()["nest_test"]
            rows.append(_covers(fitted, nest) | ({"rejected": test["verdict"] == "rejected"} if test else {}))
        label = {"orders": draw.__name__.strip("_"), "true_nest": nest, "fit": " ".join(keys) or "plain"}
        yield label | pd.DataFrame(rows).mean().to_dict()


def _past_orders(stream: np.random.Generator, truth: cdp_benders.Study, existing: np.ndarray) -> pd.DataFrame:
    parcels = truth.demand.parcels
    cell = stream.choice(parcels.size, 60_000, p=parcels.ravel() / parcels.sum())
    subzone, category = np.unravel_index(cell, parcels.shape)
    categories = pd.DataFrame(one.model_dump() for one in truth.categories.values()).iloc[category]
    distance = distance_block(truth, 0, len(parcels))[:, existing][subzone]
    advantage = categories[["distance"]].to_numpy() * distance - categories[["home"]].to_numpy()
    chosen = _choose(stream, advantage, truth.choice.site_nest)
    return pd.DataFrame(
        {
            "subzone": np.array(truth.demand.subzones)[subzone],
            "category": np.array(list(truth.categories))[category],
            "choice": np.append(np.array(truth.sites.ids)[existing], "home")[chosen],
        }
    )


def nest_workflow(options: argparse.Namespace) -> Iterator[Row]:
    """Fit with a nest and solve. The promise should be within 5% of the true saving, and that at least 11,950."""
    folder = (options.studies / "montreal-shops").resolve()
    if not folder.is_dir():
        print(f"Skipped: montreal-shops is not in {options.studies}")
        return
    truth = cdp_benders.read_study(folder, overrides={"choice.model": "nested_logit", "choice.site_nest": SITE_NEST})
    stream = np.random.default_rng(0)
    existing = stream.choice(len(truth.sites), 80, replace=False)
    orders = _past_orders(stream, truth, existing)
    with tempfile.TemporaryDirectory() as scratch:
        past = Path(shutil.copytree(folder, Path(scratch, "past"), copy_function=shutil.copyfile))
        sites = pd.read_csv(past / "sites.csv", dtype=str)
        sites["status"] = np.where(sites["site"].isin(np.array(truth.sites.ids)[existing]), "open", "candidate")
        sites.to_csv(past / "sites.csv", index=False)
        fitted, fit_seconds = timed(lambda: cdp_benders.fit(past, orders, nest=True))
        cdp_benders.write_fit(fitted, Path(scratch, "fitted"))
        # The plan starts afresh, and need not keep the sites of the orders.
        study = cdp_benders.read_study(Path(scratch, "fitted"), overrides={"data.sites": str(folder / "sites.csv")})
    result = cdp_benders.solve(study, time_limit=options.city_limit)
    levels = result._plan.levels
    with Workers() as workers:
        true = estimate_out_of_sample(truth, levels, None, 0, workers).figures
    low, high = result.fit_savings_range
    yield {
        "site_nest": fitted.site_nest,
        "error": fitted.site_nest_error,
        "fit_seconds": fit_seconds,
        "sites": int((levels >= 0).sum()),
        "promised": result.savings,
        "low": low,
        "high": high,
        "true_saving": true.savings,
        "under_minimum": len(true.below_minimum),
        "on_target": abs(result.savings / true.savings - 1) <= 0.05 and true.savings >= 11_950,
    }
