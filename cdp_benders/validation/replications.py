"""How far sampling leaves a plan from the true optimum: the replications of Mak, Morton and Wood.

Each replication is an independent sample. Its proven bound, less the plan's saving on it, estimates the gap from above.
"""

import math
import signal
import threading
from collections.abc import Callable, Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from numbers import Integral, Real

import numpy as np

from ..choice.population import UtilitySampler
from ..choice.sample import Sample, draw_in_time, independent_seed, with_draws
from ..errors import InfeasibleError, InputError
from ..operations.intervals import student_quantile
from ..options import DEFAULT_TIME_LIMIT
from ..plan.filling import pair_demand
from ..plan.plan import Plan, cost_plan
from ..plan.problem import build_problem
from ..results.evaluate import evaluate
from ..results.figures.figures import solution_of
from ..results.figures.out_of_sample import (
    OutOfSampleEstimate,
    estimate_out_of_sample,
    fresh_scenarios,
    jackknife_margin,
    saving_as_decided,
)
from ..results.progress import Progress
from ..results.result import Result
from ..runtime.clock import Clock
from ..runtime.signals import stopping_on
from ..runtime.threads import Workers
from ..solvers.solve import check_options, solve
from ..study.study import Study, require_study
from .verdict import Replication, Validation

_MOST_REPLICATIONS = 10_000
_STANDARD_ERRORS = 2


def validate(
    study: Study,
    *,
    open_sites: Iterable[str] | None = None,
    replications: int = 10,
    confidence: float = 0.95,
    method: str = "auto",
    solver: str = "auto",
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float | None = None,
    threads: int | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    sampler: UtilitySampler | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Validation:
    """Bound what the truly best plan saves beyond one that was made on a sample.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        open_sites: The plan's sites. By default the plan is that of `solve`.
        replications: How many further samples to solve.
        confidence: Of the bound.
        method: As for `solve`.
        solver: As for `solve`.
        time_limit: In seconds, for all solves together.
        gap: As for `solve`.
        threads: By default, one for each allocated CPU.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sampler: Draws utilities in place of the study's choice model.
        progress: Is called at each new stage.
        stop: Once it is set, or on Ctrl-C, the replications so far are used.
    """
    check_options(method=method, solver=solver, time_limit=time_limit, gap=gap)
    if not isinstance(replications, Integral) or not 2 <= replications <= _MOST_REPLICATIONS:
        raise InputError(f"replications must be a whole number from 2 to {_MOST_REPLICATIONS:,}, not {replications!r}")
    if not isinstance(confidence, Real) or not 0.5 <= confidence < 1:
        raise InputError(f"confidence must be at least 0.5 and below 1, such as 0.95, not {confidence!r}")
    require_study(study)
    if study.passes_on:
        raise InputError(
            'validate needs proven bounds, and a plan for overflow = "next" has none. '
            'Check the plan with simulate, or validate it with overflow = "home"'
        )
    study = with_draws(study, scenarios, seed)
    clock = Clock(time_limit, stop)
    tell = progress or (lambda _: None)
    search = partial(solve, exact=False, method=method, solver=solver, gap=gap, threads=threads, stop=clock.stop)
    with stopping_on(clock.stop, signal.SIGINT), Workers(threads) as workers:
        tell(Progress("the plan", clock.elapsed))
        # If time runs out here, `solve` still costs the kept sites, but only by the study's own model.
        sample = draw_in_time(study, sampler, workers, Clock() if sampler else clock)
        if open_sites is not None:
            result = evaluate(study, open_sites, sample=sample, threads=threads)
        else:
            share = 1 if not study.is_random else 2 / (replications + 2)
            result = search(study, sample=sample, time_limit=share * clock.remaining)
        if not study.is_random:
            return _without_sampling(result, confidence, search, clock)
        fresh = fresh_scenarios(study, int(solution_of(result).plan.is_open.sum()), sampler, required=True)
        assert fresh is not None
        judge = partial(
            estimate_out_of_sample, study, sampler=sampler, scenarios=fresh, workers=workers, confidence=confidence
        )
        own = judge(solution_of(result).plan.levels)
        lenient = with_lenient_minima(study)
        runs = []
        costed = {solution_of(result).plan.levels.tobytes(): own}
        for number in range(1, replications + 1):
            tell(Progress(f"replication {number} of {replications}", clock.elapsed))
            own_seed = independent_seed(study.choice.seed, number)
            drawn = None if clock.expired else draw_in_time(with_draws(study, None, own_seed), sampler, workers, clock)
            if drawn is None:
                break
            run = _replicate(result, lenient, drawn, search, clock, replications - number + 1)
            if clock.stop.is_set():
                break
            if run.levels is not None:
                if run.levels.tobytes() not in costed:
                    costed[run.levels.tobytes()] = judge(run.levels)
                run = replace(run, out_of_sample=costed[run.levels.tobytes()].figures)
            runs.append(run)
    estimate, low, high = _interval(runs, own, list(costed.values())[1:], confidence)
    return Validation(
        result=result,
        out_of_sample=own.figures,
        confidence=float(confidence),
        gap_estimate=estimate,
        gap_low=low,
        gap_high=high,
        interrupted=clock.stop.is_set(),
        _runs=tuple(runs),
        _asked=int(replications),
    )


def with_lenient_minima(study: Study) -> Study:
    """The study with each minimum lowered by two standard errors of the demand that a sample gives its site.

    Otherwise a sample could rule out the truly best plan by chance, and its bound would say nothing about that plan.
    """
    assert study.demand is not None
    if not study.sites.min_demand.any():
        return study
    # A row of w parcels that sends m of them adds at most w × min(m, w / 2) to the variance: the largest are the worst.
    rows = np.sort(study.demand.parcels[study.demand.parcels > 0])[::-1]
    variance = np.interp(
        study.sites.min_demand, np.append(0, np.cumsum(rows / 2)), np.append(0, np.cumsum(rows**2 / 2))
    )
    lowered = np.maximum(study.sites.min_demand - _STANDARD_ERRORS * np.sqrt(variance / study.choice.scenarios), 0.0)
    return replace(study, sites=replace(study.sites, min_demand=lowered))


def _replicate(
    result: Result, lenient: Study, sample: Sample, search: Callable[..., Result], clock: Clock, left: int
) -> Replication:
    assert sample.seed is not None
    problem = build_problem(result.study, sample.lists)
    levels = solution_of(result).plan.levels
    savings = saving_as_decided(problem, levels, pair_demand(problem.economics, problem.lists, levels >= 0))
    try:
        solved = search(lenient, sample=sample, time_limit=clock.remaining / left)
    except InfeasibleError:
        return Replication(seed=sample.seed, status="infeasible", plan_savings=savings)
    best: Plan | None = cost_plan(problem, solution_of(solved).plan.is_open)
    if best is None or not math.isclose(best.savings, solved.savings, rel_tol=1e-9):
        # The bound stands, but the sites that this sample chooses are those under the real minima.
        with suppress(InfeasibleError):
            again = search(result.study, sample=sample, time_limit=clock.remaining / (2 * left - 1))
            best = solution_of(again).plan
    bound = None if solved.lower_bound is None else solved.savings + solved.total_cost - solved.lower_bound
    sites = result.study.sites
    lenient_plan = solution_of(solved).plan
    attracted = np.bincount(solution_of(solved).problem.economics.pair_site, lenient_plan.demand, len(sites))
    return Replication(
        seed=sample.seed,
        status=solved.status,
        plan_savings=savings,
        bound=bound,
        unproven=None if bound is None else bound - solved.savings,
        best_savings=None if best is None else best.savings,
        levels=None if best is None else best.levels,
        leniency=0.0 if best is None else solved.savings - best.savings,
        short_sites=tuple(sites.ids[d] for d in np.flatnonzero(lenient_plan.is_open & (attracted < sites.min_demand))),
    )


def _interval(
    runs: list[Replication], own: OutOfSampleEstimate, rivals: list[OutOfSampleEstimate], confidence: float
) -> tuple[float | None, float, float | None]:
    """The gap's estimate and its limits; None without a bound from each of two or more replications."""
    # In closed form the lower limit is certain, which leaves all of the risk to the upper one.
    risk = (1 - confidence) / (2 if own.figures.scenarios else 1)
    low = 0.0
    floor = 0.0
    for rival in rivals:
        if not rival.figures.below_minimum:
            lead = rival.figures.savings - own.figures.savings
            margin = jackknife_margin(rival.without_batch - own.without_batch, 1 - risk / len(rivals))
            # Capacity makes a sample understate any plan, the best included. So a rival's lead raises both limits.
            low = max(low, lead - margin)
            floor = max(floor, lead + margin)
    gaps = np.array([run.gap for run in runs if run.status != "infeasible"], np.float64)
    if len(gaps) < 2 or np.isnan(gaps).any():
        return None, low, None
    high = gaps.mean() + student_quantile(1 - risk, len(gaps)) * gaps.std(ddof=1) / math.sqrt(len(gaps))
    return max(float(gaps.mean()), low), low, max(float(high), floor)


def _without_sampling(result: Result, confidence: float, search: Callable[..., Result], clock: Clock) -> Validation:
    """Rankings and nearest sites are certain, so one solve brackets the gap."""
    best = search(result.study, time_limit=clock.remaining) if result.status == "evaluated" else result
    low = max(0.0, result.total_cost - best.total_cost)
    high = None if best.lower_bound is None else max(low, result.total_cost - best.lower_bound)
    return Validation(
        result=result,
        out_of_sample=None,
        confidence=float(confidence),
        gap_estimate=high,
        gap_low=low,
        gap_high=high,
        interrupted=clock.stop.is_set(),
    )
