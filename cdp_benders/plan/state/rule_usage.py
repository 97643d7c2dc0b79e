"""Kernels that follow a plan's use of the rules as its sites change. Shapes are those of `plan.rules`."""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Offsets
from ...runtime.kernels import subkernel
from ..rules import Constraints, Rules


class RuleUsage(NamedTuple):
    used: Floats  # (K,)
    covering: Offsets  # (J,) open sites
    excess: Floats  # (1,) over all limits, weighted
    broken: Offsets  # (1,) constraints

    @classmethod
    def of(cls, rules: Rules, levels: Offsets) -> "RuleUsage":
        used = rules.used_by(levels)
        excess = np.maximum(used - rules.limit, 0.0)
        covering = rules.covering(levels >= 0).astype(np.int64)
        return cls(used, covering, np.array([rules.weight @ excess]), np.array([np.count_nonzero(excess)]))


@subkernel
def use_of(rules: Constraints, entry: int, level: int) -> float:
    return rules.use[entry, level] if level >= 0 else 0.0


@subkernel
def change_usage(rules: Constraints, usage: RuleUsage, site: int, old: int, new: int) -> None:
    opened = int(new >= 0) - int(old >= 0)
    for entry in range(rules.start[site], rules.start[site + 1]):
        constraint = rules.constraint[entry]
        change = use_of(rules, entry, new) - use_of(rules, entry, old)
        for link in range(rules.link_start[entry], rules.link_start[entry + 1]):
            element = rules.element[link]
            was_covered = usage.covering[element] > 0
            usage.covering[element] += opened
            change += rules.share[element] * (int(was_covered) - int(usage.covering[element] > 0))
        before = max(0.0, usage.used[constraint] - rules.limit[constraint])
        usage.used[constraint] += change
        after = max(0.0, usage.used[constraint] - rules.limit[constraint])
        usage.excess[0] += rules.weight[constraint] * (after - before)
        usage.broken[0] += int(after > 0) - int(before > 0)


@subkernel
def has_room(rules: Constraints, usage: RuleUsage, site: int, level: int) -> bool:
    for entry in range(rules.start[site], rules.start[site + 1]):
        use = rules.use[entry, level]
        if use > 0 and usage.used[rules.constraint[entry]] + use > rules.limit[rules.constraint[entry]]:
            return False
    return True
