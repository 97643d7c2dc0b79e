"""GeoPackages, FlatGeobuf files and shapefiles.

GDAL gets bytes whose first ones were checked, never a path. So it reads no remote or virtual file, and no format that
points to one.
"""

import codecs
import io
import re
import warnings
from collections.abc import Callable, Mapping
from contextlib import suppress
from typing import Any
from xml.etree import ElementTree

import numpy as np
import pandas as pd

from ...errors import InputError
from ..faults import Faults, listed, suggestion
from ..schema import FileOptions
from .features import Features, points_of, zipped
from .rasters import raster_refusal

SIGNATURES = {".gpkg": b"SQLite format 3\0", ".fgb": b"fgb\x03", ".shp": b"\0\0\x27\x0a", ".gpx": b"", ".kml": b""}
SHAPEFILE_PARTS = (".shp", ".shx", ".dbf", ".prj", ".cpg")
# QGIS keeps its styles in a GeoPackage as if they were data.
_NO_DATA = ("layer_styles", "qgis_projects")


def choose_layer(names: list[str], source: str, table: str, stated: str | None) -> str:
    if stated is not None and stated not in names:
        raise InputError(f"{source}: there is no layer {stated!r:.60}{suggestion(stated, names)}")
    fitting = [stated] if stated else [name for name in names if name.casefold() == table] or names
    if not fitting:
        raise InputError(f"{source}: there is no table in it")
    if len(fitting) > 1:
        raise InputError(
            f"{source}: which layer holds the {table} table? "
            f"Set layer under [files.{table}] in study.toml to one of {listed(fitting)}"
        )
    return fitting[0]


def read_gis_file(
    parts: Mapping[str, bytes],
    source: str,
    table: str,
    options: FileOptions,
    check_size: Callable[[int, int], None],
    faults: Faults,
) -> Features:
    """`parts` holds a file by its suffix, or a shapefile's several. `check_size` gets the rows and the columns."""
    suffix = next(suffix for suffix in SIGNATURES if suffix in parts)
    if not parts[suffix].startswith(SIGNATURES[suffix]) or not (
        SIGNATURES[suffix] or _is_xml_of(suffix, parts[suffix])
    ):
        raise InputError(f"{source}: the file is damaged, or is no {suffix} file")
    data = parts[suffix]
    layer = options.layer or {".gpx": "waypoints"}.get(suffix)
    encoding = None
    if suffix == ".shp":
        _check_shapefile(parts, source)
        data = zipped(parts)
        layer = None
        encoding = _dbf_encoding(parts, source, table, options.encoding, faults)
    import pyogrio
    from pyogrio import errors

    try:
        with warnings.catch_warnings():
            # GDAL warns of the name that it gave the bytes, and of heights that are dropped.
            warnings.simplefilter("ignore")
            names = [name for name, _ in pyogrio.list_layers(data) if name not in _NO_DATA]
            layer = choose_layer(names, source, table, layer)
            # A KML layer without a name gets another at each reading.
            which = names.index(layer) if suffix == ".kml" else layer
            info = pyogrio.read_info(data, layer=which, encoding=encoding, force_feature_count=True)
            check_size(info["features"], len(info["fields"]))
            meta, keys, shapes, fields = pyogrio.raw.read(
                data, layer=which, encoding=encoding, force_2d=True, return_fids=True, datetime_as_string=True
            )
    except InputError:
        raise
    except (UnicodeError, LookupError) as error:
        raise InputError(f"{source}: its text can't be decoded; set encoding under [files.{table}]") from error
    except (errors.DataSourceError, errors.DataLayerError, ValueError) as error:
        if b"2d-gridded-coverage" in data:
            raise raster_refusal(source) from error
        raise InputError(f"{source}: the file is damaged or cut off ({error})") from error
    columns: dict[str, Any] = dict(zip(meta["fields"], fields, strict=True))
    if not SIGNATURES[suffix]:
        # GDAL gives these formats all the fields that they could have, and a point's name is its only id.
        columns = {key: cells for key, cells in columns.items() if pd.Series(cells).replace("", None).notna().any()}
        labels = next((cells for key, cells in columns.items() if key.lower() == "name"), None)
        if labels is not None and all(labels) and len(set(labels)) == len(labels):
            columns.setdefault("id", labels)
    if info["fid_column"]:
        columns.setdefault(info["fid_column"], keys)
    return Features(
        source=f"{source}, layer {layer!r}" if len(names) > 1 else source,
        columns=columns,
        names=keys if suffix == ".gpkg" else np.arange(1, len(keys) + 1),
        points=None if shapes is None else points_of(shapes, "wkb"),
        crs=None if "undefined" in (meta["crs"] or "undefined")[:40].lower() else meta["crs"],
    )


def _is_xml_of(suffix: str, data: bytes) -> bool:
    """GDAL goes by the content, and its own kinds of XML can name other files and servers."""
    with suppress(ElementTree.ParseError, LookupError, ValueError):
        _, root = next(ElementTree.iterparse(io.BytesIO(data), ["start"]))
        return f".{root.tag.rpartition('}')[2]}" == suffix and b"<OGR" not in data and b"<!ENTITY" not in data
    return False


def _check_shapefile(parts: Mapping[str, bytes], source: str) -> None:
    """GDAL would read past a missing or short part in silence."""
    for suffix in (".shx", ".dbf"):
        if suffix not in parts:
            raise InputError(f"{source}: its {suffix} file is missing; a shapefile's parts must lie side by side")
    dbf = parts[".dbf"]
    records, header, record = (int.from_bytes(dbf[at], "little") for at in (slice(4, 8), slice(8, 10), slice(10, 12)))
    sizes = {suffix: max(2 * int.from_bytes(parts[suffix][24:28], "big"), 100) for suffix in (".shp", ".shx")}
    for suffix, size in (sizes | {".dbf": max(header + records * record, 32)}).items():
        if len(parts[suffix]) < size:
            raise InputError(f"{source}: its {suffix} file is cut off; copy or download it again")
    if (shapes := (sizes[".shx"] - 100) // 8) != records:
        raise InputError(f"{source}: it has {shapes:,} shapes, but its .dbf file has {records:,} records")


def _dbf_encoding(parts: Mapping[str, bytes], source: str, table: str, stated: str | None, faults: Faults) -> Any:
    """None leaves it to GDAL, which goes by the .dbf file's own mark."""
    dbf = parts[".dbf"]
    records = dbf[int.from_bytes(dbf[8:10], "little") :]
    named = _code_page(parts.get(".cpg", b""))
    if stated or records.isascii():
        return stated or named or "UTF-8"
    # Accents that are valid UTF-8 are no accident, whatever a .cpg file left over from before says.
    with suppress(UnicodeDecodeError):
        records.decode()
        return "UTF-8"
    if named is None:
        faults.warn(
            f"{source}: it has no .cpg file that names a known code page, so accents may be garbled, and random draws "
            f"follow the spelling of ids; set encoding under [files.{table}] in study.toml"
        )
    return named


def _code_page(cpg: bytes) -> str | None:
    """The encoding that a .cpg file names, however it spells it: 65001, OEM 850, ANSI 1252, 88591 or UTF8."""
    name = cpg.decode("ascii", "ignore").replace("\0", "").strip().upper()
    if part := re.fullmatch(r"(?:ISO[-_ ]?)?8859[-_ ]?([0-9]+)|2859([0-9])", name):
        name = f"ISO-8859-{part[1] or part[2]}"
    elif page := re.fullmatch(r"(?:OEM|ANSI|CP|WINDOWS|IBM)?[-_ ]?([0-9]+)", name):
        name = {"65001": "UTF-8", "28605": "ISO-8859-15"}.get(page[1], f"CP{page[1]}")
    try:
        codec = codecs.lookup(name).name
    except LookupError:
        return None
    # As GDAL's converter spells them.
    return "SHIFT_JIS" if codec == "shift_jis" else codec.upper().replace("_", "-").replace("ISO8859", "ISO-8859")
