"""What lets a planner recognise a place: the extract's streets, water and names, and links to OpenStreetMap."""

import re
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..arrays import Floats
from ..study.geography.streets import Place, Streets
from ..study.study import Study

# Paths are in whole steps, which are still finer than a pixel or two at the deepest zoom.
STEPS_A_UNIT = 25
_MOST_LETTERS = 2_500_000
_LEAST_MISSED = ("paths", "streams", "streets", "water", "rivers", "roads")
# SVG units a pixel: on a phone, on a desktop, and at each zoom.
_PIXELS = (1.7, 1.15, 0.6, 0.3, 0.15, 0.08)
_MOST_NAMES = 600
_LETTER = 7.5
_LINE = 20
_ELEMENT = re.compile(r"(node|way|relation)/[1-9][0-9]*")


class Name(NamedTuple):
    text: str
    x: float
    y: float
    major: bool
    pixel: float  # the largest at which it has room


@dataclass(frozen=True, kw_only=True)
class Backdrop:
    paths: dict[str, str]  # by layer
    names: list[Name]
    step: float = 1 / STEPS_A_UNIT


def draw_backdrop(streets: Streets, placed: Callable[[Floats], Floats], width: int, height: int) -> Backdrop:
    """`placed` takes latitudes and longitudes to the map. A large area loses layers, to keep the page small."""
    import shapely

    paths = {}
    for layer, shapes in streets.layers.items():
        shapes = shapely.transform(shapes, lambda points: placed(points[:, ::-1]))
        shapes = shapes[shapely.intersects(shapely.envelope(shapes), shapely.box(0, 0, width, height))]
        shapes = shapely.get_parts(shapely.simplify(shapes, 1 / STEPS_A_UNIT, preserve_topology=False))
        # The outline of water that the extract cuts off would be filled as if it were whole.
        paths[layer] = _path(shapely.get_rings(shapes) if layer == "water" else shapes)
    for layer in _LEAST_MISSED:
        if sum(map(len, paths.values())) > _MOST_LETTERS:
            del paths[layer]
    return Backdrop(paths=paths, names=_names(streets.places, placed, width, height))


def _path(lines: Any) -> str:
    import shapely

    points, line = shapely.get_coordinates(lines, return_index=True)
    moves = np.diff(np.round(points * STEPS_A_UNIT).astype(np.int64), axis=0, prepend=0)
    begins = np.diff(line, prepend=-1) != 0
    # After a relative move, further pairs are relative lines.
    steps = (f"{'m' if first else ' '}{x} {y}" for first, (x, y) in zip(begins.tolist(), moves.tolist(), strict=True))
    return "".join(steps).replace(" -", "-")


def _names(places: list[Place], placed: Callable[[Floats], Floats], width: int, height: int) -> list[Name]:
    """Larger places first, each from the zoom at which it overlaps no other."""
    points = placed(np.array([(place.lat, place.lon) for place in places]).reshape(-1, 2))
    inside = np.flatnonzero(((points > 0) & (points < [width, height])).all(axis=1))[:_MOST_NAMES]
    points = points[inside]
    texts = [places[one].name[:40] for one in inside]
    letters = np.array([len(text) for text in texts])
    shown_from = np.zeros(len(inside))
    for pixel in _PIXELS:
        for one in np.flatnonzero(shown_from == 0):
            apart = np.abs(points - points[one]) / pixel
            overlaps = (apart[:, 0] < _LETTER * (letters + letters[one]) / 2) & (apart[:, 1] < _LINE)
            if not shown_from[overlaps].any():
                shown_from[one] = pixel
    return [
        Name(text, x, y, places[one].rank < 3, pixel)
        for text, (x, y), one, pixel in zip(texts, points.round(2).tolist(), inside, shown_from.tolist(), strict=True)
        if pixel
    ]


def site_links(study: Study) -> list[str]:
    """The page of each site and then each rival on openstreetmap.org; none if the study is not on the Earth."""
    sites = study.with_rivals.sites
    if not study.georeferenced or sites.coordinates is None:
        return []
    return [
        "https://www.openstreetmap.org/"
        + (site if _ELEMENT.fullmatch(site) else f"?mlat={lat:.6f}&mlon={lon:.6f}#map=18/{lat:.6f}/{lon:.6f}")
        for site, (lat, lon) in zip(sites.ids, study.in_degrees(sites.coordinates).tolist(), strict=True)
    ]
