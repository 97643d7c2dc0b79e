"""Why each site is in or out: the change in total cost if that one decision is flipped."""

import math
from collections.abc import Callable

import numpy as np
import pandas as pd

from ..arrays import Floats, Offsets
from ..plan.filling import level_values, with_minima_met
from ..plan.knapsacks import levels_within
from ..plan.levels import unbudgeted_levels
from ..plan.odds import MOST_ENTRIES, LogitProblem
from ..plan.plan import Plan
from ..plan.problem import Economics, Problem
from ..plan.rule_rows import ROUNDING
from ..plan.rules import Knapsack
from ..plan.shares import Touched, shares_of, trial_of, with_earnings
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.study import Study
from .flip_kernels import Flipped, Moves, Present, flip_lists, flip_logit, list_moves

# Under a binding budget each flip is a knapsack. Beyond this many sites × open sites, others keep their levels.
MOST_KNAPSACK_STEPS = 8_000
# In a large study, smaller changes in a site's share of a subzone are counted to first order.
_LEAST_SHARE = 5e-8
_GRACE_SECONDS = 0.5
_SITES_A_PIECE = 8
_MOST_PIECES = 256
OUT_OF_TIME = "unknown: the time ran out"
_HELD = "with the other sites at their present levels"
# Whether the flip is known to pay if rules and limits are set aside. No file has this column.
WOULD_PAY = "would_pay"
_COLUMNS = ["flip_cost", "flip_note", "demand_if_open", "savings_if_open", WOULD_PAY]


def unknown_flips(study: Study, reason: str) -> pd.DataFrame:
    return pd.DataFrame([_unknown(study, site, reason) for site in range(len(study.sites))], columns=_COLUMNS)


def _unknown(study: Study, site: int, reason: str) -> tuple[float, str, float, float, bool]:
    return math.nan, _status_note(study, site) or reason, math.nan, math.nan, False


def sampled_flips(problem: Problem, plan: Plan, workers: Workers, clock: Clock) -> pd.DataFrame:
    # A plan that was given may miss a minimum, which is no fault of any flip.
    economics = with_minima_met(problem.economics, plan.demand, plan.levels)
    is_open = plan.is_open
    cursor = np.zeros(problem.site_count, np.int64)
    no_pairs = np.empty(0, np.int32)
    list_moves(economics.pair_site, problem.lists, is_open, cursor, no_pairs, no_pairs, np.empty(0))
    start = np.append(0, np.cumsum(cursor))
    moves = Moves(start, np.empty(start[-1], np.int32), np.empty(start[-1], np.int32), np.empty(start[-1]))
    list_moves(economics.pair_site, problem.lists, is_open, start[:-1].copy(), *moves[1:])
    flips = _Flips(problem, economics, plan, plan.demand)

    def flip(sites: Offsets) -> None:
        flip_lists(economics, moves, Touched.none(problem.site_count), flips.present, sites, flips.after)

    return flips.table(flip, np.arange(problem.site_count), workers, clock)


def exact_flips(logit: LogitProblem, plan: Plan, workers: Workers, clock: Clock) -> pd.DataFrame:
    problem = logit.problem
    if logit.is_too_late(clock):
        return unknown_flips(problem.study, OUT_OF_TIME)
    odds = logit.odds
    columns = logit.columns
    economics = logit.problem.economics
    shares = shares_of(odds, plan.is_open, len(economics.saving))
    # The plan meets its minima, if only by the far customers whom `odds` leave out.
    economics = with_minima_met(economics, shares.demand, plan.levels)
    flips = _Flips(problem, economics, plan, shares.demand)
    least = _LEAST_SHARE * (len(odds.site) > MOST_ENTRIES // 8)

    if least:
        prices = level_values(economics, shares.demand)[1][np.arange(problem.site_count), plan.levels]
        shares = with_earnings(odds, shares, np.maximum(economics.saving - prices[economics.pair_site], 0.0))
    # Neighbours in turn find their rows in the cache.
    order = np.argsort(logit.main_rows, kind="stable")

    def flip(sites: Offsets) -> None:
        trial = trial_of(shares, problem.site_count)
        flip_logit(economics, odds, columns, shares, trial, flips.present, sites, least, flips.after)

    return flips.table(flip, order, workers, clock)


def _status_note(study: Study, site: int) -> str:
    return "must stay open" if study.sites.kept[site] else "ruled out" if study.sites.ruled_out[site] else ""


def _with_room_for(knapsack: Knapsack, used: float) -> Knapsack:
    return knapsack if used <= knapsack.limit else knapsack._replace(limit=used + ROUNDING * abs(used))


class _Flips:
    def __init__(self, problem: Problem, economics: Economics, plan: Plan, demand: Floats) -> None:
        self._problem = problem
        self._costs = economics.fixed_cost
        self._open = np.flatnonzero(plan.is_open)
        count = problem.site_count
        values = level_values(economics, demand)[0]
        rules = problem.rules
        use = np.array([knapsack.use for knapsack in rules.knapsacks]).reshape(-1, *values.shape)
        self.present = Present(
            plan.levels, unbudgeted_levels(values, self._costs), np.cumsum(plan.is_open) - 1, demand, values, use
        )
        self._resizing = (
            problem.rules.depend_on_levels and not plan.sizing_gap and count * len(self._open) <= MOST_KNAPSACK_STEPS
        )
        self.after = Flipped(
            gain=np.zeros(count),
            spending=np.zeros((count, len(use))),
            held_gain=np.zeros(count),
            short=np.zeros(count, np.int64),
            first_short=np.zeros(count, np.int64),
            attracted=np.zeros(count),
            own=np.zeros(values.shape),
            values=np.repeat(values[None, self._open], count * self._resizing, axis=0),
        )
        held = (self._open, plan.levels[self._open])
        best = (self._open, self.present.best_level[self._open])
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
        np.minimum.at(self._forbidden_by, rules.site[blocking], rules.rule[rules.row[blocking]])

    def table(self, flip: Callable[[Offsets], None], order: Offsets, workers: Workers, clock: Clock) -> pd.DataFrame:
        """`flip` fills the rows of `after` for some sites. Those that it hasn't reached in time stay unknown."""
        after = self.after
        is_known = np.zeros(len(order), bool)
        # A short grace lets an ordinary study have its flips after any run.
        grace = Clock(_GRACE_SECONDS)

        def flip_in_time(sites: Offsets) -> None:
            if not (clock.expired and grace.expired):
                flip(sites)
                is_known[sites] = True

        pieces = min(len(order), _MOST_PIECES, max(4 * workers.count, len(order) // _SITES_A_PIECE))
        list(workers.map(flip_in_time, np.array_split(order, pieces)))
        levels = np.where(self.present.level < 0, unbudgeted_levels(after.own, self._costs), self.present.best_level)
        rows = []
        for site, level in enumerate(levels.tolist()):
            if not is_known[site]:
                rows.append(_unknown(self._problem.study, site, OUT_OF_TIME))
                continue
            held = self.present.level[site]
            own = after.own[site, level] if held < 0 else self.present.values[site, held]
            own_change = own if held < 0 else -self.present.values[site, level]
            would_pay = not after.short[site] and after.gain[site] + own_change > 0
            gain = math.nan
            note = _status_note(self._problem.study, site) or self._broken_rule(site, own)
            if not note:
                gain, note, level = self._gain(site, level)
                own = after.own[site, level] if held < 0 else own
            rows.append((0.0 - gain, note, after.attracted[site], own if math.isfinite(own) else math.nan, would_pay))
        return pd.DataFrame(rows, columns=_COLUMNS)

    def _broken_rule(self, site: int, own: float) -> str:
        rule = self._forbidden_by[site]
        if rule < len(self._problem.study.rules or ()):
            return self._breaks(rule)
        if math.isinf(own):
            return "would miss its minimum demand"
        if short := self.after.short[site]:
            more = f" and {short - 1} more" if short > 1 else ""
            first = self._problem.study.sites.ids[self.after.first_short[site]]
            return f"would pull {first}{more} below the minimum demand"
        return self._breaks(rule) if rule < len(self._problem.rules.names) else ""

    def _breaks(self, rule: int) -> str:
        name = self._problem.rules.names[rule]
        return (
            f"would break the rule: {name}" if rule < len(self._problem.study.rules or ()) else f"would exceed {name}"
        )

    def _gain(self, site: int, level: int) -> tuple[float, str, int]:
        """What a flip adds to the saving within the budget, a note, and the site's level. `level` is its best."""
        after = self.after
        use = self.present.use[:, site]
        held = self.present.level[site]
        sign, own = (1, after.own[site]) if held < 0 else (-1, self.present.values[site])
        if not len(use) or (after.spending[site] + sign * use[:, level] <= self._best_slack).all():
            return self._best_saving - self._saving + after.gain[site] + sign * own[level], "", level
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
        rows = [knapsack.row for knapsack, exceeds in zip(rules.knapsacks, use > slack, strict=True) if exceeds]
        return " or ".join(rules.names[rules.rule[row]] for row in rows)
