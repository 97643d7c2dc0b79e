"""The shapes of the report's map, in SVG units."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from ..study.geography.systems import EARTH_RADIUS_KM, from_degrees, in_space, straight_line
from ..study.strays import unplaced
from ..study.study import Study
from .backdrop import Backdrop, draw_backdrop

MAP_WIDTH = 640
_MARGIN = 30
_SHADES = 5
_MOST_DOTS = 6000
_ZOOMS = (32, 4096)  # the least and the most that the deepest zoom may be
_ROOMY = 60  # units between close sites at the deepest zoom


@dataclass(frozen=True, kw_only=True)
class Map:
    height: int
    sites: Floats  # (D + V, 2) ours, and then the rivals
    depots: Floats  # (K, 2)
    place: Callable[[Floats], Floats]  # puts the study's coordinates on the map
    spacing: float  # between the closer open sites
    deepest_zoom: int
    homes: Floats  # (H, 2) the subzones that have parcels
    has_parcels: Flags  # (A,)
    shades: list[str]  # a path of hexagons for each class of demand, lightest first
    parcels: tuple[float, float]  # of the emptiest and the fullest hexagon
    far: list[str]  # a path of dots for each set of subzones that was given
    scale_bar: tuple[float, float]  # its length here, and on the ground
    unit: str  # of the latter
    backdrop: Backdrop | None


def on_plane(study: Study, points: Floats) -> Floats:
    """East and north; in km from the first site where the study has `lat`,`lon`."""
    if not study.geographic:
        return points
    assert study.sites.coordinates is not None
    sites = study.sites.coordinates
    if not (lost := unplaced(study, sites)).all():
        sites = sites[~lost]
    (x, y, z) = in_space(sites).mean(axis=0)
    centre = math.atan2(z, math.hypot(x, y)), math.atan2(y, x)
    return _equal_area(points, *centre) - _equal_area(sites[:1], *centre)


def _equal_area(points: Floats, centre_lat: float, centre_lon: float) -> Floats:
    """Lambert's azimuthal projection, which keeps a city's shape and scale far from a country's centre."""
    lat = np.radians(points[:, 0])
    lon = np.radians(points[:, 1]) - centre_lon
    east = np.cos(lat) * np.sin(lon)
    north = math.cos(centre_lat) * np.sin(lat) - math.sin(centre_lat) * np.cos(lat) * np.cos(lon)
    up = math.sin(centre_lat) * np.sin(lat) + math.cos(centre_lat) * np.cos(lat) * np.cos(lon)
    stretch = EARTH_RADIUS_KM * np.sqrt(2 / np.maximum(1 + up, 1e-12))
    return np.column_stack([east, north]) * stretch[:, None]


def site_points(study: Study) -> Floats:
    """The places of our sites, and then of the rivals."""
    parts = [sites.coordinates for sites in (study.sites, study.rivals) if sites and sites.coordinates is not None]
    return on_plane(study, np.concatenate(parts))


def on_the_map(study: Study) -> Flags:
    """Which of `site_points` have a known place."""
    assert study.with_rivals.sites.coordinates is not None
    return ~unplaced(study, study.with_rivals.sites.coordinates)


def demand_points(study: Study, among: Flags | bool = True) -> tuple[Floats, Floats]:
    """The place and the parcels of each subzone that has both."""
    if study.demand is None or study.demand.coordinates is None:
        return np.empty((0, 2)), np.empty(0)
    parcels = study.demand.parcels.sum(axis=1)
    shown = (parcels > 0) & among & ~unplaced(study, study.demand.coordinates)
    return on_plane(study, study.demand.coordinates[shown]), parcels[shown]


def round_step(most: float) -> float:
    """The largest of 1, 2, 5, 10, 20, ... times a power of ten that is at most `most`."""
    power = 10.0 ** math.floor(math.log10(most))
    return max((step * power for step in (2, 5) if step * power <= most), default=power)


def draw_map(study: Study, is_open: Flags, far: Sequence[Flags] = ()) -> Map | None:
    if study.sites.coordinates is None:
        return None
    sites = site_points(study)
    (homes, parcels) = demand_points(study)
    depots = np.empty((0, 2)) if study.vans is None else on_plane(study, study.vans.depot_coordinates)
    everything = np.concatenate([sites[on_the_map(study)], homes, depots])
    low = everything.min(axis=0)
    high = everything.max(axis=0)
    room = MAP_WIDTH - 2 * _MARGIN
    zoom = room / (max(high[0] - low[0], (high[1] - low[1]) / 0.9) or 1.0)
    height = max(280, round((high[1] - low[1]) * zoom) + 2 * _MARGIN)

    def placed(points: Floats) -> Floats:
        return (points - (low + high) / 2) * [zoom, -zoom] + [MAP_WIDTH / 2, height / 2]

    def placed_degrees(points: Floats) -> Floats:
        projection = None if study.geographic else study.projection
        return placed(from_degrees(points, projection.crs) if projection else on_plane(study, points))

    homes = placed(homes)
    has_parcels = study.demand.parcels.sum(axis=1) > 0 if study.demand else np.empty(0, bool)
    shades, extremes = _hexagons(homes, parcels)
    bar = round_step(0.25 * room / zoom)
    return Map(
        height=height,
        sites=placed(sites),
        depots=placed(depots),
        place=lambda points: placed(on_plane(study, points)),
        spacing=_spacing(placed(sites[: len(is_open)][is_open])),
        deepest_zoom=_deepest_zoom(placed(sites)),
        homes=homes,
        has_parcels=has_parcels,
        shades=shades,
        parcels=extremes,
        far=[dots(homes[among[has_parcels]]) for among in far] if len(homes) else [],
        scale_bar=(bar * zoom, bar),
        unit="km" if study.geographic else study.length_unit or "in x,y",
        backdrop=draw_backdrop(study.streets, placed_degrees, MAP_WIDTH, height) if study.streets else None,
    )


def _spacing(points: Floats) -> float:
    if len(points) < 2:
        return MAP_WIDTH
    some = points[:: 1 + len(points) // 200]
    nearest = np.array([np.partition(straight_line(point, points), 1)[1] for point in some])
    return float(np.sort(nearest)[len(nearest) // 3])


def _deepest_zoom(sites: Floats) -> int:
    wanted = 2 ** math.ceil(math.log2(_ROOMY / max(_spacing(np.unique(sites, axis=0)), 1e-9)))
    return int(np.clip(wanted, *_ZOOMS))


def dots(points: Floats) -> str:
    """Of very many dots, one stands for each small square."""
    square = 0.1
    while len(points) > _MOST_DOTS:
        square *= 2
        points = points[np.unique(np.round(points / square) @ np.array([1, 1j]), return_index=True)[1]]
    return "".join(f"M{x:.1f} {y:.1f}h0" for x, y in points.tolist())


def _hexagons(points: Floats, parcels: Floats) -> tuple[list[str], tuple[float, float]]:
    """Sum parcels over a grid of hexagons, so that the page's size doesn't grow with the subzones."""
    if not len(points):
        return [], (0.0, 0.0)
    width = MAP_WIDTH / min(max(1.05 * math.sqrt(len(points)), 20), 64)
    # Centres lie on two rectangular grids, half a cell apart; a point belongs to the nearer centre.
    cell = np.array([width, width * math.sqrt(3)])
    one = np.round(points / cell)
    other = np.floor(points / cell) + 0.5
    nearer = np.linalg.norm(points - one * cell, axis=1) <= np.linalg.norm(points - other * cell, axis=1)
    centres, member = np.unique(np.where(nearer[:, None], one, other) @ np.array([1, 1j]), return_inverse=True)
    totals = np.bincount(member, parcels)
    shade = np.searchsorted(np.sort(totals), totals) * _SHADES // len(totals)
    half = 0.48 * width
    side = 0.96 * width / math.sqrt(3)
    outline = f"l{half:.1f} {side / 2:.1f}v{side:.1f}l-{half:.1f} {side / 2:.1f}-{half:.1f}-{side / 2:.1f}v-{side:.1f}z"
    paths = [
        "".join(f"M{c.real * cell[0]:.1f} {c.imag * cell[1] - side:.1f}{outline}" for c in centres[shade == level])
        for level in range(_SHADES)
    ]
    return paths, (float(totals.min()), float(totals.max()))
