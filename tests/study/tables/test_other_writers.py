"""Tables as R, NumPy, web services and map sites write them."""

import json

import pandas as pd
import pytest

from ..helpers import advised, contents, read, refusal

DEMAND = "subzone,zone,lat,lon,parcels\nh,NA,6,-3,50\n"


@pytest.mark.parametrize(
    "demand",
    [
        '"subzone" "zone" "x" "y" "parcels"\n"1" "a b" "NA" 0 1 10\n"7" "c" "NA" 2 3 20\n',
        '"subzone"\t"zone"\t"x"\t"y"\t"parcels"\r\n"1"\t"a"\t"NA"\t0\t1\t10\r\n"2"\t"c"\t"NA"\t2\t3\t20\r\n',
        '"subzone";"zone";"x";"y";"parcels"\n"a";"NA";0;1;10;\n"c";"NA";2;3;20;\n',
        "# A census\n# subzone zone x y parcels\na NA 0 1 1.0e+01\nc NA 2 3 2.0e+01\n",
        "# subzone zone x y parcels\n1 a NA 0 1 10\n2 c NA 2 3 20\n",
    ],
)
def test_a_header_that_is_a_cell_out_of_line(tmp_path, demand):
    found = read(tmp_path, demand=demand).demand
    assert (found.parcels.ravel().tolist(), found.coordinates.tolist()) == ([10, 20], [[0, 1], [2, 3]])


def test_a_gap_between_spaces_shifts_no_column(tmp_path):
    sites = "site type x y min_demand fixed_cost\na store 0 0 4 20\nb store 1 0   25\n"
    assert 'row 3: 5 cells, but the header has 6; give the row all its cells, with ""' in refusal(tmp_path, sites=sites)
    found = read(tmp_path, sites=sites.replace("   ", ' "" ')).sites
    assert (found.min_demand.tolist(), found.fixed_cost.ravel().tolist()) == ([4, 5], [20, 25])


def test_a_list_of_pairs_with_no_header(tmp_path):
    distances = "a1,s2,1\na1,s10,2\na2,s2,3\na2,s10,4\n"
    message = refusal(tmp_path, distances=distances)
    keys = advised(message, "header = false under [files.distances]")
    keys["columns.distances"] = {"subzone": "1", "site": "2", "distance": "3"}
    headed = read(tmp_path, distances="subzone,site,distance\n" + distances)
    assert contents(read(tmp_path, keys, distances=distances)) == contents(headed)


def with_pair(cell):
    return pd.DataFrame({"site": ["a"], "type": "store", "at": cell}).to_csv(index=False)


@pytest.mark.parametrize(
    "cell",
    [
        *("6°6' -3°3'", "6°06'00\"N 3°03'00.0\"W", "6°5'60''N, 3°3'0''W", "6.1 N, 3.05 W", "6,1°; -3,05°"),
        *("{'lat': 6.1, 'lng': -3.05}", "LatLng(6.1, -3.05)", '["6.1","-3.05"]'),
    ],
)
def test_a_pair_with_minutes_letters_or_names(tmp_path, cell):
    study = read(tmp_path, {"columns.sites.lat_lon": "at"}, sites=with_pair(cell), demand=DEMAND)
    assert study.sites.coordinates.tolist() == [[6.1, -3.05]]


def test_letters_that_contradict_the_stated_order(tmp_path):
    message = refusal(tmp_path, {"columns.sites.lon_lat": "at"}, sites=with_pair("6.1N 3.05W"), demand=DEMAND)
    assert "column 'lon': '6.1N' is not a number" in message


def test_records_under_several_keys(tmp_path):
    records = [{"id": "a", "type": "store", "x": 1, "y": 2}]
    (tmp_path / "s.json").write_text(json.dumps({"data": {"points": records, "errors": [{"at": 1}]}, "ok": True}))
    keys = {"data.sites": "s.json"}
    assert "one of 'data.points', 'data.errors'" in refusal(tmp_path, keys)
    assert read(tmp_path, keys | {"files.sites.layer": "data.points"}).sites.coordinates.tolist() == [[1, 2]]
