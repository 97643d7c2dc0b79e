"""What an extract holds for a study: the ways that people may walk, and the streets, water and names of its map."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..faults import listed
from .extracts import STEPS_A_DEGREE, Element, Tags, read_elements, shapes_of
from .features import Shapes
from .systems import great_circle
from .walking import StreetNetwork, build_network

_MAIN_ROADS = {f"{kind}{link}" for kind in ("trunk", "primary", "secondary", "tertiary") for link in ("", "_link")}
_MOTORWAYS = {"motorway", "motorway_link"}
_STREETS = {"residential", "unclassified", "living_street", "pedestrian", "road"}
_PATHS = {"service", "track", "path", "footway", "steps", "corridor", "platform", "elevator", "crossing"}
_ONLY_IF_SIGNED = _MOTORWAYS | {"cycleway", "bridleway", "busway"}
_ALLOWED = {"yes", "designated", "permissive", "destination", "customers", "official", "public"}
_FORBIDDEN = {"no", "private", "use_sidepath", "agricultural", "forestry", "delivery", "military", "permit"}
_SOLID_BARRIERS = {"wall", "fence", "hedge"}
PLACES = ("city", "town", "village", "suburb", "quarter", "hamlet", "neighbourhood")
_COVERED_WITHIN_KM = 1.0


class Place(NamedTuple):
    rank: int  # in PLACES
    name: str
    lat: float
    lon: float


@dataclass(frozen=True, eq=False, kw_only=True)
class Streets:
    source: str
    layers: dict[str, Shapes]  # in (lon, lat), in the order of drawing
    places: list[Place]  # largest first
    network: StreetNetwork | None  # only where distances are walked

    def check_cover(self, kind: str, ids: tuple[str, ...], points: Floats) -> None:
        """Refuse an extract beyond whose edges most of these points lie."""
        import shapely

        west, south, east, north = shapely.total_bounds(np.concatenate(list(self.layers.values())))
        outside = great_circle(points, points.clip([south, west], [north, east])) > _COVERED_WITHIN_KM
        if outside.mean() > 0.5:
            raise InputError(
                f"{self.source}: the extract does not cover the study. It spans lat {south:.3f} to {north:.3f} and "
                f"lon {west:.3f} to {east:.3f}, and these {kind} lie outside it: "
                f"{listed(ids[place] for place in np.flatnonzero(outside))}; set streets under [data] to a larger one"
            )


def _permission(tags: Tags) -> bool | None:
    """What the tags say of walkers, if anything. The more specific key wins."""
    for key in ("foot", "access"):
        values = {value.strip() for value in tags.get(key, "").split(";")}
        if values & _ALLOWED or values & _FORBIDDEN:
            return bool(values & _ALLOWED)
    return None


def is_walkable(tags: Tags) -> bool:
    """By OpenStreetMap's worldwide defaults. One-way streets don't bind walkers."""
    kind = tags.get("highway")
    if kind in _ONLY_IF_SIGNED or tags.get("motorroad") == "yes":
        return tags.get("foot") in _ALLOWED
    return (kind in _MAIN_ROADS or kind in _STREETS or kind in _PATHS) and _permission(tags) is not False


def _is_on_the_ground(tags: Tags) -> bool:
    """Whether people can step onto the way from beside it. A tunnel or a bridge is entered only at its ends."""
    is_tunnel = tags.get("tunnel", "no") not in ("no", "building_passage") or tags.get("location") == "underground"
    # A station's corridors are seldom tagged as tunnels. Steps that reach the street have a level such as -1;0.
    is_basement = all(level.strip().startswith("-") for level in tags.get("level", "0").split(";"))
    return not is_tunnel and not is_basement and tags.get("bridge", "no") in ("no", "boardwalk")


def _blocks_walkers(tags: Tags) -> bool:
    if "barrier" not in tags:
        return False
    if (allowed := _permission(tags)) is not None:
        return not allowed
    return tags.get("locked") == "yes" or tags["barrier"] in _SOLID_BARRIERS


def _is_water(tags: Tags) -> bool:
    return tags.get("natural") == "water" or tags.get("waterway") == "riverbank" or tags.get("landuse") == "reservoir"


_LAYERS: dict[str, Callable[[Tags], bool]] = {
    "water": _is_water,
    "streams": lambda tags: tags.get("waterway") == "stream" and "tunnel" not in tags,
    "rivers": lambda tags: tags.get("waterway") in ("river", "canal") or tags.get("natural") == "coastline",
    "paths": lambda tags: tags.get("highway") in _PATHS or tags.get("highway") in _ONLY_IF_SIGNED - _MOTORWAYS,
    "streets": lambda tags: tags.get("highway") in _STREETS,
    "roads": lambda tags: tags.get("highway") in _MAIN_ROADS or tags.get("highway") in _MOTORWAYS,
}


def _is_of_use(tags: Tags) -> bool:
    return "highway" in tags or "place" in tags or "barrier" in tags or any(fits(tags) for fits in _LAYERS.values())


def read_streets(data: bytes, source: str, *, walking: bool) -> Streets:
    elements = read_elements(
        data, source, ("highway", "waterway", "natural", "landuse", "place", "barrier"), _is_of_use
    )
    nodes = [one for one in elements if one.name.startswith("node") and one.traces]
    ways = [one for one in elements if not one.name.startswith("node") and any(len(run) > 1 for run in one.traces)]
    layers = {
        name: shapes_of([way for way in ways if fits(way.tags)], filled=name == "water")
        for name, fits in _LAYERS.items()
    }
    if not any(len(layers[name]) for name in ("paths", "streets", "roads")):
        raise InputError(
            f"{source}: the extract holds no streets; it may be cut off, or filtered to other features. "
            "If it comes from Overpass, end the query with `out geom;`"
        )
    network = None
    if walking:
        runs = [(run, way.tags) for way in ways if is_walkable(way.tags) for run in way.traces if len(run) > 1]
        if not runs:
            raise InputError(f"{source}: the extract holds no way on which people may walk")
        barriers = [node.traces[0][0, 0] for node in nodes if _blocks_walkers(node.tags)]
        network = build_network([run for run, _ in runs], barriers, [_is_on_the_ground(tags) for _, tags in runs])
    places = sorted(_place(node) for node in nodes if node.tags.get("place") in PLACES and node.tags.get("name"))
    return Streets(source=source, layers=layers, places=places, network=network)


def _place(node: Element) -> Place:
    lon, lat = (node.traces[0][0, 1:] / STEPS_A_DEGREE).tolist()
    return Place(PLACES.index(node.tags["place"]), node.tags["name"], lat, lon)
