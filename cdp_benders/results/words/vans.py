"""The vans' work, their emissions and the doubts about both, in words."""

from collections.abc import Mapping
from typing import NamedTuple

from ...study.fleet import Fleet
from ...study.study import Study
from ..figures.figures import Figures, solution_of, van_figures_of
from ..figures.van_figures import LONGER_STOPS
from .money_units import money_units


class WorkRow(NamedTuple):
    name: str
    before: float
    after: float


def work_rows(study: Study, before: Mapping[str, float], after: Mapping[str, float]) -> list[WorkRow]:
    """From two networks' totals."""
    assert study.vans is not None
    money = money_units(study)
    days = study.vans.stated.days
    names = {"hours": "Hours", "km": "Km", "co2": "CO2 in kg"}
    return [
        WorkRow("Vans a day", before["routes"] / days, after["routes"] / days),
        *(WorkRow(name + money.each_period, before[key], after[key]) for key, name in names.items()),
        WorkRow(money.heading("Cost of the vans"), before["cost"], after["cost"]),
    ]


def work_lines(rows: list[WorkRow], before: str) -> list[str]:
    """As a table of text."""
    width = max(len(row.name) for row in rows)
    lines = [
        f"{row.name:{width}} {row.before:12,.1f} {row.after:12,.1f} {row.after - row.before:+z12,.1f}" for row in rows
    ]
    return [f"{'':{width}} {before:>12} {'Plan':>12} {'Change':>12}", *lines]


def vans_in_words(result: Figures) -> list[str]:
    figures = van_figures_of(result)
    if figures is None:
        return []
    rows = work_rows(result.study, figures.totals("today"), figures.totals("plan"))
    table = work_lines(rows, "Today" if solution_of(result).today else "No site")
    return [
        "",
        *table,
        *emissions_in_words(result),
        *longer_stops_in_words(result),
        *calibration_in_words(figures.fleet),
    ]


def emissions_in_words(result: Figures) -> list[str]:
    figures = van_figures_of(result)
    if figures is None or not solution_of(result).plan.is_open.any():
        return []
    before, after = figures.totals("today"), figures.totals("plan")
    share = figures.fleet.stated.car_trip_share
    words = []
    if (rise := after["co2"] - before["co2"]) > 1e-9 * before["co2"]:
        cause = (
            "once customers' cars are counted" if after["van_co2"] <= before["van_co2"] else "as the vans drive more"
        )
        words.append(f"CO2 rises by {rise:,.1f} kg{money_units(result.study).each_period}, {cause}.")
    counted = f"that {100 * share:.3g}% of the parcels at sites are" if share else "that no parcel at a site is"
    words.append(f"The CO2 assumes {counted} fetched by a car trip made just for that.")
    if (even := figures.break_even_share) is not None:
        words.append(f"The vans' gain in CO2 is gone once that share reaches {even:.1%}.")
    return words


def longer_stops_in_words(result: Figures) -> list[str]:
    figures = van_figures_of(result)
    if figures is None or not solution_of(result).plan.is_open.any():
        return []
    money = money_units(result.study)
    at_sites, at_homes = (
        f"{'rises' if change > 0 else 'falls'} by {money.amount(f'{abs(change):,.{0 if abs(change) >= 100 else 2}f}')}"
        for change in figures.with_longer_stops.values()
    )
    fleet = figures.fleet
    settings = [
        f" (--set vans.{key}={LONGER_STOPS * getattr(fleet.stated, key):.10g})" for key in figures.with_longer_stops
    ]
    # A run would calibrate the vans anew, and a zone's own minutes would not follow the key.
    if fleet.stated.today is not None or (fleet.stated_home_minutes != fleet.stated.home_minutes).any():
        settings = ["", ""]
    return [
        f"If stops at sites take a quarter longer{settings[0]}, the saving of the same sites {at_sites}. "
        f"If stops at homes do{settings[1]}, it {at_homes}."
    ]


def calibration_in_words(fleet: Fleet) -> list[str]:
    if fleet.stated.today is None:
        return []
    return [
        f"To match today's totals, the detour was multiplied by {fleet.detour_factor:.2f}, "
        f"and the minutes at a home by {fleet.home_minutes_factor:.2f}."
    ]
