"""The coordinates of each table, in one system in which distances are lengths on the ground."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ..faults import Faults, listed
from ..geography import systems
from ..geography.systems import WGS84, Projection
from ..study import Study
from ..tables.grid import is_empty
from ..tables.opening import header_advice
from ..tables.table import Table

Axes = tuple[str, str]

DEGREES: Axes = ("lat", "lon")
PLANE: Axes = ("x", "y")


class Places(NamedTuple):
    points: dict[str, Floats]  # by the table's name, a point a row
    geographic: bool = False
    projection: Projection | None = None  # as in `Study`


class _Located(NamedTuple):
    table: Table
    points: Floats  # east and north
    crs: str | None  # None for plain lengths


def locate(tables: Sequence[Table], faults: Faults, *, needed: bool, walking: bool) -> Places:
    """Where coordinates only serve maps they are not `needed`, and a table that doesn't fit the first is left off."""
    offers = [_offers(table) for table in tables]
    shared = [axes for axes in (DEGREES, PLANE) if offers and all(axes in offer for offer in offers)]
    if len(shared) > 1 and needed:
        faults.warn(f"{tables[0].source}: there are both lat,lon and x,y; distances come from lat,lon, in km")
    found = [_read(table, shared or offer, needed=needed) for table, offer in zip(tables, offers, strict=True)]
    located = _with_borrowed_system([one for one in found if one is not None])
    plain = [one for one in located if one.crs is None]
    if 0 < len(plain) < len(located):
        if needed:
            faults.add(_unknown_system(plain[0].table, next(one.table.source for one in located if one.crs)))
        located = located[:1]
    if not located or located[0].crs is None:
        return Places(_by_table(located))
    projections = [projection for one in located if (projection := systems.projection_of(str(one.crs)))]
    if len(projections) < len(located) or walking:
        return Places(_by_table(located, in_degrees=True), True)
    first = projections[0]
    if all(systems.same_system(one.crs, first.crs) for one in projections) and all(
        systems.is_true_to_scale(first, one.points) for one in located
    ):
        return Places(_by_table(located), False, first)
    one_unit = all(one.unit == first.unit for one in projections)
    if needed and not one_unit:
        units = " and ".join(f"{one.table.source} in {its.unit}" for one, its in zip(located, projections, strict=True))
        faults.warn(f"Distances are in km, since the tables' units differ: {units}")
    return Places(_by_table(located, in_degrees=True), True, first if one_unit and needed else None)


def _by_table(located: list[_Located], *, in_degrees: bool = False) -> dict[str, Floats]:
    """The files of one table follow each other."""
    parts: dict[str, list[Floats]] = {}
    for one in located:
        parts.setdefault(one.table.name, []).append(_in_degrees(one) if in_degrees else one.points)
    return {name: np.concatenate(points) for name, points in parts.items()}


def locate_in(study: Study, table: Table) -> Floats | None:
    """A further table's points, in the coordinates of the study. None if a fault was recorded."""
    offers = _offers(table)
    own = DEGREES if study.geographic else PLANE
    located = _read(table, [own] if own in offers else offers, needed=True)
    if located is None:
        return None
    if located.crs is None and study.projection is not None:
        located = located._replace(crs=study.projection.crs)
    if located.crs is None and study.geographic:
        table.faults.add(_unknown_system(table, "the study"))
    elif located.crs is None:
        return located.points
    elif study.geographic:
        return _in_degrees(located)
    elif study.projection is not None:
        return systems.from_degrees(_in_degrees(located), study.projection.crs)
    else:
        table.faults.add(
            f"{table.source} has places on the Earth, but the study has plain x,y; "
            "set crs under [files.sites] and [files.demand]"
        )
    return None


def _unknown_system(table: Table, other: str) -> str:
    return (
        f"{table.source} has plain x,y, but {other} has places on the Earth; set crs under [files.{table.name}] "
        'to the system of x and y, such as "EPSG:25832", or "EPSG:4326" if they are degrees'
    )


def _offers(table: Table) -> list[Axes]:
    present = [axes for axes in (DEGREES, PLANE) if all(axis in table for axis in axes)]
    if table.grid.has_geometry:
        return present
    present = [axes for axes in present if not all(is_empty(table.cells(axis)).all() for axis in axes)]
    named = [axes for axes in present if any(table.layout.renamed.get(axis) for axis in axes)]
    return named or (present[-1:] if table.crs and not systems.is_wgs84(table.crs) else present)


def _read(table: Table, offers: list[Axes], *, needed: bool) -> _Located | None:
    if not offers:
        if needed:
            table.faults.add(_no_coordinates(table))
        return None
    axes = offers[0]
    gaps = is_empty(table.cells(axes[0])) | is_empty(table.cells(axes[1]))
    if gaps.any() and not needed:
        if not gaps.all():
            row = table.row_name(int(gaps.argmax()))
            table.faults.warn(f"{table.source}, {row}: coordinates are missing, so this table is left off the maps")
        return None
    cure = f"to leave such rows out, set keep_all = {{ {axes[0]} = true }} under [files.{table.name}]"
    if table.name == "orders":
        cure = "to skip orders that have no place, set skip_unknown = true under [files.orders]"
    if table.grid.has_geometry:
        table.report(gaps, None, "the geometry is empty or damaged", cure)
    points = np.column_stack(
        [table.numbers(axis, signed=True, required=not table.grid.has_geometry, cure=cure) for axis in axes]
    )
    crs = table.crs or None
    with table.faults.gathering():
        if crs is not None:
            systems.check_system(crs, table.source, table.name)
        projected = crs is not None and systems.projection_of(crs) is not None
        if axes == DEGREES:
            points = points[:, ::-1]
            # A stated projection can't be that of true degrees.
            if crs is None or (projected and not (np.abs(points) > 180).any()):
                crs = WGS84
                projected = False
        if crs is not None and not projected:
            _check_degrees(table, points, axes[::-1] if axes == DEGREES else axes)
        elif crs is not None:
            _check_projected(table, points, crs)
        return _Located(table, points, crs)
    return None


def _no_coordinates(table: Table) -> str:
    halves = [
        f" (it has {one} but no {other})"
        for axes in (DEGREES, PLANE)
        for one, other in (axes, axes[::-1])
        if one in table and other not in table
    ]
    spare = [one for place, one in enumerate(table.grid.header) if one and place not in table.places.values()]
    return (
        f"{table.source}: there are no coordinates{''.join(halves[:1])}; "
        f"name the headings of lat and lon, or of x and y, under [columns.{table.name}], or add a distances table. "
        "One column that holds both is lat_lon or lon_lat"
        + f". Unused headings are {listed(spare)}" * bool(spare)
        + header_advice(table.grid, table.layout, spare)
    )


def _check_degrees(table: Table, points: Floats, axes: Axes) -> None:
    too_large = np.abs(points) > 180
    table.report(
        (np.abs(points[:, 1]) > 90) & ~too_large.any(axis=1),
        axes[1],
        lambda row: f"{table.text(axes[1], row)} is not a latitude (-90 to 90); are lat and lon swapped?",
    )
    for axis in (1, 0):
        table.report(
            too_large[:, axis],
            axes[axis],
            "the number is too large for degrees; is its decimal mark lost?",
            f"for projected coordinates, set crs under [files.{table.name}]",
        )


def _check_projected(table: Table, points: Floats, crs: str) -> None:
    """Any numbers are a place in a projection, so a wrong system or swapped axes would pass in silence."""
    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return
    name = systems.system_name(crs)
    key = f"crs under [files.{table.name}]"
    lat, lon = centre = systems.to_degrees(np.median(points, axis=0, keepdims=True), crs)[0]
    if (np.abs(points) <= [180, 90]).all() and (points != points.round()).any():
        table.faults.warn(f'{table.source}: x and y look like degrees, not {name}; if so, set {key} to "EPSG:4326"')
    elif np.isfinite(centre).all() and systems.is_far_from_home(crs, centre):
        table.faults.warn(
            f"{table.source}: its points lie around lat {lat:.2f}, lon {lon:.2f}, far from where {name} is used; "
            f'check {key}, and if x is the northing, set x = "y" and y = "x" under [columns.{table.name}]'
        )


def _with_borrowed_system(located: list[_Located]) -> list[_Located]:
    """Plain x,y beside another table's projected x,y are in the same projection."""
    lender = next((one for one in located if one.crs and systems.projection_of(one.crs)), None)
    for place, one in enumerate(located):
        if lender is not None and one.crs is None and one.table.crs is None:
            located[place] = one._replace(crs=lender.crs)
            one.table.faults.warn(
                f"{one.table.source}: x and y are taken to be in {systems.system_name(str(lender.crs))}, like those "
                f"of {lender.table.source}; to confirm or correct this, set crs under [files.{one.table.name}]"
            )
    return located


def _in_degrees(located: _Located) -> Floats:
    table, points, crs = located
    assert crs is not None
    degrees = systems.to_degrees(points, crs)
    lost = np.flatnonzero(np.isfinite(points).all(axis=1) & ~np.isfinite(degrees).all(axis=1))
    table.report(
        lost, None, f"the point lies outside {systems.system_name(crs)}", f"check crs under [files.{table.name}]"
    )
    degrees[lost] = np.nan
    return degrees
