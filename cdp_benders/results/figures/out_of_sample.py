"""What a plan saves away from the sample that chose it, with its sites and levels as decided."""

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...choice.expected_demand import ExpectedDemand, ServedShares, simulated_demand
from ...choice.logit import has_formula, logit_demand, pairs_in_reach
from ...choice.population import UtilitySampler
from ...choice.sample import independent_seed, with_draws
from ...operations.intervals import CONFIDENCE, student_quantile
from ...plan.filling import ROUNDING, pair_demand, pair_savings, served_parcels
from ...plan.given import served_as_decided
from ...plan.plan import Plan
from ...plan.problem import Problem, build_problem
from ...plan.van_costs import van_correction
from ...runtime.threads import Workers
from ...study.money import site_costs
from ...study.study import Study

# The interval is a jackknife over this many batches.
_BATCHES = 10
_FEWEST_SCENARIOS = 3
# Work is counted in utilities and not in seconds, so that a result doesn't depend on the machine.
_USUAL_DRAWS = 5e7
_MOST_DRAWS = 1.6e8
_MOST_CUSTOMERS = 4e6
_HURRIED_DRAWS = 5e6
_MOST_CLOSED_FORM_PAIRS = 2e7


@dataclass(frozen=True, kw_only=True)
class OutOfSample:
    """A plan's saving under the choice model itself. In closed form, `low` and `high` equal `savings`."""

    method: Literal["closed_form", "fresh_sample", "simulation"]
    savings: float
    low: float
    high: float
    scenarios: int | None = None
    below_minimum: Mapping[str, float] = field(default_factory=dict)  # site -> the parcels it can expect


@dataclass(frozen=True, eq=False)
class OutOfSampleEstimate:
    figures: OutOfSample
    expected_demand: ExpectedDemand
    without_batch: Floats  # the saving with each batch of the fresh sample left out


def jackknife_margin(without_batch: Floats, probability: float) -> float:
    """How far a pooled estimate may lie on one side of the truth; 0 in closed form."""
    count = len(without_batch)
    return student_quantile(probability, count) * math.sqrt((count - 1) * without_batch.var()) if count else 0.0


def saving_as_decided(problem: Problem, levels: Offsets, demand: Floats) -> float:
    """The net saving at these levels. A site that attracts less than its minimum serves all who come."""
    served = served_as_decided(problem, levels, demand)
    linear = pair_savings(problem.economics, demand, served).sum() - site_costs(problem.study, levels).sum()
    return float(linear) + van_correction(problem, levels >= 0, served)


def expected_demand_of(
    study: Study, is_open: Flags, sampler: UtilitySampler | None, workers: Workers
) -> ExpectedDemand:
    """Under the choice model itself: in closed form, or else on a large fresh sample."""
    if scenarios := fresh_scenarios(study, int(is_open.sum()), sampler, required=True):
        fresh = with_draws(study, scenarios, independent_seed(study.choice.seed, 0))
        return simulated_demand(fresh, is_open, sampler, 1, workers)
    return logit_demand(study, is_open, workers)


def fresh_scenarios(
    study: Study, open_count: int, sampler: UtilitySampler | None, *, hurried: bool = False, required: bool = False
) -> int | None:
    """The scenarios that an estimate can afford: 0 for the closed form, and None where even the least is too much."""
    assert study.demand is not None
    rows = max(1, int(np.count_nonzero(study.demand.parcels)))
    draws = rows * (1 + len(study.rivals or ()) + (len(study.sites) if sampler else open_count))
    usual, most = (_HURRIED_DRAWS, 4 * _HURRIED_DRAWS) if hurried else (_USUAL_DRAWS, _MOST_DRAWS)
    most = math.inf if required else most
    if not study.is_random and not sampler:
        return 0
    if has_formula(study) and not sampler:
        pairs = pairs_in_reach(study) * (1 + open_count + len(study.rivals or ())) / len(study.with_rivals.sites)
        if min(pairs, len(study.zones) * open_count) <= _MOST_CLOSED_FORM_PAIRS or _is_local(study):
            return 0 if min(draws, pairs * len(study.categories)) <= most else None
    count = int(min(max(10 * study.choice.scenarios, 1000), usual / draws, _MOST_CUSTOMERS / rows))
    if count >= _BATCHES:
        return count - count % _BATCHES
    return max(count, _FEWEST_SCENARIOS) if draws * _FEWEST_SCENARIOS <= most else None


def _is_local(study: Study) -> bool:
    assert study.demand is not None
    return pairs_in_reach(study) < 0.1 * len(study.demand.subzones) * len(study.sites)


def estimate_cells(study: Study) -> float:
    """The work of an estimate, in utilities, before the plan is known."""
    if study.demand is None:
        return 0.0
    in_reach = pairs_in_reach(study)
    draws = in_reach * len(study.categories)
    if not has_formula(study):
        draws = min(draws * 1000, max(draws * _FEWEST_SCENARIOS, _USUAL_DRAWS))
    # A fit's range costs the plan twice for each coefficient, though with the open sites alone.
    draws *= 1 + sum(len(fit.estimates) for fit in (study.fitted or {}).values()) / 2
    # Each zone is costed at each open site.
    pairs = min(in_reach * len(study.zones) / len(study.demand.subzones), 3 * _MOST_CLOSED_FORM_PAIRS)
    return pairs + (1 if has_formula(study) else 2) * min(draws, _MOST_DRAWS)


def closed_form_estimate(
    study: Study, plan: Plan, workers: Workers, served: ServedShares | None
) -> OutOfSampleEstimate:
    """For a plan that was costed in closed form, so that only its customers remain to be found."""
    figures = OutOfSample(method="closed_form", savings=plan.savings, low=plan.savings, high=plan.savings)
    return OutOfSampleEstimate(figures, logit_demand(study, plan.is_open, workers, served), np.empty(0))


def finer_saving(study: Study, levels: Offsets, workers: Workers) -> float:
    """The saving of these levels under mixed logit, by a far finer quadrature than the usual one."""
    is_open = levels >= 0
    problem = build_problem(study, logit_demand(study, is_open, workers, finer=True).lists(len(levels)))
    return saving_as_decided(problem, levels, pair_demand(problem.economics, problem.lists, is_open))


def estimate_out_of_sample(
    study: Study,
    levels: Offsets,
    sampler: UtilitySampler | None,
    scenarios: int,
    workers: Workers,
    confidence: float = CONFIDENCE,
    served: ServedShares | None = None,
) -> OutOfSampleEstimate:
    """Cost a plan in closed form, or on `scenarios` that are independent of the study's own seed."""
    is_open = levels >= 0
    sites = study.sites
    if scenarios:
        fresh = with_draws(study, scenarios, independent_seed(study.choice.seed, 0))
        expected_demand = simulated_demand(fresh, is_open, sampler, min(_BATCHES, scenarios), workers, served)
    else:
        expected_demand = logit_demand(study, is_open, workers, served)
    lists = expected_demand.lists(len(sites))
    problem = build_problem(study, lists)
    order = np.empty(len(lists), np.int64)
    order[problem.lists.pair] = np.arange(len(lists))
    demand = lists.parcels[order]
    batches = expected_demand.by_batch[order].T
    # Capacity makes the saving concave in demand, so demand is pooled first: a mean over batches would fall short.
    savings = saving_as_decided(problem, levels, demand)
    without_batch = np.array(
        [saving_as_decided(problem, levels, (demand - batch) / (1 - 1 / len(batches))) for batch in batches]
    )
    margin = jackknife_margin(without_batch, (1 + confidence) / 2)
    attracted = np.bincount(lists.sites, lists.parcels, len(sites))
    if problem.economics.on_days:
        served_by_pair = served_parcels(problem.economics, demand, levels)
        attracted = np.bincount(problem.economics.pair_site, served_by_pair, len(sites))
    short = np.flatnonzero(is_open & (attracted < sites.min_demand * (1 - ROUNDING)))
    figures = OutOfSample(
        method="fresh_sample" if scenarios else "closed_form",
        savings=savings,
        low=savings - margin,
        high=savings + margin,
        scenarios=scenarios or None,
        below_minimum={sites.ids[site]: float(attracted[site]) for site in short},
    )
    return OutOfSampleEstimate(figures, expected_demand, without_batch)
