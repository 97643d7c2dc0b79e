"""The numbers and tables of a result. `Result` adds its words and its JSON."""

from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Offsets
from ..choice.expected_demand import ExpectedDemand, ServedShares
from ..choice.population import UtilitySampler
from ..choice.quadrature import is_mixed
from ..choice.sample import with_draws
from ..errors import InputError
from ..plan.breaches import breaches_at_levels
from ..plan.given import with_levels_held
from ..plan.odds import LogitProblem, closed_form_problem, logit_problem
from ..plan.plan import Plan
from ..plan.problem import Problem
from ..runtime.clock import Clock
from ..runtime.threads import Workers
from ..study.money import annuity, investments, periods_a_year
from ..study.seasons import season_shares, stated_seasons
from ..study.study import Study
from . import customers, flips, tables
from .coverage import Nearest, coverage_distances, nearest_sites
from .customers import Clientele, clientele
from .fit_range import FitRange, fit_range, is_as_fitted
from .outlook import Outlook, OutOfSample, closed_form_outlook, finer_saving, fresh_scenarios, look_ahead
from .progress import Progress, relative_gap
from .rollout import Rollout, exact_rollout, new_sites, sampled_rollout
from .seasons import turned_away_shares
from .simulated import SimulatedPlan, simulated_plan
from .standings import Standing, limit_standings, rule_standings
from .today import Today, cost_today

Status = Literal["optimal", "feasible", "evaluated"]


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Figures:
    """Flips, coverage and out-of-sample figures are worked out when they are first asked for."""

    _problem: Problem
    _plan: Plan
    _sampler: UtilitySampler | None = None
    _threads: int | None = None
    _known_flips: pd.DataFrame | None = None
    _known_logit: LogitProblem | None = None
    _simulated: SimulatedPlan | None = None  # where sites pass parcels on
    _clock: Clock | None = None  # for the figures that are worked out on demand
    _most_flows: int | None = None  # rows of `flows`, where time is short
    _writes_copies: bool = True  # the workbook and the GeoPackage
    _levels_are_given: bool = False  # if so the plan may break anything, and flips leave its levels alone
    _false_proof: str = ""  # what went wrong, if a plan beat a bound
    status: Status
    method: str
    model: str | None = None  # as in `Sample.model`
    solver: str | None = None
    lower_bound: float | None = None
    seed: int | None = None
    scenarios: int | None = None
    interrupted: bool = False
    timings: Mapping[str, float] = field(default_factory=dict)
    stages: Mapping[str, float] = field(default_factory=dict)
    statistics: Mapping[str, int | float | str | bool | None] = field(default_factory=dict)
    history: tuple[Progress, ...] = ()
    notes: tuple[str, ...] = ()

    def __post_init__(self) -> None:
        if self.lower_bound is not None and self.lower_bound > self.total_cost:
            raise ValueError(f"the bound {self.lower_bound} exceeds the plan's cost {self.total_cost}")
        if self.status == "optimal" and self.lower_bound is None:
            raise ValueError("an optimal result needs a bound")

    @property
    def study(self) -> Study:
        return self._problem.study

    @property
    def _is_closed_form(self) -> bool:
        """If so, `_problem` holds the demand under this plan only."""
        return self.scenarios is None and self.study.is_random

    @property
    def baseline_cost(self) -> float:
        return self.study.baseline_cost

    @property
    def savings(self) -> float:
        return self._plan.savings

    @property
    def current_savings(self) -> float:
        """What the network saves as it stands, on the same customers as `savings`."""
        return 0.0 if self._today is None else self._today.plan.savings

    @property
    def added_savings(self) -> float:
        return self.savings - self.current_savings

    @property
    def out_of_sample_added_savings(self) -> float | None:
        """The plan's gain over today's network, with both costed out of sample."""
        if self.out_of_sample is None or self._expected_today is None:
            return None
        return self.out_of_sample.savings - self._expected_today

    @property
    def fit_savings_range(self) -> tuple[float, float] | None:
        """With 95% confidence, given the errors of fitted coefficients. None unless the study is as `fit` wrote it."""
        return None if self._fit_range is None else self._fit_range.savings

    @property
    def fit_added_savings_range(self) -> tuple[float, float] | None:
        return None if self._fit_range is None else self._fit_range.added_savings

    @property
    def total_cost(self) -> float:
        return max(0.0, self.baseline_cost - self.savings)

    @property
    def investment(self) -> float:
        """All one-off costs of opening, enlarging and closing sites."""
        return float(investments(self.study, self._plan.levels).sum())

    @property
    def yearly_savings(self) -> float | None:
        """The expected gain over today in a year, before one-off costs. None unless the study names its period."""
        periods = periods_a_year(self.study)
        if periods is None:
            return None
        gain = self.out_of_sample_added_savings
        return periods * ((self.added_savings if gain is None else gain) + annuity(self.study) * self.investment)

    @property
    def payback_years(self) -> float | None:
        """`investment` over `yearly_savings`. None if the plan never pays it back."""
        yearly = self.yearly_savings
        return self.investment / yearly if yearly is not None and yearly > 0 else None

    @cached_property
    def rules(self) -> list[Standing]:
        """The `name`, `value` and `limit` of each of the study's `[[rules]]`, and whether it is `binding`."""
        return rule_standings(self._problem, self._plan, self._rollout.sites) if self.study.rules else []

    @cached_property
    def limits(self) -> list[Standing]:
        """As `rules`, for the keys of `[limits]`."""
        return limit_standings(self._problem, self._plan)

    @cached_property
    def breaches(self) -> list[str]:
        """The minima, limits and rules that a stored plan breaks, in words."""
        if not self._levels_are_given:
            return []
        plan = self._plan
        return breaches_at_levels(self._problem, plan.levels, plan.demand, plan.served(self._problem.economics))

    @property
    def gap(self) -> float | None:
        return relative_gap(self.total_cost, self.lower_bound, self.total_cost)

    @property
    def savings_gap(self) -> float | None:
        return relative_gap(self.total_cost, self.lower_bound, self.savings)

    @property
    def captured_share(self) -> float:
        parcels = float(self.study.zone_parcels.sum())
        return float(self._decisions["parcels"].sum()) / parcels if parcels else 0.0

    @property
    def rival_share(self) -> float | None:
        """Parcels that choose a rival, over all parcels. None where there are rivals and no outlook to tell."""
        lost = float(self._rival_parcels.sum())
        parcels = float(self.study.zone_parcels.sum())
        return None if np.isnan(lost) else lost / parcels if parcels else 0.0

    @property
    def coverage(self) -> list[dict[str, float]]:
        """For some distances, the share of parcels that have an open site of ours so near."""
        return self._coverage(self._nearest)

    @property
    def current_coverage(self) -> list[dict[str, float]]:
        return self._coverage(self._nearest_today)

    @property
    def out_of_sample(self) -> OutOfSample | None:
        """The saving of the same sites at the same levels, free of the sample's luck. None where there is none."""
        if self._simulated is not None:
            return self._simulated.figures
        return None if self._outlook is None else self._outlook.figures

    @cached_property
    def quadrature_error(self) -> float | None:
        """In an exact run under mixed logit, `savings` less the plan's saving by a far finer quadrature."""
        if not self._is_closed_form or not is_mixed(self.study) or self._simulated:
            return None
        with Workers(self._threads) as workers:
            return self.savings - finer_saving(self.study, self._plan.levels, workers)

    @property
    def mean_distance(self) -> float | None:
        """From home to the chosen site, over the parcels served at sites."""
        return self._clientele.mean_distance

    @property
    def categories(self) -> pd.DataFrame:
        """A row for each category of customer; none where `out_of_sample` is None."""
        return self._clientele.categories

    @cached_property
    def _outlook(self) -> Outlook | None:
        return self._look_ahead(self._plan.levels, customers.served_shares(self._problem, self._plan))

    def _look_ahead(self, levels: Offsets, served: ServedShares | None = None) -> Outlook | None:
        # The study's own model says nothing about a sample from a sampler that is gone.
        if self.study.demand is None or (self._sampler is None and self.model != self.study.choice.model):
            return None
        study = with_draws(self.study, self.scenarios, self.seed)
        hurried = self.interrupted or self.method == "none"
        open_count = int((levels >= 0).sum())
        scenarios = 0 if self._is_closed_form else fresh_scenarios(study, open_count, self._sampler, hurried=hurried)
        if scenarios is None:
            return None
        with Workers(self._threads) as workers:
            if self._is_closed_form:
                return closed_form_outlook(study, self._plan, workers, served)
            return look_ahead(study, levels, self._sampler, scenarios, workers, served=served)

    @cached_property
    def _fit_range(self) -> FitRange | None:
        ahead = self.out_of_sample
        if self.interrupted or ahead is None or ahead.method != "closed_form" or not is_as_fitted(self.study):
            return None
        with Workers(self._threads) as workers:
            return fit_range(self.study, self._plan.levels, workers)

    @property
    def _expected_demand(self) -> ExpectedDemand | None:
        return None if self._outlook is None else self._outlook.expected_demand

    @cached_property
    def _today(self) -> Today | None:
        problem = self._problem
        exists = self.study.sites.levels_today >= 0
        if not exists.any():
            return None
        if self._simulated is not None:
            with Workers(self._threads) as workers:
                clock = self._clock or Clock()
                return Today(
                    *simulated_plan(self.study, self.study.sites.levels_today, self._sampler, workers, clock)[:2]
                )
        if self._is_closed_form:
            with Workers(self._threads) as workers:
                problem = closed_form_problem(self.study, exists, workers)
        return cost_today(problem)

    @cached_property
    def _expected_today(self) -> float | None:
        if self._today is None or self._is_closed_form or self._simulated:
            return self.current_savings
        outlook = self._look_ahead(self._today.plan.levels)
        return None if outlook is None else outlook.figures.savings

    @cached_property
    def _rollout(self) -> Rollout:
        """It has no sites where time or memory is too short for an order."""
        rollout = None
        clock = self._clock or Clock()
        if new_sites(self._problem, self._plan).any() and not self._simulated:
            if not self._is_closed_form:
                rollout = sampled_rollout(self._problem, self._plan, clock)
            elif self._logit is not None:
                rollout = exact_rollout(self._logit, self._plan, clock)
        return rollout or Rollout(np.empty(0, np.int64), np.array([self.savings]))

    @cached_property
    def _logit(self) -> LogitProblem | None:
        """The odds of every site. None where they don't fit in memory."""
        with suppress(InputError), Workers(self._threads) as workers:
            logit = self._known_logit or logit_problem(self.study, workers)
            if logit is not None and self._levels_are_given:
                return replace(logit, problem=with_levels_held(logit.problem, self._plan.levels))
            return logit
        return None

    @cached_property
    def _rival_parcels(self) -> Floats:
        if self.study.demand is None or self.study.rivals is None:
            return customers.ranked_rival_parcels(self.study, self._plan.is_open)
        return customers.rival_parcels(self.study, self.zones["demand"].to_numpy(), self._expected_demand)

    @cached_property
    def _nearest(self) -> Nearest:
        return nearest_sites(self.study, self._plan.is_open)

    @cached_property
    def _nearest_today(self) -> Nearest:
        return nearest_sites(self.study, self.study.sites.levels_today >= 0)

    def _coverage(self, nearest: Nearest) -> list[dict[str, float]]:
        distances = coverage_distances(self.study, self._nearest)
        shares = nearest.shares_within(np.array(distances)).tolist()
        return [{"distance": distance, "share": share} for distance, share in zip(distances, shares, strict=True)]

    @cached_property
    def _clientele(self) -> Clientele:
        return clientele(self._problem, self._plan, self._expected_demand)

    @cached_property
    def _decisions(self) -> pd.DataFrame:
        return tables.site_table(self._problem, self._plan)

    @property
    def _would_pay(self) -> Flags:
        """(D,): the flips that are known to pay if rules and limits are set aside."""
        return self._flips[flips.WOULD_PAY].to_numpy(bool)

    @cached_property
    def _flips(self) -> pd.DataFrame:
        if self.method == "none":
            return flips.unknown_flips(self.study, "unknown: the run stopped before any search")
        if self._simulated is not None:
            return flips.unknown_flips(
                self.study, "unknown: sites pass parcels on, so each flip would need a simulation"
            )
        if self._known_flips is not None:
            return self._known_flips
        with Workers(self._threads) as workers:
            if not self._is_closed_form:
                return flips.sampled_flips(self._problem, self._plan, workers, self._clock or Clock())
            if self._logit is None:
                return flips.unknown_flips(self.study, "unknown: too little memory for the closed form")
            return flips.exact_flips(self._logit, self._plan, workers, self._clock or Clock())

    @cached_property
    def _turned_away_shares(self) -> Floats:
        """(seasons, D) on random days."""
        return self._simulated.turned_away_shares if self._simulated else turned_away_shares(self._problem, self._plan)

    @cached_property
    def _seasonal_columns(self) -> dict[str, Floats]:
        if not self.study.plans_for_days:
            return {}
        seasons = season_shares(self.study.running)
        shares = self._turned_away_shares
        columns = {"turned_away_share": np.array([season.weight * season.factor for season in seasons]) @ shares}
        if self.study.running.seasons:
            columns |= {f"turned_away_share_{season.name}": own for season, own in zip(seasons, shares, strict=True)}
        return columns

    @property
    def seasons(self) -> list[dict[str, Any]]:
        """On random days, each season's `name`, `periods` and `demand`, and the `turned_away_share` of all sites."""
        if not self.study.plans_for_days:
            return []
        demand = self._decisions["demand"].to_numpy()
        shares = self._turned_away_shares @ demand / (demand.sum() or 1.0)
        seasons = zip(
            season_shares(self.study.running), stated_seasons(self.study.running), shares.tolist(), strict=True
        )
        return [
            {"name": season.name, "periods": stated.periods, "demand": stated.demand, "turned_away_share": share}
            for season, stated, share in seasons
        ]

    @cached_property
    def flows(self) -> pd.DataFrame:
        """A row for each open site and zone that sends it customers."""
        return tables.flow_table(self._problem, self._plan, self._most_flows)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site, open or not, and then for each rival."""
        flipped = self._flips.drop(columns=flips.WOULD_PAY)
        ours = self._decisions.assign(mean_distance=self._clientele.site_distance).join(flipped)
        ours = ours.join(tables.change_table(self.study, self._plan, self._rollout))
        compartments = tables.stated_compartments(self.study, self._plan)
        ours = ours.assign(**self._seasonal_columns)
        table = tables.with_rival_rows(ours, self.study, self._rival_parcels)
        one_off = np.append(investments(self.study, self._plan.levels), np.zeros(len(table) - len(ours)))
        return table.assign(compartments=compartments, investment=one_off)

    @cached_property
    def subzones(self) -> pd.DataFrame:
        """A row for each subzone; none where the study gives rankings."""
        shares = customers.captured_by_subzone(self.study, self.zones["captured"].to_numpy(), self._expected_demand)
        return tables.subzone_table(self.study, self._nearest, self._nearest_today, shares)

    @cached_property
    def zones(self) -> pd.DataFrame:
        return tables.zone_table(self._problem, self._plan)

    @property
    def open_sites(self) -> list[dict[str, Any]]:
        columns = ["site", "type", "capacity", "fixed_cost", "demand", "parcels"]
        table = self._decisions[columns].assign(**self._seasonal_columns)[self._decisions["open"]]
        stated = tables.stated_compartments(self.study, self._plan).to_dict()
        return [
            row | ({"compartments": None if stated[site] == np.inf else stated[site]} if site in stated else {})
            for site, row in zip(table.index, tables.json_rows(table), strict=True)
        ]
