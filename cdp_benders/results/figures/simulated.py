"""The cost of a plan whose sites pass parcels on. No formula gives it, so the plan is simulated."""

import math
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Offsets
from ...choice.population import UtilitySampler
from ...choice.sample import independent_seed
from ...operations.arrivals import Arrivals
from ...operations.days import ABSENT, place
from ...operations.intervals import estimate
from ...operations.year import years_of
from ...plan.filling import ROUNDING
from ...plan.plan import Plan, with_true_savings
from ...plan.problem import Problem, build_problem
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ...study.compartments import seasonal_compartments
from ...study.money import site_costs
from ...study.study import Rankings, Study
from .out_of_sample import OutOfSample

# Work is counted in parcels and not in seconds, so that a result doesn't depend on the machine.
_PARCELS = 6e6
_FEWEST_PERIODS = 4
_WEEK = 7
_SURE_ERRORS = 3
_MOST_PERIODS = 5000
# Apart from the parcels that `simulate` draws, so that it is a fresh check.
_STREAM = 2**33
_SECONDS_A_DRAW = 2.5e-9
_SECONDS_A_PARCEL = 2e-7


class SimulatedPlan(NamedTuple):
    problem: Problem  # of this plan alone
    plan: Plan
    figures: OutOfSample
    turned_away_shares: np.ndarray  # (seasons, D) of each site's own customers, those sent home
    is_surely_short: Flags  # (D,) under its minimum by more than chance


def simulation_seconds(study: Study, open_count: int) -> float:
    """About how long `simulated_plan` takes."""
    parcels = _periods(study) * float(study.zone_parcels.sum()) * years_of(study).drawn
    return parcels * (_SECONDS_A_PARCEL + _SECONDS_A_DRAW * open_count)


def _periods(study: Study) -> int:
    parcels = max(1.0, float(study.zone_parcels.sum()) * years_of(study).drawn)
    return min(_MOST_PERIODS, max(_FEWEST_PERIODS, math.ceil(_PARCELS / parcels)))


def simulated_plan(
    study: Study, levels: Offsets, sampler: UtilitySampler | None, workers: Workers, clock: Clock
) -> SimulatedPlan:
    """When the clock runs out, the days that are done count: at least two periods, or two weeks of days all alike."""
    operations = study.running
    year = years_of(study).as_stated
    arrivals = Arrivals(study, levels >= 0, sampler, operations, independent_seed(study.choice.seed, _STREAM))
    sites = arrivals.open_sites
    compartments = seasonal_compartments(study)[sites, levels[sites]].T.copy()
    leaving = np.zeros((len(year), len(operations.collection), len(sites)), np.int64)
    saved = []
    flows = pd.DataFrame(columns=["chosen", "served"], dtype=np.float64)  # by zone × D + site
    sent_home = np.zeros((2, len(year), len(levels)))  # and all who chose the site
    days = 0

    has_parts = operations.days > _WEEK and len(set(operations.weekdays or ())) < 2

    def is_late() -> bool:
        is_enough = days >= 2 * _WEEK if has_parts else days >= 2 * operations.days and days % operations.days == 0
        return clock.expired and is_enough

    for parcels in arrivals.stretches(_periods(study), workers, is_late):
        runs = [
            place(parcels, spell.share, compartments[spell.season], own)
            for spell, own in zip(year, leaving, strict=True)
        ]
        if parcels.first_day < 0:
            continue
        days += len(parcels.day_start) - 1
        saved.append(sum(spell.weight * run.saved.sum(axis=1) for spell, run in zip(year, runs, strict=True)))
        zone = parcels.zone[parcels.start[:-1]].astype(np.int64) * len(levels)
        first = sites[parcels.site[parcels.start[:-1]]]
        for season, (spell, run) in enumerate(zip(year, runs, strict=True)):
            has_come = run.site != ABSENT
            fits = run.site >= 0
            keys = {"chosen": (zone + first)[has_come], "served": zone[fits] + sites[run.site[fits]]}
            counts = pd.DataFrame({name: pd.Series(key).value_counts(sort=False) for name, key in keys.items()})
            flows = flows.add(spell.weight * counts.fillna(0.0), fill_value=0.0)
            sent_home[:, season] += [
                np.bincount(first[own], minlength=len(levels)) for own in (has_come & ~fits, has_come)
            ]
    length = _WEEK if days % operations.days or days == operations.days else operations.days
    by_day = np.concatenate(saved)[: days - days % length]
    by_period = operations.days * by_day.reshape(-1, length).mean(axis=1) - site_costs(study, levels).sum()
    interval = estimate(by_period, operations.model_copy(update={"days": length}))
    assert interval.low is not None
    assert interval.high is not None
    problem, plan = _as_plan(study, levels, flows.sort_index() / (days / operations.days), interval.mean)
    plan = with_true_savings(problem, plan)
    correction = plan.savings - interval.mean
    served = np.bincount(problem.economics.pair_site, plan.simulated, len(levels))
    short = np.flatnonzero((levels >= 0) & (served < study.sites.min_demand * (1 - ROUNDING)))
    figures = OutOfSample(
        method="simulation",
        savings=plan.savings,
        low=interval.low + correction,
        high=interval.high + correction,
        below_minimum={study.sites.ids[site]: float(served[site]) for site in short},
    )
    by_chance = _SURE_ERRORS * np.sqrt(study.sites.min_demand * operations.days / days)
    is_surely_short = (levels >= 0) & (served < study.sites.min_demand - by_chance)
    return SimulatedPlan(problem, plan, figures, sent_home[0] / np.maximum(sent_home[1], 1.0), is_surely_short)


def _as_plan(study: Study, levels: Offsets, flows: pd.DataFrame, savings: float) -> tuple[Problem, Plan]:
    zone, site = (part.astype(np.int32) for part in np.divmod(flows.index.to_numpy(np.int64), len(levels)))
    lists = Rankings(
        zone=zone, parcels=flows["chosen"].to_numpy(np.float64), start=np.arange(len(zone) + 1), sites=site
    )
    problem = build_problem(study, lists)
    chosen, served = flows[["chosen", "served"]].to_numpy(np.float64)[np.argsort(problem.lists.pair)].T.copy()
    return problem, Plan(levels, savings, chosen, simulated=served)
