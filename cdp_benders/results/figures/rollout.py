"""The order in which to open a plan's new sites: each next one adds the most to those before it.

The changes to today's sites come first, and each site opens at its level in the plan. Fewer sites attract more
each, so every stage meets the sites' minima and the plan's limits. A rule that asks for sites is met only later.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...plan.given import with_levels_held
from ...plan.plan import Plan
from ...plan.prepared import PreparedProblem
from ...plan.problem import Problem
from ...plan.state.greedy import open_greedily
from ...runtime.clock import Clock

# Every site is tried at every step, if that visits no more entries than this. Work is counted and not timed, so that
# the order is repeatable. Otherwise each next site adds within the tolerance of the most.
_MOST_WORK = 4e7
_TOLERANCE = 0.01
# In a large study, changes under these shares of a usual customer group's parcels are counted to first order.
_LEAST_SHARES = 1e-3, 1e-6
# However late it is, an order may take this long, or this share of the time limit. That does for hundreds of sites.
_GRACE_SECONDS = 0.3
_GRACE_SHARE = 0.03
_FAR_OUT_OF_REACH = 2.0


@dataclass(frozen=True, eq=False)
class Rollout:
    sites: Offsets  # (N,) the new sites, in order
    savings: Floats  # (N + 1,) of the network before the first, and after each

    def share_of_gain(self, count: int) -> float:
        return float((self.savings[count] - self.savings[0]) / (self.savings[-1] - self.savings[0]))


def new_sites(problem: Problem, plan: Plan) -> Flags:
    return plan.is_open & (problem.study.sites.levels_today < 0)


def rollout_of(prepared: PreparedProblem, plan: Plan, clock: Clock) -> Rollout | None:
    """None if the clock runs out first. The savings are those of the order found, whether or not it is the best."""
    clock = clock.with_grace(max(_GRACE_SECONDS, _GRACE_SHARE * clock.time_limit))
    problem = with_levels_held(prepared.problem, plan.levels)
    problem = replace(problem, rules=problem.rules.none())
    is_new = new_sites(problem, plan)
    new = np.flatnonzero(is_new)
    state = prepared.state(
        np.where(is_new, -1, plan.levels), problem, holds_levels=True, margin=0.0, excuses_minima=True
    )
    work = len(new) ** 2 * (prepared.entry_count / problem.site_count + min(problem.site_count, 2000) / 4)
    tolerance = _TOLERANCE if work > _MOST_WORK else 0.0
    order = []
    done = 0
    began = clock.elapsed
    gains = [np.array([state.savings])]
    corrections = {0: state.van_correction}
    for sites, theirs in open_greedily(state, new, tolerance, prepared.precision(*_LEAST_SHARES), plan.levels):
        order.append(sites)
        done += len(sites)
        if problem.study.vans is not None:
            corrections[done] = state.van_correction
        # Early steps are the slowest, so their pace says only that an order is far out of reach.
        expected = (clock.elapsed - began) * (len(new) - done) / (done + 0.1 * len(new))
        if done < len(new) and expected > _FAR_OUT_OF_REACH * clock.remaining:
            return None
        gains.append(theirs)
    savings = np.cumsum(np.concatenate(gains))
    savings += np.interp(np.arange(len(savings)), list(corrections), list(corrections.values()))
    # The last stage is the plan itself, whose saving is known without the rounding of these sums.
    savings[-1] = plan.savings
    return Rollout(np.concatenate(order), savings)
