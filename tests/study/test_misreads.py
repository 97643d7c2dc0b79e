"""Files that are easy to misread, each with its right reading."""

import json

import pytest

from cdp_benders import InputError, read_study

SETTINGS = """
data = { demand = "demand.csv", sites = "sites.csv" }
defaults.zones.home_cost = 4
categories.all.distance = -1
site_types.locker = { capacity = 50, cost_factor = 0.5 }
"""
FILES = {
    "demand.csv": "subzone,lat,lon,parcels\n1,50,8,100\n2,50.01,8,60\n",
    "sites.csv": "site,lat,lon,brand,rent\n7,50,8.01,Red  Box,900\n8,50.01,8.01,RED BOX,700\n9,50,8,Blue,800\n",
}
GPX = '<?xml version="1.0"?><gpx version="1.1" creator="x"><wpt lat="50" lon="8.01"><name>a</name></wpt></gpx>'
KML = (
    '<?xml version="1.0"?><kml xmlns="http://www.opengis.net/kml/2.2"><Document><Placemark><name>a</name>'
    "<Point><coordinates>8.01,50</coordinates></Point></Placemark></Document></kml>"
)


@pytest.fixture
def read(tmp_path):
    def reading(overrides=None, files=None):
        for name, text in ({"study.toml": SETTINGS} | FILES | (files or {})).items():
            (tmp_path / name).write_text(text)
        return read_study(tmp_path, overrides=overrides)

    return reading


@pytest.mark.parametrize(
    ("name", "text", "keys"),
    [
        ("s.gpx", GPX, {}),
        ("s.kml", KML, {}),
        ("s.json", '[["site", "lat", "lon"], ["a", 50, 8.01]]', {}),
        (
            "s.json",
            '[["a", [50, 8.01]]]',
            {"files.sites.header": False, "columns.sites": {"site": "1", "lat_lon": "2"}},
        ),
        (
            "s.json",
            '[{"id": "a", "at": [{"n": 50, "e": 8.01}]}]',
            {"columns.sites": {"lat": "at.0.n", "lon": "at.0.e"}},
        ),
    ],
)
def test_a_site_is_read_from(read, name, text, keys):
    sites = read({"data.sites": name} | keys, {name: text}).sites
    assert (sites.ids, sites.coordinates.tolist()) == (("a",), [[50, 8.01]])


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("s.xml", "<shops/>", "are not read"),
        ("s.js", 'var shops = ["a"]', "are not read"),
        ("s.gpx", "<OGRVRTDataSource/>", "no .gpx file"),
    ],
)
def test_other_markup_is_refused(read, name, text, cause):
    with pytest.raises(InputError, match=cause):
        read({"data.sites": name}, {name: text})


def test_residents_from_a_second_file_become_parcels(read):
    files = {
        "demand.csv": "subzone,lat,lon\n1,50,8\n2,50.01,8\n",
        "counts.csv": "tract,people\n3,9\n2.0,600\n1.0,1000\n",
    }
    keys = {
        "files.demand": {"join": "counts.csv", "join_on": "tract", "parcel_rate": 0.1},
        "columns.demand.parcels": "people",
    }
    assert read(keys, files).demand.parcels.tolist() == [[100], [60]]
    with pytest.raises(InputError, match="'1' has several rows"):
        read(keys, files | {"counts.csv": "tract,people\n1,5\n1,6\n"})


def test_ids_that_became_numbers_match(read):
    study = read({"data.distances": "d.csv"}, {"d.csv": "subzone,site,distance\n2.000,8.0,0.7\n"})
    assert (study.distances.row.tolist(), study.distances.column.tolist()) == ([1], [1])


def test_words_match_whatever_their_case_and_spacing(read):
    study = read({"rules": [{"per": "brand", "at_most": 1}], "categories.all.attributes": {"brand=red box": 1}})
    assert study.rules[0].areas == ("Blue", "Red  Box")
    assert study.sites.attributes["brand=red box"].tolist() == [1, 1, 0]
    with pytest.raises(InputError, match='name the attribute "brand=Red  Box"'):
        read({"categories.all.attributes": {"brand": 1}})


def test_rules_are_removed_by_their_numbers_in_the_file(read):
    rules = [{"at_most": 1}, {"at_most": 2}, {"at_most": 3}]
    study = read({"rules": rules, "rules.1": None, "rules.2": None})
    assert [rule.stated.at_most for rule in study.rules] == [3]


def test_a_pair_without_a_true_route_is_out_of_reach(read):
    answer = {"code": "Ok", "distances": [[700, 1300, 10], [1300, 700, 1100]], "durations": [[5, None, 1], [9, 5, 8]]}
    study = read({"data.distances": "d.json"}, {"d.json": json.dumps(answer | {"fallback_speed_cells": [[1.0, 2.0]]})})
    assert study.distances.value.tolist() == [0.7, 0.01, 1.3, 0.7]
    assert any("estimated them" in warning for warning in study.warnings)
    with pytest.raises(InputError, match="holds times"):
        read({"data.distances": "d.json", "files.distances.unit": "m", "columns.distances.distance": "durations"})


@pytest.mark.parametrize(
    ("keys", "files", "words"),
    [
        ({"money.period": "week", "operations.seasons": [{"periods": 4, "demand": 2}]}, {}, "4 of a year's 52 weeks"),
        ({"operations": {"plan_for": "days", "collection": [0, 0, 1]}}, {}, "nearly fixed time"),
        (
            {"categories.all.attributes": {"rent": 1e-4}},
            {"sites.csv": FILES["sites.csv"].replace("700", "-999")},
            "no data: '8'",
        ),
    ],
)
def test_a_warning_says(read, keys, files, words):
    assert not read().warnings
    assert words in " ".join(read(keys, files).warnings)


def test_in_a_national_list_only_a_swapped_site_is_a_stray(read):
    far = "".join(f"far{n},{50 + n / 5},{8 + n / 9},Blue,1\n" for n in range(1, 26))
    assert not read(files={"sites.csv": FILES["sites.csv"] + far}).warnings
    (warning,) = read(files={"sites.csv": FILES["sites.csv"] + far + "swapped,8,50,Blue,1\n"}).warnings
    assert warning.endswith(": 'swapped'")


@pytest.mark.parametrize("key", ["budget", "investment"])
def test_a_limit_on_money_has_the_limit_of_all_numbers(read, key):
    with pytest.raises(InputError, match=f"limits.{key} = 1e"):
        read({f"limits.{key}": 1e16})
