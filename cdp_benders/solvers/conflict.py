"""Why no plan exists: a smallest set of rules that can't hold together, and what could be reached."""

from collections.abc import Callable
from itertools import combinations

import numpy as np

from ..arrays import Flags
from ..plan.breaches import shortfall
from ..plan.problem import Problem
from ..plan.rule_constraints import BUDGET, MAX_CHANGES, MAX_SITES
from ..plan.rules import Rules
from ..results.figures.rule_status import limits_used
from ..results.words.money_units import money_units
from ..runtime.clock import Clock
from .rule_program import Finding, solve_rules

# Each question gets this many seconds. One that is not settled by then leaves its rule in the set.
_SECONDS_A_QUESTION = 3.0
_LEAST_SECONDS = 1.0
_MOST_RULES_PAIRED = 8
_MOST_NAMED = 6


def smallest_conflict(
    rules: Rules, has_no_plan: Callable[[Rules, Clock], bool], clock: Clock, has_promise: bool = False
) -> list[int]:
    """The rules at fault, given that all together have no plan. Unless time runs out, none can be left out."""

    def conflict(chosen: tuple[int, ...] | list[int]) -> bool:
        part = rules.only(np.isin(rules.rule, chosen))
        if clock.expired or not (has_promise or part.may_need_sites.any()):
            return False
        return has_no_plan(part, _for_a_question(clock))

    at_fault = np.unique(rules.rule).tolist()
    if has_promise and conflict(()):
        return []
    for size in range(1, min(len(at_fault), 3 if len(at_fault) <= _MOST_RULES_PAIRED else 2)):
        for chosen in combinations(at_fault, size):
            if conflict(chosen):
                return list(chosen)
    # The deletion filter. No set of two conflicts, so one of three is smallest.
    # Many rules go in halves first, then in quarters, and so on.
    step = len(at_fault)
    while step > 1 and not clock.expired:
        step = step // 2 if step > _MOST_RULES_PAIRED else 1
        for gone in [at_fault[max(end - step, 0) : end] for end in range(len(at_fault), 0, -step)]:
            others = [other for other in at_fault if other not in gone]
            if len(others) > 1 and conflict(others):
                at_fault = others
    return at_fault


def _for_a_question(clock: Clock) -> Clock:
    return Clock(min(_SECONDS_A_QUESTION, clock.remaining), clock.stop)


def explain_conflict(problem: Problem, usable: Flags, clock: Clock) -> str:
    """For rules that no plan keeps with the levels (D, L) at which sites can meet their minimum."""
    sites = problem.study.sites
    given = np.isfinite(sites.fixed_cost) & ~sites.ruled_out[:, None]

    def has_no_plan(part: Rules, own: Clock, levels: Flags = usable) -> bool:
        return solve_rules(part, levels, sites.kept, own.remaining).finding is Finding.NO_PLAN

    clock = Clock(max(clock.remaining, _LEAST_SECONDS), clock.stop)
    at_fault = smallest_conflict(problem.rules, has_no_plan, clock.share(0.7))
    rules = problem.rules.only(np.isin(problem.rules.rule, at_fault))
    needs_minima = (given != usable).any() and not has_no_plan(rules, _for_a_question(clock), given)
    reach = _reach(problem, rules, usable if needs_minima else given, clock)
    need = _need(problem, at_fault[-1], usable, clock)
    return " ".join(filter(None, [conflict_in_words(problem, at_fault, bool(needs_minima)), reach, need]))


def conflict_in_words(problem: Problem, at_fault: list[int], needs_minima: bool, needs_promise: bool = False) -> str:
    stated = len(problem.study.rules or ())
    names = [f"the rule {name!r}" if index < stated else name for index, name in enumerate(problem.rules.names)]
    named = [names[index] for index in at_fault]
    named += ["the service promise"] * needs_promise + ["the sites' min_demand"] * needs_minima
    if len(named) > _MOST_NAMED:
        named = [*named[: _MOST_NAMED - 2], f"{len(named) - _MOST_NAMED + 1:,} more rules", named[-1]]
    if len(named) == 1:
        return f"no plan exists, because {named[0]} can't be met."
    return f"no plan exists, because {', '.join(named[:-1])} and {named[-1]} can't hold together."


def _reach(problem: Problem, rules: Rules, usable: Flags, clock: Clock) -> str:
    """How near a plan can come to the first of the rules that asks for sites, while it keeps the others."""
    study = problem.study
    stated = study.rules or ()
    index = int(rules.rule[rules.may_need_sites][0])
    if index >= len(stated):
        return ""
    is_elastic = rules.may_need_sites & (rules.rule == index)
    if is_elastic.all():
        return f"All sites together come to {shortfall(study, stated[index], np.asarray(usable.any(axis=1)))}."
    nearest = solve_rules(rules, usable, study.sites.kept, _for_a_question(clock).remaining, elastic=is_elastic)
    if nearest.finding is not Finding.PLAN:
        return ""
    plan = "The nearest plan" if nearest.is_best else "The nearest plan that was found"
    return f"{plan} comes to {shortfall(study, stated[index], nearest.levels >= 0)} under {stated[index].name!r}."


def _need(problem: Problem, index: int, usable: Flags, clock: Clock) -> str:
    """How far a limit must be raised. All of the study's rules count, so that another of them doesn't fail next."""
    study = problem.study
    rules = problem.rules
    if index < len(study.rules or ()):
        return ""
    least = solve_rules(rules, usable, study.sites.kept, _for_a_question(clock).remaining, elastic=rules.rule == index)
    if least.finding is not Finding.PLAN:
        return ""
    used = limits_used(study, least.levels)
    money = money_units(study)
    if rules.names[index] == MAX_CHANGES and study.change_limit:
        need = f"max_changes to be {used['max_changes']:,}"
    elif rules.names[index] == MAX_SITES:
        need = f"max_sites to be {used['max_sites']:,}"
    elif rules.names[index] == BUDGET:
        need = "a budget of " + money.rate(f"{used['budget']:,.10g}")
    else:
        need = "an investment of " + money.amount(f"{used['investment']:,.10g}")
    return f"Any plan needs {need} or more." if least.is_best else f"The nearest plan that was found needs {need}."
