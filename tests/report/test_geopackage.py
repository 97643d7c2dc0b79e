import numpy as np
import pandas as pd
import pyogrio
import pytest
import shapely

import cdp_benders

from ..instances import awkward_study, map_frames
from .studies import FORMULA, MARKUP, hostile_study
from .test_days import SEASONS, village

LAYERS = ("sites", "subzones", "flows")


def written(result, folder):
    cdp_benders.write_result(result, folder)
    return folder / "result.gpkg"


def read(path, layer):
    return pyogrio.read_arrow(path, layer)[1].to_pandas()


def field_types(path, layer=None):
    info = pyogrio.read_info(path, layer)
    return dict(zip(info["fields"], info["dtypes"], strict=True))


def test_the_layers_hold_the_tables_at_their_places(tmp_path):
    result = cdp_benders.evaluate(hostile_study(network=True), ["s2", "s4"])
    path = written(result, tmp_path)
    layers = {name: read(path, name) for name in LAYERS}
    for name, layer in layers.items():
        numbers = getattr(result, name).select_dtypes("number").astype(float)
        pd.testing.assert_frame_equal(layer[numbers.columns].astype(float), numbers)
        assert pyogrio.read_info(path, name)["crs"] == "EPSG:4326"
    assert layers["sites"]["name"].tolist()[-2:] == [FORMULA, MARKUP]
    assert layers["subzones"]["nearest_site"].tolist() == result.subzones["nearest_site"].tolist()
    places = {name: shapely.get_coordinates(shapely.from_wkb(layer["geom"])) for name, layer in layers.items()}
    assert places["sites"].tolist() == result.sites[["lon", "lat"]].to_numpy().tolist()
    flow = result.flows.iloc[-1]
    homes = result.subzones["zone"] == flow["zone"]
    centre = np.average(places["subzones"][homes], axis=0, weights=result.subzones["parcels"][homes])
    site = places["sites"][result.sites["site"] == flow["site"]][0]
    assert places["flows"][-2:] == pytest.approx(np.array([centre, site]))


def test_field_types_do_not_depend_on_the_plan(tmp_path):
    empty = written(cdp_benders.evaluate(hostile_study(), []), tmp_path / "empty")
    full = written(cdp_benders.evaluate(hostile_study(network=True), ["s2", "s4", "s5"]), tmp_path / "full")
    for layer in LAYERS:
        assert field_types(empty, layer) == field_types(full, layer)
    types = field_types(empty, "sites")
    assert [types[name] for name in ("rollout", "rival_parcels", "open")] == ["int32", "float64", "bool"]
    guessed = field_types(full.with_name("plan.geojson"))
    assert [guessed[name] for name in ("rollout", "rival_parcels", "investment")] == ["int32", "float64", "float64"]


def test_the_users_own_columns_follow_their_sites(tmp_path):
    frames = map_frames(sites=3)
    own = {"postcode": ["01234", "", FORMULA], "Savings": [1, 2.5, None], "fid": "a", "status": ["rival", "", ""]}
    frames["sites"] = frames["sites"].assign(**own).iloc[::-1]
    result = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["s1"])
    sites = read(written(result, tmp_path), "sites").set_index("site").sort_index()
    assert sites["postcode"].fillna("null").tolist() == ["01234", "null", FORMULA]
    assert sites["own_Savings"].fillna("null").tolist() == ["1", "2.5", "null"]
    assert [name for name in sites if name.startswith("own_")] == ["own_Savings", "own_fid"]


def test_without_coordinates_the_layers_are_plain_tables(tmp_path):
    path = written(cdp_benders.evaluate(awkward_study(1), [], exact=True), tmp_path)
    assert dict(pyogrio.list_layers(path)) == dict.fromkeys(LAYERS)


def test_each_season_has_a_field(tmp_path):
    result = cdp_benders.evaluate(village(plan_for="days", seasons=SEASONS), ["A", "B"])
    shares = read(written(result, tmp_path), "sites").filter(like="turned_away_share")
    assert shares.to_numpy().tolist() == result.sites.filter(like="turned_away_share").to_numpy().tolist()


def test_a_layer_that_the_user_added_is_not_replaced(tmp_path):
    result = cdp_benders.evaluate(hostile_study(), [])
    path = written(result, tmp_path)
    pyogrio.raw.write(path, None, [np.arange(2)], ["depot"], layer="depots", driver="GPKG")
    with pytest.raises(cdp_benders.InputError, match=r"result\.gpkg: this is not a result"):
        written(result, tmp_path)


def test_a_projected_study_keeps_its_system(tmp_path):
    frames = map_frames(sites=2)
    for table in ("sites", "demand"):
        frames[table] = frames[table].assign(x=frames[table]["x"] + 500_000, y=frames[table]["y"] + 5_500_000)
    files = {table: {"crs": "EPSG:25832"} for table in ("sites", "demand")}
    result = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames, files=files), ["s1"])
    path = written(result, tmp_path)
    assert pyogrio.read_info(path, "flows")["crs"] == "EPSG:25832"
    places = shapely.get_coordinates(shapely.from_wkb(read(path, "sites")["geom"]))
    assert places.tolist() == result.sites[["x", "y"]].to_numpy().tolist()
