"""A plan on its problem, and all that is worked out from the two. A `Result` is its public face."""

from contextlib import suppress
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats, Offsets
from ...choice.expected_demand import ExpectedDemand, ServedShares
from ...choice.population import UtilitySampler
from ...choice.sample import Sample, with_draws
from ...errors import InputError
from ...plan.filling import site_demand
from ...plan.given import with_levels_held
from ...plan.marginal_costs import at_marginal_costs
from ...plan.odds import closed_form_problem, logit_problem
from ...plan.plan import Plan
from ...plan.prepared import PreparedOdds, PreparedProblem, PreparedSample
from ...plan.problem import Problem
from ...plan.service import Miss, promise_misses, turned_away_shares
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ...study.seasons import season_shares
from ...study.study import Study
from . import customers, tables
from .coverage import Nearest, nearest_sites
from .customers import CustomerFigures, customer_figures
from .fit_range import FitRange, fit_range, is_as_fitted
from .flips import WOULD_PAY, flip_table, unknown_flips
from .out_of_sample import (
    OutOfSample,
    OutOfSampleEstimate,
    closed_form_estimate,
    estimate_out_of_sample,
    fresh_scenarios,
)
from .rollout import Rollout, new_sites, rollout_of
from .simulated import SimulatedPlan, simulated_plan
from .today import Today, cost_today


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Solution:
    """Flips, coverage and out-of-sample figures are worked out when they are first asked for."""

    problem: Problem  # on which the plan has its exact cost
    plan: Plan
    known_prepared: PreparedProblem | None = None  # always there on a sample
    known_flips: pd.DataFrame | None = None
    warm_start: object = None  # the solver's multipliers, for a run that starts from this plan
    simulated: SimulatedPlan | None = None  # where sites pass parcels on
    threads: int | None = None
    clock: Clock = field(default_factory=Clock)  # for the figures that are worked out on demand
    levels_are_given: bool = False  # if so the plan may break anything, and flips leave its levels alone
    false_proof: str = ""  # what went wrong, if a plan beat a bound
    run_notes: tuple[str, ...] = ()  # that are about the run, and hold whatever its plan
    was_searched: bool = True  # unless the run stopped before its customers were ready
    interrupted: bool = False

    @property
    def study(self) -> Study:
        return self.problem.study

    @property
    def sample(self) -> Sample | None:
        return self.known_prepared.sample if isinstance(self.known_prepared, PreparedSample) else None

    @property
    def is_closed_form(self) -> bool:
        """If so, `problem` holds the demand under this plan only."""
        return self.sample is None

    @property
    def sampler(self) -> UtilitySampler | None:
        return self.sample.sampler if self.sample else None

    @property
    def scenarios(self) -> int | None:
        return self.sample.scenarios if self.sample else None

    @property
    def has_lost_sampler(self) -> bool:
        return self.sample is not None and self.sample.model == "custom" and self.sampler is None

    @cached_property
    def prepared(self) -> PreparedProblem | None:
        """None where the odds of every site don't fit in memory."""
        if self.known_prepared is not None:
            return self.known_prepared
        with suppress(InputError), Workers(self.threads) as workers:
            logit = logit_problem(self.study, workers)
            assert logit is not None
            return PreparedOdds(logit)
        return None

    def prepared_for(self, study: Study, exact: bool) -> PreparedProblem | None:
        """The prepared problem under this study's terms, if its customers are the same."""
        if not self.was_searched or self.is_closed_form != exact:
            return None
        return self.known_prepared and self.known_prepared.for_study(study)

    @cached_property
    def flips(self) -> pd.DataFrame:
        if not self.was_searched:
            return unknown_flips(self.study, "unknown: the run stopped before any search")
        if self.simulated is not None:
            return unknown_flips(self.study, "unknown: sites pass parcels on, so each flip would need a simulation")
        if self.known_flips is not None:
            return self.known_flips
        if self.prepared is None:
            return unknown_flips(self.study, "unknown: too little memory for the closed form")
        held = with_levels_held(self.prepared.problem, self.plan.levels) if self.levels_are_given else None
        with Workers(self.threads) as workers:
            return flip_table(self.prepared, self.plan, workers, self.clock, held)

    @property
    def would_pay(self) -> Flags:
        """(D,): the flips that are known to pay if rules and limits are set aside."""
        return self.flips[WOULD_PAY].to_numpy(bool)

    @cached_property
    def rollout(self) -> Rollout:
        """It has no sites where time or memory is too short for an order."""
        rollout = None
        if new_sites(self.problem, self.plan).any() and self.was_searched and not self.simulated and self.prepared:
            rollout = rollout_of(self.prepared, self.plan, self.clock)
        return rollout or Rollout(np.empty(0, np.int64), np.array([self.plan.savings]))

    @property
    def out_of_sample(self) -> OutOfSample | None:
        if self.simulated is not None:
            return self.simulated.figures
        return None if self.estimate is None else self.estimate.figures

    @cached_property
    def estimate(self) -> OutOfSampleEstimate | None:
        return self._estimate_at(self.plan.levels, customers.served_shares(self.problem, self.plan))

    def _estimate_at(self, levels: Offsets, served: ServedShares | None = None) -> OutOfSampleEstimate | None:
        # The study's own model says nothing about a sample from a sampler that is gone.
        if self.study.demand is None or self.has_lost_sampler:
            return None
        study = with_draws(self.study, self.scenarios, self.sample.seed if self.sample else None)
        hurried = self.interrupted or not self.was_searched
        open_count = int((levels >= 0).sum())
        scenarios = 0 if self.is_closed_form else fresh_scenarios(study, open_count, self.sampler, hurried=hurried)
        if scenarios is None:
            return None
        with Workers(self.threads) as workers:
            if self.is_closed_form:
                return closed_form_estimate(study, self.plan, workers, served)
            return estimate_out_of_sample(study, levels, self.sampler, scenarios, workers, served=served)

    @cached_property
    def fit_range(self) -> FitRange | None:
        estimate = self.out_of_sample
        if self.interrupted or estimate is None or estimate.method != "closed_form" or not is_as_fitted(self.study):
            return None
        with Workers(self.threads) as workers:
            return fit_range(self.study, self.plan.levels, workers)

    @property
    def expected_demand(self) -> ExpectedDemand | None:
        return None if self.estimate is None else self.estimate.expected_demand

    @cached_property
    def today(self) -> Today | None:
        problem = self.problem
        exists = self.study.sites.levels_today >= 0
        if not exists.any():
            return None
        if self.simulated is not None:
            with Workers(self.threads) as workers:
                return Today(
                    *simulated_plan(self.study, self.study.sites.levels_today, self.sampler, workers, self.clock)[:2]
                )
        if self.is_closed_form:
            with Workers(self.threads) as workers:
                problem = closed_form_problem(self.study, exists, workers)
        if self.study.vans is not None:
            problem = at_marginal_costs(problem, exists, self.study.sites.levels_today)
        return cost_today(problem)

    @cached_property
    def expected_today(self) -> float | None:
        if self.today is None or self.is_closed_form or self.simulated:
            return 0.0 if self.today is None else self.today.plan.savings
        estimate = self._estimate_at(self.today.plan.levels)
        return None if estimate is None else estimate.figures.savings

    @cached_property
    def nearest(self) -> Nearest:
        return nearest_sites(self.study, self.plan.is_open)

    @cached_property
    def nearest_today(self) -> Nearest:
        return nearest_sites(self.study, self.study.sites.levels_today >= 0)

    @cached_property
    def customers(self) -> CustomerFigures:
        return customer_figures(self.problem, self.plan, self.expected_demand)

    @cached_property
    def decisions(self) -> pd.DataFrame:
        return tables.site_table(self.problem, self.plan)

    @cached_property
    def turned_away_shares(self) -> Floats:
        """(seasons, D) on random days."""
        if self.simulated:
            return self.simulated.turned_away_shares
        return turned_away_shares(self.study, self.plan.levels, site_demand(self.problem.economics, self.plan.demand))

    @cached_property
    def promise_misses(self) -> list[Miss]:
        return promise_misses(self.study, self.turned_away_shares) if self.study.plans_for_days else []

    @cached_property
    def expected_promise_misses(self) -> list[Miss]:
        """Under the choice model itself, where that is known."""
        if self.study.sites.most_turned_away is None:
            return []
        if self.simulated or self.is_closed_form or self.expected_demand is None:
            return self.promise_misses
        lists = self.expected_demand.lists(len(self.study.sites))
        demand = np.bincount(lists.sites, lists.parcels, len(self.study.sites)).astype(np.float64)
        return promise_misses(self.study, turned_away_shares(self.study, self.plan.levels, demand))

    @cached_property
    def seasonal_columns(self) -> dict[str, Floats]:
        if not self.study.plans_for_days:
            return {}
        seasons = season_shares(self.study.running)
        shares = self.turned_away_shares
        columns = {"turned_away_share": np.array([season.weight * season.factor for season in seasons]) @ shares}
        if self.study.running.seasons:
            columns |= {f"turned_away_share_{season.name}": own for season, own in zip(seasons, shares, strict=True)}
        return columns
