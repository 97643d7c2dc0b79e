"""Points that can't be where their coordinates put them."""

import numpy as np

from ..arrays import Flags, Floats
from .study import Study

# A stray lies this many times as far from the middle as most points, and at least this many degrees.
STRAY_FACTOR = 50
STRAY_DEGREES = 5
_CLEAR_OF_ZERO_KM = 100
_KM_A_DEGREE = 111
_MOST_STRAYS = 0.1
_OUTSIDE_DEGREES = 0.5
_FEWEST_ELSEWHERE = 10


def degrees_apart(points: Floats, centre: Floats) -> Floats:
    north, east = np.abs(points - centre).T
    return np.hypot(north, np.minimum(east, 360 - east))


def unplaced(study: Study, points: Floats) -> Flags:
    """Of some of the study's points, those at 0,0, where exports put an unknown place, unless the study lies there."""
    at_zero = np.asarray(~points.any(axis=1))
    if not at_zero.any() or not study.georeferenced:
        return np.zeros(len(points), bool)
    tables = study.with_rivals.sites.coordinates, None if study.demand is None else study.demand.coordinates
    lengths = np.concatenate([np.hypot(*table.T) for table in tables if table is not None])
    kilometres = study.projection.kilometres if study.projection and not study.geographic else _KM_A_DEGREE
    return at_zero & (lengths.any() and kilometres * lengths[lengths > 0].min() > _CLEAR_OF_ZERO_KM)


def how_to_drop_zeros(table: str, axis: str) -> str:
    """Listing 0 in `missing` would empty every other column's zeros too."""
    return f'0 = "" under [values.{table}.{axis}] and keep_all = {{ {axis} = true }} under [files.{table}]'


def far_from_the_rest(points: Floats) -> Flags:
    away = degrees_apart(points, np.median(points, axis=0))
    return away > max(STRAY_DEGREES, STRAY_FACTOR * np.median(away))


def stray_sites(sites: Floats, homes: Floats) -> Flags:
    """In a list for a larger area than the demand's, only those that a swap or a sign would bring back."""

    def is_inside(points: Floats) -> Flags:
        return degrees_apart(points, points.clip(homes.min(axis=0), homes.max(axis=0))) <= _OUTSIDE_DEGREES

    strays = far_from_the_rest(sites) | far_from_all_demand(sites, homes)
    if np.count_nonzero(~is_inside(sites) & ~strays) < _FEWEST_ELSEWHERE:
        return strays
    is_far = degrees_apart(sites, np.median(homes, axis=0)) > STRAY_DEGREES
    return (
        is_far
        & ~is_inside(sites)
        & np.any([is_inside(slip) for slip in (sites[:, ::-1], sites * [1, -1], sites * [-1, 1])], axis=0)
    )


def far_from_all_demand(sites: Floats, homes: Floats) -> Flags:
    """A few sites well beyond the demand, however wide the country. Many are rather a list for a larger area."""
    low = homes.min(axis=0)
    high = homes.max(axis=0)
    beyond = degrees_apart(sites, sites.clip(low, high)) > STRAY_DEGREES
    return beyond & (beyond.sum() <= max(_MOST_STRAYS * len(sites), min(2, len(sites) / 3)))
