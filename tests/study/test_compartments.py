"""Compartments, `[operations]`, and the capacity that a service level gives."""

import numpy as np
import pytest
from scipy.stats import poisson

from cdp_benders.study.compartments import capacity_for, site_compartments
from cdp_benders.study.schema import Operations

from .helpers import read, refusal

MODULAR = "site_types.modular."
VENDOR = {MODULAR + "capacity": None, MODULAR + "compartments": [4, 8, 12], "operations.service_level": 0.95}


def test_a_study_without_the_keys_holds_nothing_of_them_and_follows_littles_law(tmp_path):
    study = read(tmp_path)
    assert (study.operations, study.sites.compartments, study.sites.sized_for_service) == (None, None, None)
    assert site_compartments(study).tolist() == [[3, 5, 7], [14, 0, 0]]  # 1.55 / 7 of 10, 20, 30 and 60, rounded up
    study = read(tmp_path, {"operations.days": 3, "operations.collection": [0.5, 0.5]})
    assert site_compartments(study).tolist() == [[5, 10, 15], [30, 0, 0]]


@pytest.mark.parametrize(
    ("cells", "capacity", "compartments", "fixed_cost"),
    [
        (",,", [10, 20, 30], [4, 8, 12], [3, 5, 6]),
        ("20,,", [20], [8], [5]),
        (",12|4,", [30, 10], [12, 4], [6, 3]),
        (",5|9|13,", [10, 20, 30], [5, 9, 13], [3, 5, 6]),
        ("25,,4", [25], [6], [4]),
        ("25,9,4", [25], [9], [4]),
    ],
)
def test_cells_pick_or_override_the_levels_of_a_type(tmp_path, cells, capacity, compartments, fixed_cost):
    sites = f"site,type,x,y,capacity,compartments,fixed_cost\ns,modular,0,0,{cells}\n"
    study = read(tmp_path, {MODULAR + "compartments": [4, 8, 12]}, sites=sites)
    found = study.sites.capacity, site_compartments(study), study.sites.fixed_cost
    assert [table[0].tolist() for table in found] == [capacity, compartments, fixed_cost]


def test_a_service_level_gives_a_capacity_only_where_there_is_none(tmp_path):
    sites = "site,type,x,y,compartments,capacity_now\na,modular,0,0,,8\nb,store,1,1,20,\n"
    study = read(tmp_path, VENDOR, sites=sites)
    derived = [capacity_for(count, study.operations) for count in (4, 8, 12)]
    assert study.sites.capacity.tolist() == [derived, [60, 0, 0]]
    assert study.sites.sized_for_service.tolist() == [True, False]
    assert study.sites.level_now.tolist() == [1, -1]
    # A larger locker passes more for each compartment, and none reaches Little's law at this level of service.
    each = np.array(derived) / [4, 8, 12]
    assert each[0] < each[1] < each[2] < 7 / 1.55


def test_a_column_of_compartments_can_still_be_named_as_the_capacity(tmp_path):
    study = read(tmp_path, {"columns.sites.capacity": "Compartments"}, sites="site,x,y,Compartments\ns,0,0,7.5\n")
    assert (study.sites.capacity.tolist(), study.sites.compartments) == ([[7.5]], None)


@pytest.mark.parametrize(("count", "level"), [(1, 0.5), (10, 0.99), (200, 0.9999)])
@pytest.mark.parametrize("weekdays", [[1.0], [3.0, 0.0, 1.0]])
def test_with_same_day_collection_the_capacity_is_poissons(count, level, weekdays):
    def fitting(demand):
        daily = demand * np.array(weekdays) / sum(weekdays)
        return poisson.sf(np.arange(count)[:, None], daily).sum() / demand

    operations = Operations(days=len(weekdays), weekdays=weekdays, collection=[1.0], service_level=level)
    capacity = capacity_for(count, operations)
    assert fitting(capacity * 1.0011) < level <= fitting(capacity) + 1e-8


@pytest.mark.parametrize(
    ("overrides", "cause"),
    [
        ({"operations.collection": [0.6, 0.3]}, "operations.collection: the shares sum to 0.9"),
        ({"operations.collection": [1.5, -0.5]}, "operations.collection.1 = -0.5"),
        ({"operations.weekdays": [1] * 5}, "operations.weekdays has 5 weight(s), but operations.days is 7"),
        ({"operations.weekdays": [0] * 7}, "operations.weekdays: the weights must sum to above 0"),
        ({"operations.overflow": "nearest"}, "must be 'home' or 'next'"),
        ({**VENDOR, "operations.service_level": 95}, "operations.service_level = 95: must be less than 1"),
        ({"choice.peak": 2}, "it belongs under [operations]"),
        ({MODULAR + "compartments": [4, 8]}, "site_types.modular: capacity has 3 levels, but compartments has 2"),
        ({MODULAR + "compartments": [4, 8.5, 9]}, "must be whole numbers"),
        ({MODULAR + "compartments": [4, np.nan, 9]}, "site_types.modular.compartments"),
        ({**VENDOR, "operations.service_level": None}, "give one, or set service_level, or plan_for"),
    ],
)
def test_a_fault_names_its_key_and_cause(tmp_path, overrides, cause):
    message = refusal(tmp_path, overrides)
    assert cause in message
    assert message.count("study.toml") + message.count("sites.csv") == 1


@pytest.mark.parametrize(("cell", "cause"), [("2.5", "must be whole"), ("2|3", "1 level(s), but compartments has 2")])
def test_a_fault_in_a_cell_names_its_row(tmp_path, cell, cause):
    message = refusal(tmp_path, sites=f"site,type,x,y,compartments\ns,store,0,0,{cell}\n")
    assert "row 2, column 'compartments'" in message
    assert cause in message
