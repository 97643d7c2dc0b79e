"""Branch and bound on each zone's stops. Within a range of stops the chord understates their cost, which bounds it."""

from dataclasses import dataclass, replace

import numpy as np

from ...arrays import Floats
from ...plan.filling import pair_demand
from ...plan.problem import Problem
from ...study.fleet import Branches, Fleet, LinearCosts, Lines, Loads

# Where a maximum is what the bound misses, its sides are mixed anew at most this many times.
_MOST_MIXES = 8
# For the customers that the closed form leaves out, and for rounding.
_SLACK = 1e-6


@dataclass(frozen=True, eq=False)
class Box:
    """The plans whose stops a day are from `low` to `high` (Z,)."""

    fleet: Fleet
    low: Floats
    high: Floats
    branches: Branches
    bound: float  # on their saving
    mixes: int = 0

    @classmethod
    def of_all_plans(cls, fleet: Fleet, all_open: Problem, branches: Branches) -> "Box":
        """`all_open` holds the customers of every site that may open. No plan takes more of a zone than those do."""
        sites = all_open.study.sites
        demand = pair_demand(all_open.economics, all_open.lists, ~sites.ruled_out)
        captured = np.bincount(all_open.pair_zone, demand, len(fleet.parcels)).astype(np.float64)
        captured *= 1 + _SLACK
        most_served = (
            captured.sum() if all_open.economics.on_days else np.minimum(sites.capacity.max(axis=1), captured.sum())
        )
        most_visits = np.maximum(1.0, most_served / (fleet.stated.days * fleet.stated.load)) * ~sites.ruled_out
        low = fleet.home_stops(captured) + fleet.of_sites(sites.kept.astype(np.float64))
        return cls(fleet, low, fleet.home_stops(0 * captured) + fleet.of_sites(most_visits), branches, np.inf)

    @property
    def costs(self) -> LinearCosts:
        return self.fleet.linear_costs(Lines.chords(self.low, self.high), self.branches)

    def bounded(self, linear_bound: float) -> "Box":
        """Given a bound on what any plan saves under `costs`, against having no site."""
        costs = self.costs
        with_no_site = costs.constant + float(self.fleet.parcels @ costs.home)
        return replace(self, bound=min(self.bound, self.fleet.baseline_cost - with_no_site + linear_bound))

    def refined(self, loads: Loads, negligible: float) -> list["Box"]:
        """Boxes that hold the same plans, and cost the plan with these loads more truly. None if there are none."""
        fleet = self.fleet
        costs = self.costs
        lines = Lines.chords(self.low, self.high)
        stops = fleet.stops(loads)
        by_chord = costs.of_root * (np.sqrt(stops) - lines.intercept - lines.slope * stops)
        linear = (
            (fleet.parcels - loads.from_zone) @ costs.home
            + loads.at_site @ costs.at_site
            + loads.is_open @ costs.visits
        )
        by_maxima = fleet.cost(loads) - costs.constant - linear - by_chord.sum()
        zone = int(by_chord.argmax())
        if by_maxima > max(by_chord[zone], negligible) and self.mixes < _MOST_MIXES:
            # A site that is closed says nothing of its side.
            wanted = fleet.branches(loads)
            wanted = wanted._replace(daily=np.where(loads.is_open, wanted.daily, self.branches.daily))
            mixed = (now + (new - now) / (1 + self.mixes) for now, new in zip(self.branches, wanted, strict=True))
            return [replace(self, branches=Branches._make(mixed), mixes=self.mixes + 1)]
        if by_chord[zone] <= negligible:
            return []
        is_split = np.arange(len(stops)) == zone
        lower = replace(self, high=np.where(is_split, stops, self.high), mixes=0)
        return [lower, replace(self, low=np.where(is_split, stops, self.low), mixes=0)]
