"""A plan with too many sites to list, summed up by area and type."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...results.figures.figures import solution_of
from ...results.figures.today import CHANGES, actions
from ...results.result import Result
from ...study.naming import own_site_columns
from ...study.tables.layout import folded

_AREA_HEADINGS = ("borough", "district", "area", "ward", "neighbourhood", "town", "city", "county", "region", "state")
_MOST_AREAS = 12
_MOST_TYPES = 2


class AreaTable(NamedTuple):
    headings: list[str]
    rows: list[tuple[str, list[int]]]  # the last is the total
    note: str


def sites_by_area(result: Result) -> AreaTable:
    """Those that change, or all if none does."""
    study = result.study
    action = actions(study.sites, solution_of(result).plan.levels)
    is_change = np.isin(action, CHANGES)
    heading, areas, note = _areas(result)
    kinds = np.where(action == "open", [kind or "Open" for kind in study.sites.types], np.char.capitalize(action))
    kinds = np.where(np.isin(action, ("enlarge", "shrink")), "Resize", kinds)
    sites = pd.DataFrame({"area": areas, "kind": kinds, "action": action})[
        is_change if is_change.any() else action != ""
    ]
    opening = sites["action"] == "open"
    sites.loc[opening, "kind"] = _commonest(sites.loc[opening, "kind"], _MOST_TYPES, "Other types")
    sites["area"] = _commonest(sites["area"].replace("", "Not given"), _MOST_AREAS, "All others")
    counts = pd.crosstab(sites["area"], sites["kind"])
    order = sorted(counts.index, key=lambda area: (area == "All others", -counts.loc[area].sum()))
    rows = [(area, counts.loc[area].tolist()) for area in order] + [("In all", counts.sum().tolist())]
    return AreaTable(
        [heading, *counts.columns], rows, "A type's column counts its new sites. " * bool(opening.any()) + note
    )


def _commonest(values: pd.Series, most: int, others: str) -> pd.Series:
    counts = values.value_counts()
    return values if len(counts) <= most + 1 else values.where(values.isin(counts.index[:most]), others)


def _areas(result: Result) -> tuple[str, list[str], str]:
    """A heading, each site's area, and a note. The study's own areas come before its zones."""
    study = result.study
    columns = own_site_columns(study)
    per = [folded(rule.stated.per) for rule in study.rules or () if rule.stated.per]
    for wanted in (*_AREA_HEADINGS, *per):
        for heading, cells in columns.items():
            # An address is no area.
            if folded(heading) == wanted and 1 < len(set(cells)) <= len(cells) / 3:
                return heading, cells, ""
    zones = np.full(len(study.sites), "", object)
    solution = solution_of(result)
    networks = [(solution.today.problem, solution.today.plan)] if solution.today else []
    for problem, plan in (*networks, (solution.problem, solution.plan)):
        pairs = np.flatnonzero(plan.demand > 0)
        largest = pd.Series(plan.demand[pairs], pairs).groupby(problem.economics.pair_site[pairs]).idxmax()
        zones[largest.index] = np.array(study.zones.ids, object)[problem.pair_zone[largest.to_numpy(np.int64)]]
    return "Zone", zones.tolist(), "Each site counts in the zone that sends it most parcels."
