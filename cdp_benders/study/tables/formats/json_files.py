"""JSON as a table: GeoJSON features, a list of records, or a router's matrix."""

import json
from collections.abc import Iterator
from typing import Any

import numpy as np

from ....arrays import Floats
from ....errors import InputError
from ... import limits
from ...geography.features import Features, points_within
from ...geography.gis_files import choose_layer
from ...geography.systems import WGS84
from ...ids import as_text
from ..feature_tables import grid_from_features
from ..grid import Cells, Grid, as_cells
from ..layout import Layout
from .router_answers import is_router_answer, read_router_answer

SUFFIXES = (".geojson", ".json", ".jsonl", ".ndjson")
# Of a field that is a list of records, this many become columns.
_MOST_ITEMS = 10


def read_json(utf8: bytes, source: str, layout: Layout, *, by_line: bool) -> Grid:
    limits.check_bytes(source, len(utf8), "a JSON file")
    limits.check_memory(source, 10 * len(utf8))
    try:
        text = b"[%b]" % b",".join(line for line in utf8.splitlines() if line.strip()) if by_line else utf8
        return _grid(json.loads(text, parse_constant=str), source, layout)
    except InputError:
        raise
    except (ValueError, RecursionError) as error:
        raise InputError(f"{source}: not valid JSON: {error}") from error


def _grid(document: Any, source: str, layout: Layout) -> Grid:
    if layout.table == "distances" and is_router_answer(document):
        return read_router_answer(document, source, layout)
    records = [document] if _member(document, "type") == "Feature" else document
    if isinstance(records, dict):
        lists = _lists_of_records(records)
        names = ["features"] if "features" in lists else list(lists)
        records = lists[choose_layer(names, source, layout.table, layout.options.layer)] if lists else None
    if not isinstance(records, list) or not records:
        raise InputError(f"{source}: neither a GeoJSON FeatureCollection nor a list of records, or an empty one")
    layout.check_rows(source, len(records))
    numbers = np.arange(1, len(records) + 1)
    if _member(records[0], "type") == "Feature" or _member(document, "type") == "FeatureCollection":
        rows = [_properties(feature, f"{source}, feature {number}") for number, feature in enumerate(records, 1)]
        points = _points(records) if layout.has_places else None
        crs = _system(document)
        features = Features(source=source, columns=_columns(rows, source), names=numbers, points=points, crs=crs)
        return grid_from_features(features, layout)
    if all(isinstance(record, list) for record in records):
        has_header = layout.options.header is not False
        header = [as_text(_cell(cell)) for cell in records[0]] if has_header else []
        header += [str(place + 1) for place in range(len(header), max(map(len, records)))]
        if len(set(header)) < len(header):
            raise InputError(f"{source}: its first list is taken for the header, but repeats a heading")
        records = [dict(zip(header, record, strict=False)) for record in records[has_header:]]
        numbers = numbers[has_header:]
    if (odd := next((number for number, record in enumerate(records, 1) if not isinstance(record, dict)), 0)) > 0:
        raise InputError(f"{source}, record {odd}: not a record with named fields")
    columns = _columns([dict(_fields(_with_centre(record), "")) for record in records], source)
    return Grid(
        source=source,
        header=list(columns),
        columns=list(columns.values()),
        rows=numbers,
        row_word="record",
        usual_decimal=".",
    )


def _are_records(value: Any) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], dict)


def _lists_of_records(document: dict[str, Any]) -> dict[str, Any]:
    """By path, as in `data.points`. Those under its own keys hide deeper ones."""
    own = {key: value for key, value in document.items() if _are_records(value)}
    parts = {key: value for key, value in document.items() if isinstance(value, dict)}
    return own or {f"{key}.{path}": one for key in parts for path, one in _lists_of_records(parts[key]).items()}


def _member(value: Any, key: str) -> Any:
    return value.get(key) if isinstance(value, dict) else None


def _cell(value: object) -> object:
    if value is None:
        return ""
    if type(value) in (int, float):
        return value
    text = "|".join(map(str, value)) if isinstance(value, list) else str(value)
    # JSON can escape half a surrogate pair, which no output could hold.
    return text.encode(errors="replace").decode().replace("\0", "").strip()


def _fields(record: dict[str, Any], path: str) -> Iterator[tuple[str, object]]:
    """A nested field is named by its path, as in `location.lat` or `places.0.lat`."""
    for key, value in record.items():
        if isinstance(value, dict):
            yield from _fields(value, f"{path}{key}.")
        elif _are_records(value):
            yield from _fields({str(place): item for place, item in enumerate(value[:_MOST_ITEMS])}, f"{path}{key}.")
        else:
            yield path + key, _cell(value)


def _with_centre(record: dict[str, Any]) -> dict[str, Any]:
    """Overpass gives a node its `lat` and `lon`, and any other element a `center` that holds them."""
    centre = record.get("center")
    is_element = record.get("type") in ("way", "relation")
    return centre | record if is_element and isinstance(centre, dict) else record


def _columns(rows: list[dict[str, object]], source: str) -> dict[str, Cells]:
    keys = dict.fromkeys(key for row in rows for key in row)
    limits.check_cells(source, len(keys) * len(rows))
    return {as_text(_cell(key)): as_cells([row.get(key, "") for row in rows]) for key in keys}


def _properties(feature: Any, place: str) -> dict[str, object]:
    properties = _member(feature, "properties") or {}
    if not isinstance(feature, dict) or not isinstance(properties, dict):
        raise InputError(f"{place}: not a GeoJSON feature with properties")
    record = dict(_fields(properties, ""))
    if "id" in feature and not any(key.lower() == "id" for key in record):
        record["id"] = _cell(feature["id"])
    return record


def _system(document: Any) -> str | None:
    """WGS 84 unless the file says otherwise. A link to a system is never followed."""
    if (stated := _member(document, "crs")) is None or isinstance(stated, str):
        return stated or WGS84
    name, code = (_member(_member(stated, "properties"), key) for key in ("name", "code"))
    return str(name) if name else f"EPSG:{code}" if code else None


def _points(features: list[Any]) -> Floats:
    """NaN for a geometry that is empty or can't be read. Plain points need no shapely."""
    points = np.full((len(features), 3), np.nan)
    shapes = {}
    for place, feature in enumerate(features):
        geometry = _member(feature, "geometry")
        if _member(geometry, "type") == "Point":
            try:
                points[place, :2] = float(geometry["coordinates"][0]), float(geometry["coordinates"][1])
            except (LookupError, TypeError, ValueError, OverflowError):
                continue
        elif geometry is not None:
            shapes[place] = _shape(geometry)
    if shapes:
        points[list(shapes)] = points_within(as_cells(list(shapes.values())))
    return points


def _shape(geometry: Any) -> Any:
    from shapely.errors import ShapelyError
    from shapely.geometry import shape

    try:
        with np.errstate(invalid="ignore"):
            return shape(geometry)
    except (ShapelyError, AttributeError, LookupError, TypeError, ValueError, OverflowError):
        return None
