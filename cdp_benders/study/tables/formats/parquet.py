"""Parquet files, with the geometry that they or GeoParquet describe."""

import json
from dataclasses import replace
from typing import Any

import numpy as np

from ....arrays import Floats
from ....errors import InputError
from ... import limits
from ...geography.features import Features, points_of
from ...geography.systems import WGS84
from ..feature_tables import grid_from_features
from ..grid import Grid, cells_of
from ..layout import Layout

SIGNATURE = b"PAR1"
_BYTES_A_CELL = 50


def read_parquet(data: bytes, source: str, layout: Layout) -> Grid:
    import pyarrow
    from pyarrow.parquet import ParquetFile

    try:
        file = ParquetFile(pyarrow.BufferReader(data))
        size = file.metadata
        layout.check_rows(source, size.num_rows)
        limits.check_cells(source, size.num_rows * size.num_columns)
        unpacked = sum(size.row_group(group).total_byte_size for group in range(size.num_row_groups))
        limits.check_memory(source, 2 * unpacked + _BYTES_A_CELL * size.num_rows * size.num_columns)
        table = file.read().flatten()
        geo = json.loads((size.metadata or {}).get(b"geo", "{}")) or _native_geometry(file)
        shapes = geo.get("primary_column")
        points = None
        crs = None
        if shapes is not None and layout.has_places:
            points = _points(table, shapes, geo["columns"][shapes], source)
            crs = _system(geo["columns"][shapes])
        columns = {
            name: cells_of(table[name].to_pandas(integer_object_nulls=True), ">" if name == "ranking" else "|")
            for name in table.column_names
            if name != shapes
        }
    except (InputError, MemoryError):
        raise
    except (pyarrow.ArrowException, OSError, ValueError, LookupError, TypeError) as error:
        raise InputError(f"{source}: the file is damaged or cut off, or is no Parquet file ({error})") from error
    features = Features(source=source, columns=columns, names=np.arange(1, len(table) + 1), points=points, crs=crs)
    return replace(grid_from_features(features, layout), row_word="row" if points is None else "feature")


def _native_geometry(file: Any) -> dict[str, Any]:
    """The first column of Parquet's own type GEOMETRY or GEOGRAPHY, described as GeoParquet would."""
    for column in file.schema:
        if column.logical_type.type not in ("GEOMETRY", "GEOGRAPHY"):
            continue
        crs = json.loads(column.logical_type.to_json()).get("crs") or WGS84
        form, _, name = crs.partition(":")
        if form == "srid":
            crs = None if name == "0" else f"EPSG:{name}"
        elif form == "projjson":
            crs = json.loads(file.metadata.metadata[name.encode()])
        elif crs.startswith("{"):
            crs = json.loads(crs)
        elif crs.isdigit():
            crs = f"EPSG:{crs}"
        return {"primary_column": column.path, "columns": {column.path: {"crs": crs}}}
    return {}


def _points(table: Any, name: str, column: dict[str, Any], source: str) -> Floats | None:
    """None if the geometry was dropped and its description left behind."""
    if f"{name}.x" in table.column_names:
        return np.column_stack([*(table[f"{name}.{axis}"].to_numpy() for axis in "xy"), np.full(len(table), np.nan)])
    if name not in table.column_names:
        return None
    if column.get("encoding", "WKB") != "WKB":
        raise InputError(f"{source}: lines and polygons are not read in GeoArrow's encoding; save them as WKB")
    return points_of(table[name].to_numpy(), "wkb")


def _system(column: dict[str, Any]) -> str | None:
    """In GeoParquet an absent system is WGS 84, and a null one is unknown."""
    crs = column.get("crs", WGS84)
    if not isinstance(crs, dict):
        return crs
    return "{authority}:{code}".format(**crs["id"]) if "id" in crs else json.dumps(crs)
