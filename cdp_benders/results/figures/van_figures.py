"""What the vans do with no site, today and under a plan, and what customers' cars add."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...choice.expected_demand import ExpectedDemand
from ...plan.plan import loads_of_plan
from ...runtime.threads import Workers
from ...study.building.fleets import study_in_km
from ...study.building.van_zones import nearest
from ...study.fleet import Fleet, Loads, VanWork
from ...study.geography.systems import straight_line
from ...study.study import Study
from ...study.tables.layout import KILOMETRES
from .out_of_sample import expected_demand_of
from .solution import Solution

NETWORKS = "none", "today", "plan"
FIGURES = "routes", "hours", "km", "co2", "cost"
LONGER_STOPS = 1.25


@dataclass(frozen=True, eq=False)
class VanFigures:
    """The keys of both dictionaries are `NETWORKS`."""

    fleet: Fleet
    loads: dict[str, Loads]
    trip_km: dict[str, float]  # of a customer's drive to the site and back

    def by_depot(self, network: str) -> dict[str, Floats]:
        work = VanWork._make(map(self.fleet.by_depot, self.fleet.work(self.loads[network])))
        return with_emissions(self.fleet, work, self.car_km(network))

    def totals(self, network: str) -> dict[str, float]:
        return {name: float(values.sum()) for name, values in self.by_depot(network).items()}

    def car_km(self, network: str) -> Floats:
        """(K,) if every parcel at a site were fetched by a trip by car."""
        return self.fleet.by_depot(self.loads[network].from_zone) * self.trip_km[network]

    @property
    def savings(self) -> float:
        return self._savings(self.fleet)

    @property
    def break_even_share(self) -> float | None:
        """The share of trips by car at which the plan emits as much as today. None if there is no such share."""
        gain = self.totals("today")["van_co2"] - self.totals("plan")["van_co2"]
        by_car = self.fleet.stated.car_co2_per_km * float((self.car_km("plan") - self.car_km("today")).sum())
        return gain / by_car if 0 < gain <= by_car else None

    @property
    def with_longer_stops(self) -> dict[str, float]:
        """The change in the plan's saving if the minutes at a site, or at a home, are a quarter higher."""
        fleet = self.fleet
        at_sites = fleet.stated.model_copy(update={"site_minutes": LONGER_STOPS * fleet.stated.site_minutes})
        at_homes = replace(fleet, home_minutes_factor=LONGER_STOPS * fleet.home_minutes_factor)
        fleets = {"site_minutes": replace(fleet, stated=at_sites), "home_minutes": at_homes}
        return {key: self._savings(slower) - self.savings for key, slower in fleets.items()}

    def _savings(self, fleet: Fleet) -> float:
        return fleet.baseline_cost - fleet.cost(self.loads["plan"])

    def depot_table(self, geographic: bool) -> pd.DataFrame:
        table = pd.DataFrame({"depot": self.fleet.depots})
        for network, suffix in (("plan", ""), ("today", "_today"), ("none", "_none")):
            figures = self.by_depot(network)
            table = table.assign(**{name + suffix: figures[name] for name in FIGURES})
        table[["lat", "lon"] if geographic else ["x", "y"]] = self.fleet.depot_coordinates
        return table


def with_emissions(fleet: Fleet, work: VanWork, car_km: Floats) -> dict[str, Floats]:
    """`FIGURES`, and the two parts of `co2`. `car_km` is as `VanFigures.car_km` gives it."""
    vans = fleet.stated
    van_co2 = vans.co2_per_km * work.km
    car_co2 = vans.car_co2_per_km * vans.car_trip_share * car_km
    return work._asdict() | {"co2": van_co2 + car_co2, "van_co2": van_co2, "car_co2": car_co2}


def van_figures(solution: Solution) -> VanFigures | None:
    study = solution.study
    if study.vans is None:
        return None
    loads = dict.fromkeys(NETWORKS, study.vans.no_sites) | {"plan": loads_of_plan(solution.problem, solution.plan)}
    expected = solution.expected_demand
    trip_km = dict.fromkeys(NETWORKS, 0.0) | {"plan": _trip_km(study, solution.plan.is_open, expected)}
    if (today := solution.today) is not None:
        loads["today"] = loads_of_plan(today.problem, today.plan)
        with Workers(solution.threads) as workers:
            expected = expected and expected_demand_of(study, today.plan.is_open, solution.sampler, workers)
        trip_km["today"] = _trip_km(study, today.plan.is_open, expected)
    return VanFigures(study.vans, loads, trip_km)


def _trip_km(study: Study, is_open: Flags, expected: ExpectedDemand | None) -> float:
    """To the chosen site. Where that is unknown, or not in a unit of length, to the nearest one."""
    assert study.vans is not None
    if not is_open.any():
        return 0.0
    is_straight = study.distances is None
    unit_km = KILOMETRES.get(study.distance_unit or "km" * is_straight)
    if expected is not None and unit_km is not None and expected.by_category.any():
        one_way = unit_km * float(expected.travelled.sum() / expected.by_category.sum())
        return 2 * one_way * (study.vans.detour if is_straight else 1.0)
    assert study.demand is not None
    assert study.demand.coordinates is not None
    assert study.sites.coordinates is not None
    homes = study_in_km(study, study.demand.coordinates)
    sites = study_in_km(study, study.sites.coordinates[is_open])
    to_nearest = straight_line(homes, sites[nearest(homes, sites)])
    return 2 * study.vans.detour * float(np.average(to_nearest, weights=study.demand.parcels.sum(axis=1) + 1e-100))
