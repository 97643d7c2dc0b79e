"""Our times beside the published ones, and beside HiGHS on the plain model."""

import argparse
import time
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import block_array, csr_array, eye_array

import cdp_benders

from . import published
from .measuring import Row, isolated, peak_megabytes, timed, warm_up

# HiGHS gets the instances with at most this many pairs of a customer and a site.
_HIGHS_PAIRS = {"ufllib": 40_000, "limited-choice": 750_000}


def _table(options: argparse.Namespace, name: str) -> pd.DataFrame:
    path = options.data / name / "published.csv"
    if not path.is_file():
        print(f"Skipped: there is no {path}")
    return pd.read_csv(path) if path.is_file() else pd.DataFrame()


def highs_saving(fixed_cost: np.ndarray, cost: np.ndarray, home_cost: np.ndarray, limit: float) -> float | None:
    """With a variable for each pair, at most its site's. None if it isn't proven in time."""
    customer, site = np.nonzero(cost < home_cost[:, None])
    pairs = np.arange(len(site))
    ones = np.ones(len(site))
    rows = block_array(
        [[csr_array((-ones, (pairs, site))), eye_array(len(site))], [None, csr_array((ones, (customer, pairs)))]]
    )
    found = milp(
        np.append(fixed_cost, cost[customer, site] - home_cost[customer]),
        constraints=LinearConstraint(rows, ub=np.append(0 * ones, np.ones(len(cost)))),
        integrality=np.arange(rows.shape[1]) < len(fixed_cost),
        bounds=Bounds(0, 1),
        options={"mip_rel_gap": 1e-9, "time_limit": limit},
    )
    return -found.fun if found.status == 0 else None


def _location(path: Path, optimum: float, limit: float, highs_limit: float) -> list[Row]:
    warm_up()
    is_cost = path.parent.name == "ufllib"
    arrays = published.uncapacitated(path) if is_cost else published.limited_choice(path)
    study = published.location_study(*arrays)
    result, seconds = timed(lambda: cdp_benders.solve(study, gap=0, time_limit=limit))
    best = optimum if is_cost else study.baseline_cost - optimum
    # The limited-choice files round their coordinates.
    tolerance = 1e-4 if is_cost else 2e-5 * optimum
    if result.lower_bound > best + tolerance:
        raise AssertionError(f"{path.name}: the bound {result.lower_bound} exceeds the published optimum {best}")
    found = [news.elapsed for news in result.history if news.total_cost <= best + tolerance]
    row = {"status": result.status, "seconds": seconds, "optimum_at": min(found, default=None), "gap": result.gap}
    row |= {"nodes": result.statistics.get("nodes"), "peak_mb": peak_megabytes()}
    if highs_limit and arrays[1].size <= _HIGHS_PAIRS[path.parent.name]:
        saving, row["highs_seconds"] = timed(lambda: highs_saving(*arrays, highs_limit))
        row["highs_proven"] = saving is not None
        if saving is not None and abs(saving - result.savings) > 1e-7 * saving:
            raise AssertionError(f"{path.name}: HiGHS saves {saving}, and we save {result.savings}")
    return [row]


def _locations(options: argparse.Namespace, folder: str, initial: str = "") -> Iterator[Row]:
    for given in _table(options, folder).itertuples():
        if given.instance.startswith(initial):
            path = options.data / folder / (given.instance + ("" if folder == "ufllib" else ".txt"))
            (row,) = isolated(_location, path, given.optimum, options.proof_limit, options.highs_limit)
            yield {
                "instance": given.instance,
                "published": given.seconds,
                "speed_up": given.seconds / row["seconds"],
            } | row


def limited_choice(options: argparse.Namespace) -> Iterator[Row]:
    return _locations(options, "limited-choice")


def m_star(options: argparse.Namespace) -> Iterator[Row]:
    return _locations(options, "ufllib", "M")


def koerkel_ghosh(options: argparse.Namespace) -> Iterator[Row]:
    return _locations(options, "ufllib", "g")


def max_capture(options: argparse.Namespace) -> Iterator[Row]:
    warm_up()
    for given in _table(options, "max-capture").itertuples():
        path = options.data / "max-capture" / f"HM14_800_{given.sites}.data"
        study = published.max_capture(path, given.beta, given.alpha, given.open)
        began = time.perf_counter()
        result = cdp_benders.solve(study, exact=True, gap=0)
        row = {
            "sites": given.sites,
            "beta": given.beta,
            "alpha": given.alpha,
            "open": given.open,
            "status": result.status,
        }
        row |= {"seconds": time.perf_counter() - began, "published": given.seconds}
        if study.baseline_cost - result.lower_bound < given.best_known - 1e-5:
            raise AssertionError(f"a bound is under the best known {given.best_known}: {row}")
        yield row | {"over_best_known": result.savings - given.best_known}
