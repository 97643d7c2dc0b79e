"""A plan by site, zone, subzone and flow. docs/planning/results.md defines the columns."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats, Indices, Offsets
from ...plan.filling import pair_savings
from ...plan.plan import Plan, loads_of_plan
from ...plan.problem import Problem
from ...plan.van_costs import van_correction
from ...study.compartments import rented_compartments, site_compartments
from ...study.money import annuity, has_one_off_costs, investments, site_costs
from ...study.study import Study
from .coverage import Nearest
from .rollout import Rollout
from .today import actions

# In closed form every zone sends something to every site. A long table leaves out less than this share of a site's.
_MANY_FLOWS = 10_000
_LEAST_FLOW = 1e-6


def _sums(group: Indices, values: Floats, count: int) -> Floats:
    return np.bincount(group, values, count).astype(np.float64)


def listed_flows(problem: Problem, plan: Plan) -> Offsets:
    """The pairs that the table of flows has, if there is time for all."""
    pair_site = problem.economics.pair_site
    flow = np.maximum(plan.demand, plan.served(problem.economics))
    if np.count_nonzero(flow) <= _MANY_FLOWS:
        return np.flatnonzero(flow > 0)
    return np.flatnonzero(flow > _LEAST_FLOW * np.bincount(pair_site, plan.demand)[pair_site])


def flow_table(problem: Problem, plan: Plan, most_rows: int | None = None) -> pd.DataFrame:
    """With `most_rows`, only the largest flows."""
    economics = problem.economics
    study = problem.study
    served = plan.served(economics)
    flow = np.maximum(plan.demand, served)
    pairs = listed_flows(problem, plan)
    if most_rows is not None and len(pairs) > most_rows:
        pairs = pairs[np.argpartition(-flow[pairs], most_rows)[:most_rows]]
    pairs = pairs[np.lexsort((problem.pair_zone[pairs], economics.pair_site[pairs]))]
    site = economics.pair_site[pairs]
    zone = problem.pair_zone[pairs]
    return pd.DataFrame(
        {
            "site": np.array(study.sites.ids, object)[site],
            "zone": np.array(study.zones.ids, object)[zone],
            "demand": plan.demand[pairs],
            "parcels": served[pairs],
            "cost_per_parcel": study.parcel_cost(site, zone),
            "savings": pair_savings(economics, plan.demand, served)[pairs],
        }
    )


def site_table(problem: Problem, plan: Plan) -> pd.DataFrame:
    economics = problem.economics
    sites = problem.study.sites
    is_open = plan.is_open
    served = plan.served(economics)
    demand, parcels, savings = (
        _sums(economics.pair_site, values, len(sites))
        for values in (plan.demand, served, pair_savings(economics, plan.demand, served))
    )
    # What the vans save beyond their marginal costs is shared by parcels, so that the sites add up to the plan.
    savings += van_correction(problem, is_open, served) * parcels / (parcels.sum() or 1.0)
    chosen = np.arange(len(sites)), plan.levels
    capacity, fixed_cost = (np.where(is_open, table[chosen], 0.0) for table in (sites.capacity, sites.fixed_cost))
    table = pd.DataFrame(
        {
            "site": sites.ids,
            "name": sites.names,
            "type": sites.types,
            "status": np.select([sites.kept, sites.ruled_out], ["open", "closed"], "candidate"),
            "open": is_open,
            "level": sites.stated_levels(plan.levels) + 1,
            "capacity": capacity,
            "fixed_cost": fixed_cost,
            "demand": demand,
            "parcels": parcels,
            "turned_away": np.maximum(demand - parcels, 0.0),
            "utilisation": np.minimum(np.divide(parcels, capacity, np.zeros(len(sites)), where=capacity > 0), 1.0),
            "savings": savings - site_costs(problem.study, plan.levels),
        }
    )
    if sites.coordinates is not None:
        table[["lat", "lon"] if problem.study.geographic else ["x", "y"]] = sites.coordinates
    return table


def change_table(study: Study, plan: Plan, rollout: Rollout) -> pd.DataFrame:
    sites = study.sites
    today = study.sites.levels_today
    size = np.where(today >= 0, sites.capacity[np.arange(len(sites)), today], np.nan)
    step = pd.Series(np.arange(len(rollout.sites)) + 1, rollout.sites, "Int64")
    columns = {"rollout": step, "rollout_savings": pd.Series(rollout.savings[1:], rollout.sites), "capacity_now": size}
    return pd.DataFrame({"action": actions(sites, plan.levels), **columns}, pd.RangeIndex(len(sites)))


def with_rival_rows(table: pd.DataFrame, study: Study, parcels: Floats) -> pd.DataFrame:
    """The table of our sites and then the rivals, whose figures are those of a site that no plan may open."""
    table = table.assign(rival_parcels=np.nan)
    rivals = study.rivals
    if rivals is None:
        return table
    rows = pd.DataFrame({"site": rivals.ids, "name": rivals.names, "type": rivals.types, "rival_parcels": parcels})
    rows = rows.assign(status="rival", open=False, level=0, flip_note="rival", action="")
    rows[["capacity", "fixed_cost", "demand", "parcels", "turned_away", "utilisation", "savings"]] = 0.0
    if rivals.coordinates is not None:
        rows[["lat", "lon"] if study.geographic else ["x", "y"]] = rivals.coordinates
    return pd.concat([table, rows.reindex(columns=table.columns).astype(table.dtypes)], ignore_index=True)


def subzone_table(study: Study, nearest: Nearest, today: Nearest, captured_share: Floats) -> pd.DataFrame:
    demand = study.demand
    return pd.DataFrame(
        {
            "subzone": np.array(demand.subzones if demand else (), object),
            "zone": np.array(study.zones.ids, object)[demand.zone if demand else []],
            "parcels": nearest.parcels,
            "nearest_site": np.array([*study.sites.ids, ""], object)[nearest.site],
            "nearest_distance": np.where(nearest.site >= 0, nearest.distance, np.nan),
            "captured_share": captured_share,
            "in_reach": ~nearest.beyond(study.choice.max_distance or np.inf),
            "nearest_distance_now": np.where(today.site >= 0, today.distance, np.nan),
        }
    )


def cost_parts(problem: Problem, plan: Plan) -> dict[str, float]:
    """A network's cost, by what it pays for."""
    study = problem.study
    served = plan.served(problem.economics)
    open_sites = np.flatnonzero(plan.is_open)
    fixed = float(study.sites.fixed_cost[open_sites, plan.levels[open_sites]].sum())
    home = max(0.0, study.baseline_cost - float(served @ study.zones.home_cost[problem.pair_zone]))
    names = "Home delivery", "Delivery to sites"
    if study.vans is not None:
        home = study.vans.cost(loads_of_plan(problem, plan))
        names = "Vans", "Handling at sites"
    home += problem.economics.turn_away_cost * float((plan.demand - served).sum())
    spread = annuity(study) * float(investments(study, plan.levels).sum())
    at_sites = max(0.0, study.baseline_cost - plan.savings - home - fixed - spread)
    parts = {names[0]: home, names[1]: at_sites, "Fixed costs of sites": fixed}
    return parts | {"One-off costs, spread": spread} if has_one_off_costs(study) else parts


def stated_compartments(study: Study, plan: Plan) -> pd.Series:
    """Those of each open site for which the study states them, by the site's place. On random days, those of all."""
    compartments = site_compartments(study) if study.plans_for_days else study.sites.compartments
    if compartments is None:
        return pd.Series(dtype=np.float64)
    opened = np.flatnonzero(plan.is_open)
    return pd.Series(compartments[opened, plan.levels[opened]], opened).dropna()


def rental_table(study: Study, levels: Offsets) -> pd.DataFrame:
    sites = study.sites
    rows = [
        (season, sites.ids[site], sites.names[site], sites.types[site], int(compartments[site]))
        for season, compartments in rented_compartments(study, levels).items()
        for site in np.flatnonzero(compartments)
    ]
    return pd.DataFrame(rows, columns=["season", "site", "name", "type", "compartments"])


def zone_table(problem: Problem, plan: Plan) -> pd.DataFrame:
    study = problem.study
    served = plan.served(problem.economics)
    demand, captured, savings = (
        _sums(problem.pair_zone, values, len(study.zones))
        for values in (plan.demand, served, pair_savings(problem.economics, plan.demand, served))
    )
    parcels = study.zone_parcels
    table = pd.DataFrame(
        {
            "zone": study.zones.ids,
            "parcels": parcels,
            "demand": demand,
            "captured": captured,
            "home_delivered": np.maximum(parcels - captured, 0.0),
            "captured_share": np.divide(captured, parcels, np.zeros(len(parcels)), where=parcels > 0),
            "baseline_cost": parcels * study.zones.home_cost,
            "delivery_cost": parcels * study.zones.home_cost - savings,
        }
    )
    if study.vans is None:
        return table
    at_sites = _sums(problem.pair_zone, served * study.sites.handling_cost[problem.economics.pair_site], len(parcels))
    turned_away = problem.economics.turn_away_cost * (demand - captured)
    return table.assign(
        baseline_cost=study.vans.work(study.vans.no_sites).cost,
        delivery_cost=study.vans.work(loads_of_plan(problem, plan)).cost + at_sites + turned_away,
        home_cost=study.zones.home_cost,
        depot=np.array(study.vans.depots, object)[study.vans.depot],
    )


def added_sites_entry(study: Study, open_ids: Collection[str]) -> dict[str, Any]:
    """For a stored plan's JSON. It is empty unless the plan opens a site that the study's tables lack."""
    added = [one._asdict() | {"place": list(one.place)} for one in study.added_sites if one.site in open_ids]
    return {"added_sites": added} if added else {}


def rows_of(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """As `to_dict("records")`, in a fifth of the time. A missing whole number is None."""
    columns = [[None if cell is pd.NA else cell for cell in cells.tolist()] for _, cells in table.items()]
    names = table.columns.tolist()
    return [dict(zip(names, row, strict=True)) for row in zip(*columns, strict=True)]


def json_rows(table: pd.DataFrame) -> list[dict[Any, Any]]:
    """Rows for JSON, which has no infinity and no NaN."""
    return [
        {key: None if isinstance(cell, float) and not math.isfinite(cell) else cell for key, cell in row.items()}
        for row in rows_of(table)
    ]
