"""Warnings about a study that is valid but surely a mistake."""

import re
from collections.abc import Iterator
from dataclasses import replace
from itertools import compress

import numpy as np

from ...arrays import Floats
from ..chain import Rhythm
from ..distances import distance_block, distance_term
from ..faults import listed
from ..money import has_one_off_costs, periods_a_year
from ..strays import degrees_apart, far_from_the_rest, how_to_drop_zeros, stray_sites, unplaced
from ..study import Study

# A site this many scale units below home delivery wins about one choice in 20,000.
_HOPELESS = -10.0
_PAIRS_TRIED = 200_000
_MOST_LEFT_OUT = 0.2
_MOST_SPREAD_OF_STAYING = 0.08
_REPEATED_DIGIT = re.compile(r"([1-9])\1{2,}")


def doubts(study: Study, distances_are_times: bool) -> list[str]:
    if not study.zone_parcels.any():
        return ["There are no parcels at all, so no site can save anything"]
    misplaced = list(_misplaced(study.with_rivals))
    return [
        *misplaced,
        *([] if misplaced else _out_of_reach(study, distances_are_times)),
        *_unusable(study),
        *_left_out(study),
        *_never_pays(study),
        *_plain_logit(study),
        *_without_effect(study),
        *_taken_as_a_week(study),
        *_part_of_a_year(study),
        *_regular_stays(study),
        *_no_data_codes(study),
    ]


def _misplaced(study: Study) -> Iterator[str]:
    tables = [("sites", study.sites.ids, study.sites.coordinates)]
    if study.demand is not None:
        tables.append(("subzones", study.demand.subzones, study.demand.coordinates))
    located = [(kind, ids, points) for kind, ids, points in tables if points is not None]
    for table in located:
        yield from _at_zero(study, *table)
    if not study.geographic:
        if len(located) == 2 and study.distances is None and study.projection is None:
            points = np.concatenate([points for _, _, points in located])
            size = np.abs(points).max(axis=0)
            if 0 < np.ptp(points, axis=0).max() < 1 and 20 < size.max() <= 180 and size.min() <= 90:
                yield (
                    "The coordinates x and y look like degrees, but are read as lengths; "
                    'if so, set crs = "EPSG:4326" under [files.sites] and [files.demand]'
                )
        return
    # Many points at 0,0 would make the true places look like strays.
    located = [
        (kind, tuple(compress(ids, placed)), points[placed])
        for kind, ids, points in located
        if (placed := ~unplaced(study, points)).any()
    ]
    centres = [np.median(points, axis=0) for _, _, points in located]
    if len(located) == 2:
        apart, swapped = degrees_apart(np.array([centres[0], centres[0][::-1]]), centres[1])
        if apart > 1 and swapped < apart / 5:
            yield (
                "Latitude and longitude look swapped in the sites table or in the demand table: sites lie around "
                "lat {:.2f}, lon {:.2f} and demand around lat {:.2f}, lon {:.2f}".format(*centres[0], *centres[1])
            )
    for kind, ids, points in located:
        strays = far_from_the_rest(points)
        if kind == "sites" and len(located) == 2:
            strays = stray_sites(points, located[1][2])
        if strays.any():
            yield (
                f"These {kind} lie far from all others; check for swapped latitude and longitude, or a lost sign: "
                + listed(ids[place] for place in np.flatnonzero(strays))
            )


def _at_zero(study: Study, kind: str, ids: tuple[str, ...], points: Floats) -> Iterator[str]:
    if len(lost := np.flatnonzero(unplaced(study, points))):
        table = "sites" if kind == "sites" else "demand"
        axis = "lat" if study.geographic else "x"
        yield (
            f"These {kind} lie at 0,0, far from all others: {listed(ids[place] for place in lost)}; give their places, "
            f"or leave them out with {how_to_drop_zeros(table, axis)}"
        )


def _out_of_reach(study: Study, distances_are_times: bool) -> Iterator[str]:
    """Judge by evenly spaced subzones whether customers would go to any site."""
    # Walks are unknown in a study that is yet to be fitted.
    if study.demand is None or (study.choice.metric == "walking" and study.distances is None):
        return
    parcels = study.demand.parcels
    choice = study.choice
    served = np.flatnonzero(parcels.any(axis=1))
    count = min(200, _PAIRS_TRIED // len(study.sites))
    tried = served[:: -(-len(served) // count)]
    unbounded = replace(study, choice=choice.model_copy(update={"max_distance": None}))
    distance = np.concatenate([distance_block(unbounded, subzone, subzone + 1) for subzone in tried])
    nearest = distance.min(axis=1)
    if np.isinf(nearest).all():
        return
    typical = float(np.median(nearest[np.isfinite(nearest)]))
    if choice.max_distance is not None:
        distance[distance > choice.max_distance] = np.inf
    term = distance_term(distance, choice.distance_term)
    reaches = np.zeros(len(tried), bool)
    for place, category in enumerate(study.categories.values()):
        appeal = sum(weight * study.sites.attributes[name] for name, weight in category.attributes.items())
        best = (category.distance * term + appeal).max(axis=1) - category.home
        reaches |= (best > _HOPELESS * choice.scale) & (parcels[tried, place] > 0)
    # In metres a few subzones still lie right at a site.
    in_metres = typical > 50 and study.distance_unit != "km"
    if reaches.mean() >= 0.5 or (reaches.any() and not in_metres):
        return
    if not in_metres:
        advice = "check the coordinates, the categories' distance coefficients, scale and max_distance"
    elif distances_are_times:
        advice = "the table holds times, so give the coefficients for one unit of them, such as a second"
    elif study.distances is not None:
        advice = 'if the distances are in metres and the coefficients per km, set unit = "m" under [files.distances]'
    else:
        advice = "if x and y are in metres and the coefficients per km, divide the coefficients by 1000"
    yield f"Almost nobody reaches any site: the nearest is typically {typical:,.6g} away; {advice}"


def _unusable(study: Study) -> Iterator[str]:
    sites = study.sites
    too_small = (sites.min_demand > sites.capacity.max(axis=1)) & ~sites.ruled_out & (not study.plans_for_days)
    if too_small.any():
        yield "These sites can never open, as their min_demand exceeds their capacity: " + listed(
            sites.ids[site] for site in np.flatnonzero(too_small)
        )
    sites = study.with_rivals.sites
    table = study.with_rivals.distances
    if table is not None:
        absent = (np.bincount(table.column, minlength=len(sites)) == 0) & ~sites.ruled_out
        if absent.any():
            yield f"{_no_pair(study)} these sites, so nobody reaches them: " + listed(
                sites.ids[site] for site in np.flatnonzero(absent)
            )


def _no_pair(study: Study) -> str:
    return "No walk is within reach for" if study.choice.metric == "walking" else "The distances table has no pair for"


def _left_out(study: Study) -> Iterator[str]:
    """A distance table may skip remote subzones, but one that skips much of the demand was likely cut short."""
    if study.distances is None or study.demand is None:
        return
    parcels = study.demand.parcels.sum(axis=1)
    absent = (np.bincount(study.distances.row, minlength=len(parcels)) == 0) & (parcels > 0)
    if (share := parcels[absent].sum() / parcels.sum()) > _MOST_LEFT_OUT:
        yield f"{_no_pair(study)} subzones with {share:.0%} of all parcels: " + listed(
            study.demand.subzones[subzone] for subzone in np.flatnonzero(absent)
        )


def _plain_logit(study: Study) -> Iterator[str]:
    if study.choice.model == "mixed_logit" and not any(one.distance_sd for one in study.categories.values()):
        yield "No category has a distance_sd, so mixed_logit is plain logit"
    if study.choice.model == "nested_logit" and not study.choice.nests and study.choice.site_nest is None:
        yield "[choice] has no nests and no site_nest, so nested_logit is plain logit"


def _without_effect(study: Study) -> Iterator[str]:
    operations = study.running
    sized_for_service = study.sites.sized_for_service
    if operations.service_level is not None and study.plans_for_days:
        yield (
            "operations.service_level has no effect on a plan for days; to limit what a site turns away, add a "
            f"[[rules]] table with turned_away_at_most = {1 - operations.service_level:.6g}"
        )
    elif operations.service_level is not None and (sized_for_service is None or not sized_for_service.any()):
        yield (
            "operations.service_level has no effect, since it only gives a capacity to sites that state just their "
            'compartments; to limit what a site turns away, set plan_for = "days" and add a rule with '
            "turned_away_at_most"
        )
    if operations.overflow == "home" and operations.overflow_distance is not None:
        yield 'operations.overflow_distance has no effect unless overflow is "next"'
    if study.factors and study.factors.uptake != 1 and not study.is_random:
        yield "factors.uptake has no effect, since these customers' choices are given; factors.demand would have one"
    if study.limits.investment is not None and not has_one_off_costs(study):
        yield "limits.investment has no effect, since no site has an opening_cost; limits.budget caps fixed costs"


def _taken_as_a_week(study: Study) -> Iterator[str]:
    period = study.money.period if study.money else None
    if study.plans_for_days and period not in (None, "week") and "days" not in study.running.model_fields_set:
        yield f"The period is a {period}, but is taken as 7 days; set days under [operations]"


def _part_of_a_year(study: Study) -> Iterator[str]:
    stated = sum(season.periods for season in study.running.seasons)
    period = study.money.period if study.money else None
    year = periods_a_year(study) or round(365 / study.running.days)
    if 0 < stated < 0.95 * year and (period or stated < year / 5):
        yield (
            f"The seasons cover {stated:g} of a year's {year} {period or 'period'}s, and are taken for all of it; "
            f"if the rest is ordinary, add a season with periods = {year - stated:g} and demand = 1"
        )


def _regular_stays(study: Study) -> Iterator[str]:
    if study.plans_for_days and Rhythm.of(study.running).spread_of_staying > _MOST_SPREAD_OF_STAYING:
        yield (
            "Parcels wait for a nearly fixed time, but a plan for days takes each waiting parcel as equally likely to "
            "be collected. The parcels at full sites, the saving and any proof may be off by 10% or so; "
            "simulate gives the true figures"
        )


def _no_data_codes(study: Study) -> Iterator[str]:
    """Codes such as -9999 that lie far outside an attribute's other values."""
    sites = study.with_rivals.sites
    for name, values in sites.attributes.items():
        codes = [one for one in np.unique(values).tolist() if _REPEATED_DIGIT.fullmatch(f"{abs(one):.15g}")]
        others = values[~np.isin(values, codes)]
        for code in codes if len(others) else ():
            if code < 0 <= others.min() or abs(code) > 10 * max(np.abs(others).max(), 1.0):
                yield (
                    f"The attribute {name!r} is {code:.0f} at these sites, which looks like a code for no data: "
                    f"{listed(compress(sites.ids, values == code))}; if so, list it in missing under [files.sites], "
                    "and give a value under [defaults.sites]"
                )


def _never_pays(study: Study) -> Iterator[str]:
    """Even full of the parcels on which it saves most, would every site cost more than it saves?"""
    if study.vans is not None:
        return
    sites = study.sites
    home_cost = study.zones.home_cost
    has_parcels = study.zone_parcels > 0
    extremes = np.array([home_cost[has_parcels].min(), home_cost[has_parcels].max()])
    margin = np.outer(1 - sites.cost_factor, extremes).max(axis=1) - sites.handling_cost
    if (given := study.site_costs) is not None:
        counts = has_parcels[given.column]
        margin[np.bincount(given.row[counts], minlength=len(sites)) == has_parcels.sum()] = -np.inf
        np.maximum.at(margin, given.row[counts], (home_cost[given.column] - given.value)[counts])
    usable = ~sites.ruled_out
    most = np.maximum(margin, 0)[:, None] * np.minimum(sites.capacity, study.zone_parcels.sum())
    if not usable.any() or (most > sites.fixed_cost)[usable].any():
        return
    if margin[usable].max() <= 0:
        yield (
            "No site can ever pay: a parcel costs at least as much at any site as at home; "
            "check cost_factor (1 unless set), handling_cost and site_costs"
        )
    else:
        yield (
            f"No site can ever pay: a parcel saves at most {margin[usable].max():.3g}, so even a full site does not "
            "cover its fixed cost; check that parcels, capacities and fixed costs are for the same period"
        )
