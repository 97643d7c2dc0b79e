"""Flipping single sites for as long as that pays."""

import numpy as np

from ...arrays import Floats, Offsets
from ...plan.state.state import PlanState
from ...results.figures.flips import OUT_OF_TIME, flip_table
from ...runtime.clock import Clock
from ..incumbent import Incumbent

# Flips are screened with changes under this share of a usual customer group's parcels counted to first order.
_SCREENING_SHARE = 3e-4


def state_of(incumbent: Incumbent, margin: float | None = None) -> PlanState:
    prepared = incumbent.prepared
    state = prepared.state(incumbent.plan.levels, margin=prepared.margin if margin is None else margin)
    state.excuse_shortfalls()
    return state


def flip_once(incumbent: Incumbent, state: PlanState, least_gain: float, clock: Clock) -> bool:
    """Make the flips that gain this much, the best first, and return whether there were any."""
    prepared = incumbent.prepared
    precision = prepared.precision(_SCREENING_SHARE)
    sites = prepared.site_order[~state.pinned[prepared.site_order]]
    state.refresh_prices()
    gains = state.cost_flips(sites, precision, incumbent.workers, clock).gain
    return bool(state.flip(_paying(sites, gains, least_gain), least_gain, precision).is_kept.any())


def polish(incumbent: Incumbent) -> None:
    """Leave a plan that no flip improves, with its table. If time runs out, flips known to pay are still made."""
    clock = incumbent.clock
    least_gain = max(incumbent.savings_to_beat - incumbent.plan.savings, 1e-100)
    while incumbent.has_plan and incumbent.flips is None and not clock.expired:
        table = flip_table(incumbent.prepared, incumbent.plan, incumbent.workers, clock)
        incumbent.flips = None if (table["flip_note"] == OUT_OF_TIME).any() else table
        paying = _paying(np.arange(len(table)), -table["flip_cost"].to_numpy(), least_gain)
        plan = incumbent.plan
        # Without a margin, a flip may turn out to leave a site a hair below its minimum.
        for margin in sorted({0.0, incumbent.prepared.margin}):
            if not len(paying) or incumbent.plan is not plan:
                break
            state = state_of(incumbent, margin)
            for site in paying[:, None]:
                state.adopt(site, state.flipped(site), least_gain)
            incumbent.offer(state.is_open)


def _paying(sites: Offsets, gains: Floats, least_gain: float) -> Offsets:
    paying = np.flatnonzero(gains >= least_gain)
    return sites[paying[np.argsort(-gains[paying], kind="stable")]]
