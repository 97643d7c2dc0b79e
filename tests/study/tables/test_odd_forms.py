"""Tables with other separators, no header, places in one cell, or a workbook's rarer forms."""

import io
import json
import zipfile

import pytest
import xlsxwriter

from ..helpers import TABLES, advised, contents, read, refusal

DEGREES = "subzone,zone,lat,lon,parcels\na,NA,47.5,9.25,1\n"
NUMBERED = {"files.sites.header": False, "columns.sites": {"site": "1", "type": "2", "x": "3", "y": "4"}}


@pytest.mark.parametrize(
    ("separator", "stated"), [(" ", None), ("   ", None), ("|", None), (" \t ", " "), ("^", "^"), ("¦", "¦")]
)
def test_separators(tmp_path, separator, stated):
    demand = TABLES["demand"].replace("a1,", '"a1",').replace("\n", " \r\n").replace(",", separator)
    assert contents(read(tmp_path, {"files.demand.separator": stated}, demand=demand)) == contents(read(tmp_path))


def test_an_unknown_separator_names_the_key(tmp_path):
    assert "set it as separator under [files.demand]" in refusal(tmp_path, demand=TABLES["demand"].replace(",", "^"))


def test_spaces_in_a_lone_column_part_nothing(tmp_path):
    keys = {"defaults.sites": {"type": "store", "x": 0, "y": 0}}
    assert read(tmp_path, keys, sites="Site ID\nMill Lane\nOld Town\n").sites.ids == ("Mill Lane", "Old Town")


def workbook(rows):
    data = io.BytesIO()
    with xlsxwriter.Workbook(data, {"in_memory": True}) as book:
        sheet = book.add_worksheet()
        for number, row in enumerate(rows):
            sheet.write_row(number, 0, row)
    return data.getvalue()


@pytest.mark.parametrize(
    "sites",
    [
        "s10,store,0,0\ns2,modular,3,4\n",
        "POINTS\n\ns10\tstore\t0\t0\ns2\tmodular\t3\t4\n",
        "s10;store;0,0;0,0\ns2;modular;3,0;4,0\n",
        " s10 store   0 0\n s2  modular 3 4\n",
        workbook([["s10", "store", 0, 0], ["s2", "modular", 3, 4]]),
    ],
    ids=["commas", "title", "decimal-commas", "spaces", "workbook"],
)
def test_a_table_with_no_header(tmp_path, sites):
    assert contents(read(tmp_path, NUMBERED, sites=sites)) == contents(read(tmp_path))


def test_a_first_row_is_not_taken_for_the_header_in_silence(tmp_path):
    sites = "s10,store,0.5,1.5\ns2,modular,3,4\n"
    cure = "header = false under [files.sites]"
    advised(refusal(tmp_path, sites=sites), cure)
    keys = {"columns.sites": {"site": "s10", "type": "store", "x": "0.5", "y": "1.5"}}
    advised(read(tmp_path, keys, sites=sites).warnings[0], cure)
    assert read(tmp_path, keys | {"files.sites.header": True}, sites=sites).warnings == ()
    assert "row 2, column '3': 'far'" in refusal(tmp_path, NUMBERED, sites=sites.replace("3", "far"))


def test_a_year_may_head_a_column(tmp_path):
    demand = TABLES["demand"].replace("parcels", "2024")
    assert read(tmp_path, {"columns.demand.parcels": "2024"}, demand=demand).warnings == ()


@pytest.mark.parametrize(
    ("key", "cell"),
    [
        ("lon_lat", [-9.25, 47.5]),
        ("lon_lat", [-9.25, 47.5, 410]),
        ("lon_lat", "POINT (-9.25 47.5)"),
        *(("lat_lon", cell) for cell in ("47.5,-9.25", "[47.5, -9.25]", "(47.5 -9.25)", "47,5; -9,25", "47,5, -9,25")),
    ],
)
def test_both_coordinates_in_one_cell(tmp_path, key, cell):
    (tmp_path / "s.json").write_text(json.dumps([{"id": "a", "type": "store", "spot": cell}]))
    keys = {"data.sites": "s.json"}
    assert key in refusal(tmp_path, keys, demand=DEGREES)
    study = read(tmp_path, keys | {f"columns.sites.{key}": "spot"}, demand=DEGREES)
    assert study.sites.coordinates.tolist() == [[47.5, -9.25]]


def test_a_cell_with_one_coordinate_is_refused(tmp_path):
    sites = "site,type,spot\na,store,47.5 9\nb,store,47.5\n"
    message = refusal(tmp_path, {"columns.sites.lat_lon": "spot"}, sites=sites, demand=DEGREES)
    assert "row 3, column 'lon': a number is missing" in message


@pytest.mark.parametrize(
    ("square", "centre"),
    [
        ("CRS3035RES200mN2700000E4300400", [4300500, 2700100]),
        ("AT_CRS3035RES1000mN2700000E4300000", [4300500, 2700500]),
        ("1kmN2700E4301", [4301500, 2700500]),
        ("10kmE430N270", [4305000, 2705000]),
        ("100mN27001E43002", [4300250, 2700150]),
        ("250mN270025E430000", [4300125, 2700375]),
        ("100mN2700100E4300200", [4300250, 2700150]),
    ],
)
def test_a_square_of_a_census_grid_lies_at_its_centre(tmp_path, square, centre):
    sites = "site,type,x,y\ns,store,4300000,2700000"
    demand = f"region,subzone,zone,parcels\n100kmN27E43,{square},NA,5\n"
    study = read(tmp_path, {"files.sites.crs": "EPSG:3035"}, sites=sites, demand=demand)
    assert (study.demand.coordinates.tolist(), study.length_unit) == ([centre], "m")


ROWS = [["site", "type", "x", "y", "Fixed\r\ncost"], ["a\r\n", "store", 0, 0, 7], ["tile_x0041_y", "store", 0, 0, 8]]


def as_strict(data):
    strict = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(data)) as usual, zipfile.ZipFile(strict, "w") as archive:
        for name in usual.namelist():
            text = usual.read(name).decode()
            for part in ("spreadsheetml", "officeDocument"):
                text = text.replace(f"schemas.openxmlformats.org/{part}/2006", f"purl.oclc.org/ooxml/{part}")
            archive.writestr(name, text)
    return strict.getvalue()


@pytest.mark.parametrize("saved", [bytes, as_strict])
def test_a_workbook_with_escaped_characters(tmp_path, saved):
    sites = read(tmp_path, sites=saved(workbook(ROWS))).sites
    assert (sites.ids, sites.fixed_cost[:, 0].tolist()) == (("a", "tile_x0041_y"), [7, 8])


@pytest.mark.parametrize("data", [b"II*\0\x08\0\0\0", b"MM\0+\0\x08", b"NCOLS 2\nNROWS 1\ncellsize 1\n3 4\n"])
def test_a_raster_is_called_one(tmp_path, data):
    assert "rasters are not read; turn its cells into points" in refusal(tmp_path, demand=data)
