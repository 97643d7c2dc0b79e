"""Geographic features as a table: a row a feature, a column a property, and two columns for its point."""

import re
import struct
from collections import Counter
from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from .. import limits
from ..faults import Faults, listed, quoted
from ..geography.extracts import Tags, read_elements, shapes_of
from ..geography.features import Features, points_of, points_within
from ..geography.systems import WGS84, check_system, great_circle, is_wgs84, to_degrees
from ..ids import as_text
from .filters import is_kept, wanted_values
from .grid import Grid, as_cells, cells_of, is_empty
from .layout import COORDINATE_PAIRS, COORDINATES, POLYGON_AREA, Layout, folded

_GEOMETRY_HEADINGS = ("wkt", "geometry", "geom", "thegeom", "wktgeom")
# PostGIS writes a geometry as SRID=25832;POINT(…), or as hexadecimal WKB.
_SRID = re.compile(r"^SRID=([0-9]+);")
_HEXADECIMAL = re.compile(r"0[01](?:[0-9A-Fa-f]{2})+")
_HAS_SRID = 0x20000000
# Mappers use these tags now and then, as in type=building, and never in our sense.
_OTHER_MEANING = ("type", "status", "zone", "category")


def grid_from_features(features: Features, layout: Layout) -> Grid:
    grid = Grid(
        source=features.source,
        header=[as_text(heading) for heading in features.columns],
        columns=[cells_of(pd.Series(column, dtype=column.dtype)) for column in features.columns.values()],
        rows=features.names,
        row_word="feature",
        usual_decimal=".",
    )
    if features.points is None or not layout.has_places or layout.names_coordinates:
        return grid
    found = layout.match(grid.header)
    copies = {place for name in COORDINATES for place in found.get(name, ())}
    if copies and np.isnan(features.points).all():
        return grid
    crs = features.crs if layout.options.crs is None else layout.options.crs
    if crs is None:
        lack = "its .prj file is missing or can't be read" if ".shp" in grid.source.lower() else "it doesn't say so"
        raise InputError(
            f"{grid.source}: the coordinate system is unknown, as {lack}; "
            f'set crs under [files.{layout.table}] in study.toml, as in crs = "EPSG:4326" for degrees'
        )
    # Coordinates among the properties go stale when a point is moved, so the geometry wins.
    others = [place for place in range(len(grid.header)) if place not in copies]
    added = dict(zip(("lon", "lat") if is_wgs84(crs) else ("x", "y"), features.points.T, strict=False))
    if POLYGON_AREA in layout.columns:
        added[POLYGON_AREA] = _square_kilometres(features.points, crs, grid.source, layout.table)
    return replace(
        grid,
        header=[*(grid.header[place] for place in others), *added],
        columns=[*(grid.columns[place] for place in others), *added.values()],
        crs=crs,
        has_geometry=True,
    )


def _square_kilometres(points: Floats, crs: str, source: str, table: str) -> Floats:
    """Each polygon's area is measured on the Earth as a square at its point."""
    if not crs:
        return points[:, 2]
    check_system(crs, source, table)
    side = np.sqrt(points[:, 2:])
    corner, east, north = (to_degrees(points[:, :2] + side * step, crs) for step in ([0, 0], [1, 0], [0, 1]))
    with np.errstate(invalid="ignore"):
        return great_circle(corner, east) * great_circle(corner, north)


def with_wkt_points(grid: Grid, layout: Layout) -> Grid:
    """A table that has no coordinates may have a column of geometries as text, as a GIS exports it."""
    place = next((place for place, heading in enumerate(grid.header) if folded(heading) in _GEOMETRY_HEADINGS), None)
    if place is None or not layout.has_places or {*COORDINATES, *COORDINATE_PAIRS} & layout.match(grid.header).keys():
        return grid
    points, codes = _text_geometries([str(cell) for cell in grid.columns[place]])
    if np.isnan(points).all():
        return grid
    if len(codes) > 1:
        raise InputError(f"{grid.source}: its geometries are in several coordinate systems: {listed(sorted(codes))}")
    crs = f"EPSG:{codes.pop()}" if codes else "" if (np.abs(points[:, :2]) > [180, 90]).any() else WGS84
    located = grid_from_features(
        Features(source=grid.source, columns={}, names=grid.rows, points=points, crs=crs), layout
    )
    return replace(
        grid,
        header=grid.header + located.header,
        columns=grid.columns + located.columns,
        crs=located.crs or None,
        has_geometry=True,
    )


def _text_geometries(texts: list[str]) -> tuple[Floats, set[int]]:
    """Their points, and the EPSG codes that they state."""
    if _HEXADECIMAL.fullmatch(next(filter(None, texts), "")):
        points = points_of(as_cells([text or None for text in texts]), "wkb")
        return points, {_srid_of_wkb(text) for text in texts if _HEXADECIMAL.fullmatch(text[:18])} - {0, -1}
    codes = {int(stated[1]) for stated in map(_SRID.match, texts) if stated}
    return points_of(as_cells([_SRID.sub("", text) or None for text in texts]), "wkt"), codes - {0}


def _srid_of_wkb(text: str) -> int:
    """PostGIS flags it in the geometry's type, and puts it next. 0 if there is none."""
    head = bytes.fromhex(text[:18]).ljust(9, b"\0")
    kind, srid = struct.unpack("<xIi" if head[0] else ">xIi", head)
    return int(srid) if kind & _HAS_SRID else 0


def read_extract(data: bytes, source: str, layout: Layout, faults: Faults) -> Grid:
    """The features of an OpenStreetMap extract that `keep` picks. Their ids are like node/42, and tags are columns."""
    some = wanted_values(layout.options.keep)
    every = wanted_values(layout.options.keep_all)
    keep = some | every
    if layout.id_column is None:
        raise InputError(f"{source}: an extract can be the sites or demand table, but not the {layout.table} table")
    if not keep:
        example = 'shop = ["supermarket", "kiosk"]' if layout.table == "sites" else "building = true"
        raise InputError(
            f"{source}: which features are the {layout.table}? "
            f"Set keep under [files.{layout.table}] in study.toml, as in keep = {{ {example} }}"
        )

    def wanted(tags: Tags) -> bool:
        # The rest of the filter is applied to the table.
        return any(is_kept(tags.get(key, ""), values) for key, values in (some or every).items())

    elements = read_elements(data, source, keep, wanted)
    if not elements:
        raise InputError(f"{source}: no feature has the tags that keep names under [files.{layout.table}]")
    limits.check_rows(source, len(elements), layout.table, raw=bool(every))
    uses = Counter(key for element in elements for key in element.tags)
    stray = {key for key in _OTHER_MEANING if uses[key] < len(elements) and key not in layout.renamed.values()}
    tags = sorted(uses.keys() - {"id", layout.id_column, *stray})
    # A town has hundreds of tags, nearly all empty.
    used = dict.fromkeys(
        [
            *keep,
            *(tag for tag in layout.named_by_rules if tag in tags),
            *(tags[place] for places in layout.match(tags).values() for place in places),
        ]
    )
    names = as_cells([element.name for element in elements])
    columns = {"id": names} | {key: as_cells([element.tags.get(key, "") for element in elements]) for key in used}
    points = points_within(shapes_of(elements, filled=True))
    features = Features(source=source, columns=columns, names=names, points=points, crs=WGS84)
    grid = grid_from_features(features, layout)
    lost = is_empty(points[:, 0])
    if lost.all():
        raise InputError(
            f"{source}: the extract lacks the nodes of {quoted(names[0])} and of all other features; "
            "if it comes from Overpass, end the query with `out center;`"
        )
    if lost.any():
        faults.warn(f"{source}: these features are left out, as the extract lacks their nodes: {listed(names[lost])}")
    return grid.only(~lost)
