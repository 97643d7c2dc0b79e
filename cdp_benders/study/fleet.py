"""What the vans drive, work and cost, by a continuous approximation of their routes.

docs/planning/vans.md states the model. The cost is concave in each zone's stops, but for two maxima: a depot's routes
are limited by the shift or by the load, and a site is visited daily or once for each van load. Fixing which side of
each maximum counts, and putting a line in place of each zone's square root, leaves linear costs.
Shapes: K depots, Z zones, D sites, A subzones.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..errors import InputError
from .schema import Vans

# A tour of n stops in an area A is about this many times √(A n) long.
TOUR_FACTOR = 0.75
# Vans come whole, so a depot's last route of the day is on average half used.
_SPARE_ROUTES = 0.5
# With fewer stops a day, the slope of the square root says nothing about a whole stop.
_FEWEST_STOPS = 0.25
_CALIBRATION_ROUNDS = 200


class Loads(NamedTuple):
    """A network's parcels in a period."""

    from_zone: Floats  # (Z,) that are served at sites
    at_site: Floats  # (D,)
    is_open: Flags  # (D,)


class Branches(NamedTuple):
    """How far the first side of each maximum counts, from 0 to 1. Any such mix understates the cost."""

    by_shift: Floats  # (K,) against routes that are limited by the load
    daily: Floats  # (D,) against a visit for each van load


class Lines(NamedTuple):
    """In place of the square root of each zone's stops a day."""

    intercept: Floats  # (Z,)
    slope: Floats

    @classmethod
    def chords(cls, low: Floats, high: Floats) -> "Lines":
        """They lie below the root from `low` to `high`."""
        ends = np.maximum(np.sqrt(low) + np.sqrt(high), 1e-6)
        return cls(np.sqrt(low * high) / ends, 1 / ends)

    @classmethod
    def tangents(cls, stops: Floats) -> "Lines":
        at = np.maximum(stops, _FEWEST_STOPS)
        return cls.chords(at, at)


class VanWork(NamedTuple):
    """By zone (Z,), in a period. A zone has the stops of the sites that stand in it."""

    routes: Floats
    hours: Floats
    km: Floats
    cost: Floats


class LinearCosts(NamedTuple):
    """For a period."""

    home: Floats  # (Z,) of a parcel
    at_site: Floats  # (D,) of a parcel
    visits: Floats  # (D,) of an open site
    constant: float
    of_root: Floats  # (Z,) of a unit of each zone's square root


@dataclass(frozen=True, eq=False, kw_only=True)
class Fleet:
    stated: Vans
    depots: tuple[str, ...]
    depot_coordinates: Floats  # (K, 2)
    depot: Offsets  # (Z,)
    parcels: Floats  # (Z,) in a period
    straight_haul: Floats  # (Z,) km from the depot to the zone's mean parcel
    area: Floats  # (Z,) km² that would hold the zone's homes as densely as they stand
    speed: Floats  # (Z,)
    stated_home_minutes: Floats  # (Z,)
    parcels_per_stop: Floats  # (Z,)
    site_zone: Offsets  # (D,)
    subzone_area: Floats  # (A,) km²
    # What `today` makes of the stated detour and minutes at a home.
    detour_factor: float = 1.0
    home_minutes_factor: float = 1.0

    @property
    def detour(self) -> float:
        return self.stated.detour * self.detour_factor

    @property
    def home_minutes(self) -> Floats:
        return self.stated_home_minutes * self.home_minutes_factor

    @cached_property
    def haul_km(self) -> Floats:
        """(Z,) there and back."""
        return 2 * self.detour * self.straight_haul

    @cached_property
    def hours_in_zone(self) -> Floats:
        """(Z,) that the line haul leaves of a shift."""
        return self.stated.shift_hours - self.haul_km / self.stated.depot_speed

    @property
    def no_sites(self) -> Loads:
        return Loads(np.zeros(len(self.depot)), np.zeros(len(self.site_zone)), np.zeros(len(self.site_zone), bool))

    @cached_property
    def baseline_cost(self) -> float:
        return self.cost(self.no_sites)

    def cost(self, loads: Loads) -> float:
        return float(self.work(loads).cost.sum())

    def home_stops(self, from_zone: Floats) -> Floats:
        """(Z,) a day, with those that are made again."""
        return self._home_parcels(from_zone) / self.parcels_per_stop

    def stops(self, loads: Loads) -> Floats:
        """(Z,) a day."""
        return self.home_stops(loads.from_zone) + self.of_sites(self._visits(loads))

    def of_sites(self, by_site: Floats) -> Floats:
        """(Z,): a figure (D,) summed over the sites that stand in each zone."""
        return np.bincount(self.site_zone, by_site, len(self.depot)).astype(np.float64)

    def by_depot(self, by_zone: Floats) -> Floats:
        return np.bincount(self.depot, by_zone, len(self.depots)).astype(np.float64)

    def work(self, loads: Loads) -> VanWork:
        vans = self.stated
        local_km, local_hours, by_shift, by_load = self._local_work(loads)
        routes = np.where(self._is_limited_by_shift(by_shift, by_load)[self.depot], by_shift, by_load)
        routes = vans.days * (routes + self._spare_routes)
        km = vans.days * local_km + routes * self.haul_km
        hours = vans.days * local_hours + routes * self.haul_km / vans.depot_speed
        return VanWork(
            routes, hours, km, vans.cost_per_route * routes + vans.cost_per_hour * hours + vans.cost_per_km * km
        )

    def branches(self, loads: Loads) -> Branches:
        """The sides that count under these loads."""
        by_shift = self._is_limited_by_shift(*self._local_work(loads)[2:])
        is_daily = loads.at_site <= self.stated.days * self.stated.load
        return Branches(by_shift.astype(np.float64), is_daily.astype(np.float64))

    def linear_costs(self, lines: Lines, branches: Branches) -> LinearCosts:
        vans = self.stated
        by_shift = branches.by_shift[self.depot]
        an_hour = vans.cost_per_hour + by_shift * self._route_cost / self.hours_in_zone
        of_root = (vans.cost_per_km + an_hour / self.speed) * self._km_a_root
        a_parcel = (1 - by_shift) * self._route_cost / vans.load + an_hour * vans.parcel_minutes / 60
        a_home_stop = of_root * lines.slope + an_hour * self.home_minutes / 60
        a_visit = (of_root * lines.slope + an_hour * vans.site_minutes / 60)[self.site_zone]
        return LinearCosts(
            home=(1 + vans.failed_share) * (a_home_stop / self.parcels_per_stop + a_parcel),
            at_site=a_parcel[self.site_zone] + (1 - branches.daily) * a_visit / vans.load,
            visits=vans.days * branches.daily * a_visit,
            constant=vans.days * float(of_root @ lines.intercept + self._spare_routes @ self._route_cost),
            of_root=vans.days * of_root,
        )

    def marginal_costs(self, loads: Loads) -> LinearCosts:
        return self.linear_costs(Lines.tangents(self.stops(loads)), self.branches(loads))

    def calibrated(self, today: Loads) -> "Fleet":
        """With the detour and the minutes at a home at which today's network drives and works the stated totals."""
        totals = self.stated.today
        fleet = replace(self, detour_factor=1.0, home_minutes_factor=1.0)
        if totals is None or not self.parcels.any():
            return fleet
        door_hours = self.stated.days * float(self.home_stops(today.from_zone) @ self.stated_home_minutes) / 60
        for _ in range(_CALIBRATION_ROUNDS):
            work = fleet.work(today)
            km_ratio = (totals.km or work.km.sum()) / work.km.sum()
            missing_hours = (totals.hours or work.hours.sum()) - work.hours.sum()
            if max(abs(km_ratio - 1), abs(missing_hours) / work.hours.sum()) < 1e-12:
                break
            # Half steps, since longer stops and detours also add routes.
            fleet = replace(
                fleet,
                detour_factor=float(fleet.detour_factor * km_ratio**0.4),
                home_minutes_factor=float(fleet.home_minutes_factor + 0.4 * missing_hours / max(door_hours, 1e-9)),
            )
            if fleet.hours_in_zone.min() <= 0:
                break
        if (
            fleet.hours_in_zone.min() <= 0
            or fleet.home_minutes_factor <= 0
            or abs(missing_hours) > 1e-6 * work.hours.sum()
        ):
            stated = replace(self, detour_factor=1.0, home_minutes_factor=1.0).work(today)
            raise InputError(
                f"vans.today: no detour and no minutes at a home give these totals. As the study stands, the vans "
                f"drive {stated.km.sum():,.0f} km and work {stated.hours.sum():,.0f} hours in a period of "
                f"{self.stated.days:g} days. Check that the totals are for one such period, and check the speeds."
            )
        return fleet

    @cached_property
    def _km_a_root(self) -> Floats:
        return self.detour * TOUR_FACTOR * np.sqrt(self.area)

    @cached_property
    def _route_cost(self) -> Floats:
        """(Z,) of one more route, with its line haul."""
        vans = self.stated
        return vans.cost_per_route + self.haul_km * (vans.cost_per_km + vans.cost_per_hour / vans.depot_speed)

    @cached_property
    def _spare_routes(self) -> Floats:
        return _SPARE_ROUTES * self.parcels / np.maximum(self.by_depot(self.parcels), 1e-100)[self.depot]

    def _home_parcels(self, from_zone: Floats) -> Floats:
        return np.maximum(self.parcels - from_zone, 0.0) * (1 + self.stated.failed_share) / self.stated.days

    def _visits(self, loads: Loads) -> Floats:
        return np.where(loads.is_open, np.maximum(1.0, loads.at_site / (self.stated.days * self.stated.load)), 0.0)

    def _local_work(self, loads: Loads) -> tuple[Floats, Floats, Floats, Floats]:
        """A day's km and hours within each zone, and its routes if the shift limits them, or the load."""
        vans = self.stated
        carried = self._home_parcels(loads.from_zone) + self.of_sites(loads.at_site) / vans.days
        minutes = self.home_stops(loads.from_zone) * self.home_minutes + carried * vans.parcel_minutes
        minutes += self.of_sites(self._visits(loads)) * vans.site_minutes
        km = self._km_a_root * np.sqrt(self.stops(loads))
        hours = km / self.speed + minutes / 60
        return km, hours, hours / self.hours_in_zone, carried / vans.load

    def _is_limited_by_shift(self, by_shift: Floats, by_load: Floats) -> Flags:
        """(K,). Routes are weighed by their cost, so that the depot's cost is the larger of the two."""
        return self.by_depot((self._route_cost + 1e-9) * (by_shift - by_load)) >= 0
