"""`simulate`: from a study and a plan to a `Simulation`."""

import threading
from collections.abc import Callable, Iterable
from numbers import Integral
from pathlib import Path

import numpy as np

from ..choice.sample import with_draws
from ..errors import InputError
from ..operations.arrivals import Arrivals
from ..operations.year import years_of
from ..options import DEFAULT_PERIODS
from ..plan.breaches import rule_breaches
from ..plan.rule_constraints import rules_of
from ..plan.service import promise_misses
from ..results.costing import calibrated
from ..results.evaluate import open_flags, require_sites_or_plan
from ..results.progress import Progress
from ..results.result import Result
from ..results.stored_plans import LOST_SAMPLER, changed_keys, stored_plan, with_sites_of
from ..results.words.days import misses_in_words
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.schema import Operations
from ..study.seasons import season_shares
from ..study.study import Study
from .figures import PeriodFigures, Tally, over_the_year
from .network import Network, planned_network
from .outcome import Simulation
from .sizing import Recording, resize

MAX_PERIODS = 1_000_000
_SURE_ERRORS = 4


def simulate(
    study: Study,
    open_sites: Iterable[str] | None = None,
    *,
    plan: Result | Simulation | str | Path | None = None,
    periods: int = DEFAULT_PERIODS,
    seed: int | None = None,
    threads: int | None = None,
    progress: Callable[[Progress], None] | None = None,
    stop: threading.Event | None = None,
) -> Simulation:
    """Run a plan day by day under the study's `[operations]`, and find the changes of level that pay.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        open_sites: Ids of sites, which open at their best levels as in `evaluate`.
        plan: In place of those, a result, a simulation for its resized plan, or the folder of either.
        periods: How many periods to measure.
        seed: Of the arrivals, if not the study's.
        threads: By default, one for each allocated CPU.
        progress: Is called as the periods go by.
        stop: Once it is set, the run ends with the periods that are done, which are at least one.
    """
    seed = with_draws(study, None, seed).choice.seed
    clock = Clock(stop=stop)
    if not isinstance(periods, Integral) or not 1 <= periods <= MAX_PERIODS:
        raise InputError(f"periods must be a whole number from 1 to {MAX_PERIODS:,}, not {periods!r}")
    require_sites_or_plan(open_sites, plan)
    study = calibrated(with_sites_of(study, plan), threads)
    stored = None if plan is None else stored_plan(study, plan)
    if stored is not None:
        stored.require_own_study()
    is_open = stored.is_open if stored else open_flags(study, () if open_sites is None else open_sites)
    sampler = stored.sampler if stored else None
    warnings = stored.warnings + [LOST_SAMPLER] * stored.lost_sampler if stored else []
    operations = study.operations or Operations()

    def report(stage: str) -> None:
        if progress is not None:
            progress(Progress(stage, clock.elapsed))

    with Workers(threads) as workers:
        report("planned figures")
        network = planned_network(study, is_open, stored.levels if stored else None, sampler, workers)
        arrivals = Arrivals(network.study, is_open, sampler, operations, seed)
        years = years_of(study)
        tallies = {(one.share, one.season): Tally(network, operations, one) for one in years.as_stated + years.ordinary}
        runs = list(tallies.values())
        recording = Recording(operations, len(network))
        report("simulating")
        for parcels in arrivals.stretches(int(periods), workers, lambda: clock.expired and runs[0].periods > 0):
            for run in runs:
                run.take(parcels)
            recording.add(parcels)
            del parcels  # or it stays while the next stretch is drawn
            if tenths := 10 * runs[0].periods // periods:
                report(f"simulated {tenths}0%")
        names = [season.name for season in season_shares(operations)]
        figures = over_the_year(years.as_stated, tallies, names)
        resizing = None
        if not clock.expired:
            report("trying levels")
            ever_full = figures.sites["days_full_share"].to_numpy() > 0
            resizing = resize(network, recording, years, ever_full, workers, lambda: clock.expired)
    by_season = [tallies[spell.share, spell.season].figures() for spell in years.as_stated]
    return Simulation(
        **vars(figures),
        ordinary=over_the_year(years.ordinary, tallies, names) if operations.peak != 1 else None,
        seasons=dict(zip(names, by_season, strict=True)) if operations.seasons else {},
        periods=runs[0].periods,
        seed=seed,
        warnings=(*study.warnings, *warnings, *_doubts(network), *_promise_misses(network, by_season, runs[0].periods)),
        promised_savings=stored.savings if stored else None,
        _changed_keys=tuple(changed_keys(stored.assumptions, study)) if stored and stored.assumptions else (),
        _network=network,
        _resizing=resizing,
        _sampler=sampler,
    )


def _doubts(network: Network) -> list[str]:
    doubts = []
    if network.losses > 1e-9 * network.study.baseline_cost:
        doubts.append(
            "Some parcels cost more at their site than at home. The plan turns them away unless a minimum needs them, "
            f"but here a site takes them as they come: a loss of up to {network.losses:,.2f} in an ordinary period."
        )
    if len(short := np.flatnonzero(network.planned_demand < network.min_demand * (1 - 1e-9))):
        first = network.study.sites.ids[network.sites[short[0]]]
        others = f" and {len(short) - 1:,} more" * (len(short) > 1)
        doubts.append(f"Site {first!r}{others} can expect fewer parcels than min_demand. It stays open all the same.")
    rules = rules_of(network.study)
    levels = network.plan_levels(network.levels)
    for cause in rule_breaches(network.study, rules, levels >= 0, rules.used_by(levels)):
        doubts.append(f"The plan's sites are simulated as given, but {cause}.")
    return doubts


def _promise_misses(network: Network, by_season: list[PeriodFigures], periods: int) -> list[str]:
    """Those that chance doesn't explain."""
    study = network.study
    if study.sites.most_turned_away is None:
        return []
    shares, errors = np.zeros((2, len(by_season), len(study.sites)))
    for season, figures in enumerate(by_season):
        parcels = np.maximum(periods * figures.sites["demand"], 1.0)
        shares[season, network.sites] = periods * figures.sites["turned_away"] / parcels
        # The variance of a Poisson count's overflow is at most its mean times the chance of being full.
        errors[season, network.sites] = np.sqrt(figures.sites["days_full_share"] / parcels)
    return misses_in_words(study, promise_misses(study, shares, _SURE_ERRORS * errors), "Day by day")
