"""A plan as one GeoPackage, with a layer each for sites, subzones and flows."""

import os
import shutil
import sqlite3
import tempfile
import warnings
from contextlib import closing, suppress
from pathlib import Path, PurePath
from urllib.parse import quote

import numpy as np
import pandas as pd
import pyarrow as pa

from ...arrays import Floats
from ...results.result import Result
from ...study.geography.systems import WGS84
from ...study.study import Study
from .fields import typed_table, with_own_columns

_AUTHOR = "cdp_benders"
# SQLite allows 2,000 columns, of which GDAL takes two.
_MOST_FIELDS = 1998
# Little-endian well-known binary. Shapely would make an object of each shape first, which takes seconds.
_HEADS = {"Point": b"\x01\x01\x00\x00\x00", "LineString": b"\x01\x02\x00\x00\x00\x02\x00\x00\x00"}


def write_geopackage(result: Result, path: Path) -> None:
    """A layer whose places are unknown is a plain table, which a GIS can join to the user's own shapes."""
    study = result.study
    sites = with_own_columns(typed_table(result.sites), study)
    sites = sites.select(range(min(sites.num_columns, _MOST_FIELDS)))
    homes = study.demand.coordinates if study.demand else None
    layers = [
        ("sites", sites, "Point", _east_first(study, study.with_rivals.sites.coordinates)),
        ("subzones", typed_table(result.subzones, _text_columns(result.subzones)), "Point", _east_first(study, homes)),
        ("flows", typed_table(result.flows), "LineString", _flow_lines(result)),
    ]
    _write_layers(path, layers, study)


def write_site_layer(sites: pd.DataFrame, study: Study, path: Path) -> None:
    """A GeoPackage of one table, which has a row for each of our sites."""
    table = typed_table(sites.iloc[:, :_MOST_FIELDS], _text_columns(sites))
    _write_layers(path, [("sites", table, "Point", _east_first(study, study.sites.coordinates))], study)


def _text_columns(table: pd.DataFrame) -> list[str]:
    return list(table.select_dtypes(exclude=["number", "bool"]).columns)


def _write_layers(path: Path, layers: list[tuple[str, pa.Table, str, Floats | None]], study: Study) -> None:
    def write(draft: Path) -> None:
        for name, table, shape, places in layers:
            _write_layer(draft, name, table, shape, places, _system(study))

    # SQLite locks its file, which a network drive may refuse. But the temporary folder may be full.
    try:
        with tempfile.TemporaryDirectory() as folder:
            write(Path(folder, "draft.gpkg"))
            shutil.copyfile(Path(folder, "draft.gpkg"), path)
    except OSError:
        path.unlink(missing_ok=True)
        write(path)


def read_only_address(path: PurePath) -> str:
    """Of an absolute path. `as_uri` would make a Windows share's server the address's host, which SQLite refuses."""
    text = path.as_posix()
    return f"file://{'/' * (not text.startswith('/'))}{quote(os.fsencode(text), '/:')}?immutable=1&mode=ro"


def why_it_must_stay(path: Path) -> str:
    """What a GIS has done to our GeoPackage that forbids replacing it; "" if nothing."""
    if path.with_name(f"{path.name}-wal").exists():
        return f"a GIS has it open, and would go on showing the old plan. Close it there, or delete {path.name}-wal"
    with suppress(sqlite3.Error), closing(sqlite3.connect(read_only_address(path.absolute()), uri=True)) as database:
        if database.execute("SELECT 1 FROM qgis_projects").fetchone():
            return "a QGIS project is saved in it, and would be lost. Save the project elsewhere, or use another folder"
    return ""


def is_foreign_geopackage(path: Path) -> bool:
    """Whether there is a file that `write_geopackage` didn't make. A GIS may have added its styles to ours."""
    if not path.exists():
        return False
    try:
        with closing(sqlite3.connect(read_only_address(path.absolute()), uri=True)) as database:
            query = "SELECT DISTINCT description FROM gpkg_contents WHERE table_name != 'layer_styles'"
            return database.execute(query).fetchall() != [(_AUTHOR,)]
    except sqlite3.Error:
        # Another writer may have moved it away meanwhile.
        return path.exists()


def _system(study: Study) -> str | None:
    if study.geographic:
        return WGS84
    return study.projection.crs if study.projection else None


def _east_first(study: Study, points: Floats | None) -> Floats | None:
    return points[:, ::-1] if points is not None and study.geographic else points


def _flow_lines(result: Result) -> Floats | None:
    """(flows, 4): from the centre of the zone's parcels to the site."""
    study = result.study
    sites = _east_first(study, study.sites.coordinates)
    centres = _zone_centres(study)
    if sites is None or centres is None:
        return None
    starts = centres[pd.Index(study.zones.ids).get_indexer(pd.Index(result.flows["zone"]))]
    ends = sites[pd.Index(study.sites.ids).get_indexer(pd.Index(result.flows["site"]))]
    if study.geographic:
        # The short way, also across the date line.
        starts[:, 0] -= 360 * np.round((starts[:, 0] - ends[:, 0]) / 360)
    return np.hstack([starts, ends])


def _zone_centres(study: Study) -> Floats | None:
    demand = study.demand
    if demand is None or (homes := _east_first(study, demand.coordinates)) is None:
        return None
    if study.geographic:
        first_of_zone = homes[np.searchsorted(demand.zone, demand.zone)]
        homes = homes - 360 * np.round((homes - first_of_zone) / 360)
    parcels = demand.parcels.sum(axis=1)
    sums = np.column_stack([np.bincount(demand.zone, parcels * axis, len(study.zones)) for axis in homes.T])
    return sums / np.where(study.zone_parcels > 0, study.zone_parcels, 1.0)[:, None]


def _well_known_binary(shape: str, places: Floats) -> pa.Array:
    heads = np.tile(np.frombuffer(_HEADS[shape], np.uint8), (len(places), 1))
    rows = np.hstack([heads, np.ascontiguousarray(places, "<f8").view(np.uint8)])
    fixed = pa.FixedSizeBinaryArray.from_buffers(pa.binary(rows.shape[1]), len(rows), [None, pa.py_buffer(rows)])
    return fixed.cast(pa.binary())


def _write_layer(path: Path, name: str, table: pa.Table, shape: str, places: Floats | None, crs: str | None) -> None:
    import pyogrio
    from pyogrio.errors import DataLayerError, DataSourceError

    geometry = {}
    if places is not None:
        table = table.append_column("geom", _well_known_binary(shape, places))
        geometry = {"geometry_name": "geom", "geometry_type": shape, "crs": crs}
    try:
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "'crs' was not provided")
            # Older programs warn of a later version.
            options = {"dataset_options": {"VERSION": "1.2"}, "layer_options": {"DESCRIPTION": _AUTHOR}}
            pyogrio.write_arrow(table, path, layer=name, driver="GPKG", **options, **geometry)
    except (DataLayerError, DataSourceError) as error:
        raise OSError(f"the GeoPackage could not be drafted in {path.parent}: {error}") from error
