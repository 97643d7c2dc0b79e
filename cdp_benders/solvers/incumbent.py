"""The best plan and the best bound so far, which every method feeds."""

import math
import warnings
from collections import defaultdict, deque
from collections.abc import Callable
from dataclasses import replace

import numpy as np
import pandas as pd

from ..arrays import Flags, Offsets
from ..options import DEFAULT_GAP_OF_COST, DEFAULT_GAP_OF_SAVING
from ..plan.plan import Plan, cost_plan, kept_plan, size_sites
from ..plan.prepared import PreparedProblem
from ..plan.problem import Problem
from ..results.progress import Progress
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.money import cost_of_closing_all, level_costs
from ..study.study import Study
from .cuts import Cut
from .space import Space, best_values

# Plans closer than this share of the cost, or of the saving where that is smaller, count as equally good.
TIE = 1e-9
# A bound is a long sum of floats, so it may fall short of a plan by these shares of the saving and of the baseline.
_BOUND_ROUNDING = 1e-8
_BASELINE_ROUNDING = 1e-12
# Cuts are checked against the best plan, and this many of those that were costed last.
_RECENT_PLANS = 16


class Incumbent:
    """Each plan is costed exactly. A plan that beats a bound withdraws the proof for good.

    Args:
        prepared: The problem, on which each plan that is offered is costed.
        workers: The run's threads.
        gap: The share of the cost within which a plan counts as optimal; None for the defaults of `options`.
        clock: The run's.
        listener: Is told of each new stage, plan and bound.
    """

    def __init__(
        self,
        prepared: PreparedProblem,
        workers: Workers,
        gap: float | None,
        clock: Clock,
        listener: Callable[[Progress], None] | None = None,
    ) -> None:
        self.prepared = prepared
        self.study = prepared.study
        self.workers = workers
        self.gap = gap
        self.clock = clock
        self.problem = prepared.problem_for(self.study.sites.kept, workers)  # the one that `plan` was costed on
        unaided = kept_plan(self.problem)
        may_need_sites = self.problem.rules.may_need_sites.any() or self.problem.economics.has_promise
        plan = cost_plan(self.problem, self.problem.kept) if may_need_sites else unaided
        # Until a plan keeps the rules, a stand-in that saves less than any plan lets the bounds work as usual.
        self.has_plan = plan is not None
        self.plan = plan or replace(unaided, savings=_below_any_saving(self.study), sizing_gap=0.0)
        self.flips: pd.DataFrame | None = None  # of this plan, once they are known
        self.goes_on_to_proof = False  # beyond the gap asked for, where that is quick
        self.false_proof = ""  # what went wrong, once a plan has beaten a bound
        self.costing_seconds = 0.0  # of the last plan that was offered
        self.history: list[Progress] = []
        self.stage_seconds: dict[str, float] = defaultdict(float)
        self._listener = listener
        self._stage = "preparing"
        self._stage_began = 0.0
        self._bound = math.inf
        self._bound_tolerance = 0.0
        self._ceiling = self.plan.savings + self.plan.sizing_gap
        self._costed = {np.packbits(self.plan.is_open).tobytes()}
        self._recent: deque[tuple[Offsets, float]] = deque(maxlen=_RECENT_PLANS)  # levels and savings

    @property
    def total_cost(self) -> float:
        return max(0.0, self.study.baseline_cost - self.plan.savings)

    @property
    def savings_to_beat(self) -> float:
        """A part of the search that can't save more than this may be dropped."""
        return self.plan.savings + TIE * min(self.total_cost, abs(self.plan.savings))

    @property
    def savings_bound(self) -> float:
        """It equals the plan's saving where the two differ by no more than a tie or rounding."""
        bound = max(self._bound, self._ceiling)
        return bound if bound > self.savings_to_beat else self.plan.savings

    @property
    def open_gap(self) -> float:
        """How much more another plan may save."""
        return self.savings_bound - self.plan.savings

    @property
    def allowed_gap(self) -> float:
        return self.allowed_gap_at(self.plan.savings)

    def allowed_gap_at(self, savings: float) -> float:
        """How far from the bound a plan with this saving may be, and count as optimal."""
        return allowed_gap(self.study, self.gap, savings)

    @property
    def sizing_gap(self) -> float:
        """How much more a plan that was offered might save at other levels. The search doesn't return to it."""
        return self._ceiling - self.plan.savings if self._ceiling > self.savings_to_beat else 0.0

    @property
    def lower_bound(self) -> float | None:
        if self._bound == math.inf:
            return None
        return max(0.0, self.study.baseline_cost - self.savings_bound)

    @property
    def proven(self) -> bool:
        lower_bound = self.lower_bound
        return self.has_plan and lower_bound is not None and self.total_cost - lower_bound <= self.allowed_gap

    @property
    def finished(self) -> bool:
        """Whether more bounding is of no use."""
        if self.clock.expired or self.false_proof:
            return True
        return self.open_gap <= 0 if self.goes_on_to_proof or not self.has_plan else self.proven

    def offer(self, is_open: Flags) -> None:
        """Cost the plan that opens these sites, and keep it if it is the best so far."""
        key = np.packbits(is_open).tobytes()
        if key in self._costed or not self.problem.rules.allow(is_open):
            return
        self._costed.add(key)
        began = self.clock.elapsed
        problem = self.prepared.problem_for(is_open, self.workers)
        plan = cost_plan(problem, is_open)
        self.costing_seconds = self.clock.elapsed - began
        if plan is not None:
            self.offer_costed(problem, plan)

    def offer_costed(self, problem: Problem, plan: Plan) -> None:
        """As `offer`, for a plan that was costed on a problem from `prepared`."""
        self._recent.append((plan.levels, plan.savings))
        self._ceiling = max(self._ceiling, plan.savings + plan.sizing_gap)
        if plan.savings > self.plan.savings:
            self.problem = problem
            self.plan = plan
            self.has_plan = True
            self.flips = None
            self.check(self._bound, self._bound_tolerance)
            self._report()

    def settle_for(self, problem: Problem, plan: Plan) -> None:
        """Once the search is over, take a plan that may save less than the best. The bound stays where it is."""
        self.offer_costed(problem, plan)
        self._bound = self.savings_bound
        self._ceiling = plan.savings + self.sizing_gap
        self.problem = problem
        self.plan = plan
        self.flips = None
        self._report()

    def offer_within(self, space: Space, is_open: Flags) -> None:
        """Offer one of the space's plans, unless its smaller problem shows quickly that the plan is no better."""
        problem = space.problem
        if not problem.rules.allow(is_open):
            return
        values = best_values(problem.economics, space.customers.demand_under(is_open))[is_open]
        to_beat = self.plan.savings - problem.empty_savings
        if values.max(axis=1).sum() <= to_beat:
            return
        if problem.rules.depend_on_levels:
            sizing = size_sites(problem, is_open, values)
            if sizing is None:
                return
            if values[np.arange(len(values)), sizing.levels].sum() + sizing.sizing_gap <= to_beat:
                return
        self.offer(is_open)

    def bound_savings(self, bound: float, tolerance: float = 0.0) -> None:
        """Record that no plan saves more than `bound`, which may be off by a solver's `tolerance`.

        It must hold for all plans, and so also for those that were dropped as no better than the best.
        """
        if bound < self._bound and not self.false_proof:
            self._bound = float(bound)
            self._bound_tolerance = tolerance
            self.check(bound, tolerance)
            self._report()

    def check(self, bound: float, tolerance: float = 0.0) -> None:
        """Withdraw the proof if the best plan beats this bound, which should hold for it."""
        if self.has_plan:
            self._withdraw_if_beaten(self.plan.savings, bound, tolerance)

    def check_cut(self, space: Space, cut: Cut) -> None:
        """Withdraw the proof if a costed plan that lies in the space saves more than the cut allows it."""
        best = [(self.plan.levels, self.plan.savings)] if self.has_plan else []
        for levels, savings in (*best, *self._recent):
            if not self.false_proof and space.holds(levels):
                sites = np.flatnonzero(levels >= 0)
                terms = np.append(cut.terms[sites, levels[sites]], (space.problem.empty_savings, cut.constant))
                rounding = _BOUND_ROUNDING * float(np.abs(terms).sum(where=np.isfinite(terms)))
                self._withdraw_if_beaten(savings, float(terms.sum()), rounding)

    def _withdraw_if_beaten(self, savings: float, bound: float, tolerance: float) -> None:
        rounding = _BOUND_ROUNDING * abs(savings) + _BASELINE_ROUNDING * self.study.baseline_cost
        if not savings > bound + tolerance + rounding:
            return
        self._bound = math.inf
        self.history = [Progress(point.stage, point.elapsed, point.total_cost) for point in self.history]
        self.false_proof = false_proof_in_words(savings, bound)
        warnings.warn(self.false_proof, RuntimeWarning, stacklevel=2)

    def enter(self, stage: str) -> None:
        """Begin a stage of the run, and book the time of the one before."""
        now = self.clock.elapsed
        self.stage_seconds[self._stage] += now - self._stage_began
        self._stage = stage
        self._stage_began = now
        self._report()

    def _report(self) -> None:
        now = Progress(self._stage, self.clock.elapsed, self.total_cost if self.has_plan else None, self.lower_bound)
        # Keep the latest point, and earlier ones at least 2% apart in time.
        if len(self.history) > 1 and now.elapsed < 1.02 * self.history[-2].elapsed:
            self.history.pop()
        if self.has_plan:
            self.history.append(now)
        if self._listener is not None:
            self._listener(now)


def allowed_gap(study: Study, gap: float | None, savings: float) -> float:
    cost = max(0.0, study.baseline_cost - savings)
    if gap is not None:
        return gap * cost if cost else 0.0
    return min(DEFAULT_GAP_OF_COST * cost, DEFAULT_GAP_OF_SAVING * abs(savings))


def false_proof_in_words(savings: float, bound: float) -> str:
    return (
        f"The proof is withdrawn: a plan saves {savings:,.10g}, though a bound said that none saves over "
        f"{bound:,.10g}. This is a fault in cdp_benders, so please report it with the study. "
        "The plan's own figures hold, but a better plan may exist."
    )


def _below_any_saving(study: Study) -> float:
    sites = study.sites
    costliest_parcel = float((sites.cost_factor * study.zones.home_cost.max() + sites.handling_cost).max())
    if sites.van_parcel_cost is not None:
        costliest_parcel += float(sites.van_parcel_cost.max())
    if study.site_costs is not None:
        costliest_parcel = max(costliest_parcel, float(study.site_costs.value.max(initial=0.0)))
    costliest_parcel += study.running.turn_away_cost
    costs = level_costs(study)
    all_sites = float(costs.max(axis=1, where=np.isfinite(costs), initial=0.0).sum()) + cost_of_closing_all(study)
    return -2 * (all_sites + costliest_parcel * float(study.zone_parcels.sum())) - 1
