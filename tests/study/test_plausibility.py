"""Warnings about valid input."""

import pytest

from .helpers import RANKED, TABLES, contents, read, refusal

DEMAND = "subzone,zone,lat,lon,parcels\na,NA,45.5,-73.6,10\nb,NA,45.51,-73.61,10\n"
SITES = "site,type,lat,lon\ns,store,45.5,-73.6\nt,store,45.51,-73.6\nu,store,45.5,-73.61\n"
METRES = "subzone,site,distance\na1,s2,0\na2,s10,800\na10,s2,1200\n"
COSTLY = {"site_types.store.fixed_cost": 106, "site_types.modular.fixed_cost": [16, 32, 48]}


@pytest.mark.parametrize(
    ("overrides", "tables", "expected"),
    [
        ({}, {"distances": METRES}, 'unit = "m"'),
        ({}, {"sites": "site,type,x,y\ns,store,900,400"}, "divide the coefficients by 1000"),
        ({"choice.max_distance": 0.5}, {}, "Almost nobody reaches any site"),
        ({}, {"sites": SITES.replace("lat,lon", "lon,lat"), "demand": DEMAND}, "look swapped"),
        ({}, {"sites": SITES + "v,store,-73.6,45.5", "demand": DEMAND}, "or a lost sign: 'v'"),
        ({}, {"sites": SITES.replace("lat,lon", "y,x"), "demand": DEMAND.replace("lat,lon", "y,x")}, "like degrees"),
        (COSTLY, {}, "does not cover its fixed cost"),
        ({}, {"sites": "site,x,y,capacity\ns,0,0,5"}, "check cost_factor"),
        ({}, {"site_costs": "site,zone,cost\ns2,NA,4\ns2,007,3\ns10,NA,4\ns10,007,3"}, "No site can ever pay"),
        ({"site_types.store.min_demand": 61}, {}, "can never open"),
        ({}, {"distances": "subzone,site,distance\na10,s2,1\na2,s2,1"}, "nobody reaches them: 's10'"),
        ({}, {"distances": "subzone,site,distance\na1,s2,1\na2,s10,1"}, "33% of all parcels: 'a10'"),
        ({}, {"sites": "site,type,x,y,Weekly fixed cost\ns,store,0,0,5"}, 'set fixed_cost = "Weekly fixed cost"'),
        ({}, {"demand": TABLES["demand"].replace("a1,", "Total north,")}, "row 2: this looks like a totals row"),
        ({}, {"demand": TABLES["demand"].replace("a10,", "Nord Ergebnis,")}, "row 3: this looks like a totals row"),
        ({}, {"demand": TABLES["demand"].replace("30.5", "1.620")}, "'1.620' is read as 1.62"),
        ({}, {"sites": 'site,name,type,x,y\ns,"Hall,store,0,0\nt,Pipe 24",store,1,1\n'}, "swallowed 1 row(s)"),
        ({"choice.model": "mixed_logit"}, {}, "mixed_logit is plain logit"),
        ({"choice.model": "nested_logit"}, {}, "nested_logit is plain logit"),
        ({}, {"sites": "site,type,x,y,capcity\ns,store,0,0,5"}, "'capcity' is ignored; did you mean 'capacity'?"),
        ({}, {"demand": "subzone,zone,x,y,parcels\na,NA,0,0,0"}, "no parcels"),
        ({}, {"demand": TABLES["demand"] + "Total,NA,1,1,7"}, "row 5: this looks like a totals row"),
        ({"data.demand": None}, {"rankings": "zone,parcels,ranking\nNA,9,s2"}, "[categories] are ignored"),
        (
            RANKED,
            {"rankings": "zone,parcels,ranking\nNA,18,\n" + "NA,2,s2\n" * 9},
            "row 2, column 'parcels': this is the sum of all other rows",
        ),
    ],
)
def test_one_warning_names_the_mistake(tmp_path, overrides, tables, expected):
    (warning,) = read(tmp_path, overrides, **tables).warnings
    assert expected in warning


@pytest.mark.parametrize(
    ("overrides", "tables"),
    [
        ({}, {"sites": SITES, "demand": DEMAND}),
        ({"files.distances.unit": "m"}, {"distances": METRES}),
        ({"categories.all.distance": -0.0005}, {"distances": METRES}),
        ({}, {"distances": "subzone,site,Distance [Meter]\n" + METRES.partition("\n")[2]}),
        ({"files.demand.decimal": "."}, {"demand": TABLES["demand"].replace("30.5", "1.620")}),
        ({}, {"demand": TABLES["demand"].replace("a1,", "Summerhill,")}),
        ({}, {"sites": 'site,name,type,x,y\ns,"Hall,\nupstairs",store,0,0\n'}),
        (COSTLY | {"site_types.store.fixed_cost": 104}, {}),
        (COSTLY, {"site_costs": "site,zone,cost\ns2,NA,0"}),
    ],
)
def test_the_same_study_put_right_has_none(tmp_path, overrides, tables):
    assert read(tmp_path, overrides, **tables).warnings == ()


@pytest.mark.parametrize(
    ("table", "row"),
    [("demand", "Total,,,,60.5"), ("demand", ",,,,60.5"), ("demand", "Summe,,,,61"), ("zones", "Grand Total,6.5")],
)
def test_a_totals_row_is_left_out(tmp_path, table, row):
    study = read(tmp_path, **{table: TABLES[table] + row})
    assert contents(study) == contents(read(tmp_path))
    assert "this totals row is left out" in study.warnings[0]


def test_a_shop_called_total_is_a_site(tmp_path):
    study = read(tmp_path, sites=TABLES["sites"] + "Total,store,1,1")
    assert ("Total" in study.sites.ids, study.warnings) == (True, ())
    assert "a number is missing" in refusal(tmp_path, sites=TABLES["sites"] + "Total,store,,")


def test_a_misspelt_section_hides_no_fault_of_a_table(tmp_path):
    message = refusal(tmp_path, {"limit.max_sites": 2}, demand=TABLES["demand"].replace("30.5", "-1"))
    assert ("did you mean 'limits'" in message, "-1 is negative" in message) == (True, True)


def test_levels_that_disagree_in_a_type_are_blamed_on_the_type(tmp_path):
    assert "[site_types.modular]" in refusal(tmp_path, {"site_types.modular.capacity": 10})


def test_an_impossible_latitude_is_an_error(tmp_path):
    assert "swapped?" in refusal(tmp_path, demand=DEMAND, sites="site,type,lat,lon\ns,store,-123.1,49.3")


def test_coordinates_for_maps_may_have_gaps(tmp_path):
    study = read(tmp_path, RANKED, sites=SITES + "v,store,,", rankings="zone,parcels,ranking\nNA,9,s")
    assert study.sites.coordinates is None
    assert "row 5: coordinates are missing" in study.warnings[0]
