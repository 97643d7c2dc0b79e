"""Code pages, curves, Parquet's geometry, Overpass's short forms, tunnels, and points at 0,0."""

import json
import struct

import pyarrow
import pyarrow.parquet
import pytest
import shapely
from pyproj import CRS

import cdp_benders
from cdp_benders.report.geometry import draw_map

from ..helpers import advised, read, refusal
from .test_gis_files import DEMAND, FIELDS, SITE, projected, write_layer
from .towns import Town, walk


@pytest.mark.filterwarnings("ignore:Normalized/laundered")
@pytest.mark.parametrize(
    ("cpg", "codec", "name"),
    [
        ("65001", "UTF-8", "Łódź"),
        ("\ufeffutf8\r\n", "UTF-8", "Łódź"),
        ("OEM 850", "CP850", "Süd"),
        ("ANSI 1251", "CP1251", "Юг"),
        ("88592", "ISO-8859-2", "Łódź"),
        ("SJIS", "SHIFT_JIS", "東京"),
        ("System", "UTF-8", "Łódź"),
        ("1252", "UTF-8", "Łódź"),
    ],
)
def test_a_shapefile_names_its_code_page_in_many_ways(tmp_path, cpg, codec, name):
    file = write_layer(tmp_path / "s.shp", shapely.Point(SITE), "EPSG:4326", FIELDS | {"site": name}, encoding=codec)
    (tmp_path / "s.cpg").write_bytes(cpg.encode())
    study = read(tmp_path, {"data.sites": file}, demand=DEMAND)
    assert (study.sites.ids, study.warnings) == ((name,), ())


CIRCLE = "CIRCULARSTRING (8.99 60.01, 9.01 60.01, 8.99 60.01)"
ARC = struct.pack("<BIII6d", 1, 0x20000008, 4326, 3, 8.99, 60, 9, 60.01, 9.01, 60).hex()


@pytest.mark.parametrize(
    "shapes",
    [
        (f"MULTISURFACE (CURVEPOLYGON ({CIRCLE}))", "POINT (9 61)"),
        (f"SRID=4326;GEOMETRYCOLLECTION (CURVEPOLYGON ({CIRCLE}))", "POINT (9 61)"),
        (ARC, shapely.Point(9, 61).wkb_hex),
    ],
)
def test_a_curved_shape_stands_for_its_middle(tmp_path, shapes):
    sites = 'site,type,WKT\na,store,"{}"\nb,store,"{}"\n'.format(*shapes)
    points = read(tmp_path, sites=sites, demand=DEMAND).sites.coordinates
    assert points.ravel() == pytest.approx([60.01, 9, 61, 9], abs=1e-4)
    assert "row 4: the geometry is empty or damaged" in refusal(tmp_path, sites=sites + "c,store,01(", demand=DEMAND)


class Geometry(pyarrow.ExtensionType):
    def __init__(self, description):
        self.description = description
        super().__init__(pyarrow.binary(), "geoarrow.wkb")

    def __arrow_ext_serialize__(self):
        return self.description

    @classmethod
    def __arrow_ext_deserialize__(cls, storage, description):
        return cls(description)


@pytest.mark.skipif(int(pyarrow.__version__.split(".")[0]) < 21, reason="older releases write no GEOMETRY")
@pytest.mark.parametrize(
    ("crs", "code"),
    [
        ("OGC:CRS84", 4326),
        ("EPSG:3035", 3035),
        ("srid:3035", 3035),
        ("projjson:system", 3035),
        pytest.param(CRS(3035).to_json_dict(), 3035, id="inline"),
    ],
)
def test_parquets_own_geometry(tmp_path, crs, code):
    shapes = pyarrow.array([shapely.Point(projected(SITE, code)).wkb])
    column = Geometry(json.dumps({"crs": crs}).encode()).wrap_array(shapes)
    table = pyarrow.table({"site": ["a"], "type": ["store"], "shape": column})
    with pyarrow.parquet.ParquetWriter(tmp_path / "s.parquet", table.schema, store_schema=False) as writer:
        writer.write(table)
        writer.add_key_value_metadata({"system": CRS(3035).to_json()})
    study = read(tmp_path, {"data.sites": "s.parquet"}, demand=DEMAND)
    assert study.sites.coordinates[0] == pytest.approx(SITE[::-1])


CORNERS = [(1, 60, 9), (2, 60, 9.02), (3, 60.02, 9.02), (4, 60.02, 9), (1, 60, 9)]
REFS = "".join(f'<nd ref="{number}"/>' for number, _, _ in CORNERS)
PLACED = "".join(f'<nd ref="{number}" lat="{lat}" lon="{lon}"/>' for number, lat, lon in CORNERS)
OUTLINE = "".join(f'<nd lat="{lat}" lon="{lon}"/>' for _, lat, lon in CORNERS)
CENTRE = '<center lat="60.01" lon="9.01"/>'
BOX = '<bounds minlat="60" minlon="9" maxlat="60.02" maxlon="9.02"/>'
MEMBER = '<member type="way" ref="77" role="outer"'
SHOPS = {"data.sites": "m.osm", "files.sites.keep": {"shop": True}, "defaults.sites.type": "store"}


def overpass(folder, way, relation):
    shop = '<tag k="shop" v="kiosk"/>'
    (folder / "m.osm").write_text(
        f'<osm version="0.6"><meta osm_base="2025"/><way id="5">\n {way}{shop}<tag k="fee" v="no"/></way>'
        f'<relation id="6">{relation}{shop}<tag k="type" v="multipolygon"/></relation></osm>'
    )


@pytest.mark.parametrize(
    ("way", "relation"),
    [
        (CENTRE + REFS, f"{CENTRE}{MEMBER}/>"),
        (CENTRE, CENTRE),
        (BOX + REFS, f"{BOX}{MEMBER}/>"),
        (BOX + PLACED, f"{BOX}{MEMBER}>\n{OUTLINE}</member>"),
    ],
    ids=["center", "tags-center", "bb", "geom"],
)
def test_overpass_outputs(tmp_path, way, relation):
    overpass(tmp_path, way, relation)
    study = read(tmp_path, SHOPS, demand=DEMAND)
    assert (study.sites.ids, study.warnings) == (("relation/6", "way/5"), ())
    assert study.sites.coordinates.ravel() == pytest.approx([60.01, 9.01] * 2)
    assert read(tmp_path, SHOPS | {"files.sites.keep_all": {"fee": "no"}}, demand=DEMAND).sites.ids == ("way/5",)


def test_overpass_with_no_places_says_what_to_ask_for(tmp_path):
    overpass(tmp_path, REFS, f"{MEMBER}/>")
    assert "`out center;`" in refusal(tmp_path, SHOPS, demand=DEMAND)


def test_overpass_json_with_centres(tmp_path):
    elements = [
        {"type": "node", "id": 1, "lat": 60, "lon": 9},
        {"type": "way", "id": 2, "center": {"lat": 61, "lon": 9}},
    ]
    (tmp_path / "m.json").write_text(json.dumps({"elements": elements}))
    keys = {"data.sites": "m.json", "columns.sites.type": "", "defaults.sites.type": "store"}
    assert read(tmp_path, keys, demand=DEMAND).sites.coordinates.tolist() == [[60, 9], [61, 9]]


@pytest.mark.parametrize(
    ("tags", "metres"),
    [
        *(({"tunnel": "yes"}, 90), ({"bridge": "viaduct"}, 90), ({"level": "-2;-1"}, 90)),
        *(({"tunnel": "building_passage"}, 1010), ({"level": "-1;0"}, 1010)),
    ],
)
def test_a_home_joins_no_way_below_or_above_it(tmp_path, tags, metres):
    town = Town().way((0, 0), (1000, 0), highway="primary", **tags)
    town.way((0, 0), (0, 50), (1000, 50), (1000, 0), highway="residential")
    study = walk(tmp_path, town, [(500, 10)], [(550, 50)])
    assert study.distances.value == pytest.approx([metres / 1000], abs=1e-3)


TOWNS = [(43.3, 5.4), (48.9, 2.3), (47.2, -1.6), (50.6, 3.1), (48.6, 7.8), (44.8, -0.6)]
COUNTRY = {
    "sites": "site,type,lat,lon\n" + "".join(f"s{lat},store,{lat},{lon}\n" for lat, lon in TOWNS),
    "demand": "subzone,zone,lat,lon,parcels\n" + "".join(f"h{lat},NA,{lat},{lon},50\n" for lat, lon in TOWNS),
}


def test_sites_at_zero_are_named_and_left_off_the_maps(tmp_path):
    tables = COUNTRY | {"sites": COUNTRY["sites"] + "new,store,0.0,0.0\n"}
    study = read(tmp_path, **tables)
    (warning,) = study.warnings
    assert "These sites lie at 0,0, far from all others: 'new'" in warning
    result = cdp_benders.evaluate(study, [], exact=True)
    assert max(map(abs, cdp_benders.plot_map(result).get_ylim())) < 1000
    is_open = result.sites["open"].to_numpy()
    cure = advised(warning, '0 = "" under [values.sites.lat]', "keep_all = { lat = true } under [files.sites]")
    cured = read(tmp_path, cure, **tables)
    assert (len(cured.sites), cured.warnings) == (6, ())
    assert draw_map(study, is_open).scale_bar == draw_map(cured, is_open[1:]).scale_bar


def test_a_swapped_site_stands_out_in_a_whole_country(tmp_path):
    assert (
        "or a lost sign: 'odd'"
        in read(tmp_path, **COUNTRY | {"sites": COUNTRY["sites"] + "odd,store,5,43"}).warnings[0]
    )
    overseas = COUNTRY | {"demand": COUNTRY["demand"] + "isle,NA,-21,55.5,9"}
    assert read(tmp_path, **overseas | {"sites": COUNTRY["sites"] + "isle,store,-21,55.5"}).warnings == ()


def test_most_sites_at_zero_make_no_strays_of_the_others(tmp_path):
    sites = "site,type,lat,lon\na,store,43.3,5.4\nb,store,0,0\nc,store,0,0\n"
    (warning,) = read(tmp_path, sites=sites, demand="subzone,zone,lat,lon,parcels\nh,NA,43.3,5.4,50\n").warnings
    assert "at 0,0, far from all others: 'b', 'c'" in warning


def test_dropping_addresses_at_zero_keeps_other_zeros(tmp_path):
    tables = COUNTRY | {
        "demand": "subzone,zone,lat,lon,parcels\nh,NA,0,0,1\n" + "h,NA,43.3,5.4,0\nh,NA,43.3,5.4,9\n" * 3
    }
    keys = {"defaults.demand.parcels": 1}
    warning = read(tmp_path, keys, **tables).warnings[0]
    cure = advised(warning, '0 = "" under [values.demand.lat]', "keep_all = { lat = true } under [files.demand]")
    demand = read(tmp_path, keys | cure, **tables).demand
    assert (demand.parcels.sum(), demand.coordinates.tolist()) == (27, [[43.3, 5.4]])
