"""Coordinate systems, and lengths on the ground. Points are (lat, lon) in degrees, or (east, north) in a system."""

import re
from dataclasses import dataclass
from functools import lru_cache
from typing import Any

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..faults import quoted

EARTH_RADIUS_KM = 6371.0088
WGS84 = "EPSG:4326"

# WGS 84, and the European and North American datums that lie within metres of it.
_NEAR_WGS84 = re.compile(r"CRS:*8[34]$|\b(4326|4979|4258|4269|4617)$")
# The sphere on which degrees are measured is itself off by this much in places.
_SCALE_TOLERANCE = 0.005
# Countries use one zone far beyond its edges: Norway's reaches 13 degrees past them.
_SPARE_LATITUDE = 3
_SPARE_LONGITUDE = 15
_UNIT_SYMBOLS = {"metre": "m", "kilometre": "km", "foot": "ft", "US survey foot": "ft"}


@dataclass(frozen=True, kw_only=True)
class Projection:
    crs: str
    unit: str
    kilometres: float  # in one unit


def in_space(points: Floats) -> Floats:
    """Points in degrees as three coordinates, in km from the Earth's centre."""
    lat = np.radians(points[..., 0])
    lon = np.radians(points[..., 1])
    return EARTH_RADIUS_KM * np.stack([np.cos(lat) * np.cos(lon), np.cos(lat) * np.sin(lon), np.sin(lat)], axis=-1)


def straight_line(here: Floats, there: Floats) -> Floats:
    """Lengths between points whose arrays broadcast. They may be large, so few are made."""
    squares: Floats = np.zeros(np.broadcast_shapes(here.shape, there.shape)[:-1])
    for axis in range(here.shape[-1]):
        apart = here[..., axis].copy() - there[..., axis].copy()
        apart *= apart
        squares += apart
    return np.sqrt(squares, out=squares)


def great_circle(here: Floats, there: Floats) -> Floats:
    """Kilometres between points in degrees, whose arrays broadcast. From the chord, it takes no sine for each pair."""
    arc = straight_line(in_space(here), in_space(there))
    arc *= 1 / (2 * EARTH_RADIUS_KM)
    np.arcsin(np.minimum(arc, 1, out=arc), out=arc)
    arc *= 2 * EARTH_RADIUS_KM
    return arc


def is_wgs84(crs: str) -> bool:
    return _NEAR_WGS84.search(crs) is not None


@lru_cache(16)
def _system(crs: str) -> Any:
    from pyproj import CRS
    from pyproj.exceptions import CRSError

    try:
        system = CRS.from_user_input(crs)
    except (CRSError, UnicodeError):
        return None
    return system if system.is_projected or system.is_geographic else None


@lru_cache(16)
def _transformer(crs: str) -> Any:
    from pyproj import Transformer
    from pyproj.exceptions import ProjError

    try:
        return _system(crs) and Transformer.from_crs(_system(crs), WGS84, always_xy=True)
    except ProjError:
        return None


def check_system(crs: str, source: str, table: str) -> None:
    if not is_wgs84(crs) and _transformer(crs) is None:
        raise InputError(
            f"{source}: {quoted(crs)} is no known coordinate system of the Earth; "
            f'set crs under [files.{table}] to a code such as "EPSG:25832", or to "" for plain lengths'
        )


def system_name(crs: str) -> str:
    return "WGS 84" if is_wgs84(crs) else str(_system(crs).name)


def same_system(one: str, other: str) -> bool:
    return one == other or bool(_system(one).equals(_system(other), ignore_axis_order=True))


def projection_of(crs: str) -> Projection | None:
    """None for a system of angles."""
    if is_wgs84(crs) or not _system(crs).is_projected:
        return None
    axis = _system(crs).axis_info[0]
    unit = _UNIT_SYMBOLS.get(axis.unit_name, axis.unit_name)
    return Projection(crs=crs, unit=unit, kilometres=axis.unit_conversion_factor / 1000)


def to_degrees(points: Floats, crs: str) -> Floats:
    """WGS 84; infinite where a point lies outside the system."""
    east, north = points.T if is_wgs84(crs) else _transformer(crs).transform(*points.T.tolist())
    return np.column_stack([north, east])


def from_degrees(points: Floats, crs: str) -> Floats:
    return np.column_stack(_transformer(crs).transform(*points.T[::-1].tolist(), direction="INVERSE"))


def is_far_from_home(crs: str, point: Floats) -> bool:
    """Whether a point in degrees lies far outside the area for which the system is meant."""
    if (area := _system(crs).area_of_use) is None:
        return False
    (lat, lon) = point
    (west, south, east, north) = area.bounds
    width = east - west + 360 * (east < west)
    beside = abs((lon - west - width / 2 + 180) % 360 - 180) - width / 2
    return bool(beside > _SPARE_LONGITUDE or not south - _SPARE_LATITUDE <= lat <= north + _SPARE_LATITUDE)


def is_true_to_scale(projection: Projection, points: Floats) -> bool:
    """Whether lengths in the plane are lengths on the ground, in every direction, at the outermost of these points."""
    from pyproj import Geod

    points = points[np.isfinite(points).all(axis=1)]
    if not len(points):
        return True
    outermost = points[[*points.argmin(axis=0), *points.argmax(axis=0)]]
    angle = np.radians([0, 45, 90, 135])
    steps = np.column_stack([np.cos(angle), np.sin(angle)]) / projection.kilometres
    start = to_degrees(np.repeat(outermost, len(steps), axis=0), projection.crs)
    end = to_degrees((outermost[:, None] + steps).reshape(-1, 2), projection.crs)
    metres = Geod(ellps="WGS84").inv(start[:, 1], start[:, 0], end[:, 1], end[:, 0])[2]
    return bool((np.abs(metres / 1000 - 1) <= _SCALE_TOLERANCE).all())
