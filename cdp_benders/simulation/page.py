"""`simulation.html`: one file that works offline and prints."""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats
from ..operations.intervals import CONFIDENCE
from ..report import geometry
from ..report.days import running_assumed
from ..report.rendering import render
from ..report.wording import Answer, Row, count, exact, label, listed, number, percent, precise
from ..results.words.money_units import money_units
from ..study.money import has_one_off_costs
from .figures import PeriodFigures
from .outcome import Simulation, held_back_in_words, planned_for

# A site's colour tells the share of its own parcels that didn't fit: each entry is the class's upper end.
_CLASSES = ((0.01, "#0b63a8", "Under 1%"), (0.1, "#c27400", "1 to 10%"), (math.inf, "#801426", "Over 10%"))
_MOST_ROWS = 1000
_MOST_ARROWS = 400


class Arrow(NamedTuple):
    path: str
    width: float


def render_simulation(simulation: Simulation) -> str:
    sites = _ranked_sites(simulation)
    network = simulation._network
    chart = geometry.draw_map(simulation.study, np.isin(np.arange(len(simulation.study.sites)), network.sites))
    by_id = {site["site"]: site for site in sites}
    overflow = simulation.overflow.sort_values("parcels", ascending=False, kind="stable").head(_MOST_ROWS)
    routes = [(by_id[one], by_id[other], parcels) for one, other, parcels in overflow.itertuples(index=False)]
    return render(
        "simulation.html",
        simulation=simulation,
        study=simulation.study,
        money=money_units(simulation.study),
        has_one_off_costs=has_one_off_costs(simulation.study),
        headline=_headline(simulation),
        answers=[
            _how_much(simulation),
            _what_overflows(simulation),
            _where(simulation, sites),
            _which_sizes(simulation),
        ],
        periods=_periods(simulation),
        sites=sites,
        seasons=_seasons(simulation),
        new_sizes=simulation._sizes(simulation._resized),
        planned_note=_planned_note(simulation),
        routes=routes,
        changes=[(by_id[change["site"]], change) for change in simulation.changes.to_dict("records")],
        resizing=simulation._resizing,
        assumptions=_assumptions(simulation),
        passes_on=simulation.operations.overflow == "next",
        has_minimum=bool(network.min_demand.any()),
        classes=_CLASSES,
        map=chart if sites else None,
        map_width=geometry.MAP_WIDTH,
        arrows=_arrows(routes, chart.sites) if chart else [],
        confidence=f"{CONFIDENCE:.0%}",
        most_rows=_MOST_ROWS,
    )


def _ranked_sites(simulation: Simulation) -> list[Row]:
    """The sites, with the most parcels that didn't fit first."""
    rows = simulation.sites.to_dict("records")
    ordinary = (simulation.ordinary or simulation).sites.to_dict("records")
    sizes = simulation._sizes(simulation._network)
    for site, index, usual in zip(rows, simulation._network.sites, ordinary, strict=True):
        refused = site["turned_away"] + site["passed_on"]
        share = refused / site["demand"] if site["demand"] else 0.0
        colour = next(colour for most, colour, _ in _CLASSES if share < most)
        site["size"] = sizes[site["site"]]
        site.update(index=index, label=label(site), refused=refused, refused_share=share, colour=colour, ordinary=usual)
    rows.sort(key=lambda site: -site["refused"])
    return [site | {"rank": rank} for rank, site in enumerate(rows, 1)]


def _arrows(routes: list[tuple[Row, Row, float]], places: Floats) -> list[Arrow]:
    """Arcs that turn clockwise, so that the two directions between a pair of sites stay apart."""
    arrows = []
    for one, other, parcels in reversed(routes[:_MOST_ARROWS]):
        (x, y) = places[one["index"]]
        (to_x, to_y) = places[other["index"]]
        bend = f"{(x + to_x) / 2 + (to_y - y) / 4:.2f} {(y + to_y) / 2 - (to_x - x) / 4:.2f}"
        arrows.append(
            Arrow(f"M{x:.2f} {y:.2f}Q{bend} {to_x:.2f} {to_y:.2f}", round(0.5 + 5 * parcels / routes[0][2], 2))
        )
    return arrows


def _periods(simulation: Simulation) -> dict[str, PeriodFigures]:
    if simulation.ordinary is None:
        return {"Day by day": simulation}
    usual = f"Ordinary {money_units(simulation.study).period_name}"
    return {usual: simulation.ordinary, f"Peak, × {exact(simulation.operations.peak)}": simulation}


def _seasons(simulation: Simulation) -> list[Row]:
    """Each season's figures, and by site the share of its own parcels that went home."""
    rows: list[Row] = []
    for name, figures in simulation.seasons.items():
        sites = figures.sites
        shares = (sites["turned_away"] / sites["demand"]).fillna(0.0)
        rows.append({"name": name, "figures": figures, "shares": dict(zip(sites["site"], shares, strict=True))})
    return rows


def _planned_note(simulation: Simulation) -> str:
    study = simulation.study
    basis = "means over random days" if study.plans_for_days else "for sites that fill evenly to their capacity"
    return f"The planned figures are {basis}{planned_for(study)}."


def _headline(simulation: Simulation) -> str:
    if not len(simulation.sites):
        return "The plan has no site, so every parcel is delivered home"
    saving = simulation._as_planned.savings
    money = money_units(simulation.study)
    size = f"{money.amount(precise(abs(saving)))} a {money.period_name}"
    words = f"Day by day the plan {'saves' if saving >= 0 else 'loses'} {size}"
    planned = money.amount(precise(simulation.planned_savings))
    if simulation.ordinary is not None and simulation.study.plans_for_days:
        words += " at the peak"
    elif simulation.ordinary is not None:
        words += f" ({money.amount(precise(simulation.savings))} at the peak)"
    if simulation.promised_savings is not None and simulation._was_promised_otherwise:
        return f"{words}, against the {money.amount(precise(simulation.promised_savings))} that it promised"
    if simulation.study.passes_on:
        return f"{words}, against {planned} if overflow went home"
    return f"{words}, against a planned saving of {planned}"


def _other_period(simulation: Simulation) -> list[tuple[str, PeriodFigures]]:
    """Where there is a peak, the period that the plan was not made for."""
    if simulation.ordinary is None:
        return []
    if simulation.study.plans_for_days:
        return [(f"In an ordinary {money_units(simulation.study).period_name}", simulation.ordinary)]
    return [("At the peak", simulation)]


def _how_much(simulation: Simulation) -> Answer:
    usual = simulation._as_planned
    planned = simulation.planned_savings
    money = money_units(simulation.study)
    saving = money.rate(precise(usual.savings))
    low = usual.savings_low
    high = usual.savings_high
    if low is None or high is None:
        return Answer("How much do we save?", saving, [f"One {money.period_name} gives no interval."], caution=True)
    sentences = [
        f"With {CONFIDENCE:.0%} confidence it is {money.amount(precise(low))} to {money.amount(precise(high))}."
    ]
    promise = simulation._promise_in_words(precise)
    sentences += promise
    if simulation.study.passes_on:
        sentences.append(f"If overflow went home, it would be {money.amount(precise(planned))}.")
    elif low <= planned <= high:
        sentences.append("The simulation agrees with that." if promise else "That agrees with the plan.")
    elif planned > 0:
        change = usual.savings / planned - 1
        side = "more" if change > 0 else "less"
        sentences.append(f"The simulation gives {percent(abs(change))} {side} than {'that' if promise else 'planned'}.")
    if simulation.seasons and not simulation.study.plans_for_days:
        sentences.append("The plan leaves out the seasons.")
    sentences += [f"{when} it is {money.amount(precise(other.savings))}." for when, other in _other_period(simulation)]
    return Answer(
        "How much do we save?", saving, sentences, caution=high < max(planned, simulation.promised_savings or planned)
    )


def _what_overflows(simulation: Simulation) -> Answer:
    usual = simulation._as_planned
    planned = percent(simulation.planned_turned_away_share)
    expected = (
        f"With no second choice it would be {planned}" if simulation.study.passes_on else f"The plan expects {planned}"
    )
    sentences = [f"That is a share of the parcels that chose a site. {expected}."]
    if simulation.operations.overflow == "next":
        sentences.append(f"Another {percent(usual.overflow_share)} go to another site.")
    sentences += [
        f"{when} {percent(other.turned_away_share)} are turned away." for when, other in _other_period(simulation)
    ]
    return Answer("How many are turned away?", percent(usual.turned_away_share), sentences)


def _where(simulation: Simulation, sites: list[Row]) -> Answer:
    question = f"Where is room short{' at the peak' * (simulation.ordinary is not None)}?"
    full = [site for site in sites if site["refused_share"] >= _CLASSES[0][0]]
    under = sum(site["ordinary"]["under_minimum_share"] >= 0.1 for site in sites)
    period = money_units(simulation.study).period_name
    sentences = [
        f"The minimum demand is missed at {count(under, 'site')}, in at least one ordinary {period} out of ten."
    ] * bool(under)
    if not full:
        return Answer(question, "Nowhere", ["Over 99% of parcels fit at every site.", *sentences])
    worst = listed([site["label"] for site in full[:3]])
    sentences = ["At each of them, at least 1% of the parcels don't fit.", f"It is worst at {worst}.", *sentences]
    return Answer(question, f"{len(full):,} of {count(len(sites), 'site')}", sentences)


def _which_sizes(simulation: Simulation) -> Answer:
    question = "Would other sizes pay?"
    resizing = simulation._resizing
    changes = simulation.changes
    if resizing is None:
        return Answer(question, "Not tried", ["The run was interrupted."], caution=True)
    sentences = held_back_in_words(simulation.study, resizing)
    if not len(changes):
        return Answer(question, "No change", sentences or ["No change of size clearly pays."])
    larger = int((changes["new_compartments"] > changes["compartments"]).sum())
    steps = [f"{verb} {count(n, 'site')}" for verb, n in (("enlarge", larger), ("shrink", len(changes) - larger)) if n]
    usual = resizing.ordinary_gain.mean
    money = money_units(simulation.study)
    if simulation.ordinary is not None:
        effect = f"{'loses' if usual < 0 else 'adds'} {money.amount(number(abs(usual)))}"
        sentences.append(f"In an ordinary {money.period_name} that {effect}.")
    when = "at the peak" if simulation.ordinary else f"a {money.period_name}"
    headline = f"{money.amount(number(resizing.gain.mean, '+', figures=3))} {when}"
    return Answer(question, headline, [f"{listed(steps).capitalize()}.", *sentences], caution=usual < 0)


def _assumptions(simulation: Simulation) -> list[tuple[str, str]]:
    period = money_units(simulation.study).period_name
    run = f"{count(simulation.periods, period)}{' of each season' * bool(simulation.seasons)} after a warm-up"
    return [*running_assumed(simulation.study), ("Run", f"{run}, seed {simulation.seed}")]
