"""One-off costs, and what they add to a period's cost once they are spread over the years."""

import numpy as np

from ..arrays import Floats, Offsets
from .study import Study

PERIODS_A_YEAR = {"day": 365, "week": 52, "month": 12, "year": 1}


def periods_a_year(study: Study) -> int | None:
    return PERIODS_A_YEAR[study.money.period] if study.money and study.money.period else None


def has_one_off_costs(study: Study) -> bool:
    return study.sites.opening_cost is not None or study.sites.closing_cost is not None


def annuity(study: Study) -> float:
    """What one unit of investment costs in each period."""
    money = study.money
    if money is None or money.years is None or money.period is None:
        return 0.0
    yearly = 1 / money.years
    if money.interest:
        yearly = money.interest / -float(np.expm1(-money.years * np.log1p(money.interest)))
    return yearly / PERIODS_A_YEAR[money.period]


def building_costs(study: Study) -> Floats:
    """(D, L): of going from today to each level. An enlargement costs the difference, and shrinking is free."""
    sites = study.sites
    if sites.opening_cost is None:
        return np.zeros(sites.fixed_cost.shape)
    today = np.arange(len(sites)), sites.levels_today
    is_larger = sites.capacity > sites.capacity[today][:, None]
    enlarging = np.maximum(sites.opening_cost - sites.opening_cost[today][:, None], 0.0) * is_larger
    return np.where(sites.levels_today[:, None] >= 0, enlarging, sites.opening_cost)


def closing_costs(study: Study) -> Floats:
    """(D,): 0 for a site that doesn't exist, or must stay."""
    sites = study.sites
    if sites.closing_cost is None:
        return np.zeros(len(sites))
    return sites.closing_cost * ((sites.levels_today >= 0) & ~sites.kept)


def investments(study: Study, levels: Offsets) -> Floats:
    """(D,): each site's one-off cost under a plan's levels, which are -1 where it is closed."""
    return np.where(levels >= 0, building_costs(study)[np.arange(len(levels)), levels], closing_costs(study))


def running_costs(study: Study) -> Floats:
    """(D, L): fixed costs, and those of the vans' visits, and a run's own charges."""
    sites = study.sites
    costs = sites.fixed_cost if sites.visit_cost is None else sites.fixed_cost + sites.visit_cost[:, None]
    return costs if sites.level_charges is None else costs + np.nan_to_num(sites.level_charges, posinf=0.0)


def level_costs(study: Study) -> Floats:
    """(D, L): what each level costs in a period, against having the site closed."""
    costs = running_costs(study)
    if (charges := study.sites.level_charges) is not None:
        costs = np.where(np.isinf(charges), np.inf, costs)
    if not has_one_off_costs(study):
        return costs
    return costs + annuity(study) * (building_costs(study) - closing_costs(study)[:, None])


def cost_of_closing_all(study: Study) -> float:
    """In a period. A plan's costs are this and the `level_costs` of its sites."""
    return annuity(study) * float(closing_costs(study).sum())


def site_costs(study: Study, levels: Offsets) -> Floats:
    """(D,): each site's running cost and spread one-off cost in a period."""
    fixed = np.where(levels >= 0, running_costs(study)[np.arange(len(levels)), levels], 0.0)
    return fixed + annuity(study) * investments(study, levels)
