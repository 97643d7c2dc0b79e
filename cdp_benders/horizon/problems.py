"""The variants' problems, each solved or costed alone, and the best plans that keep their tie."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..choice.sample import draw_sample
from ..errors import SolverError
from ..plan.filling import ROUNDING
from ..plan.odds import logit_problem
from ..plan.prepared import PreparedOdds, PreparedProblem, PreparedSample
from ..results.evaluate import evaluate_levels, require_closed_form, wants_closed_form
from ..results.figures.figures import solution_of
from ..results.progress import Progress
from ..results.result import Result
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..solvers.incumbent import TIE, allowed_gap
from ..solvers.solve import solve_prepared
from ..study.restrictions import options_of, options_taken, restricted_to
from ..study.study import Study
from .ties import Tie
from .variants import Variant

# With this few sites the run goes on to a proof, whatever gap is asked for.
_FEW_SITES = 12
# Each variant's own run may use this share of the allowed gap.
_GAP_SHARE = 0.3
_SIMULATING_SHARE = 0.05


class Attempt(NamedTuple):
    """Of one variant, under some options and charges."""

    levels: Offsets | None  # None if no plan was found in the time
    bound: float


class Costing(NamedTuple):
    savings: float
    is_feasible: bool
    missed_minima: int
    other_breaches: int


class Problems:
    def __init__(
        self,
        variants: Sequence[Variant],
        tie: Tie,
        exact: bool | None,
        gap: float | None,
        workers: Workers,
        clock: Clock,
        listener: Callable[[Progress], None] | None,
    ) -> None:
        self.variants = variants
        self.tie = tie
        self.workers = workers
        self.clock = clock
        self.weights = np.array([variant.weight for variant in variants])
        self.study = variants[0].study
        self.options = np.array([options_of(variant.study) for variant in variants])
        self.best: list[Offsets] | None = None
        self.savings = -math.inf
        self.bound = math.inf
        self.is_small = int((self.options[0].sum(axis=1) > 1).sum()) <= _FEW_SITES
        self._gap = gap
        self._listener = listener
        self._stage = ""
        self._costings: dict[tuple[int, bytes], Costing] = {}
        self.prepared: list[PreparedProblem] = []
        for variant in variants:
            self.enter(f"preparing {variant.name}")
            self.prepared.append(self._prepare(variant.study, exact))

    def __len__(self) -> int:
        return len(self.variants)

    @property
    def baseline_cost(self) -> float:
        return float(self.weights @ [variant.study.baseline_cost for variant in self.variants])

    @property
    def allowed_gap(self) -> float:
        if self.best is None:
            return 0.0
        savings = [self.cost(index, levels).savings for index, levels in enumerate(self.best)]
        gaps = [allowed_gap(one.study, self._gap, own) for one, own in zip(self.variants, savings, strict=True)]
        return max(float(self.weights @ gaps), self.rounding)

    @property
    def rounding(self) -> float:
        return 100 * TIE * max(abs(self.savings), 1e-3 * self.baseline_cost)

    @property
    def savings_to_beat(self) -> float:
        """A part of the search that can't save more than this may be dropped."""
        if self.best is None:
            return -math.inf
        return self.savings + (self.rounding if self._goes_on_to_proof else self.allowed_gap)

    @property
    def finished(self) -> bool:
        return self.clock.expired or self.bound <= self.savings_to_beat

    @property
    def _goes_on_to_proof(self) -> bool:
        # With vans a proof to the last digit takes very many runs.
        return self.is_small and self.study.vans is None

    def weighted(self, figures: Sequence[float]) -> float:
        """A variant with no weight counts for nothing, even where its figure is infinite."""
        return float(sum(weight * figure for weight, figure in zip(self.weights, figures, strict=True) if weight))

    def solve(
        self,
        index: int,
        clock: Clock,
        known: Sequence[Offsets],
        options: Flags | None = None,
        charges: Floats | float = 0.0,
    ) -> Attempt:
        """`known` plans are where the search starts.

        Raises:
            InfeasibleError: If these options (D, L + 1) leave no plan.
        """
        study = self.variants[index].study
        if options is not None:
            study = restricted_to(study, options, charges)
        gap = 0.0 if self._goes_on_to_proof else None
        if self.best is not None and not self._goes_on_to_proof:
            gap = _GAP_SHARE * self.allowed_gap / max(self.baseline_cost, 1e-100)
        try:
            run = solve_prepared(
                replace(study, known_plans=tuple(known)), self.prepared[index], gap, clock, self.workers
            )
        except SolverError:
            return Attempt(None, math.inf)
        if options is None and study.vans is not None:
            # Its linear costs are the vans' marginal ones under a good plan.
            self.prepared[index] = solution_of(run).known_prepared or self.prepared[index]
        # A bound on the cost is cut off at 0, and charges that are negative may take the true one below that.
        is_known = run.lower_bound is not None and (run.lower_bound > 0 or not np.any(charges))
        bound = max(run.baseline_cost - (run.lower_bound or 0.0), run.savings) if is_known else math.inf
        return Attempt(solution_of(run).plan.levels, bound)

    def result(self, index: int, levels: Offsets) -> Result:
        """As `evaluate` gives it."""
        study = self.variants[index].study
        prepared = self.prepared[index]
        prepared = prepared if study.vans is None else prepared.repriced(study)
        clock = self.clock.share(_SIMULATING_SHARE) if study.passes_on else Clock()
        return evaluate_levels(study, levels >= 0, levels, prepared, self.workers.count, clock)

    def cost(self, index: int, levels: Offsets) -> Costing:
        key = index, levels.tobytes()
        if key not in self._costings:
            self._costings[key] = _costing(self.result(index, levels))
        return self._costings[key]

    def taken(self, plans: Sequence[Offsets]) -> Flags:
        """(T, D, L + 1)"""
        return np.array([options_taken(self.study, levels) for levels in plans])

    def offer(self, plans: Sequence[Offsets]) -> None:
        """Keep these levels, one plan for each variant, if they hold all terms and are the best so far."""
        if self.tie.broken_at(self.taken(plans) & self.options).any():
            return
        if not all(self.cost(index, levels).is_feasible for index, levels in enumerate(plans)):
            return
        savings = self.weighted([self.cost(index, levels).savings for index, levels in enumerate(plans)])
        if savings > self.savings:
            self.best = list(plans)
            self.savings = savings
            self.enter(self._stage)

    def offer_bound(self, bound: float) -> None:
        if bound < self.bound:
            self.bound = bound
            self.enter(self._stage)

    def enter(self, stage: str) -> None:
        """Tell the listener. Its costs are the weighted sums."""
        self._stage = stage
        if self._listener is not None:
            cost = None if self.best is None else self.baseline_cost - self.savings
            least = None if math.isinf(self.bound) else self.baseline_cost - max(self.bound, self.savings)
            self._listener(Progress(stage, self.clock.elapsed, cost, least, self.baseline_cost))

    def _prepare(self, study: Study, exact: bool | None) -> PreparedProblem:
        is_exact = wants_closed_form(study, exact)
        if is_exact:
            require_closed_form(study)
        for earlier in self.prepared:
            if is_exact and isinstance(earlier, PreparedOdds) and (known := earlier.for_study(study)):
                return known
        if not is_exact:
            return PreparedSample.of(study, draw_sample(study, threads=self.workers.count))
        logit = logit_problem(study, self.workers)
        assert logit is not None
        return PreparedOdds(logit)


def _costing(result: Result) -> Costing:
    solution = solution_of(result)
    levels = solution.plan.levels
    served = solution.decisions["parcels"].to_numpy()
    missed = int(((levels >= 0) & (served < result.study.sites.min_demand * (1 - ROUNDING))).sum())
    is_feasible = not result.breaches
    if solution.simulated:
        # A simulation may miss a minimum or a promise by chance.
        rules = solution.problem.rules
        is_feasible = not solution.simulated.is_surely_short.any() and bool(
            (rules.used_by(levels) <= rules.limit).all()
        )
    return Costing(result.savings, is_feasible, missed, len(result.breaches) - missed)
