"""What the page says of a draft and of its sites. All figures are spelt here, so that the page works none out."""

import math
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..report.wording import exact, number, precise, tenths
from ..results.figures.coverage import distance_unit
from ..results.figures.figures import solution_of
from ..results.result import Result
from ..results.words.days import promise_misses_in_words
from ..results.words.headline import expected_savings
from ..results.words.money_units import money_units
from ..results.words.sizes import sizes_of_levels
from ..study.money import has_one_off_costs
from .draft import Draft
from .edits import label_of
from .ground import on_map

_MOST_NEIGHBOURS = 12
_MOST_ZONES = 8
_MOST_BREACHES = 20
# A neighbour is marked if its parcels change by this share.
_NOTICEABLE = 0.01


class Figure(NamedTuple):
    value: float
    is_share: bool = False

    @property
    def text(self) -> str:
        return tenths(self.value) if self.is_share else precise(self.value)

    def change_from(self, before: "Figure | None") -> str:
        if before is None:
            return ""
        change = self.value - before.value
        if self.is_share:
            return f"{100 * change:+.2f} points".replace("-", "−") if round(100 * change, 2) else "0"
        return number(round(change, 2), "+", figures=3)


class Totals(NamedTuple):
    """What is kept of each draft's result."""

    figures: dict[str, Figure]
    parcels: pd.Series  # that choose each open site, by its id
    breaches: list[str]


def totals_of(result: Result, distances: tuple[float, ...]) -> Totals:
    """`distances` are those of coverage."""
    study = result.study
    solution = solution_of(result)
    sites = solution.decisions[solution.plan.is_open]
    figures = {"Saving" + money_units(study).each_period: Figure(result.savings)}
    if result.scenarios and not solution.simulated:
        figures = {f"{name}, on the sample": one for name, one in figures.items()}
        figures["Saving to expect"] = Figure(expected_savings(result))
    if has_one_off_costs(study):
        figures["Investment"] = Figure(result.investment)
    figures["Open sites"] = Figure(len(sites))
    figures["Parcels at sites"] = Figure(sites["parcels"].sum())
    turned_away = sites["turned_away"]
    if study.plans_for_days:
        turned_away = sites["demand"] * solution.seasonal_columns["turned_away_share"][solution.plan.is_open]
    figures["Parcels turned away"] = Figure(turned_away.sum())
    shares = solution.nearest.shares_within(np.array(distances)).tolist() if distances else []
    for distance, share in zip(distances, shares, strict=True):
        figures[f"Within {exact(distance)}{distance_unit(study)} of a site"] = Figure(share, is_share=True)
    if (vans := result.vans) is not None:
        names = {
            "routes": "Van routes",
            "hours": "Van hours",
            "km": "Van km",
            "co2": "CO₂, kg",
            "cost": "Cost of the vans",
        }
        figures |= {name: Figure(vans["plan"][key]) for key, name in names.items()}
    return Totals(figures, sites.set_index("site")["demand"], [*result.breaches, *promise_misses_in_words(result)])


def figure_rows(now: Totals, before: Totals, start: Totals) -> list[list[str]]:
    """Each figure's name and value, and its changes."""
    return [
        [name, one.text, one.change_from(before.figures.get(name)), one.change_from(start.figures.get(name))]
        for name, one in now.figures.items()
    ]


def breach_lines(totals: Totals) -> list[str]:
    more = len(totals.breaches) - _MOST_BREACHES
    return totals.breaches[:_MOST_BREACHES] + [f"And {more:,} more."] * (more > 0)


def neighbours(now: Totals, before: Totals) -> list[dict[str, Any]]:
    """The sites that stay open and gain or lose most."""
    change = (now.parcels - before.parcels).dropna()
    change = change[change.abs() > _NOTICEABLE * before.parcels[change.index] + 1e-6]
    largest = change[change.abs().nlargest(_MOST_NEIGHBOURS).index]
    return [{"site": site, "gains": parcels > 0, "parcels": number(parcels, "+")} for site, parcels in largest.items()]


def site_details(result: Result, draft: Draft, site: int) -> dict[str, Any]:
    study = result.study
    sites = study.sites
    name = sites.ids[site]
    row = solution_of(result).decisions.iloc[site]
    money = money_units(study)
    costs = sites.fixed_cost[site, np.isfinite(sites.fixed_cost[site])]
    details: dict[str, Any] = {
        "label": label_of(study, site),
        "must_stay": bool(sites.kept[site]),
        "may_not_open": bool(sites.ruled_out[site]),
        "level": draft.levels.get(name),
        "sizes": [
            f"{size.cell}, at a fixed cost of {money.rate(precise(cost))}"
            for size, cost in zip(sizes_of_levels(study, site), costs, strict=True)
        ],
        "facts": [["Id", name], *[["Type", sites.types[site]]] * bool(sites.types[site])],
        "zones": [],
    }
    if not row["open"]:
        return details
    facts = {
        "Parcels that choose it": number(row["demand"]),
        "Parcels that it serves": number(row["parcels"]),
        "Turned away": number(row["turned_away"]),
        "Its own saving": money.rate(precise(row["savings"])),
    }
    if sites.min_demand[site]:
        facts["Its minimum"] = exact(sites.min_demand[site])
    return details | {
        "facts": [*details["facts"], *facts.items(), *_customers(result, site)],
        "zones": _zones(result, site),
    }


def _customers(result: Result, site: int) -> list[tuple[str, str]]:
    study = result.study
    solution = solution_of(result)
    expected = solution.expected_demand
    distance = solution.customers.site_distance[site]
    facts = [("Mean distance", precise(distance) + distance_unit(study))] * (not math.isnan(distance))
    if expected is None or len(study.categories) < 2:
        return facts
    parcels = expected.by_category[expected.key % len(study.sites) == site].sum(axis=0)
    shares = (
        f"{tenths(own / (parcels.sum() or 1.0))} {name}" for name, own in zip(study.categories, parcels, strict=True)
    )
    return [*facts, ("Its customers", ", ".join(shares))]


def _zones(result: Result, site: int) -> list[dict[str, Any]]:
    """Those that send it most, each with its place on the map if it has one."""
    study = result.study
    problem = solution_of(result).problem
    demand = solution_of(result).plan.demand
    pairs = np.arange(*problem.economics.pair_start[site : site + 2])
    pairs = pairs[demand[pairs] > _NOTICEABLE * demand[pairs].sum()]
    zones = []
    for pair in pairs[np.argsort(-demand[pairs])][:_MOST_ZONES]:
        zone = problem.pair_zone[pair]
        place = None
        if study.demand is not None and study.demand.coordinates is not None:
            own = study.demand.zone == zone
            weights = study.demand.parcels[own].sum(axis=1)
            place = np.average(on_map(study, study.demand.coordinates[own]), axis=0, weights=weights).tolist()
        zones.append({"zone": study.zones.ids[zone], "parcels": number(demand[pair]), "place": place})
    return zones
