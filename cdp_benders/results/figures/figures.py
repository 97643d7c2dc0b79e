"""The numbers and tables of a result. `Result` adds its words and its JSON."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any, Literal, TypeVar

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...choice.quadrature import is_mixed
from ...plan.breaches import breaches_at_levels
from ...runtime.threads import Workers
from ...study.compartments import rented_by_site, rented_columns
from ...study.money import annuity, investments, periods_a_year
from ...study.naming import own_subzone_columns, with_own_columns
from ...study.seasons import season_shares, stated_seasons
from ...study.study import Study
from ..progress import Progress, relative_gap
from . import customers, flips, tables
from .coverage import Nearest, coverage_distances
from .out_of_sample import (
    OutOfSample,
    finer_saving,
)
from .rule_areas import area_table
from .rule_status import RuleStatus, limit_statuses, rule_statuses
from .solution import Solution
from .van_figures import FIGURES, NETWORKS, VanFigures, van_figures

Status = Literal["optimal", "feasible", "evaluated"]
AnyFigures = TypeVar("AnyFigures", bound="Figures")


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Figures:
    """Most are worked out when they are first asked for."""

    _solution: Solution
    _most_flows: int | None = None  # in `flows`, where time is short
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
        return self._solution.problem.study

    @property
    def baseline_cost(self) -> float:
        return self.study.baseline_cost

    @property
    def savings(self) -> float:
        return self._solution.plan.savings

    @property
    def current_savings(self) -> float:
        """What the network saves as it stands, on the same customers as `savings`."""
        return 0.0 if self._solution.today is None else self._solution.today.plan.savings

    @property
    def added_savings(self) -> float:
        return self.savings - self.current_savings

    @property
    def out_of_sample_added_savings(self) -> float | None:
        """The plan's gain over today's network, with both costed out of sample."""
        if self.out_of_sample is None or self._solution.expected_today is None:
            return None
        return self.out_of_sample.savings - self._solution.expected_today

    @property
    def fit_savings_range(self) -> tuple[float, float] | None:
        """With 95% confidence, given the errors of fitted coefficients. None unless the study is as `fit` wrote it."""
        return None if self._solution.fit_range is None else self._solution.fit_range.savings

    @property
    def fit_added_savings_range(self) -> tuple[float, float] | None:
        return None if self._solution.fit_range is None else self._solution.fit_range.added_savings

    @property
    def total_cost(self) -> float:
        return max(0.0, self.baseline_cost - self.savings)

    @property
    def investment(self) -> float:
        """All one-off costs of opening, enlarging and closing sites."""
        return float(investments(self.study, self._solution.plan.levels).sum())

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
    def rules(self) -> list[RuleStatus]:
        """The `name`, `value` and `limit` of each of the study's `[[rules]]`, and whether it is `binding`."""
        return rule_statuses(self._solution) if self.study.rules else []

    @cached_property
    def rule_areas(self) -> pd.DataFrame:
        """A row for each rule, and for each area of one with `per`."""
        return area_table(self._solution)

    @cached_property
    def limits(self) -> list[RuleStatus]:
        """As `rules`, for the keys of `[limits]`."""
        return limit_statuses(self._solution)

    @cached_property
    def breaches(self) -> list[str]:
        """The minima, limits and rules that a stored plan breaks, in words."""
        if not self._solution.levels_are_given:
            return []
        problem = self._solution.problem
        plan = self._solution.plan
        served = plan.served(problem.economics)
        return breaches_at_levels(problem, plan.levels, plan.demand, served, self._solution.promise_misses)

    @property
    def gap(self) -> float | None:
        return relative_gap(self.total_cost, self.lower_bound, self.total_cost)

    @property
    def savings_gap(self) -> float | None:
        return relative_gap(self.total_cost, self.lower_bound, self.savings)

    @property
    def captured_share(self) -> float:
        parcels = float(self.study.zone_parcels.sum())
        return float(self._solution.decisions["parcels"].sum()) / parcels if parcels else 0.0

    @property
    def rival_share(self) -> float | None:
        """Parcels that choose a rival, over all parcels. None where there are rivals and no estimate to tell."""
        lost = float(self._rival_parcels.sum())
        parcels = float(self.study.zone_parcels.sum())
        return None if np.isnan(lost) else lost / parcels if parcels else 0.0

    @property
    def coverage(self) -> list[dict[str, float]]:
        """For some distances, the share of parcels that have an open site of ours so near."""
        return self._coverage(self._solution.nearest)

    @property
    def current_coverage(self) -> list[dict[str, float]]:
        return self._coverage(self._solution.nearest_today)

    @property
    def out_of_sample(self) -> OutOfSample | None:
        """The saving of the same sites at the same levels, free of the sample's luck. None where there is none."""
        return self._solution.out_of_sample

    @cached_property
    def quadrature_error(self) -> float | None:
        """In an exact run under mixed logit, `savings` less the plan's saving by a far finer quadrature."""
        if not self._solution.is_closed_form or not is_mixed(self.study) or self._solution.simulated:
            return None
        with Workers(self._solution.threads) as workers:
            return self.savings - finer_saving(self.study, self._solution.plan.levels, workers)

    @property
    def mean_distance(self) -> float | None:
        """From home to the chosen site, over the parcels served at sites."""
        return self._solution.customers.mean_distance

    @property
    def categories(self) -> pd.DataFrame:
        """A row for each category of customer; none where `out_of_sample` is None."""
        return self._solution.customers.categories

    @cached_property
    def _rival_parcels(self) -> Floats:
        if self.study.demand is None or self.study.rivals is None:
            return customers.ranked_rival_parcels(self.study, self._solution.plan.is_open)
        return customers.rival_parcels(self.study, self.zones["demand"].to_numpy(), self._solution.expected_demand)

    def _coverage(self, nearest: Nearest) -> list[dict[str, float]]:
        distances = coverage_distances(self.study, self._solution.nearest)
        shares = nearest.shares_within(np.array(distances)).tolist()
        return [{"distance": distance, "share": share} for distance, share in zip(distances, shares, strict=True)]

    @property
    def seasons(self) -> list[dict[str, Any]]:
        """On random days, each season's `name`, `periods` and `demand`, and the `turned_away_share` of all sites."""
        if not self.study.plans_for_days:
            return []
        demand = self._solution.decisions["demand"].to_numpy()
        shares = self._solution.turned_away_shares @ demand / (demand.sum() or 1.0)
        seasons = zip(
            season_shares(self.study.running), stated_seasons(self.study.running), shares.tolist(), strict=True
        )
        return [
            {"name": season.name, "periods": stated.periods, "demand": stated.demand, "turned_away_share": share}
            for season, stated, share in seasons
        ]

    @cached_property
    def rented(self) -> pd.DataFrame:
        """A row for each module to rent, by season."""
        return tables.rental_table(self.study, self._solution.plan.levels)

    @cached_property
    def flows(self) -> pd.DataFrame:
        """A row for each open site and zone that sends it customers."""
        return tables.flow_table(self._solution.problem, self._solution.plan, self._most_flows)

    @cached_property
    def sites(self) -> pd.DataFrame:
        """A row for each site, open or not, and then for each rival."""
        flipped = self._solution.flips.drop(columns=flips.WOULD_PAY)
        ours = self._solution.decisions.assign(mean_distance=self._solution.customers.site_distance).join(flipped)
        ours = ours.join(tables.change_table(self.study, self._solution.plan, self._solution.rollout))
        compartments = tables.stated_compartments(self.study, self._solution.plan)
        ours = ours.assign(**self._solution.seasonal_columns, **rented_columns(self.study, self._solution.plan.levels))
        table = tables.with_rival_rows(ours, self.study, self._rival_parcels)
        one_off = np.append(investments(self.study, self._solution.plan.levels), np.zeros(len(table) - len(ours)))
        return table.assign(compartments=compartments, investment=one_off)

    @cached_property
    def subzones(self) -> pd.DataFrame:
        """A row for each subzone; none where the study gives rankings."""
        shares = customers.captured_by_subzone(
            self.study, self.zones["captured"].to_numpy(), self._solution.expected_demand
        )
        table = tables.subzone_table(self.study, self._solution.nearest, self._solution.nearest_today, shares)
        return with_own_columns(table, own_subzone_columns(self.study))

    @cached_property
    def zones(self) -> pd.DataFrame:
        return tables.zone_table(self._solution.problem, self._solution.plan)

    @cached_property
    def _van_figures(self) -> VanFigures | None:
        return van_figures(self._solution)

    @property
    def van_savings(self) -> float | None:
        """The vans' cost with no site, less their cost under the plan. None without `[vans]`."""
        return None if self._van_figures is None else self._van_figures.savings

    @property
    def vans(self) -> dict[str, Any] | None:
        """The vans' work with no site, today and under the plan, as in `result.json`."""
        figures = self._van_figures
        if figures is None:
            return None
        return {
            **{network: figures.totals(network) for network in NETWORKS},
            "detour_factor": figures.fleet.detour_factor,
            "home_minutes_factor": figures.fleet.home_minutes_factor,
            "break_even_car_trip_share": figures.break_even_share,
            "savings_change_with_longer_stops": figures.with_longer_stops,
        }

    @cached_property
    def depots(self) -> pd.DataFrame:
        """A row for each depot; none without `[vans]`."""
        if self._van_figures is None:
            return pd.DataFrame(columns=["depot", *FIGURES])
        return self._van_figures.depot_table(self.study.geographic)

    @property
    def open_sites(self) -> list[dict[str, Any]]:
        columns = ["site", "type", "capacity", "fixed_cost", "demand", "parcels"]
        table = self._solution.decisions[columns].assign(**self._solution.seasonal_columns)[
            self._solution.decisions["open"]
        ]
        stated = tables.stated_compartments(self.study, self._solution.plan).to_dict()
        rented = rented_by_site(self.study, self._solution.plan.levels)
        rows = tables.json_rows(table)
        for site, row in zip(table.index, rows, strict=True):
            if site in stated:
                row["compartments"] = None if stated[site] == np.inf else stated[site]
            if self.study.plans_for_days:
                row["rented"] = rented[site]
        return rows


def solution_of(result: Figures) -> Solution:
    """For the packages that report on a result or build on it. It is no part of the public interface."""
    return result._solution


def van_figures_of(result: Figures) -> VanFigures | None:
    return result._van_figures


def with_solution(result: AnyFigures, solution: Solution, most_flows: int | None = None, **fields: Any) -> AnyFigures:
    return replace(result, _solution=solution, _most_flows=most_flows, **fields)
