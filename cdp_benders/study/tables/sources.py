"""The grid of a file of any accepted kind, or of a DataFrame."""

import io
import zipfile
import zlib
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from ...errors import InputError
from .. import limits
from ..faults import Faults
from ..geography import extracts, rasters
from ..geography.gis_files import SHAPEFILE_PARTS, SIGNATURES, choose_layer, read_gis_file
from ..ids import as_text
from .decoding import as_utf8, read_bytes, report_guess
from .feature_tables import grid_from_features, read_extract, with_wkt_points
from .formats import json_files, parquet
from .formats.delimited import read_delimited
from .formats.workbook import read_workbook
from .grid import Grid, cells_of
from .layout import Layout

_FOREIGN = (".xls", ".xlsb", ".ods", ".numbers", ".dbf", ".pkl", ".h5", ".gz", ".bz2", ".kmz", ".vrt", ".gml")
_MARKUP = (".xml", ".js", ".html", ".htm")
_KINDS = (
    dict.fromkeys(json_files.SUFFIXES, "a JSON file")
    | dict.fromkeys(extracts.SUFFIXES, "an OpenStreetMap extract")
    | dict.fromkeys((*SIGNATURES, ".parquet", ".zip"), "any other file")
)

# The file of the same name with another suffix, if there is one.
Sibling = Callable[[str], bytes | None]


def grid_from_file(path: Path, layout: Layout, faults: Faults) -> Grid:
    source = str(path)
    suffix = path.suffix.lower()
    if suffix in rasters.SUFFIXES:
        raise rasters.raster_refusal(source)
    if suffix in _FOREIGN:
        cure = "unpack it" if suffix in (".gz", ".bz2") else "save the table as CSV, .xlsx, GeoPackage or GeoJSON"
        raise InputError(f"{source}: {suffix} files are not read; {cure}")

    def sibling(ending: str) -> bytes | None:
        others = (path.with_suffix(spelling) for spelling in (ending, ending.upper()))
        return next((read_bytes(other, "any other file") for other in others if other.exists()), None)

    try:
        data = read_bytes(path, _KINDS.get(suffix, "a text table"))
        if suffix == ".gpkg" and sibling(path.suffix + "-wal"):
            faults.warn(f"{source}: another program has it open, and its latest edits may be missing; close it there")
        if suffix == ".zip":
            return _from_archive(data, source, layout, faults)
        return _from_bytes(data, source, suffix, sibling, layout, faults)
    except MemoryError:
        pass  # Raised outside the handler, whose traceback still holds the cells.
    raise InputError(f"{source}: the table does not fit in memory; drop unused columns, and pairs that are far apart")


def _from_bytes(data: bytes, source: str, suffix: str, sibling: Sibling, layout: Layout, faults: Faults) -> Grid:
    def check_size(rows: int, columns: int) -> None:
        layout.check_rows(source, rows)
        limits.check_cells(source, rows * columns)
        limits.check_memory(source, 4 * len(data) + 60 * rows * columns)

    if rasters.is_raster(data):
        raise rasters.raster_refusal(source)
    if suffix in SIGNATURES:
        parts = {other: part for other in SHAPEFILE_PARTS[1:] if suffix == ".shp" and (part := sibling(other))}
        features = read_gis_file({suffix: data} | parts, source, layout.table, layout.options, check_size, faults)
        return grid_from_features(features, layout)
    if suffix in extracts.SUFFIXES:
        return read_extract(data, source, layout, faults)
    if suffix == ".parquet" or (data.startswith(parquet.SIGNATURE) and data.endswith(parquet.SIGNATURE)):
        return with_wkt_points(parquet.read_parquet(data, source, layout), layout)
    if data.startswith(b"PK\x03\x04") or suffix in (".xlsx", ".xlsm"):
        return with_wkt_points(read_workbook(data, source, layout), layout)
    data, guess = as_utf8(data, layout.options.encoding, source, layout.table)
    if suffix in json_files.SUFFIXES:
        grid = json_files.read_json(data, source, layout, by_line=suffix in (".jsonl", ".ndjson"))
    elif suffix in _MARKUP or data.lstrip().startswith(b"<?xml"):
        raise InputError(f"{source}: XML, HTML and JavaScript are not read; save the table as CSV, JSON, GPX or KML")
    else:
        grid = with_wkt_points(read_delimited(data, source, layout, faults), layout)
    if guess is not None:
        report_guess(guess, grid, layout, faults)
    return grid


def _from_archive(data: bytes, source: str, layout: Layout, faults: Faults) -> Grid:
    """The one table in a zip file, or the one that `layer` names. Nothing is unpacked to disk."""
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            members = {PurePosixPath(one.filename): one for one in archive.infolist() if "__MACOSX" not in one.filename}
            folded = {str(path).lower(): one for path, one in members.items()}
            tables = [path for path in members if path.suffix.lower() in (*SIGNATURES, ".geojson", ".parquet")]
            tables = tables or [path for path in members if path.suffix.lower() in (".csv", ".tsv", ".json", ".xlsx")]
            if not tables and any(path.suffix.lower() in (*rasters.SUFFIXES, ".asc") for path in members):
                raise rasters.raster_refusal(source)
            distinct = len({path.stem for path in tables}) == len(tables)
            names = {path.stem if distinct else str(path): path for path in tables}
            # Beside a lone GeoPackage, `layer` is one of its own.
            stated = layout.options.layer if len(tables) != 1 or tables[0].suffix.lower() != ".gpkg" else None
            chosen = names[choose_layer(list(names), source, layout.table, stated)]
            if stated is not None:
                layout = replace(layout, options=layout.options.model_copy(update={"layer": None}))

            def unpacked(ending: str) -> bytes | None:
                if (member := folded.get(str(chosen.with_suffix(ending)).lower())) is None:
                    return None
                limits.check_bytes(f"{source}, unpacked", member.file_size, "any other file")
                limits.check_memory(source, 3 * member.file_size)
                with archive.open(member) as stream:
                    return stream.read(member.file_size + 1)

            suffix = chosen.suffix.lower()
            return _from_bytes(unpacked(suffix) or b"", f"{source}/{chosen}", suffix, unpacked, layout, faults)
    except (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, RuntimeError) as error:
        raise InputError(f"{source}: not a readable zip file ({error})") from error


def grid_from_frame(frame: pd.DataFrame, layout: Layout) -> Grid:
    source = f"the {layout.table} frame"
    if not isinstance(frame, pd.DataFrame):
        raise InputError(f"{layout.table} must be a pandas DataFrame, not {type(frame).__name__}")
    layout.check_rows(source, len(frame))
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
        columns=[cells_of(column, ">" if place in rankings else "|") for place, column in enumerate(series)],
        rows=frame.index.to_numpy(),
        usual_decimal=".",
        from_file=False,
    )
