"""A run's prepared problem: that of its start if it fits, or else a new one, in the time that there is."""

from dataclasses import dataclass
from pathlib import Path

import numpy as np

from ..arrays import Flags
from ..choice.lists import joined
from ..choice.population import Population
from ..choice.sample import Sample, draw_in_time, draw_lists, sample_of, with_draws
from ..plan.odds import logit_problem, without_odds
from ..plan.plan import cost_plan
from ..plan.prepared import PreparedOdds, PreparedProblem, PreparedSample
from ..results.evaluate import fitting_sample
from ..results.figures.solution import Solution
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.study import Study
from .bounding.descent import WarmStart

# The size of the sample for a run that has no time for its own.
_FEW_CUSTOMERS = 2_000_000
_FEW_DRAWS = 100_000_000


@dataclass(frozen=True)
class Preparation:
    prepared: PreparedProblem
    stopped_while: str = ""  # what the run was doing, if it stopped before it could search
    sample_seconds: float = 0.0
    earlier_start: WarmStart | None = None
    notes: tuple[str, ...] = ()


def prepare_odds(study: Study, earlier: Solution | None, workers: Workers, clock: Clock) -> Preparation:
    """A run that has any time finishes its odds, since it could give no sensible plan without them."""
    if earlier is not None and (known := earlier.prepared_for(study, exact=True)):
        return Preparation(
            known, earlier_start=earlier.warm_start if isinstance(earlier.warm_start, WarmStart) else None
        )
    logit = logit_problem(study, workers, clock.stop) if clock.time_limit > 0 else None
    if logit is None:
        return Preparation(PreparedOdds(without_odds(study)), "working out the odds")
    return Preparation(PreparedOdds(logit))


def prepare_sample(
    study: Study,
    earlier: Solution | None,
    given: Sample | str | Path | None,
    scenarios: int | None,
    seed: int | None,
    needed: Flags,
    workers: Workers,
    clock: Clock,
) -> Preparation:
    """`needed` (D,) are the sites that must be costed, however short the time."""
    drawn = with_draws(study, scenarios, seed)
    if given is not None:
        sample: Sample | None = fitting_sample(given, study, scenarios, seed)
    elif earlier is not None and (known := earlier.prepared_for(drawn, exact=False)):
        return Preparation(known)
    else:
        sample = draw_in_time(drawn, None, workers, clock)
    stopped_while = ""
    notes = []
    if sample is None and (clock.stop.is_set() or not clock.time_limit):
        stopped_while = "sampling"
        sample = _small_sample(drawn, needed, workers)
    elif sample is None:
        sample = _small_sample(drawn, np.ones(len(study.sites), bool), workers)
        if sample.scenarios not in (None, drawn.choice.scenarios):
            notes.append(
                f"The time limit was too short to draw {drawn.choice.scenarios:,} scenarios, so the plan is for "
                f"{sample.scenarios:,}."
            )
    sample_seconds = clock.elapsed
    return Preparation(PreparedSample.of(study, sample), stopped_while, sample_seconds, notes=tuple(notes))


def _small_sample(study: Study, needed: Flags, workers: Workers) -> Sample:
    """Enough of the sample to cost the `needed` sites, for a run that has no time for the rest."""
    kept = study.sites.kept
    if not needed.any():
        return sample_of(study, joined([]), None)
    assert study.demand is not None
    customers = min(_FEW_CUSTOMERS, _FEW_DRAWS // len(kept))
    affordable = min(study.choice.scenarios, max(1, customers // study.demand.parcels.size))
    # Only the whole sample may declare the study infeasible.
    for scenarios in sorted({affordable, study.choice.scenarios}):
        fewer = with_draws(study, scenarios, None)
        lists = draw_lists(Population(fewer, reachable=needed), workers, Clock())
        assert lists is not None
        sample = sample_of(fewer, lists, None)
        if cost_plan(PreparedSample.of(fewer, sample).problem, kept) is not None:
            break
    return sample
