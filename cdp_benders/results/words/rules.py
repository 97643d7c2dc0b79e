"""A result's rules in plain words."""

import math

from ...study.faults import quoted
from ...study.study import SiteRule, Study
from ..figures.figures import Figures, solution_of
from ..figures.rule_status import Effect, RuleStatus, effects, sharing_a_place
from .money_units import money_units

_MOST_NAMED = 3


def value_and_limit(study: Study, rule: SiteRule, value: float | None, limit: float) -> tuple[str, str]:
    stated = rule.stated
    if stated.apart is not None:
        unit = f" {study.length_unit}".rstrip()
        least = "no two sites" if value is None or math.isnan(value) else f"{value:,.4g}{unit}"
        return least, f"at least {limit:,.10g}{unit}"
    if not stated.is_count:
        return f"{value:.1%}", f"at {'most' if stated.cover is None else 'least'} {100 * limit:.6g}%"
    side = "exactly" if stated.at_most == stated.at_least else "at least" if limit == stated.at_least else "at most"
    return f"{value:,.0f}", f"{side} {limit:,.0f}"


def rule_figures(result: Figures) -> list[tuple[RuleStatus, str, str, Effect]]:
    """Each rule and then each limit, with its value and its limit as text, and what it does to the plan."""
    study = result.study
    rows = []
    for status, rule in zip(result.rules, study.rules or (), strict=True):
        texts = value_and_limit(study, rule, status["value"], status["limit"])
        place = "" if status["area"] is None else f" in {status['area']}"
        rows.append((status, texts[0] + place, texts[1]))
    money = money_units(study)
    for one in result.limits:
        spell = money.rate if one["name"] == "budget" else money.amount if one["name"] == "investment" else str
        rows.append((one, spell(f"{round(one['value'], 2):,.12g}"), "at most " + spell(f"{one['limit']:,.12g}")))
    found = effects(solution_of(result), [*result.rules, *result.limits])
    return [(*row, effect) for row, effect in zip(rows, found, strict=True)]


def rules_in_words(result: Figures) -> list[str]:
    """The limits are told too, once a study has rules or money."""
    kinds = ["Rule"] * len(result.rules) + ["Limit"] * len(result.limits)
    return [
        f"{kind} {status['name']!r}: {value} ({limit}). It {effect}."
        for kind, (status, value, limit, effect) in zip(kinds, rule_figures(result), strict=True)
        if result.rules or result.study.money
    ]


def late_rules_in_words(result: Figures) -> list[str]:
    """For the rules that early stages of the roll-out can't yet meet."""
    new = len(solution_of(result).rollout.sites)
    lines = [
        f"The roll-out meets the rule {status['name']!r} only once {step:,} of its {new:,} new sites are open."
        for status in result.rules
        if (step := status["met_from_step"] or 0) > 1
    ]
    if new > 1 and result.study.sites.most_turned_away is not None:
        lines.append("The service promise is for the whole plan. Until all its sites are open, some may miss it.")
    return lines


def one_place_in_words(result: Figures) -> list[str]:
    pairs = sharing_a_place(solution_of(result).problem, solution_of(result).plan)
    if not pairs:
        return []
    named = ", ".join(f"{quoted(first)} and {quoted(second)}" for first, second in pairs[:_MOST_NAMED])
    more = f", and {len(pairs) - _MOST_NAMED:,} more pairs" if len(pairs) > _MOST_NAMED else ""
    return [
        f"The plan opens two sites at the same place: {named}{more}. If they are options for one address, add a rule "
        'with per = "address" and at_most = 1, where address is a column of the sites table.'
    ]
