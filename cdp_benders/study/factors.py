"""The what-ifs of `[factors]`."""

import math
from dataclasses import replace

from .schema import Factors, Vans
from .study import Study

_VAN_COSTS = ("cost_per_hour", "cost_per_km", "cost_per_route")


def with_factors(study: Study, factors: Factors) -> Study:
    """For a study that has no vans and no rules yet."""
    if factors == Factors():
        return study
    demand = study.demand
    rankings = study.rankings
    study = replace(
        study,
        factors=factors,
        demand=demand and replace(demand, parcels=factors.demand * demand.parcels),
        rankings=None if rankings is None else replace(rankings, parcels=factors.demand * rankings.parcels),
        zones=replace(study.zones, home_cost=factors.home_cost * study.zones.home_cost),
    )
    shift = fall_in_home_utility(study)
    return replace(
        study,
        categories={name: one.model_copy(update={"home": one.home - shift}) for name, one in study.categories.items()},
    )


def fall_in_home_utility(study: Study) -> float:
    return study.choice.scale * math.log(study.factors.uptake) if study.factors and study.is_random else 0.0


def vans_under(vans: Vans, factors: Factors | None) -> Vans:
    if factors is None:
        return vans
    return vans.model_copy(update={key: factors.home_cost * getattr(vans, key) for key in _VAN_COSTS})
