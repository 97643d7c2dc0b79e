"""`keep`, `keep_all` and [values]."""

import json

import pandas as pd
import pytest

from cdp_benders import study_from_frames
from cdp_benders.cli.terminal import read_and_warn

from ..helpers import SETTINGS, advised, read, refusal, write

SITES = "site,type,x,y,state,kind\na,store,0,0,on,box\nb,store,1,0,off,box\nc,store,2,0,on,desk\nd,store,3,0,off,desk\n"
BOTH = {"state": "on", "kind": "box"}


def test_a_filter_on_two_columns_says_how_to_require_both(tmp_path):
    either = read(tmp_path, {"files.sites.keep": BOTH}, sites=SITES)
    assert either.sites.ids == ("a", "b", "c")
    assert "leaves 3 of 4 rows" in either.warnings[0]
    assert "for the 1 that match in all, write keep_all" in either.warnings[0]
    both = read(tmp_path, {"files.sites.keep_all": BOTH}, sites=SITES)
    assert (both.sites.ids, both.warnings) == (("a",), ())


def test_both_filters_hold_at_once(tmp_path):
    keys = {"files.sites.keep": {"site": "d", "kind": "box"}, "files.sites.keep_all": {"state": "off"}}
    assert read(tmp_path, keys, sites=SITES).sites.ids == ("b", "d")
    assert "keep_all under [files.sites] leaves no row" in refusal(tmp_path, {"files.sites.keep_all": {"site": "z"}})


def test_a_command_says_how_many_rows_were_kept(tmp_path, capsys):
    write(tmp_path, SETTINGS + '[files.sites]\nkeep = { state = "on" }', sites=SITES)
    read_and_warn(tmp_path, [])
    assert "leaves 2 of 4 rows" in capsys.readouterr().err


@pytest.mark.parametrize("cell", [["cold", "box"], "cold|box", "cold; Box", '["cold", "box"]', "{cold,box}", "['box']"])
def test_a_list_has_each_of_its_values(tmp_path, cell):
    records = [
        {"id": name, "type": "store", "x": 0, "y": 0, "kinds": one} for name, one in (("a", cell), ("b", "boxy"))
    ]
    (tmp_path / "s.json").write_text(json.dumps(records))
    assert read(tmp_path, {"data.sites": "s.json", "files.sites.keep": {"kinds": "box"}}).sites.ids == ("a",)


def test_a_value_between_commas_is_not_dropped_in_silence(tmp_path):
    sites = SITES.replace("off,box", 'off,"cold,box"')
    assert "leaves out 'cold,box'" in read(tmp_path, {"files.sites.keep": {"kind": "box"}}, sites=sites).warnings[0]
    study = read(tmp_path, {"files.sites.keep": {"kind": ["box", "cold,box"]}}, sites=sites)
    assert (study.sites.ids, study.warnings) == (("a", "b"), ())


def test_rows_without_a_place_can_be_left_out_beside_another_filter(tmp_path):
    keys = {"files.sites.keep": {"kind": "box"}}
    sites = SITES.replace("1,0,off", ",,off")
    cure = advised(refusal(tmp_path, keys, sites=sites), "keep_all = { x = true } under [files.sites]")
    assert read(tmp_path, keys | cure, sites=sites).sites.ids == ("a",)


def test_own_words(tmp_path):
    sites = "site,type,x,y,status,capacity\na,K1,0,0,Live,S\nb,K2,1,0,GONE,\nc,K2,1,0,,20\n"
    message = refusal(tmp_path, sites=sites)
    assert '[values.sites.status], as in "Live" = "open"' in message
    assert '[values.sites.type], as in "K1" = "store"' in message
    words = {"status": {"Live": "open", "Gone": "closed"}, "type": {"K1": "store", "K2": "modular"}}
    keys = {"values.sites": words | {"capacity": {"S": 12}}}
    found = read(tmp_path, keys, sites=sites).sites
    assert (found.kept.tolist(), found.ruled_out.tolist()) == ([True, False, False], [False, True, False])
    assert (found.types, found.capacity[:, 0].tolist()) == (("store", "modular", "modular"), [12, 10, 20])
    assert read(tmp_path, keys | {"files.sites.keep": {"status": ["open", "gone"]}}, sites=sites).sites.ids == (
        "a",
        "b",
    )


def test_own_words_in_frames():
    study = study_from_frames(
        sites=pd.DataFrame({"site": ["a", "b"], "status": [1.0, None], "capacity": 5}),
        rankings=pd.DataFrame({"parcels": [3], "ranking": ["a"]}),
        defaults={"zones": {"home_cost": 4}},
        values={"sites": {"status": {1: "open"}}},
    )
    assert study.sites.kept.tolist() == [True, False]


@pytest.mark.parametrize(
    ("keys", "cause"),
    [
        ({"values.sites.staus": {"a": "open"}}, "did you mean 'status'"),
        ({"values.sites.status": {"a": ["open"]}}, "must be text or a number"),
        ({"values.sites.status": "open"}, "must be a table of keys"),
        ({"files.sites.keep_all": {"site": []}}, "keep_all.site: must be a value"),
        ({"files.sites.separator": "||"}, "must be one character"),
        ({"files.sites.skip_unknown": True}, "only the distances and orders tables"),
        ({"columns.sites": {"lat_lon": "x", "lat": "y"}}, "either lat_lon or lat"),
    ],
)
def test_faulty_keys(tmp_path, keys, cause):
    assert cause in refusal(tmp_path, keys)


def test_ignoring_the_types_keeps_their_costs(tmp_path):
    sites = "site,type,x,y,capacity\na,K1,0,0,15\n"
    one_type = {"site_types.modular": None}
    ignoring = 'type = "" under [columns.sites]'
    cure = advised(refusal(tmp_path, one_type, sites=sites), ignoring)
    assert read(tmp_path, one_type | cure, sites=sites).sites.cost_factor.tolist() == [0.5]
    assert "apply to none" in read(tmp_path, cure, sites=sites).warnings[0]
    cure = advised(refusal(tmp_path, sites=sites), ignoring, 'type = "store" under [defaults.sites]')
    assert read(tmp_path, cure, sites=sites).sites.cost_factor.tolist() == [0.5]


def test_a_subzone_in_two_zones_has_a_way_round(tmp_path):
    demand = "subzone,zone,x,y\nq,NA,0,1\nq,007,0,1\nq,007,0,1\n"
    keys = {"defaults.demand.parcels": 2}
    cure = advised(refusal(tmp_path, keys, demand=demand), 'subzone = "" under [columns.demand]')
    study = read(tmp_path, keys | cure, demand=demand)
    assert dict(zip(study.zones.ids, study.zone_parcels, strict=True)) == {"007": 4, "NA": 2}


def test_one_empty_cell_does_not_quiet_a_filter_on_two_columns(tmp_path):
    study = read(tmp_path, {"files.sites.keep": BOTH}, sites=SITES + "e,store,4,0,on,\n")
    assert "write keep_all" in study.warnings[0]


def test_a_misspelt_value_is_named(tmp_path):
    study = read(tmp_path, {"files.sites.keep": {"kind": ["box", "desks", "kiosk"]}}, sites=SITES)
    assert "lists 'desks' for 'kind', which no row has; is it 'desk'?" in study.warnings[0]
