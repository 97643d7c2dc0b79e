"""The open sites of a plan at their levels, and what the planning model expects of them."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from ..arrays import Flags, Floats, Offsets
from ..choice.population import UtilitySampler
from ..plan.filling import level_values, pair_demand, served_parcels, site_demand
from ..plan.marginal_costs import at_marginal_costs
from ..plan.plan import lenient_plan
from ..plan.van_costs import van_correction
from ..results.costing import expected_problem, with_best_levels
from ..results.figures.out_of_sample import saving_as_decided
from ..runtime.threads import Workers
from ..study.compartments import rented_columns, seasonal_compartments, site_compartments
from ..study.money import annuity, building_costs, closing_costs, running_costs
from ..study.study import Study


@dataclass(frozen=True, eq=False, kw_only=True)
class Network:
    """Arrays are over the D open sites, in the study's order. The planned figures are those of an ordinary period."""

    study: Study
    sites: Offsets  # their places in the study
    levels: Offsets
    planned_savings: float
    planned_demand: Floats
    planned_parcels: Floats
    meets_minimum: Flags  # (D, L) with the planned demand
    van_correction: float  # to a saving by the marginal costs of `study`, at the planned parcels
    losses: float  # on the parcels that cost more at their site than at home, if all are taken

    def __len__(self) -> int:
        return len(self.sites)

    @cached_property
    def level_compartments(self) -> Floats:
        """(D, L, S) with those that are rented."""
        return seasonal_compartments(self.study)[self.sites]

    def compartments_in(self, season: int, levels: Offsets) -> Floats:
        return self.level_compartments[np.arange(len(self)), levels, season]

    @property
    def fixed_cost(self) -> Floats:
        return self.study.sites.fixed_cost[self.sites, self.levels]

    @cached_property
    def level_costs(self) -> Floats:
        """(D, L): running costs and spread one-off costs."""
        return (running_costs(self.study) + annuity(self.study) * building_costs(self.study))[self.sites]

    @property
    def costs(self) -> Floats:
        return self.level_costs[np.arange(len(self)), self.levels]

    @cached_property
    def closing_cost(self) -> float:
        """Of today's sites that the plan closes, spread over the periods."""
        return annuity(self.study) * float(np.delete(closing_costs(self.study), self.sites).sum())

    def plan_levels(self, levels: Offsets) -> Offsets:
        """Levels of the open sites as those of all the study's sites."""
        everywhere = np.full(len(self.study.sites), -1)
        everywhere[self.sites] = levels
        return everywhere

    @property
    def min_demand(self) -> Floats:
        return self.study.sites.min_demand[self.sites]

    def table(self) -> pd.DataFrame:
        sites = self.study.sites
        rented = rented_columns(self.study, self.plan_levels(self.levels))
        texts = {"site": sites.ids, "name": sites.names, "type": sites.types}
        return pd.DataFrame({name: np.array(values, object)[self.sites] for name, values in texts.items()}).assign(
            level=sites.stated_levels(self.levels) + 1,
            capacity=sites.capacity[self.sites, self.levels],
            compartments=site_compartments(self.study)[self.sites, self.levels],
            **{name: own[self.sites] for name, own in rented.items()},
            fixed_cost=self.fixed_cost,
            min_demand=self.min_demand,
            planned_parcels=self.planned_parcels,
        )


def planned_network(
    study: Study, is_open: Flags, levels: Offsets | None, sampler: UtilitySampler | None, workers: Workers
) -> Network:
    """The sites at `levels`, which is over all sites, or else at their best ones under the choice model itself."""
    problem = expected_problem(study, is_open, sampler, workers)
    levels = None if levels is None else with_best_levels(problem, is_open, levels)
    if study.vans is not None:
        problem = at_marginal_costs(problem, is_open, levels)
    economics = problem.economics
    demand = pair_demand(economics, problem.lists, is_open)
    if levels is None:
        # How often a site is under its minimum is a finding here, and no reason to refuse the plan.
        levels = lenient_plan(problem, is_open).levels
    served = served_parcels(economics, demand, levels)
    return Network(
        study=problem.study,
        van_correction=van_correction(problem, is_open, served),
        sites=np.flatnonzero(is_open),
        levels=levels[is_open],
        planned_savings=saving_as_decided(problem, levels, demand),
        planned_demand=site_demand(economics, demand)[is_open],
        planned_parcels=site_demand(economics, served)[is_open],
        meets_minimum=np.isfinite(level_values(economics, demand)[0])[is_open],
        losses=0.0 if economics.on_days else -float(demand @ np.minimum(economics.saving, 0)),
    )
