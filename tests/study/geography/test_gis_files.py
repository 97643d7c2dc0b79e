import io
import json
import sqlite3
import zipfile
from contextlib import closing

import numpy as np
import pyarrow
import pyarrow.parquet
import pyogrio.raw
import pytest
import shapely
from pyproj import CRS, Transformer

import cdp_benders
from cdp_benders import InputError
from cdp_benders.choice.fingerprint import fingerprint
from cdp_benders.study.distances import distance_block
from cdp_benders.study.geography.features import points_within

from ..helpers import read, refusal

HOME, SITE = (9.0, 60.0), (9.0, 60.01)  # 1.112 km apart on the sphere, and 1.114 km on the ellipsoid
DEMAND = "subzone,zone,lon,lat,parcels\na,NA,9,60,100\n"
FIELDS = {"site": "Süd", "type": "store", "handling_cost": 0.25}


def projected(point, crs):
    return Transformer.from_crs(4326, crs, always_xy=True).transform(*point)


def write_layer(path, shape, crs, fields=FIELDS, **options):
    columns = [np.array([value], object if isinstance(value, str) else float) for value in fields.values()]
    wkb = np.array([shape and shape.wkb], object)
    if path.suffix == ".parquet":
        geo = {"primary_column": "g", "columns": {"g": {"encoding": "WKB", "crs": CRS(crs).to_json_dict()}}}
        table = pyarrow.table({**dict(zip(fields, columns, strict=True)), "g": wkb})
        pyarrow.parquet.write_table(table.replace_schema_metadata({"geo": json.dumps(geo)}), path)
    else:
        kind = shape.geom_type if shape else "Point"
        pyogrio.raw.write(path, wkb, columns, list(fields), crs=crs, geometry_type=kind, **options)
    return path.name


def zipped(folder, pattern):
    with zipfile.ZipFile(folder / "all.zip", "w") as archive:
        for part in folder.glob(pattern):
            archive.write(part, f"export/{part.stem}{part.suffix.upper()}")
    return "all.zip"


pytestmark = pytest.mark.filterwarnings("ignore:Normalized/laundered")


@pytest.mark.parametrize("suffix", ["geojson", "gpkg", "shp", "zip", "fgb", "parquet"])
def test_a_projected_polygon_of_any_format_beside_degrees(tmp_path, suffix):
    square = shapely.Point(projected(SITE, 3035)).buffer(50, cap_style="square")
    file = write_layer(tmp_path / f"s.{suffix.replace('zip', 'shp')}", square, "EPSG:3035")
    study = read(tmp_path, {"data.sites": zipped(tmp_path, "s.*") if suffix == "zip" else file}, demand=DEMAND)
    assert (study.sites.ids, study.distance_unit, study.warnings) == (("Süd",), "km", ())
    assert study.sites.coordinates[0] == pytest.approx(SITE[::-1], abs=1e-7)


def test_a_column_of_shapes_as_text(tmp_path):
    study = read(tmp_path, sites='WKT,site,type\n"LINESTRING (9 60, 9 60.02)",s,store', demand=DEMAND)
    assert study.sites.coordinates[0] == pytest.approx(SITE[::-1])


@pytest.mark.parametrize("as_hex", [False, True])
def test_postgis_geometries_state_their_system(tmp_path, as_hex):
    point = shapely.set_srid(shapely.Point(projected(SITE, 3857)), 3857)
    cell = shapely.to_wkb(point, hex=True, include_srid=True) if as_hex else f"SRID=3857;{point}"
    study = read(tmp_path, sites=f"site,type,geom\ns,store,{cell}", demand=DEMAND)
    assert study.sites.coordinates[0] == pytest.approx(SITE[::-1])
    mixed = "site,geom\ns,SRID=3857;POINT(1 2)\nt,SRID=4326;POINT(1 2)"
    assert "several coordinate systems" in refusal(tmp_path, sites=mixed, demand=DEMAND)


def test_parquet_geometries_in_other_encodings(tmp_path):
    def keys(geometry, encoding=None):
        table = pyarrow.table({"site": ["Süd".encode()], "type": ["store"], "geometry": [geometry]})
        geo = {"primary_column": "geometry", "columns": {"geometry": {"encoding": encoding, "crs": "EPSG:3035"}}}
        table = table.replace_schema_metadata({"geo": json.dumps(geo)} if encoding else None)
        pyarrow.parquet.write_table(table, tmp_path / "s.parquet")
        return {"data.sites": "s.parquet"}

    point = dict(zip("xy", projected(SITE, 3035), strict=True))
    for geometry in ((point, "point"), ("POINT (9 60.01)",)):
        sites = read(tmp_path, keys(*geometry), demand=DEMAND).sites
        assert (sites.ids, sites.coordinates[0]) == (("Süd",), pytest.approx(SITE[::-1]))
    assert "save them as WKB" in refusal(tmp_path, keys([point, point], "linestring"), demand=DEMAND)


@pytest.mark.parametrize(
    ("crs", "place", "doubt"),
    [
        (3857, SITE, "look like degrees"),
        (31467, projected(SITE, 31467)[::-1], 'set x = "y" and y = "x"'),
        (25833, projected((5, 60), 25833), None),  # Bergen, two zones away
        (3460, projected((-179, -17), 3460), None),  # Fiji, across the date line
    ],
)
def test_points_that_do_not_suit_their_projection(tmp_path, crs, place, doubt):
    keys, cells = {f"files.{name}.crs": f"EPSG:{crs}" for name in ("sites", "demand")}, "{},{}".format(*place)
    tables = {"sites": f"site,type,x,y\ns,store,{cells}", "demand": f"subzone,zone,parcels,x,y\na,NA,9,{cells}"}
    assert [doubt in warning for warning in read(tmp_path, keys, **tables).warnings] == [True, True] * bool(doubt)


def test_swapped_axes_are_cured_by_their_key(tmp_path):
    keys = {"files.sites.crs": "EPSG:31467", "columns.sites.x": "y", "columns.sites.y": "x"}
    study = read(tmp_path, keys, sites="site,type,y,x\ns,store,{},{}".format(*projected(SITE, 31467)), demand=DEMAND)
    assert study.sites.coordinates[0] == pytest.approx(SITE[::-1])


def test_headings_that_may_be_coordinates_are_listed(tmp_path):
    assert "Unused headings are 'E', 'N'" in refusal(tmp_path, sites="site,type,E,N\ns,store,1,2")


def test_each_shape_stands_for_a_point_within_it():
    ring = shapely.Point(0, 0).buffer(2).difference(shapely.Point(0, 0).buffer(1))
    bow_tie, bend = shapely.Polygon([(0, 0), (2, 2), (2, 0), (0, 3)]), shapely.LineString([(0, 0), (3, 0), (3, 1)])
    shapes = np.array([ring, shapely.MultiPoint([(0, 0), (4, 4)]), bow_tie, bend, None, shapely.Polygon()])
    points = points_within(shapes)[:, :2]
    assert shapely.intersects(shapely.make_valid(shapes[:3]), shapely.points(points[:3])).all()
    assert points[3].tolist() == [2, 0]
    assert np.isnan(points[4:]).all()


def in_systems(folder, of_homes, of_sites, overrides=None):
    demand = "subzone,zone,x,y,parcels\na,NA,{},{},100".format(*projected(HOME, of_homes))
    sites = "site,type,x,y\ns,store,{},{}".format(*projected(SITE, of_sites))
    keys = {
        "files.demand.crs": f"EPSG:{of_homes}",
        "files.sites.crs": f"EPSG:{of_sites}",
        "site_types.store.min_demand": 0,
    }
    return read(folder, keys | (overrides or {}), demand=demand, sites=sites)


@pytest.mark.parametrize(
    ("of_homes", "of_sites", "distance", "unit"),
    [
        (3857, 3857, 1111.95, "m"),  # Web Mercator doubles lengths here
        (25832, 25833, 1111.95, "m"),
        (25832, 25832, 1113.68, "m"),
        (4230, 4326, 1.11195, "km"),  # a datum that lies 100 m off
        (4807, 3035, 1.11195, "km"),  # in grads from Paris
    ],
)
def test_distances_are_lengths_on_the_ground(tmp_path, of_homes, of_sites, distance, unit):
    study = in_systems(tmp_path, of_homes, of_sites)
    assert (distance_block(study, 0, 1)[0, 0], study.distance_unit) == (pytest.approx(distance, rel=1e-5), unit)


def test_a_true_projection_keeps_its_samples_and_gets_a_map(tmp_path):
    plain = in_systems(tmp_path, 25832, 25832, {"files.demand.crs": None, "files.sites.crs": None})
    study = in_systems(tmp_path, 25832, 25832, {"files.sites.crs": None})
    assert fingerprint(study) == fingerprint(plain)
    assert "taken to be in ETRS89 / UTM zone 32N" in study.warnings[0]
    cdp_benders.write_result(cdp_benders.evaluate(study, ["s"], exact=True), tmp_path / "out")
    (feature,) = json.loads((tmp_path / "out" / "plan.geojson").read_text())["features"]
    assert feature["geometry"]["coordinates"] == pytest.approx(SITE)
    assert "openstreetmap.org/?mlat=60.010000&amp;mlon=9.000000" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )


def test_a_unit_is_part_of_the_fingerprint(tmp_path):
    in_metres = in_systems(tmp_path, 3857, 3857)
    assert fingerprint(in_metres)["distances"] != fingerprint(in_systems(tmp_path, 4326, 3857))["distances"]


@pytest.mark.parametrize(
    ("part", "kept", "cause"),
    [
        ("prj", 0, "its .prj file is missing"),
        ("shx", 0, "its .shx file is missing"),
        ("dbf", 0, "its .dbf file is missing"),
        ("dbf", 150, "its .dbf file is cut off"),
        ("shp", 110, "its .shp file is cut off"),
    ],
)
def test_a_shapefile_that_is_not_whole(tmp_path, part, kept, cause):
    keys = {"data.sites": write_layer(tmp_path / "s.shp", shapely.Point(SITE), "EPSG:4326")}
    path = tmp_path / f"s.{part}"
    path.write_bytes(path.read_bytes()[:kept]) if kept else path.unlink()
    assert cause in refusal(tmp_path, keys, demand=DEMAND)
    if part == "prj":
        (tmp_path / "s.cpg").unlink()
        assert read(tmp_path, keys | {"files.sites.crs": "EPSG:4326"}, demand=DEMAND).sites.ids == ("Süd",)


def test_layers_and_empty_geometries(tmp_path):
    for layer, shape in (("old", None), ("new", shapely.Point(SITE))):
        keys = {"data.sites": write_layer(tmp_path / "s.gpkg", shape, "EPSG:4326", layer=layer)}
    with closing(sqlite3.connect(tmp_path / "s.gpkg")) as database:
        database.execute("pragma journal_mode=wal")  # as QGIS leaves it
    assert "Set layer under [files.sites] in study.toml to one of" in refusal(tmp_path, keys, demand=DEMAND)
    assert read(tmp_path, keys | {"files.sites.layer": "new"}, demand=DEMAND).sites.ids == ("Süd",)
    message = refusal(tmp_path, keys | {"files.sites.layer": "old"}, demand=DEMAND)
    assert "s.gpkg, layer 'old', feature 1: the geometry is empty" in message


@pytest.mark.parametrize("name", ["s.gpkg", "s.shp", "s.fgb", "s.geojson", "s.vrt", "s.zip", "s.parquet"])
def test_a_file_that_points_to_another_is_not_followed(tmp_path, name):
    write_layer(tmp_path / "real.gpkg", shapely.Point(SITE), "EPSG:4326")
    layer = f"<OGRVRTLayer name='real'><SrcDataSource>{tmp_path / 'real.gpkg'}</SrcDataSource></OGRVRTLayer>"
    (tmp_path / name).write_text(f"<OGRVRTDataSource>{layer}</OGRVRTDataSource>")
    assert name in refusal(tmp_path, {"data.sites": name}, demand=DEMAND)


@pytest.mark.parametrize("entry", ["/vsizip/all.zip/s.shp", "zip://all.zip"])
def test_only_plain_paths_are_read(tmp_path, entry):
    assert "is no local file" in refusal(tmp_path, {"data.sites": entry})


def test_an_unknown_system_and_a_point_outside_its_own(tmp_path):
    with pytest.raises(InputError, match="'EPSG:99' is no known coordinate system"):
        in_systems(tmp_path, 3035, 3035, {"files.sites.crs": "EPSG:99"})
    message = refusal(tmp_path, {"files.sites.crs": "EPSG:3035"}, sites="site,type,x,y\ns,store,9e9,0", demand=DEMAND)
    assert "sites.csv, row 2: the point lies outside" in message


def test_a_zipped_table_is_measured_before_it_is_unpacked(tmp_path, monkeypatch):
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("zones.csv", "zone,home_cost\nNA,4\n007,2.5" + "\n" * 5000)
    (tmp_path / "z.zip").write_bytes(data.getvalue())
    assert read(tmp_path, {"data.zones": "z.zip"}).zones.ids == ("007", "NA")
    monkeypatch.setitem(cdp_benders.study.limits.MAX_BYTES, "any other file", 1000)
    assert "z.zip, unpacked" in refusal(tmp_path, {"data.zones": "z.zip"})
