"""A study's vans, from its zones and places."""

from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ..faults import Faults, listed, quoted
from ..fleet import Fleet
from ..geography.systems import straight_line
from ..schema import Vans
from ..study import Study
from .van_zones import VanZones, in_km, nearest


def study_in_km(study: Study, points: Floats) -> Floats:
    return in_km(points, study.geographic, study.projection.kilometres if study.projection else 1.0)


def with_fleet(study: Study, vans: Vans, zones: VanZones, source: str, faults: Faults) -> Study:
    """Its linear costs are the marginal ones with no site."""
    demand = zones.demand
    assert demand.coordinates is not None
    assert study.demand is not None
    assert study.sites.coordinates is not None
    homes = study_in_km(study, demand.coordinates)
    depots = study_in_km(study, zones.depot_coordinates)
    share = study.demand.parcels.sum(axis=1) / np.maximum(study.zone_parcels, 1e-100)[demand.zone]

    def by_zone(values: Floats) -> Floats:
        return np.bincount(demand.zone, values, len(zones.ids)).astype(np.float64)

    fleet = Fleet(
        stated=vans,
        depots=zones.depots,
        depot_coordinates=zones.depot_coordinates,
        depot=zones.depot,
        parcels=study.zone_parcels,
        straight_haul=by_zone(share * straight_line(homes, depots[zones.depot[demand.zone]])),
        area=by_zone(np.sqrt(zones.subzone_area * share)) ** 2,
        speed=zones.speed,
        stated_home_minutes=zones.home_minutes,
        parcels_per_stop=zones.parcels_per_stop,
        site_zone=demand.zone[nearest(study_in_km(study, study.sites.coordinates), homes)].astype(np.int64),
        subzone_area=zones.subzone_area,
    )
    _check_reach(study, fleet, straight_line(depots, homes[nearest(depots, homes)]), source, faults)
    faults.raise_any()
    # Today's sites need the choice model, so a run calibrates such a study.
    if not (study.sites.levels_today >= 0).any():
        fleet = fleet.calibrated(fleet.no_sites)
    return replace(study, vans=fleet).with_linear_costs(fleet.marginal_costs(fleet.no_sites))


def _check_reach(study: Study, fleet: Fleet, to_nearest_home: Floats, source: str, faults: Faults) -> None:
    vans = fleet.stated
    is_far = 2 * fleet.detour * to_nearest_home / vans.depot_speed >= vans.shift_hours
    for depot in np.flatnonzero(is_far):
        cause = (
            f"{source}: depot {quoted(fleet.depots[depot])} is {to_nearest_home[depot]:,.0f} km from the nearest home, "
            "too far for any van to get there and back in a shift; check its coordinates"
            + ", which must be in km"
            * (not study.georeferenced)
        )
        (faults.add if fleet.parcels[fleet.depot == depot].any() else faults.warn)(cause)
    one_stop = (fleet.home_minutes + vans.parcel_minutes) / 60
    if len(zones := np.flatnonzero((fleet.hours_in_zone <= one_stop) & ~is_far[fleet.depot])):
        first = zones[0]
        faults.add(
            f"{source}: no van can serve these zones within a shift of {vans.shift_hours:g} hours: "
            f"{listed(study.zones.ids[zone] for zone in zones)}. The drive from depot "
            f"{quoted(fleet.depots[fleet.depot[first]])} to the first of them and back takes "
            f"{vans.shift_hours - fleet.hours_in_zone[first]:.1f} hours. Add a nearer depot, or raise "
            "vans.shift_hours or vans.depot_speed"
        )
