"""Who a plan's customers are, where they live, how far they go, and who goes to a rival instead.

A sample merges customers by zone, so it knows none of this. Each of its flows is split as the choice model splits it.
"""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...choice.expected_demand import ExpectedDemand, ServedShares
from ...plan.plan import Plan
from ...plan.problem import Problem
from ...study.study import Study


class CustomerFigures(NamedTuple):
    categories: pd.DataFrame
    site_distance: Floats  # (D,) NaN where nothing is served, or nothing is known
    mean_distance: float | None


def served_shares(problem: Problem, plan: Plan) -> ServedShares:
    served = plan.served(problem.economics)
    short = np.flatnonzero(served < plan.demand)
    key = problem.pair_zone[short].astype(np.int64) * problem.site_count + problem.economics.pair_site[short]
    return ServedShares(np.sort(key), (served[short] / plan.demand[short])[np.argsort(key)])


def _ratio(part: Floats, whole: Floats) -> Floats:
    return np.divide(part, whole, np.zeros(len(part)), where=whole > 0)


def _totals(expected_demand: ExpectedDemand, name: str, count: int) -> Floats:
    """One column of the destinations, by subzone."""
    totals = np.zeros(count)
    for part in expected_demand.destinations:
        np.add.at(totals, part.subzone, getattr(part, name))
    return totals


def captured_by_subzone(study: Study, captured: Floats, expected_demand: ExpectedDemand | None) -> Floats:
    """The share (A,) of each subzone's parcels that our sites serve, given the parcels `captured` in each zone."""
    if study.demand is None:
        return np.empty(0)
    zone = study.demand.zone
    parcels = study.demand.parcels.sum(axis=1)
    if expected_demand is None:
        return np.where(captured[zone] > 0, math.nan, 0.0)
    served = _totals(expected_demand, "served", len(zone))
    # A zone whose customers are so rare that a fresh sample lacks them is split by its parcels.
    served = np.where(np.bincount(zone, served)[zone] > 0, served, parcels)
    scale = _ratio(captured, np.bincount(zone, served, len(captured)).astype(np.float64))
    return np.minimum(_ratio(served * scale[zone], parcels), 1.0)


def rival_parcels(study: Study, attracted: Floats, expected_demand: ExpectedDemand | None) -> Floats:
    """The parcels (V,) that choose each rival, given those `attracted` to our sites from each zone. NaN if unknown."""
    count = len(study.rivals or ())
    if expected_demand is None or study.demand is None:
        return np.full(count, math.nan)
    zone = study.demand.zone
    lost, home = (
        np.bincount(zone, _totals(expected_demand, name, len(zone)), len(study.zones)).astype(np.float64)
        for name in ("to_rivals", "to_home")
    )
    total = np.maximum(study.zone_parcels - attracted, 0.0) @ _ratio(lost, lost + home)
    by_rival = sum((part.by_rival for part in expected_demand.destinations), np.zeros(count))
    return by_rival * (total / by_rival.sum() if by_rival.any() else 0.0)


def ranked_rival_parcels(study: Study, is_open: Flags) -> Floats:
    """The parcels (V,) that choose each rival, where the study gives its rankings."""
    lists = study.rankings
    rival = study.ranked_rival
    if lists is None or rival is None:
        return np.empty(0)
    open_so_far = np.append(0, np.cumsum(is_open[lists.sites]))
    lost = (np.diff(open_so_far[lists.start]) == 0) & (rival >= 0)
    return np.bincount(rival[lost], lists.parcels[lost], len(study.rivals or ())).astype(np.float64)


def customer_figures(problem: Problem, plan: Plan, expected_demand: ExpectedDemand | None) -> CustomerFigures:
    study = problem.study
    count = problem.site_count
    columns = ["category", "parcels", "demand", "captured", "captured_share"]
    if expected_demand is None or study.demand is None:
        return CustomerFigures(pd.DataFrame(columns=columns), np.full(count, math.nan), None)
    flows = np.flatnonzero(plan.demand > 0)
    # In the order of `expected_demand`, which is then read from end to end. Short integers sort by radix.
    flows = flows[np.argsort(problem.pair_zone[flows].astype(np.min_scalar_type(len(study.zones))), kind="stable")]
    site = problem.economics.pair_site[flows]
    zone = problem.pair_zone[flows]
    demand = plan.demand[flows]
    served = plan.served(problem.economics)[flows]
    key = zone.astype(np.int64) * count + site
    place = np.searchsorted(expected_demand.key, key)
    seen = np.append(expected_demand.key, -1)[place] == key
    # A flow so rare that a fresh sample lacks it is split like its zone.
    mix = np.column_stack([np.bincount(study.demand.zone, one, len(study.zones)) for one in study.demand.parcels.T])
    parcels = mix.sum(axis=0)
    mix = mix[zone]
    mix[seen] = expected_demand.by_category[place[seen]]
    expected = mix.sum(axis=1)
    mix = mix / expected[:, None]
    captured = (served[:, None] * mix).sum(axis=0)
    share = np.minimum(np.divide(captured, parcels, np.zeros(len(parcels)), where=parcels > 0), 1.0)
    values = list(study.categories), parcels, (demand[:, None] * mix).sum(axis=0), captured, share
    travelled = np.bincount(site[seen], served[seen] * expected_demand.travelled[place[seen]] / expected[seen], count)
    counted = np.bincount(site[seen], served[seen], count)
    return CustomerFigures(
        pd.DataFrame(dict(zip(columns, values, strict=True))),
        np.divide(travelled, counted, np.full(count, math.nan), where=counted > 0),
        float(travelled.sum() / counted.sum()) if counted.any() else None,
    )
