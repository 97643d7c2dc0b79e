"""GeoJSON features as a table: a row a feature, a column a property."""

import json
import re
from typing import Any

import numpy as np

from ...errors import InputError
from .. import limits
from ..ids import as_text
from .grid import Grid, as_cells
from .layout import COORDINATES, Layout

# WGS 84, and the European and North American datums that lie within metres of it.
_IN_DEGREES = re.compile(r"CRS:*8[34]$|\b(4326|4979|4258|4269|4617)$")


def read_geojson(utf8: bytes, source: str, layout: Layout) -> Grid:
    limits.check_bytes(source, len(utf8), "a GeoJSON file")
    limits.check_memory(source, 10 * len(utf8))
    try:
        document = json.loads(utf8, parse_constant=str)
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from error
    features = [document] if _member(document, "type") == "Feature" else _member(document, "features")
    if not isinstance(features, list) or not features:
        raise InputError(f"{source}: not a GeoJSON FeatureCollection with at least one feature")
    limits.check_rows(source, len(features), layout.table)
    records = [_properties(feature, f"{source}, feature {number}") for number, feature in enumerate(features, 1)]
    header = list(dict.fromkeys(key for record in records for key in record))
    limits.check_cells(source, len(header) * len(records))
    columns = {key: [record.get(key, "") for record in records] for key in header}
    if "lat" in layout.columns and not set(COORDINATES) & set(layout.renamed):
        points = [_point(_member(feature, "geometry")) for feature in features]
        found = layout.match(header)
        copies = [header[place] for name in COORDINATES for place in found.get(name, ())]
        if any(not isinstance(east, str) for east, _ in points) or (not copies and any(east for east, _ in points)):
            # Coordinates among the properties go stale when a point is moved, so the geometry wins.
            columns = {key: cells for key, cells in columns.items() if key not in copies}
            system = _member(_member(_member(document, "crs"), "properties"), "name")
            names = ("lon", "lat") if system is None or _IN_DEGREES.search(str(system)) else ("x", "y")
            columns |= {name: [point[axis] for point in points] for axis, name in enumerate(names)}
    return Grid(
        source=source,
        header=list(columns),
        columns=[as_cells(cells) for cells in columns.values()],
        rows=np.arange(1, len(features) + 1),
        row_word="feature",
        usual_decimal=".",
    )


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _cell(value: object) -> object:
    if value is None:
        return ""
    if isinstance(value, list):
        return "|".join(map(str, value))
    # JSON can escape half a surrogate pair, which no output could hold.
    return (
        value if type(value) in (int, float) else str(value).encode(errors="replace").decode().replace("\0", "").strip()
    )


def _properties(feature: Any, place: str) -> dict[str, object]:
    properties = _member(feature, "properties") or {}
    if not isinstance(feature, dict) or not isinstance(properties, dict):
        raise InputError(f"{place}: not a GeoJSON feature with properties")
    record = {as_text(key): _cell(value) for key, value in properties.items()}
    if "id" in feature and not any(key.lower() == "id" for key in record):
        record["id"] = _cell(feature["id"])
    return record


def _point(geometry: Any) -> tuple[object, object]:
    kind, position = _member(geometry, "type"), _member(geometry, "coordinates")
    if kind == "MultiPoint" and isinstance(position, list) and len(position) == 1:
        kind, position = "Point", position[0]
    if kind == "Point" and isinstance(position, list) and len(position) >= 2:
        return _cell(position[0]), _cell(position[1])
    text = "" if kind in (None, "Point") else f"a {kind} in place of a Point"
    return text, text
