"""Kernels that pick the sites that repair a broken constraint. Shapes are those of `plan.rules`."""

import numpy as np

from ...arrays import Flags, Offsets, int64
from ...plan.rules import Constraints
from ...plan.state.rule_usage import RuleUsage, change_usage, has_room, use_of
from ...runtime.kernels import kernel, subkernel

_TRIES = 64
# Each pass takes the sites that repair at least this share of what the best did in the pass before.
_NEXT_BEST = 0.75


@subkernel
def broken_constraint(rules: Constraints, usage: RuleUsage, sites: Offsets, count: int) -> int:
    """One that holds any of the first `count` sites, or -1."""
    for i in range(count):
        for entry in range(rules.start[sites[i]], rules.start[sites[i] + 1]):
            if usage.used[rules.constraint[entry]] > rules.limit[rules.constraint[entry]]:
                return rules.constraint[entry]
    return -1


@subkernel
def repairing_site(
    rules: Constraints,
    usage: RuleUsage,
    constraint: int,
    levels: Offsets,
    kept: Flags,
    moved: Offsets,
    count: int,
    draw: float,
) -> int:
    """A site whose change may repair the constraint, but none of the first `count` `moved`; or -1."""
    length = rules.constraint_start[constraint + 1] - rules.constraint_start[constraint]
    place = draw  # uniform
    for turn in range(min(length, _TRIES)):
        # Golden steps scatter over a long constraint, whose open sites may lie together.
        place = (place + 0.6180339887498949) % 1.0
        offset = int(place * length) if length > _TRIES else (int(draw * length) + turn) % length
        entry = rules.by_constraint[rules.constraint_start[constraint] + offset]
        site = rules.site[entry]
        helps = False
        for level in range(rules.use.shape[1]):
            may_change = levels[site] >= 0 or not kept[site]
            helps |= may_change and rules.use[entry, level] < use_of(rules, entry, levels[site])
        if not kept[site]:
            helps |= use_of(rules, entry, levels[site]) > 0
            for link in range(rules.link_start[entry], rules.link_start[entry + 1] if levels[site] < 0 else 0):
                helps |= usage.covering[rules.element[link]] == 0
        for i in range(count):
            helps &= moved[i] != site
        if helps:
            return site
    return -1


@subkernel
def _repair(rules: Constraints, usage: RuleUsage, levels: Offsets, sites: Offsets, least: Offsets) -> None:
    """Open those of `sites` that lessen the excess most, until none does. It is the threshold greedy method."""
    enough = np.inf
    while usage.broken[0] > 0 and enough > 0:
        most = 0.0
        for site in sites:
            if levels[site] < 0 and usage.broken[0] > 0 and has_room(rules, usage, site, least[site]):
                before = usage.excess[0]
                change_usage(rules, usage, site, int64(-1), least[site])
                repaired = before - usage.excess[0]
                if repaired >= enough:
                    levels[site] = least[site]
                else:
                    change_usage(rules, usage, site, least[site], int64(-1))
                    most = max(most, repaired if repaired > 1e-12 else 0.0)
        enough = _NEXT_BEST * most


@kernel
def open_within_rules(
    rules: Constraints,
    usage: RuleUsage,
    levels: Offsets,
    wanted: Offsets,
    spare: Offsets,
    best: Offsets,
    least: Offsets,
) -> None:
    """Repair the plan with `wanted` sites and then with `spare` ones. Then open the other wanted ones while they fit.

    Sites that repair it take their `least` level (D,), and the others their `best`.
    """
    for sites in (wanted, spare):
        _repair(rules, usage, levels, sites, least)
    for site in wanted:
        if levels[site] < 0 and has_room(rules, usage, site, best[site]):
            levels[site] = best[site]
            change_usage(rules, usage, site, int64(-1), best[site])
