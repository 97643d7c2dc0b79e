"""Where to look next: the best replacements for a site, and where a new one would gain most."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..choice.expected_demand import with_only
from ..choice.sample import draw_sample
from ..errors import InputError
from ..plan.given import with_levels_held
from ..plan.odds import logit_problem, why_not_exact
from ..plan.prepared import PreparedOdds, PreparedProblem, PreparedSample
from ..plan.rule_constraints import rules_of
from ..plan.state.kernels import BEST, Moves
from ..plan.state.state import PlanState
from ..report.wording import number, precise
from ..results.figures.figures import solution_of
from ..results.words.money_units import money_units
from ..runtime.threads import Workers
from ..study.building.added_sites import site_types_of, why_no_site_can_be_added
from ..study.faults import quoted
from ..study.geography.systems import great_circle, straight_line
from ..study.reading import read_again
from ..study.schema import Limits
from ..study.study import AddedSite, PairTable, Study
from .draft import Draft
from .edits import Edit, applied, label_of, site_named
from .evaluator import Evaluator
from .ground import from_map, on_map, site_places

View = tuple[float, float, float, float]  # south, west, north and east

_REPLACEMENTS = 5
_MOST_TRIED = 400
_CELLS_A_SIDE = 26
_SHADES = 4


def in_view(points: Floats, view: View) -> Flags:
    return np.asarray(((points >= view[:2]) & (points <= view[2:])).all(axis=1))


def replacements(evaluator: Evaluator, draft: Draft, name: str) -> list[dict[str, Any]]:
    """A plan state picks them among the nearest sites, and each is then costed as an edit is."""
    version = evaluator.version(draft.added)
    site = site_named(version, name)
    result = evaluator.result(draft)
    study = result.study
    plan = solution_of(result).plan
    is_free = ~plan.is_open & ~study.sites.ruled_out & [one not in draft.ruled_out for one in study.sites.ids]
    distances = _distances_from(study, site)
    others = np.flatnonzero(is_free)[np.argsort(distances[is_free], kind="stable")][:_MOST_TRIED]
    if not plan.is_open[site] or study.sites.kept[site] or not len(others):
        return []
    # A minimum that is missed already must not count against every replacement.
    is_short = plan.is_open & (solution_of(result).decisions["parcels"].to_numpy() < study.sites.min_demand)
    gains = _gains(evaluator, study.with_minima(study.sites.min_demand * ~is_short), plan.levels, others, closing=site)
    rules = rules_of(study)
    everyone = np.arange(len(study.sites))
    breaks_rule = [not rules.allow(plan.is_open ^ np.isin(everyone, (site, other))) for other in others]
    rows = []
    for other in others[np.lexsort((-gains, np.array(breaks_rule)))[:_REPLACEMENTS]].tolist():
        after = evaluator.result(applied(Edit(kind="replace", site=name, other=study.sites.ids[other]), draft, version))
        row = {
            "site": study.sites.ids[other],
            "label": label_of(study, other),
            "distance": precise(distances[other])
            + f" {study.length_unit}".rstrip() * (not math.isnan(distances[other])),
            "change": number(after.savings - result.savings, "+"),
            "breaks": len(after.breaches) > len(result.breaches),
        }
        evaluator.remember(draft, result)
        rows.append((row["breaks"], -after.savings, row))
    return [row for *_, row in sorted(rows, key=lambda one: one[:2])]


def new_site_gains(evaluator: Evaluator, draft: Draft, view: View, kind: str) -> dict[str, Any]:
    """For a grid of places in view, or for the candidates where no site can be added."""
    result = evaluator.result(draft)
    study = result.study
    if why_no_site_can_be_added(study):
        places = site_places(study)
        if places is None:
            raise InputError("The sites have no coordinates.")
        tried = np.flatnonzero(in_view(places, view) & ~solution_of(result).plan.is_open & ~study.sites.ruled_out)
    else:
        study, tried = _with_grid(study, draft, view, kind)
        places = site_places(study)
        assert places is not None
    levels = draft.levels_in(study)
    study = study.with_minima(study.sites.min_demand * (levels < 0))
    gains = _gains(evaluator, study, levels, tried) if len(tried) else np.empty(0)
    best = gains.max(initial=0.0)
    money = money_units(study)
    paying = [(site, gain) for site, gain in zip(tried.tolist(), gains.tolist(), strict=True) if gain > 0]
    words = f"A new site would add up to {money.rate(precise(best))}, if rules and the minima of other sites allow it."
    return {
        "places": [
            {"place": places[site].tolist(), "shade": math.ceil(_SHADES * gain / best) - 1, "gain": number(gain, "+")}
            for site, gain in sorted(paying, key=lambda one: one[1])
        ],
        "words": words if paying else "No new site would pay in this view.",
    }


def _with_grid(study: Study, draft: Draft, view: View, kind: str) -> tuple[Study, Offsets]:
    """The study with a candidate at the centre of the demand in each cell of the view, and those candidates."""
    if kind not in site_types_of(study):
        raise InputError(f"The study has no site type {quoted(kind)}.")
    assert study.demand is not None
    assert study.demand.coordinates is not None
    homes = on_map(study, study.demand.coordinates)
    parcels = study.demand.parcels.sum(axis=1)
    counts = in_view(homes, view) & (parcels > 0)
    homes = homes[counts]
    parcels = parcels[counts]
    if not len(homes):
        return study, np.empty(0, np.int64)
    steps = np.floor((homes - homes.min(axis=0)) / (np.ptp(homes, axis=0) / _CELLS_A_SIDE + 1e-12))
    cell = np.unique(steps, axis=0, return_inverse=True)[1].ravel()
    centres = np.column_stack([np.bincount(cell, parcels * axis) / np.bincount(cell, parcels) for axis in homes.T])
    grid = [
        AddedSite(f"place {number} of the grid", (first, second), kind)
        for number, (first, second) in enumerate(from_map(study, centres).tolist())
    ]
    wider = read_again(study, added=(*draft.added, *grid))
    names = {one.site for one in grid}
    return _with_costs_of(study, wider), np.flatnonzero([site in names for site in wider.sites.ids])


def _with_costs_of(study: Study, wider: Study) -> Study:
    """With vans, a site costs what the nearest one does under the plan."""
    if study.sites.van_parcel_cost is None or study.sites.visit_cost is None:
        return wider
    from scipy.spatial import KDTree

    nearest = KDTree(study.sites.coordinates).query(wider.sites.coordinates)[1]
    sites = replace(
        wider.sites, van_parcel_cost=study.sites.van_parcel_cost[nearest], visit_cost=study.sites.visit_cost[nearest]
    )
    return replace(wider, sites=sites, zones=study.zones)


def _distances_from(study: Study, site: int) -> Floats:
    points = study.sites.coordinates
    if points is None:
        return np.full(len(study.sites), np.nan)
    if not study.geographic:
        return straight_line(points[site], points)
    return great_circle(points[site], points) / (study.projection.kilometres if study.projection else 1.0)


def _gains(evaluator: Evaluator, study: Study, levels: Offsets, tried: Offsets, closing: int | None = None) -> Floats:
    """Of opening each of the `tried` sites alone, by linear costs and with no rules. One other site may close."""
    counts = (levels >= 0) | np.isin(np.arange(len(levels)), tried) | (study.demand is None)
    place = np.cumsum(counts) - 1
    state = _state(_only(study, counts), levels[counts], evaluator)
    sites = (
        place[tried, None] if closing is None else np.column_stack([place[tried], np.full(len(tried), place[closing])])
    )
    changes = np.tile([BEST, -1][: sites.shape[1]], len(tried))
    return state.cost_each(Moves(np.arange(len(tried) + 1) * sites.shape[1], sites.ravel(), changes))


def _only(study: Study, chosen: Flags) -> Study:
    costs = study.site_costs
    if costs is not None:
        own = chosen[costs.row]
        place = (np.cumsum(chosen) - 1).astype(np.int32)
        costs = PairTable(row=place[costs.row[own]], column=costs.column[own], value=costs.value[own])
    return replace(with_only(study, chosen), site_costs=costs, rules=None, limits=Limits(), vans=None)


def _state(study: Study, levels: Offsets, evaluator: Evaluator) -> PlanState:
    prepared: PreparedProblem
    if study.is_random and not why_not_exact(study):
        with Workers(evaluator.threads) as workers:
            logit = logit_problem(study, workers)
        assert logit is not None
        prepared = PreparedOdds(logit)
    else:
        prepared = PreparedSample.of(study, draw_sample(study, threads=evaluator.threads))
    state = prepared.state(levels, with_levels_held(prepared.problem, levels), holds_levels=True, margin=0.0)
    state.excuse_shortfalls()
    return state
