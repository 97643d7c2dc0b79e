"""The sites and levels of a stored plan: a result's, or the resized one of a simulation."""

import json
import math
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from ..arrays import Offsets
from ..errors import InputError
from ..results.result import RESULT_FORMAT
from ..study.faults import quoted
from ..study.study import Sites, Study

RESIZED_PLAN = "resized_plan.json"
_MOST_FAULTS = 5


def read_plan(path: Path) -> tuple[dict[str, Any], Path]:
    """The plan in a file, or in a folder, where a result comes before a resized plan; and its file."""
    if path.is_dir():
        found = [path / name for name in ("result.json", RESIZED_PLAN) if (path / name).is_file()]
        if not found:
            raise InputError(f"{path}: no result.json or {RESIZED_PLAN} is here, so there is no plan to take")
        path = found[0]
    try:
        plan = json.loads(path.read_bytes())
    except OSError as error:
        raise InputError(f"{path}: cannot read the plan: {error.strerror}") from error
    except (ValueError, RecursionError) as error:
        raise InputError(f"{path}: this is not a plan: it is not valid JSON ({error})") from error
    if not isinstance(plan, dict) or not isinstance(plan.get("open_sites"), list):
        raise InputError(f"{path}: this is not a plan: it has no list of open_sites")
    if type(version := plan.get("format")) is int and version > RESULT_FORMAT:
        raise InputError(f"{path}: format {version} is newer than this version reads; upgrade cdp_benders")
    return plan, path


def plan_levels(study: Study, plan: Mapping[str, Any], source: str) -> tuple[Offsets, list[str]]:
    """The level of each site of the study, -1 where it is closed; and warnings.

    Demand, costs and operations may have changed since the plan was made, as long as its sites and sizes still exist.
    """
    sites = study.sites
    faults = []
    place = {site: i for i, site in enumerate(sites.ids)}
    levels = np.full(len(sites), -1, np.int64)
    named = np.zeros(len(sites), bool)
    for number, entry in enumerate(plan["open_sites"], 1):
        try:
            name = str(entry["site"])
            sizes = [_number(entry["capacity"]), _number(entry.get("compartments", "nan"))]
            fixed_cost = _number(entry.get("fixed_cost", 0))
        except (KeyError, TypeError, ValueError, OverflowError) as error:
            raise InputError(f"{source}: entry {number} of open_sites needs a site and a number as capacity") from error
        if (site := place.get(name)) is None:
            faults.append(f"the study has no site {quoted(name)} to open")
            continue
        if named[site]:
            raise InputError(f"{source}: open_sites lists site {quoted(name)} twice")
        named[site] = True
        levels[site] = _level(sites, site, sizes[0], sizes[1], fixed_cost)
        if sites.ruled_out[site]:
            faults.append(f"site {quoted(name)} has status `closed`")
        elif levels[site] < 0:
            own = "|".join(f"{size:.10g}" for size in sites.capacity[site, np.isfinite(sites.fixed_cost[site])])
            faults.append(f"site {quoted(name)} has capacity {sizes[0]:.10g} in the plan, and {own} in the study")
    left_out = np.flatnonzero(sites.kept & ~named)
    faults += [f"site {quoted(sites.ids[site])} has status `open`, and the plan lacks it" for site in left_out]
    then = plan.get("baseline_cost")
    warnings = []
    if isinstance(then, float | int) and not math.isclose(then, study.baseline_cost, rel_tol=1e-9):
        change = f"baseline_cost was {then:,.2f} for the plan, and is {study.baseline_cost:,.2f} here"
        if (name := plan.get("name", study.name)) == study.name:
            warnings.append(f"Demand or home costs have changed: {change}.")
        else:
            faults.insert(0, f"it was made for {quoted(str(name))}, this is {quoted(study.name)}, and {change}")
    if faults:
        more = [f"and {len(faults) - _MOST_FAULTS:,} more"] * (len(faults) > _MOST_FAULTS)
        raise InputError(f"{source}: the plan is from another study: {'; '.join(faults[:_MOST_FAULTS] + more)}")
    return levels, warnings


def _number(value: Any) -> float:
    """JSON has no infinity, so a size with no limit is null."""
    return math.inf if value is None else float(value)


def _level(sites: Sites, site: int, capacity: float, compartments: float, fixed_cost: float) -> int:
    """The level of this size that is nearest in cost, or -1. A new service level leaves only compartments the same."""
    matches = np.isclose(sites.capacity[site], capacity, rtol=1e-9, atol=0).astype(np.int64)
    if sites.compartments is not None:
        by_service = sites.sized_for_service is not None and sites.sized_for_service[site]
        matches = (1 if by_service else 2) * matches + (2 if by_service else 1) * (
            sites.compartments[site] == compartments
        )
    matches[np.isinf(sites.fixed_cost[site])] = 0
    best = np.flatnonzero(matches == matches.max())
    return int(best[np.abs(sites.fixed_cost[site, best] - fixed_cost).argmin()]) if matches.any() else -1
