"""The zones of a study with vans: compact enough for one cost, each with its depot."""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Offsets
from ..faults import Faults, quoted
from ..geography.systems import in_space, straight_line
from ..ids import natural_order
from ..schema import Vans
from ..study import Demand
from ..tables.layout import POLYGON_AREA
from ..tables.table import Table
from ..van_keys import FROM_THE_VANS, MOST_MINUTES, seconds_for_minutes
from .coordinates import Places
from .site_table import own_ids

# A zone is cut in two while it has more van loads a day than this, or is wider than this many km. A planner's own zone
# may be this many times as large before it is cut at all.
_MOST_LOADS = 1.0
_WIDEST_KM = 12.0
_LENIENCE = 2.5
_FEWEST_SUBZONES = 4
_NEIGHBOURS = 8
# An area this many times what the neighbouring points allow is in another unit.
_TOO_LARGE = 1000
_LONE_AREA = 1.0


class VanZones(NamedTuple):
    """Arrays are by zone, but for the depots' own and the subzones' areas."""

    ids: tuple[str, ...]
    demand: Demand
    depots: tuple[str, ...]
    depot_coordinates: Floats
    depot: Offsets
    speed: Floats
    home_minutes: Floats
    parcels_per_stop: Floats
    subzone_area: Floats


def in_km(points: Floats, geographic: bool, unit_km: float) -> Floats:
    """Points between which straight lines are in km. Those on the Earth have three axes."""
    return in_space(points) if geographic else points * unit_km


def nearest(points: Floats, among: Floats) -> Offsets:
    from scipy.spatial import KDTree

    return np.asarray(KDTree(among).query(points)[1], np.int64)


def van_zones(
    vans: Vans, ids: tuple[str, ...], demand: Demand, tables: dict[str, Table], places: Places, faults: Faults
) -> VanZones:
    """`ids` are the zones as given. All tables must have been read without a fault."""
    assert demand.coordinates is not None
    unit_km = places.projection.kilometres if places.projection else 1.0
    homes = in_km(demand.coordinates, places.geographic, unit_km)
    depots, rows = own_ids(tables["depots"], "depot")
    depot_coordinates = places.points["depots"][rows]
    faults.raise_any()
    depot_points = in_km(depot_coordinates, places.geographic, unit_km)
    stated_depot, terms = _zone_terms(vans, tables.get("zones"), ids, depots, tables["depots"].source)
    area = _areas(tables["demand"], demand, homes)
    faults.raise_any()
    loads = demand.parcels.sum(axis=1) / (vans.days * vans.load)
    depot = np.where(stated_depot[demand.zone] >= 0, stated_depot[demand.zone], nearest(homes, depot_points))
    edges = demand.zone.searchsorted(np.arange(len(ids) + 1))
    pieces: dict[str, tuple[int, Offsets]] = {}
    for zone, name in enumerate(ids):
        members = np.arange(edges[zone], edges[zone + 1])
        parts = [members]
        if _is_too_large(homes[members], loads[members], _LENIENCE):
            by_depot = (members[depot[members] == one] for one in np.unique(depot[members]))
            parts = [part for own in by_depot for part in _cut(homes, loads, own)]
        for number, part in enumerate(parts, 1):
            own_name = name if len(parts) == 1 else f"{name}/{number}"
            while own_name in pieces or (len(parts) > 1 and own_name in ids):
                own_name += "'"
            pieces[own_name] = zone, part
    if len(pieces) > len(ids):
        faults.notes.append(f"The map is cut into {len(pieces):,} compact zones, each with its own cost of delivery.")
    names = natural_order(pieces)
    given = np.array([pieces[name][0] for name in names])
    parts = [pieces[name][1] for name in names]
    order = np.concatenate(parts)
    centres = np.array([_centre(homes[part], loads[part]) if len(part) else depot_points[0] for part in parts])
    cut_demand = replace(
        demand,
        subzones=tuple(demand.subzones[subzone] for subzone in order),
        zone=np.repeat(np.arange(len(parts), dtype=np.int32), [len(part) for part in parts]),
        parcels=demand.parcels[order],
        coordinates=demand.coordinates[order],
    )
    zone_depot = np.where(stated_depot[given] >= 0, stated_depot[given], nearest(centres, depot_points))
    speed, home_minutes, parcels_per_stop = (term[given] for term in terms)
    return VanZones(
        names, cut_demand, depots, depot_coordinates, zone_depot, speed, home_minutes, parcels_per_stop, area[order]
    )


def _centre(points: Floats, loads: Floats) -> Floats:
    return np.asarray(np.average(points, axis=0, weights=loads + 1e-100))


def _zone_terms(
    vans: Vans, table: Table | None, ids: tuple[str, ...], depots: tuple[str, ...], depots_source: str
) -> tuple[Offsets, list[Floats]]:
    """Each zone's depot or -1, and its speed, minutes at a home and parcels at one."""
    keys = "speed", "home_minutes", "parcels_per_stop"
    if table is None:
        return np.full(len(ids), -1), [np.full(len(ids), getattr(vans, key)) for key in keys]
    if "home_cost" in table:
        cure = table.how_to_ignore("home_cost")
        table.faults.add(f"{table.source}, column {quoted(table.heading('home_cost'))}: {FROM_THE_VANS}; {cure}")
    rows = own_ids(table, "zone")[1]
    speed, minutes, parcels = cells = [table.numbers(key, required=False) for key in keys]
    table.report((speed == 0) | (speed > 200), "speed", "a speed must be above 0, and at most 200 km an hour")
    table.report(minutes > MOST_MINUTES["home_minutes"], "home_minutes", lambda row: seconds_for_minutes(minutes[row]))
    table.report(parcels < 1, "parcels_per_stop", "a stop has at least 1 parcel")
    depot = table.positions("depot", depots, depots_source, required=False).astype(np.int64)
    return depot[rows], [np.nan_to_num(own, nan=getattr(vans, key))[rows] for key, own in zip(keys, cells, strict=True)]


def _areas(table: Table, demand: Demand, homes: Floats) -> Floats:
    """(A,) in km²: as stated, or else the polygon's, or else from the neighbouring points."""
    area, of_polygon = np.full((2, len(homes)), np.nan)
    subzone = table.positions("subzone", demand.subzones, table.source)
    np.fmax.at(area, subzone, table.numbers("area", required=False))
    np.fmax.at(of_polygon, subzone, table.numbers(POLYGON_AREA, required=False))
    estimate = np.where(np.isnan(of_polygon), _estimated_areas(homes), of_polygon)
    is_stated = ~np.isnan(area)
    if area[is_stated].sum() > _TOO_LARGE * max(estimate.sum(), _LONE_AREA):
        table.faults.add(
            f"{table.source}, column {quoted(table.heading('area'))}: the areas add up to {area[is_stated].sum():,.0f} "
            f"km², but the points cover about {estimate.sum():,.0f}; if they are in m², divide them by 1,000,000"
        )
    elif np.isnan(np.fmax(area, of_polygon)).any() and not np.ptp(homes, axis=0).any():
        table.faults.warn(f"{table.source}: all homes are at one point, so it is taken for 1 km²; add a column area")
    return np.where(is_stated, area, estimate)


def _estimated_areas(homes: Floats) -> Floats:
    """A circle out to the kth nearest point holds k points' areas. Subzones at one point share its area."""
    from scipy.spatial import KDTree

    points, place, count = np.unique(homes, axis=0, return_inverse=True, return_counts=True)
    ranks = np.arange(1, min(_NEIGHBOURS, len(points) // 2) + 1)
    area = np.full(len(points), _LONE_AREA)
    if len(ranks):
        area = np.pi * (KDTree(points).query(points, ranks + 1)[0] ** 2).sum(axis=1) / ranks.sum()
    return np.asarray((area / count)[place.ravel()])


def _is_too_large(points: Floats, loads: Floats, lenience: float = 1.0) -> bool:
    if len(points) < 2 * _FEWEST_SUBZONES:
        return False
    width = float(straight_line(points.min(axis=0, keepdims=True), points.max(axis=0, keepdims=True))[0])
    return bool(loads.sum() > lenience * _MOST_LOADS or width > lenience * _WIDEST_KM)


def _cut(homes: Floats, loads: Floats, members: Offsets) -> Iterator[Offsets]:
    """Halve the parcels across the longer side, again and again."""
    if not _is_too_large(homes[members], loads[members]):
        yield np.sort(members)
        return
    along = homes[members, np.ptp(homes[members], axis=0).argmax()]
    members = members[np.argsort(along, kind="stable")]
    so_far = np.cumsum(loads[members] + 1e-100)
    middle = int(np.clip(so_far.searchsorted(so_far[-1] / 2) + 1, _FEWEST_SUBZONES, len(members) - _FEWEST_SUBZONES))
    for half in np.split(members, [middle]):
        yield from _cut(homes, loads, half)
