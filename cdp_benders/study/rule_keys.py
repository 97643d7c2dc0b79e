"""Which keys of `[[rules]]` and `[money]` go together, and a rule in words."""

from collections import Counter
from typing import Any

from .faults import quoted
from .ids import as_text
from .schema import Rule, Settings

ONE_OFF_COLUMNS = ("opening_cost", "closing_cost")


def values_of(wanted: Any) -> list[Any]:
    """Of one column under `where`."""
    return wanted if isinstance(wanted, list) else [wanted]


def rule_faults(settings: Settings) -> list[str]:
    causes = [
        f"rules.{number}: {cause}"
        for number, rule in enumerate(settings.rules, 1)
        for cause in _faults_of(rule, settings.data.demand is not None)
    ]
    names = Counter(rule.name for rule in settings.rules if rule.name)
    return causes + [f"rules: {count} are named {quoted(name)}" for name, count in names.items() if count > 1]


def _faults_of(rule: Rule, has_demand: bool) -> list[str]:
    causes = []
    kinds = rule.is_count + sum(key is not None for key in (rule.apart, rule.cover, rule.turned_away_at_most))
    if kinds != 1:
        causes.append(
            "give at_most or at_least, or apart, or cover, or turned_away_at_most"
            + ", each in a rule of its own" * (kinds > 1)
        )
    if rule.season is not None and rule.turned_away_at_most is None:
        causes.append("season belongs to turned_away_at_most")
    if rule.except_ is not None and not rule.per:
        causes.append("except needs per, the column whose values it lists")
    if any(isinstance(area, dict | list) for area in rule.except_ or ()):
        causes.append("except: must be a list of values")
    if rule.cover is not None and rule.within is None:
        causes.append("cover needs within, the distance at which a site covers demand")
    if rule.cover is not None and not has_demand:
        causes.append("cover needs a demand table, since rankings have no distances")
    if rule.cover is None:
        causes += [f"{key} belongs to cover" for key in ("within", "weight") if getattr(rule, key) is not None]
    for column, wanted in rule.where.items():
        if not values_of(wanted) or any(isinstance(value, dict | list) for value in values_of(wanted)):
            causes.append(f"where.{column}: must be a value or a list of values")
    return causes


def money_faults(settings: Settings) -> list[str]:
    money = settings.money
    if money.years is not None:
        return [] if money.period else ['money.years needs the period of the study, such as period = "week"']
    keys = ["money.interest"] * bool(money.interest) + ["limits.investment"] * (settings.limits.investment is not None)
    for key in ONE_OFF_COLUMNS:
        keys += [f"site_types.{name}.{key}" for name, kind in settings.site_types.items() if getattr(kind, key)]
        keys += [f"defaults.sites.{key}"] * bool(settings.defaults.get("sites", {}).get(key))
    return [f"{key} needs years and period under [money], over which one-off costs are spread" for key in keys]


def in_words(rule: Rule, unit: str) -> str:
    """`unit` is that of the rule's distance, if it is known."""
    conditions = (f"{column} {' or '.join(map(as_text, values_of(wanted)))}" for column, wanted in rule.where.items())
    which = f" with {' and '.join(conditions)}" if rule.where else ""
    each = f" in each {rule.per}" if rule.per else ""
    each += f" but {', '.join(map(as_text, rule.except_))}" if rule.except_ else ""
    if rule.turned_away_at_most is not None:
        season = f" in {rule.season}" if rule.season else ""
        return f"No site{which} turns away over {100 * rule.turned_away_at_most:.6g}%{season}{each and ',' + each}"
    if rule.apart is not None:
        return f"Sites{which} at least {f'{rule.apart:,.10g} {unit}'.strip()} apart{each}"
    if rule.cover is not None:
        distance = f"{rule.within:,.10g} {unit}".strip()
        return f"{100 * rule.cover:.6g}% of {rule.weight or 'parcels'} within {distance} of a site{which}{each}"
    sides = {"at least": rule.at_least, "at most": rule.at_most}
    amounts = " and ".join(f"{side} {count:,}" for side, count in sides.items() if count is not None)
    last = rule.at_least if rule.at_most is None else rule.at_most
    return f"{amounts.capitalize()} site{'s' * (last != 1)}{which}{each}"
