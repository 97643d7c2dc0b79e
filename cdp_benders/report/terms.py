"""What the report and the workbook say of a study's rules, limits and money."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from ..results.figures.figures import solution_of
from ..results.figures.flips import BROKEN_RULE
from ..results.figures.rule_areas import area_values
from ..results.result import Result
from ..results.words.money_units import money_units
from ..results.words.payback import spreading_in_words
from ..results.words.rules import rule_figures, value_and_limit
from ..results.words.summary import count
from ..study.money import has_one_off_costs
from ..study.study import Study

_HOLDS_BACK = {"is broken": "Not kept", "binds": "Yes", "may bind": "Perhaps", "does not bind": "No"}
_MOST_RULES = 8
_LIMIT_NAMES = {
    "max_sites": "Open sites",
    "budget": "Budget for fixed costs",
    "investment": "Investment",
    "max_changes": "Sites opened or closed",
}


def is_held_by_rule(site: dict[Any, Any]) -> bool:
    return bool(site["flip_note"].startswith(BROKEN_RULE))


def held_in_words(result: Result, opened: Sequence[dict[Any, Any]], closed: Sequence[dict[Any, Any]]) -> list[str]:
    """The first counts are those of the notes in `sites.csv`."""
    would_pay = solution_of(result).would_pay
    lines = []
    for verb, sites in (("dropping", opened), ("adding", closed)):
        if held := [site["index"] for site in sites if is_held_by_rule(site)]:
            paying = int(would_pay[held].sum())
            lines.append(f"Rules forbid {verb} {count(len(held), 'site')}, which would pay for {paying:,} of them.")
    return lines


def why_it_stays(site: dict[Any, Any]) -> str:
    """For the cell of an open site that has no cost of dropping it."""
    note = str(site["flip_note"])
    return f"needed for “{note.removeprefix(BROKEN_RULE)}”" if is_held_by_rule(site) else note.split(":")[0]


def rule_rows(result: Result) -> list[dict[str, Any]]:
    """Each rule and then each limit. Of more than a page shows, those that matter come first."""
    names = [one["name"] for one in result.rules] + [_LIMIT_NAMES[one["name"]] for one in result.limits]
    rows = [
        {"name": name, "value": value, "limit": limit, "holds_back": _HOLDS_BACK[effect]}
        for name, (_, value, limit, effect) in zip(names, rule_figures(result), strict=True)
    ]
    if len(rows) > _MOST_RULES:
        rows.sort(key=lambda row: list(_HOLDS_BACK.values()).index(row["holds_back"]))
    return rows


def area_rows(result: Result) -> list[dict[str, Any]]:
    """Each area of each rule with `per`."""
    rows = []
    for rule in result.study.rules or ():
        for area, value, limit, met in zip(rule.areas, *area_values(solution_of(result), rule), strict=True):
            texts = value_and_limit(result.study, rule, value, limit)
            rows += [{"name": rule.name, "area": area, "texts": texts, "met": met}] * bool(rule.stated.per)
    return rows


def units_in_words(study: Study) -> str:
    money = money_units(study)
    if not any(money):
        return "Money and parcels are in the study's own currency and period."
    currency = money.currency or "the study's own currency"
    subject = "Savings, costs and parcels are for one" if money.period else "Figures are for the study's own"
    net = f" Savings are after one-off costs, {spreading_in_words(study)}." if has_one_off_costs(study) else ""
    return f"{subject} {money.period_name}, and money is in {currency}.{net}"


def changes_assumed(result: Result) -> list[tuple[str, str]]:
    if has_one_off_costs(result.study):
        costs = f"One-off costs are {spreading_in_words(result.study)}"
        return [("Changes", f"{costs}. Enlarging a site costs the difference in opening cost, and shrinking is free")]
    if solution_of(result).today is None:
        return []
    return [("Changes", "Opening, resizing or closing a site has no one-off cost. Only fixed costs change")]


def term_sheets(result: Result) -> dict[str, pd.DataFrame]:
    """The workbook's sheets on rules, money and rented modules, for a study that has any."""
    sheets = {}
    if statuses := [*result.rules, *result.limits]:
        columns = ["name", "value", "limit", "binding", "area", "met_from_step"]
        sheets["rules"] = pd.DataFrame([list(map(one.get, columns)) for one in statuses], None, columns, object)
    if result.rules:
        sheets["rule areas"] = result.rule_areas
    if result.study.sites.rented is not None:
        sheets["rented"] = result.rented
    if result.study.money is not None:
        keys = "total_cost", "savings", "added_savings", "yearly_savings", "investment", "payback_years"
        figures = result.study.money.model_dump() | {key: getattr(result, key) for key in keys}
        sheets["money"] = pd.DataFrame(list(figures.items()), columns=["name", "value"], dtype=object)
    return sheets
