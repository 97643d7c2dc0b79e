"""Keys of study.toml that stand in for edits to a file."""

import json
import math
import random

import pandas as pd
import pytest
import xlsxwriter

import cdp_benders
from cdp_benders.study import limits

from ..helpers import SETTINGS, contents, read, refusal


@pytest.mark.parametrize(
    ("case", "keys", "savings"),
    [
        ("degrees-other-datum", {}, 53.78),
        ("grid-metres-with-latlon-sites", {}, 29.50),
        ("json-records", {}, 302.37),
        ("matrix-extra-destinations", {"files.distances.skip_unknown": True}, 306.61),
        ("matrix-prefixed-headings", {"files.distances.prefix": "to_"}, 306.61),
        ("no-capacity", {"site_types.locker.capacity": math.inf}, 302.37),
        ("no-row-filter", {"files.sites.keep": {"type": "locker"}}, 302.37),
        ("one-home-cost", {"defaults.zones.home_cost": 4}, 302.37),
        ("one-row-a-parcel", {"defaults.demand.parcels": 1}, 3.02),
        ("osm-capacity-tag", {"columns.sites.capacity": ""}, 302.37),
        ("overpass-two-ids", {}, 302.37),
        ("polygons", {}, 302.37),
        ("sites-without-id", {"columns.sites.site": ""}, 302.37),
        ("sites-without-type", {}, 302.37),
        ("unreachable-pair-marked", {}, 291.07),
        ("web-mercator", {}, 128.50),
    ],
)
def test_reference_files(shared, case, keys, savings):
    study = cdp_benders.read_study(shared / "cases" / "files" / case, overrides=keys)
    assert (round(cdp_benders.evaluate(study, study.sites.ids, exact=True).savings, 2), study.warnings) == (savings, ())


def test_a_cell_comes_before_the_type_and_that_before_the_default(tmp_path):
    defaults = {"type": "store", "fixed_cost": 7, "handling_cost": 9, "status": "open", "late": True}
    sites = "site,type,x,y,handling_cost,status\na,,0,0,1,\nb,,0,0,,closed\nc,modular,0,0,,\n"
    sites = read(tmp_path, {"defaults.sites": defaults, "categories.all.attributes.late": 1}, sites=sites).sites
    assert (sites.types, sites.kept.tolist()) == (("store", "store", "modular"), [True, False, True])
    assert (sites.handling_cost.tolist(), sites.fixed_cost[:, 0].tolist()) == ([1, 0.25, 9], [7, 7, 3])
    assert sites.attributes["late"].tolist() == [1, 1, 1]


def test_one_home_cost_needs_no_zones(tmp_path):
    keys = {"data.zones": None, "defaults.zones.home_cost": 3}
    assert read(tmp_path, keys).zones.ids == ("007", "NA")
    study = read(tmp_path, keys, demand="subzone,x,y,parcels\na,0,0,5")
    assert (study.zones.ids, study.baseline_cost) == (("all",), 15)


def test_orders_are_added_up_whatever_their_order(tmp_path):
    rows = [
        "a,NA,0,0,",
        "a,NA,4,8,3",
        "b,007,0.1,0.7,0.1",
        "b,007,0.1,0.7,0.2",
        "b,007,0.1,0.7,0.3",
        "c,NA,1,1,0",
        "c,NA,3,3,NA",
    ]
    keys, studies = {"defaults.demand.parcels": 1, "files.demand.missing": ["NA"]}, []
    rows = [row.replace(",NA,", ",007,") for row in rows]
    for seed in range(4):
        random.Random(seed).shuffle(rows)
        studies.append(read(tmp_path, keys, demand="\n".join(["subzone,zone,x,y,parcels", *rows])))
    assert studies[0].demand.parcels[:, 0] == pytest.approx([4, 0.6, 1])
    assert studies[0].demand.coordinates.tolist() == [[3, 6], [0.1, 0.7], [3, 3]]
    assert all(contents(study) == contents(studies[0]) for study in studies)


def test_rows_are_numbered_before_they_are_filtered_and_limited(tmp_path, monkeypatch):
    monkeypatch.setitem(limits.MAX_ROWS, "sites", 3)
    sites = "Shop Kind,note,type,x,y\nbank,,?,,\nbar;kiosk,,store,0,0\nbank,ok,store,0,0\nbar,,?,0,0\n7,,store,0,0\n"
    study = read(tmp_path, {"files.sites.keep": {"shop_kind": ["kiosk", 7], "note": True}}, sites=sites)
    assert study.sites.ids == ("2", "3", "5")
    assert "the rows are numbered from 1" in study.warnings[0]
    assert "more than 3 rows" in refusal(tmp_path, {"files.sites.keep": {"shop_kind": True}}, sites=sites)


def test_keep_ignores_case_and_names_other_spellings(tmp_path):
    sites = "site,shop,type,x,y\na,KIOSK,store,0,0\nb,kiosk.,store,0,0\n"
    study = read(tmp_path, {"files.sites.keep": {"shop": "Kiosk"}}, sites=sites)
    assert study.sites.ids == ("a",)
    assert "keep does not list 'kiosk.' for 'shop'" in study.warnings[0]


def test_a_foreign_column_that_overrides_a_type_is_named(tmp_path):
    sites = "site,amenity,type,x,y,capacity\na,parking,store,0,0,12\n"
    assert "row 2, column 'capacity': '12' overrides" in read(tmp_path, sites=sites).warnings[0]
    for heading, capacity in (("capacity", 12), ("", 60)):
        study = read(tmp_path, {"columns.sites.capacity": heading}, sites=sites)
        assert (study.sites.capacity[0, 0], study.warnings) == (capacity, ())


@pytest.mark.parametrize(
    ("keys", "tables", "cure"),
    [
        ({"data.zones": None}, {}, "home_cost under [defaults.zones]"),
        ({}, {"demand": "subzone,zone,x,y\na,NA,0,0"}, "parcels under [defaults.demand]"),
        ({}, {"demand": "subzone,zone,x,y,parcels\na,NA,0,0,1\na,NA,0,0,1"}, "parcels under [defaults.demand]"),
        ({}, {"demand": "subzone,zone,x,y,parcels\na,NA,0,0,-1"}, "missing under [files.demand]"),
        ({}, {"sites": "site,x,y\na,0,0"}, "type or capacity under [defaults.sites]"),
        ({}, {"sites": "site,type,x,y\na,store,0,0\na,store,0,0"}, 'site = "" under [columns.sites]'),
        ({}, {"sites": "site,type,x,y\na,well,0,0"}, "keep under [files.sites]"),
        ({}, {"sites": "site,type,x,y\na,store,0,0\nb,store,,"}, "keep_all = { x = true }"),
        ({}, {"sites": "site,type,x,y,status\na,store,0,0,leased"}, 'status = "" under [columns.sites]'),
        ({}, {"sites": "@id,id,type,x,y\na,b,store,0,0"}, 'site = "@id" under [columns.sites]'),
        ({"files.sites.keep": {"type": "stor"}}, {}, "leaves no row: 'type' holds 'store', 'modular'"),
        ({"files.sites.keep": {"typ": "store"}}, {}, "did you mean 'type'?"),
        ({"files.sites.keep": {"type": False}}, {}, 'keep.type: to keep the rows that say false, write "false"'),
        ({"defaults.demand.parcel": 1}, {}, "defaults.demand.parcel: unknown column; did you mean 'parcels'?"),
        ({"defaults.demand.parcels": -1}, {}, "defaults.demand.parcels = -1: must be from 0"),
        ({"defaults.sites.capacity": "9"}, {}, "defaults.sites.capacity = '9'"),
        ({"data.zones": None, "defaults.zones.home_cost": "x"}, {}, "must be a number"),
    ],
)
def test_a_refusal_names_the_key(tmp_path, keys, tables, cure):
    assert cure in refusal(tmp_path, keys, **tables)


RECORDS = [
    {"site": "s10", "type": "store", "at": {"x": 0, "y": 0}},
    {"site": "s2", "type": "modular", "at": {"x": 3, "y": 4}},
]


@pytest.mark.parametrize(
    ("file", "write"),
    [
        ("s.json", lambda path: path.write_text(json.dumps(RECORDS))),
        ("s.json", lambda path: path.write_text(json.dumps({"count": 2, "items": RECORDS}))),
        ("s.jsonl", lambda path: path.write_text("".join(json.dumps(one) + "\r\n" for one in RECORDS))),
        (
            "s.parquet",
            lambda path: pd.DataFrame(RECORDS).astype({"type": "category"}).set_index("site").to_parquet(path),
        ),
    ],
)
def test_records_and_parquet(tmp_path, file, write):
    write(tmp_path / file)
    keys = {"data.sites": file, "columns.sites": {"x": "at.x", "y": "at.y"}}
    assert contents(read(tmp_path, keys)) == contents(read(tmp_path))
    (tmp_path / file).write_bytes((tmp_path / file).read_bytes()[:-9])
    assert file in refusal(tmp_path, keys)


def test_frames_take_the_same_keys():
    study = cdp_benders.study_from_frames(
        sites=pd.DataFrame({"x": [0], "y": [0]}),
        demand=pd.DataFrame({"street": ["a", "a"], "x": [0, 2], "y": [0, 0]}),
        categories={"all": {"distance": -1}},
        columns={"demand": {"subzone": "street"}, "sites": {"site": ""}},
        defaults={"zones": {"home_cost": 4}, "demand": {"parcels": 1}, "sites": {"capacity": math.inf}},
    )
    assert (study.baseline_cost, study.demand.coordinates.tolist(), study.sites.ids) == (8, [[1, 0]], ("1",))


def test_the_only_type_leaves_sites_with_their_own_capacity_alone(tmp_path):
    settings = SETTINGS.partition("[site_types.modular]")[0]
    assert read(tmp_path, settings=settings, sites="site,x,y\na,0,0").sites.types == ("store",)
    assert read(tmp_path, settings=settings, sites="site,x,y,capacity\na,0,0,5").sites.types == ("",)


@pytest.mark.parametrize(
    ("values", "kept", "doubt"),
    [
        ([7], ("a", "b"), None),
        ([7, "01067"], ("a", "b"), "does not list '1067'"),
        (True, ("a", "b", "c", "d", "e"), 'write "true" in quotes'),
        ("true", ("d",), None),
    ],
)
def test_keep_beside_numbers_and_flags(tmp_path, values, kept, doubt):
    rows = [f"{site},store,0,0,{cell}" for site, cell in zip("abcde", (7, 7.0, 1067, True, False), strict=True)]
    study = read(tmp_path, {"files.sites.keep": {"k": values}}, sites="\n".join(["site,type,x,y,k", *rows]))
    assert study.sites.ids == kept
    assert [doubt in warning for warning in study.warnings] == [True] * bool(doubt)


def test_orders_of_any_size_are_added_up_to_the_last_digit(tmp_path):
    amounts = [1e12, 0.1, 0.2, 1e-5, 5e-324, 1 / 3]
    for order in (amounts, amounts[::-1]):
        rows = [f"{subzone},NA,0,0,{amount}" for place, amount in enumerate(order) for subzone in ("all", place)]
        demand = "\n".join(["subzone,zone,x,y,parcels", *rows])
        parcels = read(tmp_path, {"defaults.demand.parcels": 1}, demand=demand).demand.parcels
        assert parcels.ravel().tolist() == [*order, math.fsum(amounts)]


def test_an_order_with_no_place_does_not_move_its_subzone_in_silence(tmp_path):
    keys = {"defaults.demand.parcels": 1}
    tables = {
        "sites": "site,type,lat,lon\ns,store,50,9",
        "demand": "subzone,zone,lat,lon\n" + "a,NA,50,9\n" * 999 + "a,NA,0.000000,0.0",
    }
    assert "row 1001: this point lies far from all others" in read(tmp_path, keys, **tables).warnings[0]
    study = read(tmp_path, keys | {"files.demand.missing": [0], "files.demand.keep": {"lat": True}}, **tables)
    assert (study.demand.coordinates.tolist(), study.warnings) == ([[50, 9]], ())


def test_a_home_cost_beside_the_demand_is_not_dropped_in_silence(tmp_path):
    keys, demand = {"data.zones": None, "defaults.zones.home_cost": 4}, "subzone,x,y,parcels,Home cost\na,0,0,90,9"
    assert "the column 'Home cost' is ignored" in read(tmp_path, keys, demand=demand).warnings[0]


def test_keep_refuses_a_formula_that_was_never_calculated(tmp_path):
    with xlsxwriter.Workbook(tmp_path / "sites.xlsx") as book:
        sheet = book.add_worksheet()
        for row, cells in enumerate([["site", "x", "y", "use"], ["a", 0, 0, "=1"], ["b", 0, 0, 1]]):
            sheet.write_row(row, 0, cells)
    keys = {"data.sites": "sites.xlsx", "files.sites.keep": {"use": 1}, "defaults.sites.type": "store"}
    assert "row 2, column 'use': the formula was saved without its result" in refusal(tmp_path, keys)


def test_keep_is_named_as_the_cure_for_spare_rows(tmp_path):
    assert "keep under [files.demand]" in refusal(tmp_path, demand="subzone,zone,x,y,parcels\na,abroad,0,0,1")
    assert "keep under [files.distances]" in refusal(tmp_path, distances="from,to,distance\na1,s2,1\na1,s2,2")
