import json

import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InputError, read_study, study_from_frames

from .districts import frames


def changed(table, **columns):
    tables = frames()
    return tables | {table: tables[table].assign(**columns)}


@pytest.mark.parametrize(
    ("tables", "cause"),
    [
        (frames(shift_hours=0.53), "no van can serve these zones.*'b'"),
        (changed("depots", x=[-9, 30_000]), "depot 'east' is 29,99. km from the nearest home"),
        (changed("zones", depot=["west", "wets", "east"]), "'wets'"),
        (frames(home_minutes=90), "if these are seconds, write 1.5"),
        (changed("zones", home_minutes=[1, 120, 1]), "if these are seconds, write 2"),
        (changed("demand", area=2e6), "if they are in m²"),
        (changed("zones", home_cost=3), "home_cost.*come from the vans"),
        (changed("sites", cost_factor=0.5), "cost_factor.*come from the vans"),
        (frames() | {"depots": None}, "needs a table of depots"),
        (frames(today={"hours": 1}), "no detour and no minutes at a home give these totals"),
    ],
)
def test_bad_input_names_its_cause(tables, cause):
    with pytest.raises(InputError, match=cause):
        study_from_frames(**tables)


def test_a_map_without_zones_is_cut_and_its_areas_are_estimated(tmp_path):
    study = read_study(cdp_benders.copy_example("vans", tmp_path / "study"))
    assert study.zone_parcels.max() <= 5 * 250
    assert study.zone_parcels.sum() == 7000
    assert pd.Series(study.vans.subzone_area).median() == pytest.approx(0.25**2, rel=0.1)


def test_a_polygon_gives_its_area(tmp_path):
    ring = [[10, 60], [10.02, 60], [10.02, 60.01], [10, 60.01], [10, 60]]
    block = {"type": "Feature", "geometry": {"type": "Polygon", "coordinates": [ring]}, "properties": {"parcels": 90}}
    (tmp_path / "demand.geojson").write_text(json.dumps({"type": "FeatureCollection", "features": [block]}))
    (tmp_path / "places.csv").write_text("id,lat,lon,capacity\na,60,10,50\n")
    (tmp_path / "study.toml").write_text(
        'data = { demand = "demand.geojson", sites = "places.csv", depots = "places.csv" }\n'
        "categories.all.distance = -1\n"
        "vans = { days = 5, shift_hours = 8, load = 100, cost_per_hour = 30, cost_per_km = 0.3 }\n"
    )
    assert read_study(tmp_path).vans.subzone_area == pytest.approx([1.112**2], rel=1e-3)


def test_a_result_without_vans_leaves_a_users_depots_alone(tmp_path):
    (tmp_path / "depots.csv").write_text("mine")
    study = read_study(cdp_benders.copy_example("paper-example", tmp_path / "study"))
    cdp_benders.write_result(cdp_benders.solve(study), tmp_path)
    assert (tmp_path / "depots.csv").read_text() == "mine"
