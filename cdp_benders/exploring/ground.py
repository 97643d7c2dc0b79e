"""What the live map shows whatever the plan: sites, demand and streets.

A point on the map is north and then east: in degrees where the study is on the Earth, and otherwise its own y and x.
"""

from typing import Any

import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..report.page import TYPE_COLOURS
from ..study.building.added_sites import site_types_of, why_no_site_can_be_added
from ..study.geography.systems import from_degrees
from ..study.strays import unplaced
from ..study.study import Study

_SHADES = 5
_MOST_STREET_POINTS = 300_000


def on_map(study: Study, points: Floats) -> Floats:
    return study.in_degrees(points) if study.georeferenced else points[:, ::-1]


def from_map(study: Study, points: Floats) -> Floats:
    if study.geographic:
        return points
    return points[:, ::-1] if study.projection is None else from_degrees(points, study.projection.crs)


def in_study(study: Study, place: tuple[float, float]) -> tuple[float, float]:
    if study.georeferenced and (abs(place[0]) > 90 or abs(place[1]) > 180):
        raise InputError("That place is not on the Earth.")
    first, second = from_map(study, np.array([place]))[0].tolist()
    return round(first, 6), round(second, 6)


def site_places(study: Study) -> Floats | None:
    """(D, 2)"""
    return None if study.sites.coordinates is None else on_map(study, study.sites.coordinates)


def ground(study: Study) -> dict[str, Any]:
    """For JSON. The added sites come with each draft."""
    sites = study.with_rivals.sites
    places = None if sites.coordinates is None else on_map(study, sites.coordinates)
    added = {one.site for one in study.added_sites}
    rows = [
        [site, sites.names[place], sites.types[place], place >= len(study.sites)]
        + ([] if places is None else places[place].round(6).tolist())
        for place, site in enumerate(sites.ids)
        if site not in added
    ]
    kinds = site_types_of(study)
    ranked = dict.fromkeys([*sorted(set(study.sites.types)), *kinds])
    return {
        "sites": rows,
        "colours": [[kind, TYPE_COLOURS[min(rank, len(TYPE_COLOURS) - 1)]] for rank, kind in enumerate(ranked)],
        "types": [] if why_no_site_can_be_added(study) else kinds,
        "on_earth": study.georeferenced,
        "bounds": _bounds(study),
        "homes": _homes(study),
        "streets": _streets(study),
        "depots": [] if study.vans is None else on_map(study, study.vans.depot_coordinates).tolist(),
    }


def _bounds(study: Study) -> list[list[float]] | None:
    if study.sites.coordinates is None:
        return None
    points = study.sites.coordinates
    if study.demand is not None and study.demand.coordinates is not None:
        points = np.concatenate([points, study.demand.coordinates])
    lost = unplaced(study, points)
    points = on_map(study, points if lost.all() else points[~lost])
    return [points.min(axis=0).tolist(), points.max(axis=0).tolist()]


def _homes(study: Study) -> list[list[float]]:
    """For each shade of demand, the lightest first, its subzones' coordinates in one flat list."""
    if study.demand is None or study.demand.coordinates is None:
        return []
    parcels = study.demand.parcels.sum(axis=1)
    points = on_map(study, study.demand.coordinates)[np.argsort(parcels, kind="stable")][(parcels == 0).sum() :]
    return [part.round(5).ravel().tolist() for part in np.array_split(points, _SHADES)]


def _streets(study: Study) -> dict[str, list[list[float]]]:
    """Each layer's lines, each as one flat list. The layers that matter most come last, and are kept first."""
    if study.streets is None:
        return {}
    import shapely

    layers = {}
    room = _MOST_STREET_POINTS
    for layer, shapes in reversed(study.streets.layers.items()):
        parts = shapely.get_parts(shapely.simplify(shapes, 2e-5, preserve_topology=False))
        points, line = shapely.get_coordinates(
            shapely.get_rings(parts) if layer == "water" else parts, return_index=True
        )
        if 0 < len(points) <= room:
            room -= len(points)
            lines = np.split(points[:, ::-1].round(5), np.flatnonzero(np.diff(line)) + 1)
            layers[layer] = [one.ravel().tolist() for one in lines]
    return dict(reversed(layers.items()))
