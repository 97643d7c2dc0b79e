"""Flipping single sites for as long as that pays, by the same flips that a result reports."""

import numpy as np

from ...results.flips import OUT_OF_TIME
from ..incumbent import Incumbent


def polish(incumbent: Incumbent) -> None:
    """Unless time runs out, leave a plan that no flip improves, with its flips."""
    clock = incumbent.clock
    clock.kept_back = 0.0
    incumbent.enter("last flips")
    while incumbent.has_plan and incumbent.flips is None and not clock.expired:
        began = clock.elapsed
        flips = incumbent.evaluator.flips(incumbent.plan, clock)
        incumbent.flips = None if (flips["flip_note"] == OUT_OF_TIME).any() else flips
        # A changed plan needs its flips anew, and costing it can't be cut short.
        kept_back = clock.elapsed - began + incumbent.costing_seconds
        gains = -flips["flip_cost"].to_numpy()
        paying = np.flatnonzero(incumbent.plan.savings + gains > incumbent.savings_to_beat)
        # Far apart, flips hardly affect each other, and costing a large plan is slow. So try many at once.
        groups = [paying[np.argsort(-gains[paying], kind="stable")]] if len(paying) else []
        while groups and clock.remaining > kept_back:
            group = groups.pop()
            before = incumbent.plan
            is_open = before.is_open
            is_open[group] ^= True
            incumbent.offer(is_open)
            if incumbent.plan is before and len(group) > 1:
                groups += np.array_split(group, 2)[::-1]
