import bz2
import itertools
import random
import re

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InputError
from cdp_benders.choice.fingerprint import fingerprint
from cdp_benders.study import limits
from cdp_benders.study.distances import distance_block, distances_from
from cdp_benders.study.reading import read_study

from .towns import Town, degrees, river_town, walk


def metres(study):
    return 1000 * distance_block(study, 0, len(study.demand.subzones))


def about(*rows):
    return pytest.approx(np.array(rows, float), abs=0.1)


@pytest.mark.parametrize(
    ("file", "writing"),
    [("town.osm.pbf", {}), ("town.osm", {"ways_first": True}), ("town.osm", {"sign": -1})],
    ids=["pbf", "overpass", "editor"],
)
def test_a_walk_goes_round_by_the_bridge_and_counts_both_legs(tmp_path, file, writing):
    homes, sites = [(900, -20), (1030, -40)], [(900, 110), (850, 10)]
    study = walk(tmp_path, river_town(), homes, sites, {"data.streets": file}, **writing)
    assert metres(study) == about(
        [20 + 900 + 100 + 900 + 10, 20 + 50 + 10], [50 + 1000 + 100 + 900 + 10, 50 + 150 + 10]
    )
    assert (study.distance_unit, study.warnings) == ("km", ())


@pytest.mark.parametrize(
    ("way", "node", "passes"),
    [
        ({"highway": "primary", "oneway": "-1"}, {}, True),
        ({"highway": "primary", "oneway": "yes"}, {"barrier": "gate"}, True),
        ({"highway": "service", "access": "private", "foot": "yes"}, {}, True),
        ({"highway": "cycleway", "foot": "designated"}, {"barrier": "gate", "access": "no", "foot": "yes"}, True),
        ({"highway": "motorway"}, {}, False),
        ({"highway": "trunk", "motorroad": "yes"}, {}, False),
        ({"highway": "primary", "foot": "no"}, {}, False),
        ({"highway": "service", "access": "private"}, {}, False),
        ({"highway": "construction", "foot": "yes"}, {}, False),
        ({"highway": "path"}, {"barrier": "gate", "access": "private"}, False),
    ],
)
def test_access_tags_open_or_close_a_second_bridge(tmp_path, way, node, passes):
    town = river_town().way((1000, 0), (1000, 60), (1000, 100), **way)
    town.node((1000, 60), **node)
    assert metres(walk(tmp_path, town, [(990, 0)], [(990, 100)])) == about([120 if passes else 2080])


def test_a_fragment_is_passed_over_but_an_island_is_not(tmp_path):
    town = river_town().way((400, -90), (450, -90), highway="path").way((0, 900), (1000, 900), highway="residential")
    study = walk(tmp_path, town, [(420, -100), (0, 900)], [(500, 0), (700, 900)])
    assert metres(study) == about([180, np.inf], [np.inf, 700])


def test_a_way_is_broken_where_the_extract_lacks_a_node(tmp_path):
    town = river_town().way((1000, 0), (1000, 30), (1000, 50), (1000, 70), (1000, 100), highway="path")
    assert metres(walk(tmp_path, town, [(990, 0)], [(990, 100)], without=[(1000, 50)])) == about([2080])


@pytest.mark.parametrize("seed", range(6))
def test_walks_are_the_shortest_paths_of_a_plain_graph(tmp_path, seed):
    rng, town, pieces = random.Random(seed), Town(), []
    places = [(rng.randrange(3000), rng.randrange(3000)) for _ in range(25)]
    for way in [places, *(rng.choices(places, k=rng.randint(2, 4)) for _ in range(6))]:
        town.way(*way, highway="path")
        pieces += [np.array(pair, float) for pair in itertools.pairwise(way) if pair[0] != pair[1]]
    points = [(rng.uniform(0, 3000), rng.uniform(0, 3000)) for _ in range(18)]
    # Floyd and Warshall's method, with a node for each place and for each point's foot on its nearest piece.
    node, legs, cuts = {place: n for n, place in enumerate(places)}, [], [[] for _ in pieces]
    for number, point in enumerate(np.array(points), len(places)):
        feet = [a + np.clip((point - a) @ (b - a) / ((b - a) @ (b - a)), 0, 1) * (b - a) for a, b in pieces]
        away = np.linalg.norm(feet - point, axis=1)
        cuts[away.argmin()].append((number, feet[away.argmin()]))
        legs.append(away.min())
    shortest = np.full((len(places) + len(points),) * 2, np.inf)
    for ends, feet in zip(pieces, cuts, strict=True):
        for (one, here), (other, there) in itertools.product(
            [*((node[tuple(end)], end) for end in ends), *feet], repeat=2
        ):
            shortest[one, other] = min(shortest[one, other], np.linalg.norm(here - there))
    for middle in range(len(shortest)):
        shortest = np.minimum(shortest, shortest[:, [middle]] + shortest[middle])
    expected = (shortest[len(places) :, len(places) :] + np.add.outer(legs, legs))[:10, 10:]
    reach = [None, 1.2][seed % 2]
    expected[expected > 1000 * (reach or np.inf)] = np.inf
    study = walk(tmp_path, town, points[:10], points[10:], {"choice.max_distance": reach})
    assert metres(study) == pytest.approx(expected, abs=1)
    assert 1000 * distances_from(study, study.demand.coordinates) == pytest.approx(metres(study))


def test_a_search_ends_where_the_odds_vanish_but_coverage_looks_on(tmp_path):
    homes, sites = [(900, 0), (0, 100)], [(900, 100)]
    study = walk(tmp_path, river_town(), homes, sites, {"categories.all.distance": -10})
    assert metres(study) == about([np.inf], [900])
    assert cdp_benders.evaluate(study, ["0"], exact=True).subzones["nearest_distance"].tolist() == pytest.approx(
        [1.9, 0.9], abs=1e-4
    )
    keen = walk(tmp_path, river_town(), homes, sites, {"categories.all.distance": -10, "categories.all.home": -5})
    assert metres(keen) == about([1900], [900])


def test_the_fingerprint_covers_the_streets(tmp_path):
    bridged = river_town().way((1000, 0), (1000, 100), highway="path")
    one, other = (fingerprint(walk(tmp_path, town, [(900, 0)], [(900, 100)])) for town in (river_town(), bridged))
    assert [part for part in one if one[part] != other[part]] == ["distances"]


def test_rivals_and_orders_walk_too(tmp_path):
    walk(tmp_path, river_town(), [(900, 0)], [(0, 0)])
    rows = ["site,lat,lon,status", "a,{},{},open".format(*degrees(100, 0)), "r,{},{},rival".format(*degrees(900, 100))]
    (tmp_path / "sites.csv").write_text("\n".join(rows))
    study = read_study(tmp_path)
    assert (metres(study), metres(study.rivals_alone)) == (about([800]), about([1900]))
    # Half of those next to the site use it, and a fifth of those across the river, 1 km away on foot.
    orders = [
        (*degrees(*place), choice, n)
        for place, a, home in (((100, 0), 50, 50), ((800, 100), 20, 80))
        for choice, n in (("a", a), ("home", home))
    ]
    fit = cdp_benders.fit(tmp_path, orders=pd.DataFrame(orders, columns=["lat", "lon", "choice", "parcels"]))
    assert fit.to_dict()["categories"]["all"]["distance"] == pytest.approx(np.log(20 / 80), rel=1e-3)


def test_points_far_from_streets_are_named_and_a_study_elsewhere_is_refused(tmp_path):
    (warning,) = walk(tmp_path, river_town(), [(0, 0), (500, -600)], [(9, 0)]).warnings
    assert "these subzones lie far from any street, up to 0.60 km" in warning
    assert warning.endswith("'1'")
    with pytest.raises(InputError, match=r"town\.osm\.pbf: the extract does not cover the study.*these sites"):
        walk(tmp_path, river_town(), [(0, 0)], [(0, 9000)])


@pytest.mark.parametrize("file", ["town.osm.pbf", "town.osm"])
def test_a_cut_off_extract(tmp_path, file):
    walk(tmp_path, river_town(), [(0, 0)], [(9, 0)], {"data.streets": file})
    data = (tmp_path / file).read_bytes()
    for length in (0, 2, len(data) // 2, len(data) - 9):
        (tmp_path / file).write_bytes(data[:length])
        with pytest.raises(InputError, match=f"{file}: the extract .*cut off"):
            read_study(tmp_path, overrides={"data.streets": file})


def test_limits_and_missing_keys(tmp_path, monkeypatch):
    walk(tmp_path, river_town(), [(0, 0), (5, 0)], [(9, 0)])
    for overrides, cause in (({"data.streets": None}, "set streets"), ({"data.distances": "d.csv"}, "not both")):
        with pytest.raises(InputError, match=cause):
            read_study(tmp_path, overrides=overrides)
    monkeypatch.setitem(limits.MAX_ROWS, "distances", 1)
    with pytest.raises(InputError, match="set max_distance"):
        read_study(tmp_path)


def test_an_extract_is_a_table_too(tmp_path):
    town = river_town().square(700, -60, 10, amenity="parking", capacity="12", type="surface")
    town.way((0, 200), (40, 200), (40, 240)).way((40, 240), (0, 240), (0, 200))
    town.relations.append(([len(town.ways) - 1, len(town.ways)], {"type": "multipolygon", "building": "yes"}))
    town.square(600, 400, 5, building="shed")
    keys = {"data.sites": "town.osm.pbf", "data.demand": "town.osm.pbf", "files.demand.keep": {"building": True}}
    with pytest.raises(InputError, match=r"Set keep under \[files.sites\]"):
        walk(tmp_path, town, [], [], keys)
    keys |= {"files.sites.keep": {"shop": ["kiosk"], "amenity": "parking"}}
    shed = [(600 + x, 400 + y) for x in (-5, 5) for y in (-5, 5)]
    study = walk(tmp_path, town, [], [], keys, without=shed)
    assert (study.sites.names, study.sites.capacity[:, 0].tolist()) == (
        ("Kiosk 0", "Kiosk 100", ""),
        [np.inf, np.inf, 12],
    )
    assert study.sites.coordinates[2] == pytest.approx(degrees(700, -60), abs=1e-7)
    assert (len(study.demand.subzones), study.demand.subzones[0], study.baseline_cost) == (79, "relation/1", 79 * 400)
    assert study.demand.coordinates[0] == pytest.approx(degrees(20, 220), abs=1e-7)
    assert ["lacks their nodes" in study.warnings[0], "'12' overrides the capacity" in study.warnings[1]] == [True] * 2


def test_exports_of_editors_and_of_overpass(tmp_path):
    town = Town().way((0, 0), (100, 0), highway="path").way((0, 0), (0, 50), (100, 50), (100, 0), highway="path")
    keys, file = {"data.streets": "town.osm"}, tmp_path / "town.osm"
    assert metres(walk(tmp_path, town, [(0, 0)], [(100, 0)], keys)) == about([100])
    text = file.read_text()

    def study_of(xml):
        file.write_bytes(xml if isinstance(xml, bytes) else xml.encode())
        return read_study(tmp_path, overrides=keys)

    assert metres(study_of(text.replace('<way id="1"', "<way id='1' action='delete'"))) == about([200])
    barred = '<way id="1"><tag k="access" v="agricultural;forestry"/>'
    assert metres(study_of(text.replace('<way id="1">', barred))) == about([200])
    places = dict(re.findall(r'<node id="(\d+)"([^/]*)/>', text))
    out_geom = re.sub(r'<nd ref="(\d+)"', lambda nd: nd[0] + places[nd[1]], re.sub("<node .*", "", text))
    assert metres(study_of(out_geom)) == about([100])
    with pytest.raises(InputError, match="cut off, as Overpass"):
        study_of(text.replace("</osm>", "<remark> runtime error: Query timed out </remark></osm>"))
    with pytest.raises(InputError, match="unpack it"):
        study_of(bz2.compress(text.encode()))


@pytest.mark.parametrize("seed", range(3))
def test_one_search_from_all_sites_finds_each_homes_nearest(tmp_path, seed):
    rng = np.random.default_rng(seed)
    homes, sites = (rng.uniform((0, -60), (1000, 160), (count, 2)).tolist() for count in (30, 2 + 3 * seed))
    study = walk(tmp_path, river_town(), homes, sites)
    network = study.streets.network
    site, length = network.nearest(network.join(study.demand.coordinates), network.join(study.sites.coordinates))
    assert 1000 * length == pytest.approx(metres(study).min(axis=1))
    assert site.tolist() == metres(study).argmin(axis=1).tolist()
