"""Why each site is in or out: the change in total cost if that one decision is flipped."""

import math

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...plan.knapsacks import levels_within
from ...plan.levels import unbudgeted_levels
from ...plan.plan import Plan
from ...plan.prepared import PreparedProblem
from ...plan.problem import Problem
from ...plan.rule_constraints import ROUNDING
from ...plan.rules import Knapsack
from ...plan.service import promises_at
from ...plan.state.state import PlanState
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ...study.study import Study

# Under a binding budget each flip is a knapsack. Beyond this many sites × open sites, others keep their levels.
MOST_KNAPSACK_STEPS = 8_000
# In a large study, changes under this share of a usual customer group's parcels are counted to first order.
LEAST_SHARE = 1e-5
# This lets an ordinary study have its flips after any run.
_GRACE_SECONDS = 0.5
OUT_OF_TIME = "unknown: the time ran out"
BROKEN_RULE = "would break the rule: "
_MARGINAL = "by the vans' marginal costs, as time was short"
_HELD = "with the other sites at their present levels"
# Whether the flip is known to pay if rules and limits are set aside. No file has this column.
WOULD_PAY = "would_pay"
_COLUMNS = ["flip_cost", "flip_note", "demand_if_open", "savings_if_open", WOULD_PAY]


def unknown_flips(study: Study, reason: str) -> pd.DataFrame:
    return pd.DataFrame([_unknown(study, site, reason) for site in range(len(study.sites))], columns=_COLUMNS)


def _unknown(study: Study, site: int, reason: str) -> tuple[float, str, float, float, bool]:
    return math.nan, _status_note(study, site) or reason, math.nan, math.nan, False


def flip_table(
    prepared: PreparedProblem, plan: Plan, workers: Workers, clock: Clock, problem: Problem | None = None
) -> pd.DataFrame:
    """A row for each site. `problem` may hold the plan's sites to their levels."""
    state = prepared.state(plan.levels, problem, holds_levels=True, margin=0.0)
    # A plan that was given may miss a minimum, which is no fault of any flip.
    state.excuse_shortfalls()
    clock = clock.with_grace(_GRACE_SECONDS)
    table = _Flips(prepared, state, plan, workers, clock).table()
    if prepared.study.vans is None:
        return table
    return _by_the_van_model(table, prepared.state(plan.levels, state.problem, margin=0.0), clock)


def _by_the_van_model(table: pd.DataFrame, state: PlanState, clock: Clock) -> pd.DataFrame:
    """Correct each flip's cost, which is by marginal costs. That needs the flip made and undone."""
    costs = table["flip_cost"].to_numpy(copy=True)
    notes = table["flip_note"].to_numpy(copy=True)
    levels = state.levels.copy()
    before = state.van_correction
    # The closest calls come first.
    for site in np.argsort(costs)[: np.count_nonzero(~np.isnan(costs)), None]:
        if clock.expired:
            notes[site] = _MARGINAL
            continue
        state.apply(site, state.flipped(site))
        state.resize()
        costs[site] -= state.van_correction - before
        state.move_to(levels)
    return table.assign(flip_cost=costs, flip_note=notes)


def _status_note(study: Study, site: int) -> str:
    return "must stay open" if study.sites.kept[site] else "ruled out" if study.sites.ruled_out[site] else ""


def _with_room_for(knapsack: Knapsack, used: float) -> Knapsack:
    return knapsack if used <= knapsack.limit else knapsack._replace(limit=used + ROUNDING * abs(used))


class _Flips:
    def __init__(self, prepared: PreparedProblem, state: PlanState, plan: Plan, workers: Workers, clock: Clock) -> None:
        problem = state.problem
        rules = problem.rules
        count = problem.site_count
        values = state.values
        use = np.array([knapsack.use for knapsack in rules.knapsacks]).reshape(-1, *values.shape)
        self._problem = problem
        self._costs = problem.economics.fixed_cost
        self._levels = plan.levels
        self._values = values
        self._use = use
        self._open = np.flatnonzero(plan.is_open)
        self._best_level = unbudgeted_levels(values, self._costs)
        self._resizing = (
            rules.depend_on_levels and not plan.sizing_gap and count * len(self._open) <= MOST_KNAPSACK_STEPS
        )
        order = prepared.site_order
        effects = state.cost_flips(order, prepared.precision(LEAST_SHARE), workers, clock, self._resizing)
        self._after = effects.of(np.argsort(order))
        held = (self._open, plan.levels[self._open])
        best = (self._open, self._best_level[self._open])
        self._saving = values[held].sum()
        self._best_saving = values[best].sum()
        # A plan that was given may exceed a limit, which is no fault of a flip that adds nothing to that.
        self._knapsacks = [_with_room_for(one, one.use[held].sum()) for one in rules.knapsacks]
        limits = np.array([knapsack.limit for knapsack in self._knapsacks])
        self._slack = limits - use[:, *held].sum(axis=1)
        self._best_slack = limits - use[:, *best].sum(axis=1)
        # For each site, the first rule that forbids its flip.
        blocking = rules.blocking(plan.is_open)
        self._forbidden_by = np.full(count, len(rules.names))
        np.minimum.at(self._forbidden_by, rules.site[blocking], rules.rule[rules.constraint[blocking]])

    def table(self) -> pd.DataFrame:
        after = self._after
        levels = np.where(self._levels < 0, unbudgeted_levels(after.own, self._costs), self._best_level)
        rows = []
        for site, level in enumerate(levels.tolist()):
            if math.isnan(after.gain[site]):
                rows.append(_unknown(self._problem.study, site, OUT_OF_TIME))
                continue
            held = self._levels[site]
            own = after.own[site, level] if held < 0 else self._values[site, held]
            own_change = own if held < 0 else -self._values[site, level]
            would_pay = not after.short[site] and after.best_gain[site] + own_change > 0
            gain = math.nan
            note = _status_note(self._problem.study, site) or self._broken_rule(site, own)
            if not note:
                gain, note, level = self._gain(site, level)
                own = after.own[site, level] if held < 0 else own
            rows.append((0.0 - gain, note, after.attracted[site], own if math.isfinite(own) else math.nan, would_pay))
        return pd.DataFrame(rows, columns=_COLUMNS)

    def _broken_rule(self, site: int, own: float) -> str:
        rule = self._forbidden_by[site]
        economics = self._problem.economics
        if rule < len(self._problem.study.rules or ()):
            return self._breaks(rule)
        if math.isinf(own):
            greatest = economics.most_demand[site, np.isfinite(economics.fixed_cost[site])].max(initial=0.0)
            is_too_busy = economics.has_promise and self._after.attracted[site] > greatest
            return self._breaks_promise(site) if is_too_busy else "would miss its minimum demand"
        if short := self._after.short[site]:
            # To close a site only adds to the others' demand, and to open one only takes from it.
            if economics.has_promise and self._levels[site] >= 0:
                return self._breaks_promise(self._after.first_short[site])
            more = f" and {short - 1} more" if short > 1 else ""
            first = self._problem.study.sites.ids[self._after.first_short[site]]
            return f"would pull {first}{more} below the minimum demand"
        return self._breaks(rule) if rule < len(self._problem.rules.names) else ""

    def _breaks_promise(self, site: int) -> str:
        return BROKEN_RULE + " or ".join(promises_at(self._problem.study, site))

    def _breaks(self, rule: int) -> str:
        name = self._problem.rules.names[rule]
        return BROKEN_RULE + name if rule < len(self._problem.study.rules or ()) else f"would exceed {name}"

    def _gain(self, site: int, level: int) -> tuple[float, str, int]:
        """What a flip adds to the saving within the budget, a note, and the site's level. `level` is its best."""
        after = self._after
        use = self._use[:, site]
        held = self._levels[site]
        sign, own = (1, after.own[site]) if held < 0 else (-1, self._values[site])
        if not len(use) or (after.spending[site] + sign * use[:, level] <= self._best_slack).all():
            return self._best_saving - self._saving + after.best_gain[site] + sign * own[level], "", level
        if self._resizing:
            others = self._open != site
            sites = self._open[others]
            values = after.values[site, others]
            if held < 0:
                sites = np.append(sites, site)
                values = np.vstack([values, own])
            sizing = levels_within(self._knapsacks, sites, values, self._costs[sites])
            if sizing is None:
                exceeded = self._exceeded(after.spending[site] + sign * use[:, level], self._best_slack)
                return math.nan, f"would exceed {exceeded}", level
            if not sizing.sizing_gap:
                gain = values[np.arange(len(values)), sizing.levels].sum() - self._saving
                return gain, "", sizing.levels[-1] if held < 0 else held
            self._resizing = False
        if held < 0:
            fits = (use <= self._slack[:, None]).all(axis=0) & np.isfinite(own)
            level = int(np.where(fits, own, -np.inf).argmax()) if fits.any() else level
        else:
            level = held
        if (sign * use[:, level] > self._slack).any():
            return math.nan, f"would exceed {self._exceeded(sign * use[:, level], self._slack)}, {_HELD}", level
        return after.held_gain[site] + sign * own[level], _HELD, level

    def _exceeded(self, use: Floats, slack: Floats) -> str:
        """The names of the limits on levels that have no room for this use (B,)."""
        rules = self._problem.rules
        exceeded = [
            knapsack.constraint for knapsack, exceeds in zip(rules.knapsacks, use > slack, strict=True) if exceeds
        ]
        return " or ".join(rules.names[rules.rule[constraint]] for constraint in exceeded)
