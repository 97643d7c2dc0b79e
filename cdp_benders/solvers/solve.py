"""From a study to its cheapest plan."""

import signal
import threading
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from numbers import Real
from pathlib import Path

import numpy as np

from ..choice.sample import Sample
from ..errors import InfeasibleError, InputError
from ..options import DEFAULT_TIME_LIMIT, METHODS, PAPER_METHODS, SOLVERS
from ..plan.plan import Plan
from ..plan.prepared import PreparedProblem, PreparedSample
from ..results.costing import calibrated
from ..results.evaluate import require_closed_form, wants_closed_form
from ..results.figures.solution import Solution
from ..results.progress import Progress
from ..results.result import Result
from ..results.stored_plans import GivenPlan, StoredPlan, stored_plan, with_sites_of
from ..results.words.summary import nothing_opens_in_words, sizing_gap_in_words
from ..runtime.clock import Clock
from ..runtime.signals import stopping_on
from ..runtime.threads import Workers
from ..study.study import Study, require_study
from .bounding.descent import WarmStart
from .first_plan import no_plan_in_time, secure_first_plan
from .incumbent import Incumbent
from .licence import require_installed
from .logit.strategy import LogitStrategy
from .outcome import Outcome
from .paper.cplex_options import CplexOptions
from .paper.scope import require_capacities
from .preparing import Preparation, prepare_odds, prepare_sample
from .revising.effort import tuning_for
from .revising.revision import Revision
from .revising.terms import revised_study
from .sample.strategy import SampleStrategy
from .schedule import Schedule
from .strategy import Strategy
from .vans.run import VanRun


@dataclass(frozen=True, kw_only=True)
class _Job:
    """All that a method may need."""

    method: str
    solver: str
    study: Study
    incumbent: Incumbent
    revision: Revision
    earlier_start: WarmStart | None
    sample_was_given: bool
    cplex_options: CplexOptions

    @property
    def sample(self) -> Sample | None:
        prepared = self.incumbent.prepared
        return prepared.sample if isinstance(prepared, PreparedSample) else None

    def strategy(self) -> Strategy:
        kind = SampleStrategy if self.sample else LogitStrategy
        return kind(self.incumbent, tuning_for(self.incumbent.problem.rules), self.earlier_start)

    def schedule(self) -> Schedule:
        return Schedule(self.strategy())


def _prove(job: _Job) -> Outcome:
    return job.schedule().prove(job.solver)


def _search(job: _Job) -> Outcome:
    return job.schedule().search()


def _pass_on(job: _Job) -> Outcome:
    from .overflow.run import plan_for_overflow

    sample = job.sample
    simulated = plan_for_overflow(job.study, job.strategy(), sample.sampler if sample else None, job.revision.plans)
    return Outcome(method="heuristic", simulated=simulated)


def _follow_paper(job: _Job) -> Outcome:
    from .paper.run import solve_paper

    sample = job.sample
    assert sample is not None
    return solve_paper(
        job.method, job.incumbent, job.incumbent.workers, job.solver, sample, job.sample_was_given, job.cplex_options
    )


_METHODS: dict[str, Callable[[_Job], Outcome]] = {
    "auto": _prove,
    "projected": _prove,
    "heuristic": _search,
    **dict.fromkeys(PAPER_METHODS, _follow_paper),
}


def solve(
    study: Study,
    *,
    exact: bool | None = None,
    method: str = "auto",
    solver: str = "auto",
    time_limit: float = DEFAULT_TIME_LIMIT,
    gap: float | None = None,
    threads: int | None = None,
    scenarios: int | None = None,
    seed: int | None = None,
    sample: Sample | str | Path | None = None,
    start: GivenPlan | None = None,
    keep: Iterable[str] = (),
    without: Iterable[str] = (),
    max_changes: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
    cplex_parameters: Mapping[str, float | str] | None = None,
    cplex_log: bool = False,
) -> Result:
    """Find the cheapest plan, with a proven bound.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        exact: Solve the choice model in closed form, with no sample. By default the study's `choice.exact` decides.
        method: `auto` or `projected` for ours, `heuristic` for a plan with no bound, or one of the paper's.
        solver: `cplex`, `scip` or `scip-benders`. `auto` is CPLEX for the paper's methods, and none for our own.
        time_limit: In seconds. Compiling doesn't count.
        gap: Stop once the plan is proven within this share of its cost. By default it must be within both 0.01% of
            the cost and 0.1% of the saving.
        threads: By default, one for each allocated CPU.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sample: A sample, or its file, to use in place of drawing one.
        start: A result, a simulation for its resized plan, or the folder of either. If that plan is feasible, the
            result is no worse. Changes to it that gain nothing are not made. A result also spares the run its odds
            or its sample, if only costs, limits, statuses or a factor on all demand have changed.
        keep: The sites that must be open, each by its id or as `"COLUMN=VALUE"`.
        without: The sites to rule out, named in the same way.
        max_changes: The most sites that may open or close, against `start` or else today's network. Those of
            `without` don't count.
        progress: Is called at each new stage, plan and bound.
        stop: Once it is set, or on Ctrl-C, the best plan so far is returned with `interrupted` set.
        cplex_parameters: For the paper's methods on CPLEX, such as `{"mip.limits.nodes": 1000}`.
        cplex_log: Show CPLEX's log of a paper's method on standard error.

    Raises:
        InputError: If an option is wrong, or doesn't suit the study.
        InfeasibleError: If no plan meets the study's minima, limits and rules.
        SolverError: If the solver is missing, its licence is too small, or no plan was found in the time.
    """
    check_options(method=method, solver=solver, time_limit=time_limit, gap=gap)
    cplex_options = CplexOptions(cplex_parameters or {}, cplex_log)
    cplex_options.check(method, solver)
    require_study(study)
    if method in PAPER_METHODS:
        require_capacities(study)
    if exact and method in PAPER_METHODS:
        raise InputError(f"the paper's method {method} needs a sample. Drop --method to solve with --exact.")
    exact = method not in PAPER_METHODS and wants_closed_form(study, exact, sample, scenarios, seed)
    if exact:
        require_closed_form(study)
    clock = Clock(time_limit, stop)
    study = calibrated(with_sites_of(study, start, "start"), threads)
    stored = None if start is None else stored_plan(study, start, "start")
    study = revised_study(study, stored, without, max_changes, keep)
    with stopping_on(clock.stop, signal.SIGINT), Workers(threads) as workers:
        request = _Request(
            exact=exact,
            solver=solver,
            scenarios=scenarios,
            seed=seed,
            sample=sample,
            start=stored,
            cplex_options=cplex_options,
            threads=threads,
            workers=workers,
        )
        return request.run(study, method, gap, clock, progress, stored.solution if stored else None)


def solve_prepared(
    study: Study,
    prepared: PreparedProblem,
    gap: float | None,
    clock: Clock,
    workers: Workers,
    progress: Callable[[Progress], None] | None = None,
) -> Result:
    """By the default method, for a study that has the customers of `prepared`, and whose vans are calibrated."""
    sample = prepared.sample if isinstance(prepared, PreparedSample) else None
    request = _Request(exact=sample is None, sample=sample, threads=workers.count, workers=workers)
    no_plan = Plan(np.full(len(study.sites), -1), 0.0, np.zeros(len(prepared.problem.pair_zone)))
    earlier = Solution(problem=prepared.problem, plan=no_plan, known_prepared=prepared)
    return request.run(study, "auto", gap, clock, progress, earlier)


@dataclass(frozen=True, kw_only=True)
class _Request:
    """The options that hold for all runs of one call. A study with vans takes several, each with linear costs."""

    exact: bool
    solver: str = "auto"
    scenarios: int | None = None
    seed: int | None = None
    sample: Sample | str | Path | None
    start: StoredPlan | None = None
    cplex_options: CplexOptions = field(default_factory=lambda: CplexOptions({}, False))
    threads: int | None
    workers: Workers

    def run(
        self,
        study: Study,
        method: str,
        gap: float | None,
        clock: Clock,
        progress: Callable[[Progress], None] | None,
        earlier: Solution | None,
    ) -> Result:
        """`earlier` may spare the run its odds or its sample."""
        if study.vans is None:
            return self.solve(study, method, gap, clock, progress, earlier)
        return VanRun(study, self.start, earlier, self.solve, method, gap, self.workers, clock, progress).result()

    def solve(
        self,
        study: Study,
        method: str,
        gap: float | None,
        clock: Clock,
        progress: Callable[[Progress], None] | None,
        earlier: Solution | None,
    ) -> Result:
        """With linear costs."""
        workers = self.workers
        revision = Revision(study, self.start)
        if progress is not None:
            stage = "closed form" if self.exact else "sampling" if study.choice.model != "nearest" else "ranking"
            progress(Progress(stage, clock.elapsed))
        if self.exact:
            preparation = prepare_odds(study, earlier, workers, clock)
        else:
            preparation = prepare_sample(
                study, earlier, self.sample, self.scenarios, self.seed, revision.sites, workers, clock
            )
        minima = study.sites.min_demand
        has_terms = minima.any() or study.sites.most_turned_away is not None
        if study.passes_on and has_terms and not preparation.stopped_while:
            # The first search sends overflow home, so a site may miss a minimum or a promise that it truly meets.
            for is_eased in (study.sites.kept, np.ones(len(minima), bool)):
                with suppress(InfeasibleError):
                    return self._search(study, preparation, revision, method, gap, clock, progress)
                eased = study.with_minima(minima * ~is_eased).without_promise_at(is_eased)
                preparation = replace(preparation, prepared=preparation.prepared.repriced(eased))
        return self._search(study, preparation, revision, method, gap, clock, progress)

    def _search(
        self,
        study: Study,
        preparation: Preparation,
        revision: Revision,
        method: str,
        gap: float | None,
        clock: Clock,
        progress: Callable[[Progress], None] | None,
    ) -> Result:
        incumbent = Incumbent(preparation.prepared, self.workers, gap, clock, progress)
        built = clock.elapsed
        if self.exact:
            # Until it is measured: costing a plan reads the same distances as working out the odds, for fewer sites.
            incumbent.costing_seconds = built / 2
        revision.offer(incumbent, repairs=not preparation.stopped_while)
        if study.sites.level_now is not None:
            # However short the search, it should not end with less than the carrier has.
            incumbent.offer((study.sites.levels_today >= 0) & ~study.sites.ruled_out)
        job = _Job(
            study=study,
            method=method,
            solver=self.solver,
            incumbent=incumbent,
            revision=revision,
            earlier_start=preparation.earlier_start,
            sample_was_given=self.sample is not None,
            cplex_options=self.cplex_options,
        )
        outcome = _stopped_early(incumbent, preparation) if preparation.stopped_while else _run(job)
        incumbent.enter("done")
        return _result(job, preparation, outcome, built, self.threads)


def _run(job: _Job) -> Outcome:
    if not job.incumbent.has_plan:
        secure_first_plan(job.incumbent, lambda seeker: replace(job, incumbent=seeker).schedule().prove("auto"))
    if job.incumbent.study.passes_on:
        return _pass_on(job)
    return job.revision.around(lambda: _METHODS[job.method](job), job.strategy())


def _stopped_early(incumbent: Incumbent, preparation: Preparation) -> Outcome:
    if not incumbent.has_plan:
        raise no_plan_in_time(incumbent.clock)
    advice = "" if incumbent.clock.stop.is_set() else " Raise the time limit."
    return Outcome(
        method="none", notes=[f"The run stopped while {preparation.stopped_while}, before any search.{advice}"]
    )


def _result(job: _Job, preparation: Preparation, outcome: Outcome, built: float, threads: int | None) -> Result:
    """`built` is when the problem was ready, by the run's clock."""
    incumbent = job.incumbent
    prepared = incumbent.prepared
    clock = incumbent.clock
    sample = job.sample
    simulated = outcome.simulated
    plan = simulated.plan if simulated else incumbent.plan
    notes = [*preparation.notes, *outcome.notes, *job.revision.notes(plan.levels, None if simulated else plan.savings)]
    if not incumbent.proven:
        notes += sizing_gap_in_words(incumbent.sizing_gap)
    if not preparation.stopped_while and not simulated and not plan.is_open.any():
        notes.append(nothing_opens_in_words(prepared))
    solution = Solution(
        problem=simulated.problem if simulated else incumbent.problem,
        plan=plan,
        known_prepared=prepared,
        known_flips=incumbent.flips,
        warm_start=outcome.warm_start,
        simulated=simulated,
        threads=threads,
        false_proof=incumbent.false_proof,
        run_notes=(*preparation.notes, *outcome.notes),
        was_searched=not preparation.stopped_while,
        interrupted=clock.stop.is_set(),
    )
    return Result(
        _solution=solution,
        model=sample.model if sample else incumbent.study.choice.model,
        seed=sample.seed if sample else None,
        scenarios=solution.scenarios,
        status="optimal" if incumbent.proven else "feasible",
        method=outcome.method,
        solver=outcome.solver,
        lower_bound=incumbent.lower_bound,
        interrupted=solution.interrupted,
        timings={
            "sample": preparation.sample_seconds,
            "build": built - preparation.sample_seconds + outcome.build_seconds,
            "solve": clock.elapsed - built - outcome.build_seconds,
            "compile": clock.paused,
        },
        # Programs for earlier releases read "branch and cut", their name for "branch and bound".
        stages={"local search": 0.0, "branch and cut": 0.0, **incumbent.stage_seconds},
        statistics=outcome.statistics,
        history=() if simulated else tuple(incumbent.history),
        notes=tuple(notes),
    )


def check_options(*, method: str, solver: str, time_limit: float, gap: float | None) -> None:
    for name, word, allowed in (("method", method, METHODS), ("solver", solver, SOLVERS)):
        if word not in allowed:
            raise InputError(f"unknown {name} {word!r}; choose from {', '.join(allowed)}")
    for name, number in (("the time limit", time_limit), ("the gap", 0.0 if gap is None else gap)):
        if not isinstance(number, Real) or not number >= 0:
            raise InputError(f"{name} must be a number that is 0 or more, not {number!r}")
    if solver != "auto" and method != "heuristic":
        require_installed(solver)
    elif method in PAPER_METHODS:
        require_installed("cplex", "add `--solver scip-benders`, or `--solver scip` to solve the formulation whole")
