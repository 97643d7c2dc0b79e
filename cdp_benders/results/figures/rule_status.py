"""How a plan stands against each rule and limit of its study."""

from bisect import bisect_left
from typing import Any, Literal

import numpy as np

from ...arrays import Flags, Offsets
from ...plan.filling import level_values
from ...plan.plan import Plan
from ...plan.problem import Problem
from ...plan.rule_constraints import BUDGET, INVESTMENT, MAX_CHANGES, MAX_SITES, ROUNDING
from ...study.building.fleets import study_in_km
from ...study.money import investments
from ...study.study import SiteRule, Study
from .flips import BROKEN_RULE
from .rule_areas import area_values
from .solution import Solution

RuleStatus = dict[str, Any]
Effect = Literal["is broken", "binds", "may bind", "does not bind"]

_LIMITS = {"max_sites": MAX_SITES, "budget": BUDGET, "investment": INVESTMENT, "max_changes": MAX_CHANGES}
# Sites this near each other, in km, are at one place. Where the unit is unknown they must coincide.
_ONE_PLACE = 0.01  # km


def binding_rules(problem: Problem, plan: Plan, among: Flags | bool = True) -> set[int]:
    """Those that forbid adding or dropping some site `among` these (D,), or keep one from its best level."""
    rules = problem.rules
    sites = problem.study.sites
    blocking = rules.blocking(plan.is_open) & (among & ~(sites.kept | sites.ruled_out))[rules.site]
    rows = rules.constraint[blocking].tolist()
    if rules.depend_on_levels:
        best = level_values(problem.economics, plan.demand)[0].argmax(axis=1)
        rows += [row for row, use, limit in rules.knapsacks if use[plan.is_open, best[plan.is_open]].sum() > limit]
    return set(rules.rule[rows].tolist())


def _is_at_limit(value: float, limit: float) -> bool:
    return abs(value - limit) <= ROUNDING * limit


def rule_statuses(solution: Solution) -> list[RuleStatus]:
    """One for each of `[[rules]]`."""
    binding = binding_rules(solution.problem, solution.plan)
    statuses = []
    for index, rule in enumerate(solution.study.rules or ()):
        stated = rule.stated
        areas = area_values(solution, rule)
        area = areas.tightest
        number = int if stated.is_count else float
        value = None if np.isnan(areas.value[area]) else number(areas.value[area])
        limit = number(areas.limit[area])
        if stated.turned_away_at_most is not None:
            binds = _promise_effect(solution, rule) != "does not bind"
        else:
            asks_for_nothing = limit == 0 and stated.at_most != 0
            is_full = stated.apart is None and _is_at_limit(value or 0, limit) and not asks_for_nothing
            binds = index in binding or is_full
        statuses.append(
            {
                "name": rule.name,
                "value": value,
                "limit": limit,
                "binding": binds,
                "area": rule.areas[area] if stated.per and value is not None else None,
                "met_from_step": _first_step_that_meets(rule, solution.plan.is_open, solution.rollout.sites),
            }
        )
    return statuses


def limits_used(study: Study, levels: Offsets) -> dict[str, float]:
    """How much of each limit these levels (D,) use, by its key."""
    is_open = levels >= 0
    used = {
        "max_sites": int(is_open.sum()),
        "budget": float(study.sites.fixed_cost[is_open, levels[is_open]].sum()),
        "investment": float(investments(study, levels).sum()),
    }
    if study.change_limit is not None:
        used["max_changes"] = study.change_limit.used_by(is_open)
    return used


def _money_limits_in_the_way(solution: Solution, among: Flags) -> set[int]:
    """Those that lack the room to add or drop some site `among` these (D,), as the others stand."""
    rules = solution.problem.rules
    sites = solution.study.sites
    levels = solution.plan.levels
    among = among & ~sites.kept & ~sites.ruled_out
    found = set()
    for constraint, use, limit in rules.knapsacks:
        held = np.where(levels >= 0, use[np.arange(len(levels)), levels], 0.0)
        largest = use.max(axis=1, where=np.isfinite(sites.fixed_cost), initial=0.0)
        if (np.where(levels >= 0, -held, largest)[among] > max(limit - held.sum(), 0.0)).any():
            found.add(int(rules.rule[constraint]))
    return found


def _held_back(solution: Solution) -> Flags:
    """(D,): the flips that would pay if no limit stood in the way, and that no rule forbids."""
    flips = solution.flips
    is_ruled_out = flips["flip_note"].str.startswith(BROKEN_RULE) | (flips["flip_cost"] < 0)
    return solution.would_pay & ~is_ruled_out.to_numpy(bool)


def limit_statuses(solution: Solution) -> list[RuleStatus]:
    """One for each key of `[limits]`, and one for `max_changes`."""
    problem = solution.problem
    plan = solution.plan
    study = problem.study
    names = problem.rules.names
    indices = binding_rules(problem, plan)
    if problem.rules.knapsacks:
        is_unknown = solution.flips["flip_note"].str.startswith("unknown").to_numpy(bool)
        indices |= _money_limits_in_the_way(solution, _held_back(solution) | is_unknown)
    binding = {names[index] for index in indices if index >= len(study.rules or ())}
    values = limits_used(study, plan.levels)
    limits = study.limits.model_dump()
    if study.change_limit is not None:
        limits["max_changes"] = study.change_limit.most
    return [
        {"name": key, "value": value, "limit": limit, "binding": _LIMITS[key] in binding or value >= limit}
        for key, value in values.items()
        if (limit := limits[key]) is not None
    ]


def effects(solution: Solution, statuses: list[RuleStatus]) -> list[Effect]:
    """Of each rule and then each limit.

    One that alone forbids a flip that would pay binds. One that forbids other flips may forbid a swap that pays.
    """
    problem = solution.problem
    plan = solution.plan
    rules = problem.rules
    stated_rules = problem.study.rules or ()
    stated = len(stated_rules)
    blocking = rules.blocking(plan.is_open)
    forbidden = np.unique(np.column_stack([rules.site, rules.rule[rules.constraint]])[blocking], axis=0)
    has_one_rule = np.bincount(forbidden[:, 0], minlength=problem.site_count) == 1
    costly = binding_rules(problem, plan, solution.would_pay & has_one_rule)
    costly |= _money_limits_in_the_way(solution, _held_back(solution))
    broken = set(rules.rule[rules.used_by(plan.levels) > rules.limit].tolist())
    index_of = {name: index for index, name in enumerate(rules.names) if index >= stated}
    found: list[Effect] = []
    for place, status in enumerate(statuses):
        index = place if place < stated else index_of.get(_LIMITS[status["name"]])
        if place < stated and stated_rules[place].stated.turned_away_at_most is not None:
            found.append(_promise_effect(solution, stated_rules[place]))
        elif index in broken:
            found.append("is broken")
        elif not status["binding"]:
            found.append("does not bind")
        elif index in costly or _is_at_limit(status["value"] or 0, status["limit"]):
            found.append("binds")
        else:
            found.append("may bind")
    return found


def _promise_effect(solution: Solution, rule: SiteRule) -> Effect:
    """A promise binds if a site is larger for its sake, or is open at a loss to relieve another."""
    plan = solution.plan
    if not area_values(solution, rule).met.all():
        return "is broken"
    if solution.simulated:
        return "may bind"
    economics = solution.problem.economics
    sites = rule.sites[plan.is_open[rule.sites]]
    unpromised = level_values(economics.without_promise(), plan.demand)[0]
    promised = level_values(economics, plan.demand)[0]
    notes = solution.flips["flip_note"]
    is_held = (notes.str.startswith(BROKEN_RULE) & notes.str.contains(rule.name, regex=False)).to_numpy()
    loses = solution.decisions["savings"].to_numpy() < 0
    if (unpromised[sites].max(axis=1) > promised[sites].max(axis=1)).any() or (is_held & plan.is_open & loses).any():
        return "binds"
    return "may bind" if is_held.any() else "does not bind"


def _first_step_that_meets(rule: SiteRule, is_open: Flags, order: Offsets) -> int | None:
    """0 if the rule holds before any new site opens. None for a promise, or where an order is needed and missing."""
    stated = rule.stated
    if stated.turned_away_at_most is not None:
        return None
    if not stated.cover and not stated.at_least:
        return 0

    def is_met(step: int) -> bool:
        stage = is_open.copy()
        stage[order[step:]] = False
        if stated.cover:
            return bool(rule.covered(stage).min() >= stated.cover * (1 - ROUNDING))
        return bool(rule.open_counts(stage).min() >= stated.at_least)

    return bisect_left(range(len(order)), True, key=is_met) if len(order) and is_met(len(order)) else None


def sharing_a_place(problem: Problem, plan: Plan) -> list[tuple[str, str]]:
    """The pairs of open sites at one place that no rule is about, but for those that both exist today."""
    study = problem.study
    places = study.sites.coordinates
    if places is None:
        return []
    from scipy.spatial import KDTree

    opened = np.flatnonzero(plan.is_open)
    points = study_in_km(study, places[opened])
    # Each site's nearest is enough, and a list with no true places has very many pairs.
    km, nearest = KDTree(points).query(points, 2, distance_upper_bound=_ONE_PLACE * study.georeferenced + 1e-12)
    pairs = np.column_stack([np.arange(len(opened)).repeat(2), nearest.ravel()])[np.isfinite(km).ravel()]
    pairs = np.unique(np.sort(pairs[pairs[:, 0] != pairs[:, 1]], axis=1), axis=0)
    exists = study.sites.levels_today >= 0
    return [
        (study.sites.ids[first], study.sites.ids[second])
        for first, second in opened[pairs]
        if not (exists[first] and exists[second]) and not _share_a_rule(study, first, second)
    ]


def _share_a_rule(study: Study, first: int, second: int) -> bool:
    """Whether a count by area holds just the sites of their place, so that the planner has thought of them."""
    assert study.sites.coordinates is not None
    for rule in study.rules or ():
        if rule.stated.per and rule.stated.at_most is not None:
            for own in rule.owner[rule.sites == first]:
                sites = rule.sites[rule.start[own] : rule.start[own + 1]]
                if second in sites and np.allclose(study.sites.coordinates[sites], study.sites.coordinates[first]):
                    return True
    return False
