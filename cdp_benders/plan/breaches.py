"""How a plan breaks its study's minima, limits and rules, in words."""

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..study.faults import quoted
from ..study.money import closing_costs
from ..study.study import SiteRule, Study
from .filling import ROUNDING as DEMAND_ROUNDING
from .filling import level_values, pair_demand, served_parcels, site_demand
from .problem import Problem
from .rule_constraints import BUDGET, MAX_CHANGES, MAX_SITES, ROUNDING
from .rules import Rules
from .service import Miss, miss_in_words, percent_apart, promise_misses, turned_away_shares

_MOST_NAMED = 8


def breaches(problem: Problem, is_open: Flags, rules: Rules) -> list[str]:
    """Of these sites at any levels."""
    economics = problem.economics
    sites = problem.study.sites
    demand = pair_demand(economics, problem.lists, is_open)
    workable = level_values(economics, demand)[0] > -np.inf
    meets_minimum = (level_values(economics.without_promise(), demand)[0] > -np.inf).any(axis=1)
    roomiest = np.where(np.isfinite(sites.fixed_cost), economics.capacity, -1.0).argmax(axis=1)
    most_served = site_demand(economics, served_parcels(economics, demand, roomiest))
    causes = _missed_minima(problem, is_open & ~meets_minimum, roomiest, demand, most_served)
    if economics.has_promise:
        misses = least_misses(problem, is_open & ~workable.any(axis=1), demand)
        causes += [miss_in_words(problem.study, miss, "at its largest turns away") for miss in misses]
    usable = np.where(workable.any(axis=1, keepdims=True), workable, np.isfinite(sites.fixed_cost))
    used = rules.by_constraint(rules.least_use(usable) * is_open[rules.site]) - rules.covered(is_open)
    return causes + rule_breaches(problem.study, rules, is_open, used)


def least_misses(problem: Problem, sites: Flags, demand: Floats) -> list[Miss]:
    """Of these sites (D,) under this demand (P,), each at the level that is best for its promise."""
    economics = problem.economics
    levels = np.where(np.isfinite(economics.fixed_cost), economics.most_demand, -1.0).argmax(axis=1)
    shares = turned_away_shares(problem.study, np.where(sites, levels, -1), site_demand(economics, demand))
    return promise_misses(problem.study, shares)


def breaches_at_levels(
    problem: Problem, levels: Offsets, demand: Floats, served: Floats, misses: list[Miss]
) -> list[str]:
    """Of a plan with these levels (D,), whose pairs have this demand (P,) and serve these parcels (P,)."""
    sites = problem.study.sites
    rules = problem.rules
    is_open = levels >= 0
    by_site = site_demand(problem.economics, served)
    is_short = is_open & (by_site < sites.min_demand * (1 - DEMAND_ROUNDING))
    causes = rule_breaches(problem.study, rules, is_open, rules.used_by(levels), at_any_levels=False)
    causes += _missed_minima(problem, is_short, levels, demand, by_site)
    causes += [miss_in_words(problem.study, miss) for miss in misses]
    return [f"{cause[0].upper()}{cause[1:]}." for cause in causes]


def _missed_minima(problem: Problem, is_short: Flags, levels: Offsets, demand: Floats, served: Floats) -> list[str]:
    """`demand` (P,) is by pair, and `served` (D,) by site."""
    sites = problem.study.sites
    attracted = site_demand(problem.economics, demand)
    causes = []
    for site in np.flatnonzero(is_short):
        capacity = sites.capacity[site, levels[site]]
        minimum = sites.min_demand[site]
        fault = f"holds at most {capacity:,.10g}" if capacity < minimum else f"attracts {attracted[site]:,.6g}"
        if problem.economics.on_days:
            fault = f"serves at most {served[site]:,.6g}"
        causes.append(f"site {sites.ids[site]!r} {fault} parcels, below its min_demand of {minimum:,.10g}")
    return causes


def rule_breaches(study: Study, rules: Rules, is_open: Flags, used: Floats, *, at_any_levels: bool = True) -> list[str]:
    """One for each rule of which these sites use (K,) too much. That is their least use, if `at_any_levels`."""
    they, their = ("they", "their") if at_any_levels else ("the plan's sites", "the plan's")
    are = "are at least" if at_any_levels else "are"
    stated = study.rules or ()
    limits = study.limits
    causes = []
    broken = np.flatnonzero(used > rules.limit)
    for index, first in zip(*np.unique(rules.rule[broken], return_index=True), strict=True):
        amount = used[broken[first]]
        if index < len(stated):
            sides = rules.limit[broken[rules.rule[broken] == index]]
            missing = shortfall(study, stated[index], is_open, may_lack=bool((sides < 0).any()))
            causes.append(f"{they} break the rule {stated[index].name!r}, with {missing}")
        elif rules.names[index] == MAX_SITES:
            causes.append(f"{they} number {amount:.0f}, and max_sites is {limits.max_sites}")
        elif rules.names[index] == BUDGET:
            causes.append(f"{their} fixed costs {are} {amount:,.10g}, over the budget of {limits.budget:,.10g}")
        elif rules.names[index] == MAX_CHANGES and (changes := study.change_limit):
            causes.append(f"{they} make {changes.used_by(is_open):,} changes, and max_changes is {changes.most:,}")
        else:
            amount += closing_costs(study).sum()
            causes.append(f"{their} one-off costs {are} {amount:,.10g}, over the limit of {limits.investment:,.10g}")
    return causes


def shortfall(study: Study, rule: SiteRule, is_open: Flags, may_lack: bool = True) -> str:
    """What these sites come to where they miss the rule. Unless they `may_lack`, too few sites are no fault."""
    stated = rule.stated
    counts = rule.open_counts(is_open)
    if stated.apart is not None:
        sets = (rule.sites[rule.start[n] : rule.start[n + 1]] for n in np.flatnonzero(counts > 1))
        pairs = dict.fromkeys(" and ".join(quoted(study.sites.ids[d]) for d in own[is_open[own]]) for own in sets)
        return f"sites too close: {_some(list(pairs))}"
    if stated.cover is not None:
        shares = rule.covered(is_open)
        is_missed = shares < stated.cover * (1 - ROUNDING)
        # However few parcels a home has, all of them are asked for.
        is_missed[rule.area[(counts == 0) & (stated.cover == 1)]] = True
        missed = np.flatnonzero(is_missed)
        shares = np.minimum(shares, stated.cover * (1 - ROUNDING))
        missed = missed[np.argsort(shares[missed], kind="stable")]
        values = [f"{percent_apart(share, stated.cover)} covered" for share in shares[missed]]
    else:
        too_many = counts > (np.inf if stated.at_most is None else stated.at_most)
        missed = np.flatnonzero(too_many | (may_lack & (counts < (stated.at_least or 0))))
        values = [f"{count:,} site{'s' * (count != 1)}" for count in counts[missed].tolist()]
    places = [f" in {quoted(rule.areas[area])}" * bool(stated.per) for area in missed]
    return _some([value + place for value, place in zip(values, places, strict=True)])


def _some(parts: list[str]) -> str:
    more = f" and {len(parts) - _MOST_NAMED:,} more" if len(parts) > _MOST_NAMED else ""
    return ", ".join(parts[:_MOST_NAMED]) + more
