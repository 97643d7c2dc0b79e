"""`report.html`: one file that works offline and prints."""

import math
from collections import Counter
from datetime import date
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np

from ..arrays import Flags
from ..results.figures import tables
from ..results.figures.coverage import coverage_distances, distance_unit, too_far
from ..results.figures.figures import solution_of
from ..results.figures.today import CHANGES
from ..results.result import Result
from ..results.words.days import rentals_in_words, seasons_in_words
from ..results.words.money_units import money_units
from ..results.words.rules import late_rules_in_words
from ..results.words.sizes import StatedSize, in_compartments, stated_sizes
from ..results.words.summary import (
    all_notes,
    fit_range_in_words,
    out_of_reach_in_words,
    out_of_sample_in_words,
    rollout_in_words,
)
from ..study.compartments import mean_stay
from ..study.seasons import season_shares
from . import backdrop, charts, conversions, geometry, terms, wording
from .background import MAP_FILE, Background
from .board import answers, areas, assumptions, figures
from .large_map import MOST_MARKERS, draw_large_map
from .rendering import render
from .vans import van_parts
from .wording import Row

# Told apart with any colour vision, also from the black of far homes, and dark enough for a white number.
# The last is for all further types.
TYPE_COLOURS = ("#0b63a8", "#d55e00", "#8822ee", "#662200", "#7c8577")
FAR_COLOUR = "#111111"  # as in map.css
_MOST_ROWS = 1000
_MOST_TYPES = 12
_MOST_LISTED = 15  # on the pages for a board, as in report.html


def type_colours(result: Result) -> dict[str, str]:
    """A colour for each type that has an open site."""
    used = Counter(site["type"] for site in result.open_sites)
    kinds = sorted(set(result.study.sites.types))
    # Where colours suffice, a type has the same one in every plan of the study.
    if len(kinds) > len(TYPE_COLOURS):
        kinds = [kind for kind, _ in used.most_common()]
    return {kind: TYPE_COLOURS[min(rank, len(TYPE_COLOURS) - 1)] for rank, kind in enumerate(kinds) if kind in used}


def ranked_sites(result: Result) -> tuple[list[Row], list[Row]]:
    """The open sites, most valuable first, and the others, nearest miss first."""
    rows = tables.rows_of(result.sites.head(len(result.study.sites)))
    rounding = wording.noise(result)
    money = money_units(result.study)
    sizes = stated_sizes(result.study, solution_of(result).plan.levels)
    sizes_now = stated_sizes(result.study, result.study.sites.levels_today)
    for_days = result.study.plans_for_days
    for index, site in enumerate(rows):
        site.update(size=sizes[index], size_now=sizes_now[index], room=site["capacity"])
        if site["open"] and for_days:
            site.update(_load_on_days(result, site))
        site.update(index=index, label=wording.label(site), reason=wording.reason(site, rounding, money))

    def flip(site: Row) -> float:
        # A rule may hold many sites, even at a loss, and those are not the most valuable.
        if site["open"] and terms.is_held_by_rule(site):
            return float(site["savings"])
        return math.inf if math.isnan(site["flip_cost"]) else site["flip_cost"]

    opened = sorted((site for site in rows if site["open"]), key=flip, reverse=True)
    for rank, site in enumerate(opened, 1):
        site["rank"] = rank
    return opened, sorted((site for site in rows if not site["open"]), key=flip)


def _load_on_days(result: Result, site: Row) -> Row:
    """Compartments set the room, whatever the capacity. Parcels that a site receives don't offset those it refuses."""
    operations = result.study.running
    size = site["size"]
    rented = dict(size.rented)
    turnover = operations.days / mean_stay(operations)
    room = size.amount * turnover if size.in_compartments else size.amount
    room += turnover * sum(season.weight * rented.get(season.name, 0) for season in season_shares(operations))
    return {
        "room": room,
        "utilisation": min(site["parcels"] / room, 1.0) if room else 0.0,
        "turned_away": site["demand"] * site["turned_away_share"],
    }


def cost_parts(result: Result) -> dict[str, float]:
    """The plan's cost on its sample, by what it pays for."""
    return tables.cost_parts(solution_of(result).problem, solution_of(result).plan)


def costs_today(result: Result) -> dict[str, float]:
    today = solution_of(result).today
    return {} if today is None else tables.cost_parts(today.problem, today.plan)


def _rivals(result: Result) -> list[Row]:
    """The rivals, busiest first."""
    rows = result.sites.iloc[len(result.study.sites) :].sort_values("rival_parcels", ascending=False, kind="stable")
    return [row | {"index": index, "label": wording.label(row)} for index, row in rows.to_dict("index").items()]


def _rollout(result: Result, opened: list[Row]) -> list[Row]:
    """The new sites in their order; none where there is no order to tell."""
    by_index = {site["index"]: site for site in opened}
    rollout = solution_of(result).rollout
    if len(rollout.sites) < 2:
        return []
    steps = [by_index[site] for site in rollout.sites.tolist()]
    for site, adds in zip(steps, np.diff(rollout.savings).tolist(), strict=True):
        site["adds"] = adds
    return steps


def _far_places(result: Result) -> dict[str, Any]:
    """The subzones that are left out, largest first."""
    distance = too_far(result.study, solution_of(result).nearest)
    places = result.subzones
    places = places[solution_of(result).nearest.beyond(distance) & (places["parcels"] > 0)]
    names = {site: name for site, name in zip(result.study.sites.ids, result.study.sites.names, strict=True) if name}
    largest = places.nlargest(_MOST_ROWS, "parcels")
    largest["nearest_site"] = [names.get(site, site) for site in largest["nearest_site"]]
    own = list(places.columns[places.columns.tolist().index("nearest_distance_now") + 1 :])
    return {"distance": distance, "count": len(places), "places": largest.to_dict("records"), "columns": own[:2]}


def _bands(result: Result) -> list[Flags]:
    """For each distance of coverage, the subzones beyond it and within the next."""
    beyond = [
        solution_of(result).nearest.beyond(one) for one in coverage_distances(result.study, solution_of(result).nearest)
    ]
    return [one & ~farther for one, farther in pairwise(beyond)] + beyond[-1:]


def _site_types(result: Result) -> list[dict[str, Any]]:
    """The range of each setting over the sites of each type."""
    sites = result.study.sites
    rows = []
    types = np.array(sites.types, object)
    every_level = np.arange(sites.fixed_cost.shape[1])
    is_level = np.isfinite(sites.fixed_cost) & (sites.stated_levels(every_level) == every_level)

    def span(values: np.ndarray) -> str:
        distinct = np.unique(values)
        if len(distinct) > 3:
            return f"{wording.exact(distinct[0])} to {wording.exact(distinct[-1])}"
        return " / ".join(map(wording.exact, distinct))

    is_counted = in_compartments(result.study) & is_level

    def sizes(own: Flags) -> str:
        parts = [span(values)] if len(values := sites.capacity[own[:, None] & is_level & ~is_counted]) else []
        if sites.compartments is not None and len(values := sites.compartments[own[:, None] & is_counted]):
            parts.append(span(values) + StatedSize(values.max(), True).unit)
        return ", or ".join(parts)

    for kind, amount in Counter(sites.types).most_common(_MOST_TYPES):
        own = types == kind
        factors = [sites.cost_factor] * (result.study.vans is None)
        others = (values[own] for values in (sites.min_demand, *factors, sites.handling_cost))
        settings = [sizes(own), span(sites.fixed_cost[own][is_level[own]]), *map(span, others)]
        settings += [] if sites.opening_cost is None else [span(sites.opening_cost[own][is_level[own]])]
        settings += [] if sites.closing_cost is None else [span(sites.closing_cost[own])]
        rows.append({"name": kind, "sites": amount, "settings": settings})
    return rows


def _compartments_beside(result: Result, opened: list[Row]) -> dict[int, float]:
    """Those that the study states for open sites whose size is their capacity."""
    stated = result.study.sites.compartments
    if stated is None:
        return {}
    own = {
        site["index"]: stated[site["index"], site["level"] - 1] for site in opened if not site["size"].in_compartments
    }
    return {index: float(amount) for index, amount in own.items() if not math.isnan(amount)}


def _map(result: Result, opened: list[Row], closed: list[Row], rivals: list[Row]) -> dict[str, Any]:
    """What `map.html` needs."""
    bands = _bands(result) if opened and result.coverage else []
    drawn = geometry.draw_map(result.study, solution_of(result).plan.is_open, bands)
    colours = type_colours(result)
    tip = partial(wording.tip, money=money_units(result.study))
    left_out = [site for site in closed if not site["action"]]
    closing = [site for site in closed if site["action"]]
    # The last are on top.
    markers = [*left_out, *reversed(opened), *closing, *rivals]
    is_large = len(markers) > MOST_MARKERS
    return {
        "map": drawn,
        "vans": van_parts(result, drawn),
        "map_width": geometry.MAP_WIDTH,
        "large_map": draw_large_map(drawn, markers, colours, bands, tip) if drawn and is_large else None,
        "markers": markers,
        "colours": colours,
        "distinct_colours": len(TYPE_COLOURS) - 1,
        "tip": tip,
    }


def render_pages(result: Result) -> dict[str, str | None]:
    """The report, the pages for a board, and the ground of their map, by their files."""
    values = _page_values(result)
    drawn = values["map"]
    return {
        "report.html": render("report.html", **values, date=None),
        "board.html": render("report.html", **values, date=date.today().isoformat()),
        MAP_FILE: drawn and Background.of(drawn, result.study).model_dump_json(),
    }


def render_report(result: Result) -> str:
    return render("report.html", **_page_values(result), date=None)


def _page_values(result: Result) -> dict[str, Any]:
    opened, closed = ranked_sites(result)
    flips = [abs(site["flip_cost"]) for site in opened if not math.isnan(site["flip_cost"])]
    zones = result.zones.assign(savings=result.zones["baseline_cost"] - result.zones["delivery_cost"])
    today = solution_of(result).today
    money = money_units(result.study)
    late_rules = late_rules_in_words(result)
    covers = bool(opened and result.coverage)
    changes = [site for action in (*CHANGES, "keep") for site in (*opened, *closed) if site["action"] == action]
    rivals = _rivals(result)
    return dict(
        by_area=areas.sites_by_area(result) if len(changes) > _MOST_LISTED else None,
        result=result,
        study=result.study,
        decision=answers.decision(result, opened),
        answers=answers.answers(result, opened, closed),
        running_costs=figures.running_costs(result),
        shares_served=figures.shares_served(result),
        service_words=figures.service_in_words(result),
        plain_assumptions=assumptions.plain_assumptions(result),
        assumptions=assumptions.detailed_assumptions(result),
        simulated=solution_of(result).simulated is not None,
        seasons=result.seasons if result.study.running.seasons else [],
        season_words=seasons_in_words(result),
        out_of_sample=" ".join(
            [out_of_sample_in_words(result).replace("`", ""), *fit_range_in_words(result, wording.precise)]
        ),
        notes=[*(note for note in all_notes(result) if note not in late_rules), *result.warnings[3:_MOST_ROWS]],
        rental_words=rentals_in_words(result),
        renting_in={
            season["name"]: [site for site in opened if season["name"] in dict(site["size"].rented)]
            for season in result.seasons
        },
        areas=terms.area_rows(result),
        money=money,
        units=terms.units_in_words(result.study),
        rules=terms.rule_rows(result),
        payback=figures.payback_rows(result),
        why_it_stays=terms.why_it_stays,
        late_rules=late_rules,
        opened=opened,
        closed=closed,
        changes=changes,
        rollout=(rollout := _rollout(result, opened)),
        rollout_words=rollout_in_words(result),
        rollout_chart=charts.draw_rollout(result) if rollout else None,
        rivals=rivals,
        today=today,
        costs_today=costs_today(result),
        far=_far_places(result) if covers else None,
        out_of_reach=out_of_reach_in_words(result),
        coverage_chart=charts.draw_coverage(result) if covers else None,
        largest_flip=max(flips, default=0.0),
        busiest=max((max(site["demand"], min(site["room"], 3 * site["demand"])) for site in opened), default=0.0),
        **_map(result, opened, closed, rivals),
        links=backdrop.site_links(result.study),
        chart=charts.draw_progress(result),
        costs=cost_parts(result),
        zones=tables.rows_of(zones.sort_values("captured", ascending=False, kind="stable").head(_MOST_ROWS)),
        categories=result.categories.to_dict("records"),
        site_types=_site_types(result),
        compartments=_compartments_beside(result, opened),
        units_of_size={site["size"].in_compartments for site in changes},
        conversions=conversions.of_levels(result.study),
        conversion_note=conversions.note(result.study),
        unit=distance_unit(result.study),
        most_rows=_MOST_ROWS,
    )
