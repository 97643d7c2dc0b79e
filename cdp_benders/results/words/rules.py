"""A result's rules in plain words."""

from ...study.faults import quoted
from ..figures.figures import Figures, solution_of
from ..figures.rule_status import Effect, RuleStatus, effects, sharing_a_place
from .money_units import money_units

_MOST_NAMED = 3


def rule_figures(result: Figures) -> list[tuple[RuleStatus, str, str, Effect]]:
    """Each rule and then each limit, with its value and its limit as text, and what it does to the plan."""
    study = result.study
    rows = []
    for status, rule in zip(result.rules, study.rules or (), strict=True):
        value = status["value"]
        limit = status["limit"]
        if rule.stated.cover is not None:
            texts = f"{value:.1%}", f"at least {100 * limit:.6g}%"
        elif rule.stated.apart is not None:
            unit = f" {study.length_unit}".rstrip()
            texts = "no two sites" if value is None else f"{value:,.4g}{unit}", f"at least {limit:,.10g}{unit}"
        else:
            side = "exactly" if rule.stated.at_most == rule.stated.at_least else "at least"
            side = "at most" if limit != rule.stated.at_least else side
            texts = f"{value:,}", f"{side} {limit:,}"
        place = "" if status["area"] is None else f" in {status['area']}"
        rows.append((status, texts[0] + place, texts[1]))
    money = money_units(study)
    for one in result.limits:
        spell = money.rate if one["name"] == "budget" else money.amount if one["name"] == "investment" else str
        rows.append((one, spell(f"{round(one['value'], 2):,.12g}"), "at most " + spell(f"{one['limit']:,.12g}")))
    found = effects(
        solution_of(result).problem,
        solution_of(result).plan,
        [*result.rules, *result.limits],
        solution_of(result).would_pay,
    )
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
    return [
        f"The roll-out meets the rule {status['name']!r} only once {step:,} of its {new:,} new sites are open."
        for status in result.rules
        if (step := status["met_from_step"] or 0) > 1
    ]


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
