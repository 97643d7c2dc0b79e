"""Distance tables as routing engines write them."""

import json

import numpy as np
import pytest

from cdp_benders.study.distances import distance_block

from ..helpers import advised, read, refusal

TABLES = {
    "sites": "site,type,lat,lon\n2,store,50.02,8\n1,store,50.03,8\n",
    "demand": "subzone,zone,lat,lon,parcels\nb - c,NA,50,8,1\na,NA,50.01,8,1\n",
}
EXPECTED = [[1.5, 2], [np.inf, 0.25]]  # a and b - c, to 1 and 2
METRES, SKIP = {"files.distances.unit": "m"}, {"files.distances.skip_unknown": True}
PAIRS = [("a", 1, 1500), ("a", 2, 2000), ("b - c", 2, 250)]


def lines(header, row):
    return "\n".join([header, *(row.format(origin, site, metres, km=metres / 1000) for origin, site, metres in PAIRS)])


def distances(folder, text, keys, **tables):
    return distance_block(read(folder, keys, **TABLES | tables, distances=text), 0, 2).tolist()


@pytest.mark.parametrize(
    ("text", "keys"),
    [
        *(
            (lines("from_id,to_id,travel_time", "{0},{1},{km}") + f"\nb - c,1,{no}", {})
            for no in ("", "NA", "NULL", "inf")
        ),
        (lines("to_id,from_id,travel_time_p50", "{0},{1},{km}"), {}),
        (lines("fromId,toId,travel_time_p025,travel_time_p050", "{0},{1},0,{km}"), {}),
        (lines("from,to,distance", "n{0},n{1},{km}"), {"files.distances.prefix": "n"}),
        (",n1,n2\nna,1.5,2\nnb - c,,0.25", {"files.distances.prefix": "n"}),
        (lines("from,to,distance_m", "{0},{1},{2}") + "\nb - c,1,2147483647", {}),
        (lines("from,to,distance", "{0},{1},{km}") + "\nb - c,1,214748364.7", {}),
        (lines("from,to,distance", "{0},{1},{km}") + "\nb - c,1,3.4e+38", {"files.distances.missing": [3.4e38]}),
        (lines("InputID,TargetID,Distance", "{0},{1},{2}"), METRES),
        (lines("origin_id;destination_id;entry_cost;network_cost;total_cost", "{0};{1};1;2;{2}"), METRES),
        (lines("Name,OriginID,DestinationID,DestinationRank,Total_Kilometers", "{0} - {1},1,1,1,{km}"), {}),
        (
            lines(
                "OriginOID,DestinationOID,DestinationRank,Total_Time,Total_Distance,OriginName,DestinationName",
                "1,1,1,9,{2},{0},{1}",
            ),
            METRES,
        ),
        (lines("origin_id,destination_id,network_cost", "{0},{1},{2}"), METRES),
        (lines("origin_id,destinatio,entry_cost,network_co,total_cost", "{0},{1},1,2,{2}"), METRES),
        (lines("Name,OriginID,Destinatio,Destinat_1,Total_Walk,Total_Mete", "{0} - {1},1,1,1,9,{2}"), {}),
        (lines("Name,OriginID,Destinatio,Destinat_1,Total_Time,Total_Dist", "{0} - {1},1,1,1,9,{km}"), {}),
        (lines("from,to,distance_m", "{0},{1},{2}") + "\na,3,9\nz,1,9", SKIP),
        ('"","X1","X2"\n"a",1.5,2\n"b - c",NA,0.25', {"files.distances.prefix": "X"}),
        ("ID,1,7,8,9,2\na,1.5,1,1,1,2\nb - c,Inf,1,1,1,0.25\nz,1,1,1,1,1", SKIP),
        (
            ",a,b - c,1,2\na,0,9,1.5,2\nb - c,9,0,-1,0.25\n1,9,9,0,9\n2,9,9,9,0",
            SKIP | {"files.distances.missing": [-1]},
        ),
    ],
)
def test_exports(tmp_path, text, keys):
    assert distances(tmp_path, text, keys) == EXPECTED


def osrm(folder, matrix, sources, destinations):
    def waypoints(latitudes):
        return [{"location": [8.001, lat], "distance": 71.5, "name": ""} for lat in latitudes]

    answer = {"code": "Ok", "distances": matrix, "durations": matrix}
    answer |= {"sources": waypoints(sources), "destinations": waypoints(destinations)}
    (folder / "table.json").write_text(json.dumps(answer))
    return {"data.distances": "table.json"}


def test_osrm_is_matched_by_order_and_checked_by_place(tmp_path):
    homes, sites, matrix = [50, 50.01], [50.02, 50.03], [[250, None], [2000, 1500]]
    assert distances(tmp_path, "", osrm(tmp_path, matrix, homes, sites)) == EXPECTED
    assert distances(tmp_path, "", osrm(tmp_path, [*zip(*matrix, strict=True)], sites, homes)) == EXPECTED
    square = [[9] * 4, [9] * 4, *([*row, 9, 9] for row in matrix)]
    assert distances(tmp_path, "", osrm(tmp_path, square, sites + homes, sites + homes)) == EXPECTED
    assert "lie elsewhere than '2', '1'" in refusal(tmp_path, osrm(tmp_path, matrix, homes, sites[::-1]), **TABLES)
    assert "the matrix is 1 by 2" in refusal(tmp_path, osrm(tmp_path, matrix[:1], homes[:1], sites), **TABLES)


def test_an_osrm_matrix_that_fits_either_way_is_said_aloud(tmp_path):
    (tmp_path / "table.json").write_text(json.dumps({"code": "Ok", "distances": [[250, 2000], [None, 1500]]}))
    keys = {"data.distances": "table.json"}
    assert 'set rows = "subzone" or rows = "site"' in read(tmp_path, keys, **TABLES).warnings[0]
    study = read(tmp_path, keys | {"files.distances.rows": "site"}, **TABLES)
    assert (distance_block(study, 0, 2).tolist(), study.warnings) == (EXPECTED, ())


def test_numbers_that_arcgis_made_up_are_not_taken_for_ids_in_silence(tmp_path):
    text = lines("Name,OriginID,DestinationID,DestinationRank,Total_Miles", "Location 1 - Location {1},{0},{1},1,1")
    assert "ArcGIS numbers its points itself" in read(tmp_path, **TABLES, distances=text).warnings[0]
    confirmed = {"columns.distances.subzone": "OriginID", "columns.distances.site": "DestinationID"}
    assert read(tmp_path, confirmed, **TABLES, distances=text).warnings == ()


def test_skipping_is_not_offered_for_an_id_that_became_a_number(tmp_path):
    assert refusal(tmp_path, **TABLES, distances="from,to,distance\na,01,1").endswith("keep the column as text")


def test_a_time_as_the_distance_is_said_aloud(tmp_path):
    text = lines("from_id,to_id,travel_time", "{0},{1},{km}")
    assert "'travel_time' is the distance" in read(tmp_path, **TABLES, distances=text).warnings[0]
    assert read(tmp_path, {"columns.distances.distance": "travel_time"}, **TABLES, distances=text).warnings == ()


@pytest.mark.parametrize(
    ("text", "keys", "cure"),
    [
        ("from,to_1,to_2\na,1,2", {}, 'set prefix = "to_"'),
        ("from,to,distance\na,3,1", {}, "set skip_unknown = true"),
        ("from,to,distance\na,1,1\na,02,1", SKIP, "lost its leading zeros"),
        ("from,to,distance\nx,3,1", SKIP, "no subzone of the study has a distance"),
    ],
)
def test_refusals(tmp_path, text, keys, cure):
    assert cure in refusal(tmp_path, keys, **TABLES, distances=text)


HOMES, SITES, KM = [50, 50.01], [50.02, 50.03], [[2.5, None], [1.25, 2.5]]
IN_ORDER = [[2.5, 1.25], [np.inf, 2.5]]


def openrouteservice(scale, query, homes=HOMES, moved=3):
    def waypoints(latitudes):
        return [lat and {"location": [8, lat], "snapped_distance": moved} for lat in latitudes]

    matrix = [[km and km * scale for km in row] for row in KM]
    return {"distances": matrix, "sources": waypoints(homes), "destinations": waypoints(SITES), "metadata": query}


def valhalla(homes=HOMES, sites=SITES):
    return {
        "sources_to_targets": [[{"distance": km, "time": km and 720 * km} for km in row] for row in KM],
        "sources": [{"lat": lat, "lon": 8} for lat in homes],
        "targets": [{"lat": lat, "lon": 8} for lat in sites],
        "units": "kilometers",
    }


def answered(folder, answer):
    (folder / "table.json").write_text(json.dumps(answer))
    return {"data.distances": "table.json"}


@pytest.mark.parametrize(
    ("answer", "keys", "factor"),
    [
        (openrouteservice(1000, {}), {}, 1),
        (openrouteservice(1, {"query": {"units": "km"}}, homes=[None, 50.01]), {}, 1),
        (valhalla(), {}, 1),
        (valhalla() | {"sources": [valhalla()["sources"]]}, {}, 1),
        (valhalla(), {"columns.distances.distance": "time"}, 720),
        ({"sources_to_targets": {"distances": KM}, "units": "miles"}, {"files.distances.rows": "subzone"}, 1.609344),
    ],
)
def test_other_routers(tmp_path, answer, keys, factor):
    study = read(tmp_path, answered(tmp_path, answer) | keys | {"categories.all.distance": -1e-3}, **TABLES)
    assert distance_block(study, 0, 2) == pytest.approx(factor * np.array(IN_ORDER))
    assert (study.distance_unit, study.warnings) == ("" if factor == 720 else "km", ())


@pytest.mark.parametrize(
    ("answer", "cause"),
    [
        (valhalla(sites=SITES[::-1]), "lie elsewhere than '2', '1'"),
        (valhalla(homes=[49, 49]), "on a map that covers the study"),
        (openrouteservice(1000, {}, moved=1500), "on a map that covers the study"),
        ({"error": {"code": 6004, "message": "Too many routes"}}, "Too many routes"),
        ({"code": "NoTable"}, "NoTable"),
        ({"sources_to_targets": [[1]]}, "no matrix of numbers"),
    ],
)
def test_answers_that_are_refused(tmp_path, answer, cause):
    assert cause in refusal(tmp_path, answered(tmp_path, answer), **TABLES)


def test_a_point_that_the_router_moved_far_is_named(tmp_path):
    (warning,) = read(tmp_path, answered(tmp_path, valhalla(homes=[49.996, 50.01])), **TABLES).warnings
    assert "moved these subzones by up to 0.44 km to reach a street: 'b - c'" in warning


def test_negative_distances(tmp_path):
    keys = osrm(tmp_path, [[2500, 3500], [-0.4, 2500]], HOMES, SITES)
    study = read(tmp_path, keys, **TABLES)
    assert distance_block(study, 0, 1).tolist() == [[2.5, 0]]
    assert "count as 0, such as -0.4 between subzone 'a' and site '2'" in study.warnings[0]
    keys = osrm(tmp_path, [[250, -5000], [2000, 1500]], HOMES, SITES)
    assert "list it in missing" in refusal(tmp_path, keys, **TABLES)
    assert distances(tmp_path, "", keys | {"files.distances.missing": [-5000]}) == EXPECTED
    text = "from,to,distance\na,1,-0.4\na,2,2"
    advised(refusal(tmp_path, **TABLES, distances=text), '"-0.4" = 0 under [values.distances.distance]')
    assert distances(tmp_path, text, {"values.distances.distance": {"-0.4": 0}})[0] == [0, 2]


@pytest.mark.parametrize("mark", [2147483647, 99999, 9999.9, 1e7])
def test_a_number_that_stands_for_no_route_is_named(tmp_path, mark):
    text = f"from,to,distance_m\na,1,2400\na,2,1300\nb - c,2,2500\nb - c,1,{mark}"
    (warning,) = read(tmp_path, **TABLES, distances=text).warnings
    assert f"{mark:.15g}" in warning
    study = read(tmp_path, {"files.distances.missing": [mark]}, **TABLES, distances=text)
    assert (study.distances.value.tolist(), study.warnings) == ([2.4, 1.3, 2.5], ())


@pytest.mark.parametrize(
    "header", ["OriginOID,Destinatio,Destinat_1,Total_Kilo", "OriginOID,Destinat_1,Destinatio,Total_Kilo"]
)
def test_a_rank_whose_heading_was_cut_is_not_the_site(tmp_path, header):
    text = f"{header}\na,1,2,1.25\na,2,1,2.5\nb - c,1,2,2.5"
    study = read(tmp_path, **TABLES, distances=text)
    assert distance_block(study, 0, 2).tolist() == IN_ORDER
    cure = advised(study.warnings[0], f'site = "{header.split(",")[2]}" under [columns.distances]')
    assert distances(tmp_path, text, cure) == IN_ORDER


def test_origins_that_may_be_the_sites(tmp_path):
    tables = TABLES | {"demand": "subzone,zone,lat,lon,parcels\n1,NA,50,8,1\n2,NA,50.01,8,1\n"}
    tables["distances"] = "from,to,distance\n1,1,3.5\n1,2,2.4\n2,1,2.3\n2,2,1.2"
    (warning,) = read(tmp_path, **tables).warnings
    turned = read(tmp_path, advised(warning, 'rows = "site" under [files.distances]'), **tables)
    assert (distance_block(turned, 0, 2).tolist(), turned.warnings) == ([[3.5, 2.3], [2.4, 1.2]], ())
    same_places = {"demand": "subzone,zone,lat,lon,parcels\n2,NA,50.02,8,1\n1,NA,50.03,8,1\n"}
    assert read(tmp_path, **tables | same_places).warnings == ()
    more_homes = {"demand": tables["demand"] + "3,NA,50,8,1", "distances": tables["distances"] + "\n1,3,3.6\n2,3,2.6"}
    assert distance_block(read(tmp_path, **tables | more_homes), 2, 3).tolist() == [[3.6, 2.6]]
