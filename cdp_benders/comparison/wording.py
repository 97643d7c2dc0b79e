"""A comparison in plain words, for the terminal and the page alike."""

import json
from collections.abc import Iterator
from typing import Any

import pandas as pd

from ..results.words.money_units import MoneyUnits
from ..results.words.summary import count
from .differences import Difference
from .sides import Side

CHANGE_NAMES = {"only_a": "Only in A", "only_b": "Only in B", "resized": "Another size", "same": "The same in both"}
# The name of each figure, its format, and whether it is money for a period, money once, or neither.
FIGURES = {
    "savings": ("Saving", "z,.2f", "rate"),
    "out_of_sample_savings": ("Expected saving", "z,.2f", "rate"),
    "total_cost": ("Total cost", "z,.2f", "rate"),
    "yearly_savings": ("Yearly gain over today, before one-off costs", "z,.0f", "once"),
    "yearly_one_off_costs": ("One-off costs, spread over the years", "z,.0f", "once"),
    "yearly_added_savings": ("Yearly gain over today, after them", "z,.0f", "once"),
    "investment": ("Investment", "z,.0f", "once"),
    "payback_years": ("Years to pay back", "z,.1f", ""),
    "open_count": ("Open sites", "z,.0f", ""),
    "captured_share": ("Parcels at sites", "z.1%", ""),
    "mean_distance": ("Mean distance to the site", "z,.2f", ""),
}
_NAMES = {
    "model": "Choice model",
    "scenarios": "Scenarios in the sample",
    "seed": "Seed of the sample",
    "baseline_cost": "Cost with no site",
    "tables.demand": "The demand",
    "tables.home_costs": "The costs of home delivery, or the depots",
    "tables.sites": "The list of sites, or their places",
    "tables.sizes": "The sites' sizes or minima",
    "tables.site_costs": "The sites' costs",
    "tables.distances": "The distances",
    "tables.rivals": "The rivals",
    "tables.statuses": "The sites that must stay or are ruled out",
}


def headline(a: Side, b: Side, money: MoneyUnits) -> str:
    """By the expected savings, with which each result's own report leads."""
    first = a.figure("out_of_sample_savings")
    second = b.figure("out_of_sample_savings")
    change = b.document["savings"] - a.document["savings"]
    verb = "saves"
    if first is not None and second is not None and round(second - first - change, 2):
        change = second - first
        verb = "can be expected to save"
    after = ", after one-off costs" * bool(a.figure("investment") or b.figure("investment"))
    if not round(change, 2):
        return f"B {verb} the same as A{after}."
    return f"B {verb} {money.rate(abs(change))} {'more' if change > 0 else 'less'} than A{after}."


def sites_in_words(sites: pd.DataFrame) -> str:
    amounts = sites["change"].value_counts()
    verbs = {"only_b": "adds", "only_a": "drops", "resized": "resizes"}
    parts = [f"{verb} {count(amounts[change], 'site')}" for change, verb in verbs.items() if change in amounts]
    if not parts:
        return "They have the same sites, at the same sizes."
    changes = " and ".join(filter(None, [", ".join(parts[:-1]), parts[-1]]))
    return f"B {changes}, and leaves {amounts.get('same', 0):,} as in A."


def figure_rows(a: Side, b: Side, money: MoneyUnits) -> list[tuple[str, str, str, str]]:
    """The name of each figure that tells something, with its value in A and in B, and the change."""
    rows = []
    for key, (name, form, kind) in FIGURES.items():
        first = a.figure(key)
        second = b.figure(key)
        is_repeated = key == "out_of_sample_savings" and (first, second) == (a.figure("savings"), b.figure("savings"))
        if is_repeated or not (first or second or key == "savings"):
            continue
        has_investment = bool(a.figure("investment") or b.figure("investment"))
        if key in ("yearly_one_off_costs", "yearly_added_savings") and not has_investment:
            continue
        cells = ["" if value is None else format(value, form) for value in (first, second)]
        if key == "savings" and (a.document.get("scenarios") or b.document.get("scenarios")):
            name = "Saving on the sample"
        name += ", after one-off costs" * (has_investment and key in ("savings", "out_of_sample_savings"))
        change = "" if first is None or second is None else format(second - first, f"+{form}")
        rows.append((money.heading(name, one_off=kind == "once") if kind else name, cells[0], cells[1], change))
    return rows


def difference_rows(differences: list[Difference]) -> list[tuple[str, str, str]]:
    """The name of each, and its two values. Those of a table are digests, which say nothing to a reader."""
    return [
        (_NAMES.get(key, key), *(("", "") if key.startswith("tables.") else (_spelt(a), _spelt(b))))
        for key, a, b in differences
    ]


def _spelt(value: Any) -> str:
    if isinstance(value, float):
        return f"{value:,.10g}"
    return "none" if value is None else value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def doubts(a: Side, b: Side, differences: list[Difference]) -> Iterator[str]:
    """Why the change in the saving may not be what the change of plan is worth."""
    if any(one.changes_savings for one in differences):
        yield (
            "The results rest on different assumptions, so the change is not that of the plans alone. "
            "To compare the plans, cost both on one study with `evaluate --plan`."
        )
    if a.money != b.money and a.assumptions is not None and b.assumptions is not None:
        yield "They differ in currency or period, and their figures are not converted."
    for name, side in (("A", a), ("B", b)):
        if side.assumptions is None:
            yield f"{name} is from an earlier release, which recorded few of its assumptions. Others may differ unseen."
        if side.document.get("breaches"):
            yield f"{name} breaks a minimum, a limit or a rule of its study. Its report says which."
        if side.document.get("status") == "feasible":
            bound = side.figure("lower_bound")
            most = "" if bound is None else f" up to {side.money.rate(side.document['total_cost'] - bound)}"
            yield f"{name} is not proven best: another plan for its study may save{most} more."
