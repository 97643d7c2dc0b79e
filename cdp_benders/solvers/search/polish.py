"""Flipping single sites for as long as that pays."""

import numpy as np

from ...arrays import Floats, Offsets
from ...plan.state.state import PlanState
from ...results.figures.flips import OUT_OF_TIME, flip_table
from ...runtime.clock import Clock
from ..incumbent import Incumbent

# Flips are screened with changes under this share of a usual customer group's parcels counted to first order.
_SCREENING_SHARE = 1e-3


def state_of(incumbent: Incumbent) -> PlanState:
    state = incumbent.prepared.state(incumbent.plan.levels)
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


def polish(incumbent: Incumbent, table_seconds: float) -> None:
    """Leave a plan that no flip improves, and its table of flips, which takes about `table_seconds`.

    If time runs out, the flips that are known to pay are still made.
    """
    if not incumbent.has_plan or incumbent.flips is not None or incumbent.clock.stop.is_set():
        return
    clock = incumbent.clock
    least_gain = max(incumbent.savings_to_beat - incumbent.plan.savings, 1e-100)
    if incumbent.open_gap > 0 and incumbent.prepared.precision(_SCREENING_SHARE).when_trying:
        state = state_of(incumbent)
        screening = Clock(
            max(0.5 * clock.remaining, clock.remaining - table_seconds - incumbent.costing_seconds), clock.stop
        )
        while flip_once(incumbent, state, least_gain, screening):
            pass
        incumbent.offer(state.is_open)
    while incumbent.flips is None and not clock.expired:
        table = flip_table(incumbent.prepared, incumbent.plan, incumbent.workers, clock)
        incumbent.flips = None if (table["flip_note"] == OUT_OF_TIME).any() else table
        paying = _paying(np.arange(len(table)), -table["flip_cost"].to_numpy(), least_gain)
        if len(paying):
            state = state_of(incumbent)
            for site in paying[:, None]:
                state.adopt(site, state.flipped(site), least_gain)
            incumbent.offer(state.is_open)


def _paying(sites: Offsets, gains: Floats, least_gain: float) -> Offsets:
    paying = np.flatnonzero(gains >= least_gain)
    return sites[paying[np.argsort(-gains[paying], kind="stable")]]
