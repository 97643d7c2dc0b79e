"""A day's stops, with no site and with a plan. Both networks get the same parcels."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..results.figures.figures import solution_of
from ..results.result import Result
from ..study.building.fleets import study_in_km
from ..study.geography.systems import EARTH_RADIUS_KM
from ..study.study import Study

# PyVRP keeps dense matrices, and searches a small problem better.
_MOST_STOPS = 1500


class Stops(NamedTuple):
    coordinates: Floats  # (N, 2) as in the study
    zone: Offsets
    parcels: Offsets
    minutes: Floats
    with_no_site: Flags
    with_plan: Flags

    def only(self, chosen: Offsets) -> "Stops":
        return Stops._make(part[chosen] for part in self)


class Sector(NamedTuple):
    """A part of a depot's stops, which is routed alone."""

    day: int
    depot: int
    stops: Stops


def draw_day(result: Result, random: np.random.Generator) -> Stops:
    """A stop's parcels go to a site together, by the share that sites serve in its subzone."""
    study = result.study
    fleet = study.vans
    demand = study.demand
    assert fleet is not None
    assert demand is not None
    assert demand.coordinates is not None
    assert study.sites.coordinates is not None
    vans = fleet.stated
    mean_stops = demand.parcels.sum(axis=1) / (vans.days * fleet.parcels_per_stop[demand.zone])
    subzone = np.repeat(np.arange(len(mean_stops)), random.poisson(mean_stops * (1 + vans.failed_share)))
    zone = demand.zone[subzone].astype(np.int64)
    parcels = np.minimum(1 + random.poisson(fleet.parcels_per_stop[zone] - 1), int(vans.load))
    offsets = np.sqrt(fleet.subzone_area[subzone, None]) * (random.random((len(subzone), 2)) - 0.5)
    is_moved = random.random(len(subzone)) < result.subzones["captured_share"].to_numpy()[subzone]
    # A second attempt at a home has no counterpart at a site.
    is_fetched = is_moved & (random.random(len(subzone)) * (1 + vans.failed_share) < 1)
    site, loads = _visits(_at_sites(result, zone[is_fetched], parcels[is_fetched], random), int(vans.load))
    all_parcels = np.append(parcels, loads)
    minutes = np.append(fleet.home_minutes[zone], np.full(len(site), vans.site_minutes))
    return Stops(
        coordinates=np.concatenate(
            [_moved(study, demand.coordinates[subzone], offsets), study.sites.coordinates[site]]
        ),
        zone=np.append(zone, fleet.site_zone[site]),
        parcels=all_parcels,
        minutes=minutes + vans.parcel_minutes * all_parcels,
        with_no_site=np.arange(len(all_parcels)) < len(parcels),
        with_plan=np.append(~is_moved, np.ones(len(site), bool)),
    )


def _moved(study: Study, points: Floats, km: Floats) -> Floats:
    if not study.geographic:
        return points + km / (study.projection.kilometres if study.projection else 1.0)
    degrees = np.degrees(km / EARTH_RADIUS_KM)
    degrees[:, 1] /= np.cos(np.radians(points[:, 0]))
    return points + degrees


def _at_sites(result: Result, zone: Offsets, parcels: Offsets, random: np.random.Generator) -> Offsets:
    """(D,). Each stop's site is drawn by the plan's flows from its zone."""
    solution = solution_of(result)
    problem = solution.problem
    order = np.argsort(problem.pair_zone, kind="stable")
    so_far = np.append(0.0, np.cumsum(solution.plan.served(problem.economics)[order]))
    edges = so_far[problem.pair_zone[order].searchsorted(np.arange(len(problem.study.zones) + 1))]
    pair = so_far.searchsorted(random.uniform(edges[zone], edges[zone + 1]), side="right") - 1
    site = problem.economics.pair_site[order[np.minimum(pair, len(order) - 1)]]
    return np.bincount(site, parcels, problem.site_count).astype(np.int64)


def _visits(parcels: Offsets, load: int) -> tuple[Offsets, Offsets]:
    """The site and the parcels of each visit: full vans, and then the rest."""
    full, rest = np.divmod(parcels, load)
    site = np.append(np.repeat(np.arange(len(parcels)), full), np.flatnonzero(rest))
    return site, np.append(np.full(full.sum(), load), rest[rest > 0])


def sectors_of(study: Study, day: int, stops: Stops) -> list[Sector]:
    assert study.vans is not None
    depots = study.vans.depot[stops.zone]
    points = study_in_km(study, stops.coordinates)
    return [
        Sector(day, depot, stops.only(part))
        for depot in np.unique(depots).tolist()
        for part in _compact_parts(points, np.flatnonzero(depots == depot))
    ]


def _compact_parts(points: Floats, members: Offsets) -> Iterator[Offsets]:
    count = math.ceil(len(members) / _MOST_STOPS)
    if count == 1:
        yield members
        return
    along = points[members, np.ptp(points[members], axis=0).argmax()]
    for side in np.split(members[np.argsort(along)], [len(members) * (count // 2) // count]):
        yield from _compact_parts(points, side)
