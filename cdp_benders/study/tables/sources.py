"""The grid of a file of any accepted kind, or of a DataFrame."""

from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import limits
from ..faults import Faults
from ..ids import as_text
from ..schema import FileOptions
from .decoding import as_utf8, read_bytes
from .delimited import read_delimited
from .geojson import read_geojson
from .grid import Cells, Grid, as_cells
from .layout import Layout
from .workbook import read_workbook

_FOREIGN = (".xls", ".xlsb", ".ods", ".numbers", ".shp", ".dbf", ".gpkg", ".parquet", ".pkl", ".h5", ".zip", ".gz")


def grid_from_file(path: Path, layout: Layout, options: FileOptions, faults: Faults) -> Grid:
    source, suffix = str(path), path.suffix.lower()
    if suffix in _FOREIGN:
        raise InputError(f"{source}: {suffix} files are not read; save the table as CSV, .xlsx or GeoJSON")
    data = read_bytes(path, "a GeoJSON file" if suffix in (".geojson", ".json") else "a text table")
    if data.startswith(b"PK\x03\x04") or suffix in (".xlsx", ".xlsm"):
        return read_workbook(data, source, layout, options.sheet)
    data = as_utf8(data, options.encoding, source, layout.table, faults)
    if suffix in (".geojson", ".json"):
        return read_geojson(data, source, layout)
    return read_delimited(data, source, layout, faults)


def grid_from_frame(frame: pd.DataFrame, layout: Layout) -> Grid:
    source = f"the {layout.table} frame"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{layout.table} must be a pandas DataFrame, not {type(frame).__name__}")
    limits.check_rows(source, len(frame), layout.table)
    limits.check_cells(source, frame.size)
    header = [as_text(heading) for heading in frame.columns]
    series: list[Any] = [frame.iloc[:, place] for place in range(len(header))]
    for level, name in reversed(list(enumerate(frame.index.names))):
        heading = "" if name is None else as_text(name)
        if not heading or heading not in header:
            header.insert(0, heading)
            series.insert(0, frame.index.get_level_values(level))
    rankings = layout.match(header).get("ranking", [])
    return Grid(
        source=source,
        header=header,
        columns=[_cells(column, ">" if place in rankings else "|") for place, column in enumerate(series)],
        rows=frame.index.to_numpy(),
        usual_decimal=".",
        from_file=False,
    )


def _cells(column: Any, joint: str) -> Cells:
    if isinstance(column.dtype, np.dtype) and column.dtype.kind in "iuf":
        return np.asarray(column, np.float64 if column.dtype.kind == "f" else None)
    cells = np.where(np.asarray(column.isna()), "", column.to_numpy(dtype=object))
    if pd.api.types.infer_dtype(cells) == "string":
        return cells
    return as_cells([_cell(value, joint) for value in cells])


def _cell(value: object, joint: str) -> object:
    if isinstance(value, np.generic | np.ndarray):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return joint.join(as_text(item) for item in value)
    return value if type(value) in (int, float) else str(value)
