"""A run with vans: search under marginal costs until the plan settles, then bound by chords, and last flip sites."""

import math
import warnings
from collections import Counter
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Offsets
from ...errors import InfeasibleError
from ...plan.plan import loads_of_plan
from ...results.costing import costed_solution
from ...results.figures.figures import solution_of, with_solution
from ...results.figures.flips import OUT_OF_TIME, flip_table
from ...results.figures.solution import Solution
from ...results.progress import Progress
from ...results.result import Result
from ...results.stored_plans import StoredPlan
from ...results.words.summary import nothing_opens_in_words
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ...study.fleet import LinearCosts, Loads
from ...study.study import Study
from ..incumbent import TIE, allowed_gap, false_proof_in_words
from ..revising.revision import Revision
from ..revising.starts import worth_a_change
from .boxes import Box

Listener = Callable[[Progress], None]
# Solves a study with linear costs, given the method, the gap, the clock, a listener and an earlier solution.
LinearSolver = Callable[[Study, str, float | None, Clock, Listener | None, Solution | None], Result]

_SEARCH_ROUNDS = 3
# Of the time that is left: for a search where a bound follows and where none does, and for the first and later bounds.
_SEARCH_SHARES = 0.08, 0.45
_BOUND_SHARES = 0.85, 0.4
# Each linear run may use this share of the allowed gap.
_GAP_SHARE = 0.3
# With this few sites the bound finds the best plan as quickly as a search would.
_FEW_SITES = 16
_FLIP_PASSES = 4
# The boxes double with each zone. Unless a gap is asked for, this many linear runs are enough once the gap is this
# share of the saving, which is far below the model's own error.
_ENOUGH_RUNS = 32
_SLIGHT_GAP = 0.01


class VanRun:
    """Each plan that a linear run finds is costed by the van model, which alone decides what is best."""

    def __init__(
        self,
        study: Study,
        start: StoredPlan | None,
        earlier: Solution | None,
        solve_linear: LinearSolver,
        method: str,
        gap: float | None,
        workers: Workers,
        clock: Clock,
        listener: Listener | None,
    ) -> None:
        assert study.vans is not None
        self._study = study
        self._fleet = study.vans
        self._revision = Revision(study, start)
        self._solve_linear = solve_linear
        self._method = method
        self._gap = gap
        self._workers = workers
        self._clock = clock
        self._listener = listener
        self._earlier = earlier
        self._runs: list[Result] = []
        self._best: Solution | None = None
        self._bound = math.inf
        self._history: list[Progress] = []
        self._stage = ""

    def result(self) -> Result:
        bounds = self._method != "heuristic" and not self._study.passes_on
        if not bounds or len(self._study.sites) > _FEW_SITES:
            self._search(_SEARCH_SHARES[not bounds])
        else:
            self._run(self._fleet.marginal_costs(self._fleet.no_sites), self._method, 0.3)
        if bounds and self._goes_on:
            self._branch_and_bound()
        flips = self._flip()
        self._report("done")
        return self._as_result(replace(self._solution, known_flips=flips))

    @property
    def _solution(self) -> Solution:
        assert self._best is not None
        return self._best

    @property
    def _goes_on(self) -> bool:
        return not self._clock.expired and solution_of(self._runs[-1]).was_searched

    @property
    def _tolerance(self) -> float:
        """A box whose bound is within this of the best plan is done."""
        savings = self._solution.plan.savings
        return max(allowed_gap(self._study, self._gap, savings), self._tie)

    @property
    def _tie(self) -> float:
        return TIE * max(abs(self._solution.plan.savings), 1e-3 * self._study.baseline_cost)

    def _search(self, share: float) -> None:
        loads = self._fleet.no_sites
        for _ in range(_SEARCH_ROUNDS):
            before = self._best
            self._run(self._fleet.marginal_costs(loads), "heuristic", share)
            if self._best is before or not self._goes_on:
                return
            loads = _loads(self._solution)

    def _branch_and_bound(self) -> None:
        prepared = self._solution.known_prepared
        assert prepared is not None
        all_open = prepared.problem_for(~self._study.sites.ruled_out, self._workers)
        boxes = [Box.of_all_plans(self._fleet, all_open, self._fleet.branches(_loads(self._solution)))]
        done = -math.inf
        while boxes and self._goes_on:
            boxes.sort(key=lambda box: box.bound)
            if boxes[-1].bound <= self._solution.plan.savings + self._tolerance:
                break
            box = boxes.pop()
            run = self._run(box.costs, self._method, _BOUND_SHARES[self._bound < math.inf])
            if run.lower_bound is None:
                return
            # The run's cost is cut off at 0, and its saving is not.
            box = box.bounded(max(run.baseline_cost - run.lower_bound, run.savings))
            refined = box.refined(_loads(solution_of(run)), self._tie / len(self._fleet.parcels))
            done = done if refined else max(done, box.bound)
            boxes += refined
            self._bound = max([done, *(box.bound for box in boxes)])
            self._report(self._stage)
            is_slight = self._gap is None and self._bound <= (1 + _SLIGHT_GAP) * self._solution.plan.savings
            if run.status != "optimal" or (is_slight and len(self._runs) >= _ENOUGH_RUNS):
                return

    def _run(self, costs: LinearCosts, method: str, share: float) -> Result:
        """Solve under these linear costs, and offer the plan."""
        study = self._study.with_linear_costs(costs)
        linear = replace(study, vans=None)
        gap = None
        if self._best is not None:
            linear = replace(linear, known_plans=(*(study.known_plans or ()), self._best.plan.levels))
            gap = (
                _GAP_SHARE
                * allowed_gap(self._study, self._gap, self._best.plan.savings)
                / max(linear.baseline_cost, 1e-100)
            )
        # Even once its time is up, a run that had any finds a first plan.
        clock = Clock(max(share * self._clock.remaining, min(self._clock.time_limit, 1e-9)), self._clock.stop)
        run = self._solve_linear(linear, method, gap, clock, self._pass_on, self._earlier)
        found = solution_of(run)
        self._runs.append(run)
        self._earlier = found
        self._offer(study, found.plan.is_open, found.plan.levels)
        if len(self._runs) == 1:
            for levels in (*self._revision.plans, self._study.sites.levels_today):
                if not (levels >= 0)[self._study.sites.ruled_out].any() and not self._study.passes_on:
                    self._offer(self._study, levels >= 0, levels)
        return run

    def _offer(self, study: Study, is_open: Flags, levels: Offsets) -> None:
        """Cost a plan by the van model, starting from this study's linear costs."""
        assert self._earlier is not None
        assert self._earlier.known_prepared is not None
        prepared = self._earlier.known_prepared.repriced(study)
        problem = prepared.problem_for(is_open, self._workers)
        with suppress(InfeasibleError):
            held = levels if study.passes_on else None
            solution = costed_solution(problem, prepared, is_open, held, self._workers, self._clock.share(0.2))
            if self._best is None or solution.plan.savings > self._best.plan.savings + self._tie:
                self._best = replace(solution, levels_are_given=False)
                self._report(self._stage)

    def _flip(self) -> pd.DataFrame | None:
        """A flip gains more on the true curve than by marginal costs, so some may still pay. Return the last table."""
        for _ in range(_FLIP_PASSES):
            best = self._solution
            if best.simulated or best.known_prepared is None or not self._goes_on:
                return None
            self._report("last flips")
            table = flip_table(best.known_prepared, best.plan, self._workers, self._clock.share(0.5))
            costs = table["flip_cost"].to_numpy()
            worth = worth_a_change(best.plan) if self._revision.start else self._tie
            for site in np.argsort(costs)[: np.count_nonzero(costs < -worth)]:
                is_open = self._solution.plan.is_open ^ (np.arange(len(costs)) == site)
                if not self._clock.expired:
                    self._offer(self._solution.study, is_open, self._solution.plan.levels)
            if self._best is best:
                return table if table["flip_note"].ne(OUT_OF_TIME).all() else None
        return None

    def _pass_on(self, news: Progress) -> None:
        """A linear run's figures are not the van model's, so only its stage is told."""
        if news.stage != "done":
            self._report(news.stage)

    def _report(self, stage: str) -> None:
        baseline = self._study.baseline_cost
        cost = None if self._best is None else max(0.0, baseline - self._best.plan.savings)
        news = Progress(stage, self._clock.elapsed, cost, self._lower_bound)
        self._stage = stage
        latest = self._history[-1] if self._history else Progress(stage, 0.0)
        if cost is not None and (
            stage == "done" or (latest.total_cost, latest.lower_bound) != (cost, news.lower_bound)
        ):
            self._history.append(news)
        if self._listener is not None:
            self._listener(news)

    @property
    def _lower_bound(self) -> float | None:
        if self._best is None or self._bound == math.inf:
            return None
        savings = self._best.plan.savings
        return max(0.0, self._study.baseline_cost - (self._bound if self._bound > savings + self._tie else savings))

    def _as_result(self, solution: Solution) -> Result:
        runs = self._runs
        last = next((run for run in reversed(runs) if run.lower_bound is not None), runs[-1])
        savings = solution.plan.savings
        false_proof = next(filter(None, (solution_of(run).false_proof for run in runs)), "")
        if savings > self._bound + 100 * self._tie:
            false_proof = false_proof_in_words(savings, self._bound)
            warnings.warn(false_proof, RuntimeWarning, stacklevel=2)
        lower_bound = None if false_proof else self._lower_bound
        is_proven = lower_bound is not None and self._bound <= savings + self._tolerance
        solution = replace(
            solution,
            warm_start=solution_of(last).warm_start,
            threads=solution_of(last).threads,
            false_proof=false_proof,
            was_searched=solution_of(runs[0]).was_searched,
            interrupted=self._clock.stop.is_set(),
        )
        timings = Counter[str]()
        stages = Counter[str]()
        for run in runs:
            timings.update(run.timings)
            stages.update(run.stages)
        solving = self._clock.elapsed - timings["sample"] - timings["build"]
        # The notes on a linear run's own plan don't hold for another.
        notes = [*solution_of(last).run_notes, *self._revision.notes(solution.plan.levels, None)]
        if (
            solution.was_searched
            and solution.known_prepared
            and not solution.plan.is_open.any()
            and not solution.simulated
        ):
            notes.append(nothing_opens_in_words(solution.known_prepared))
        return with_solution(
            last,
            solution,
            status="optimal" if is_proven else "feasible",
            lower_bound=lower_bound,
            interrupted=solution.interrupted,
            timings={**timings, "solve": solving, "compile": self._clock.paused},
            stages=dict(stages),
            statistics={**last.statistics, "linear_runs": len(runs)},
            history=() if solution.simulated else tuple(self._history),
            notes=tuple(notes),
        )


def _loads(solution: Solution) -> Loads:
    return loads_of_plan(solution.problem, solution.plan)
