from collections import Counter
from itertools import pairwise

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InputError, draw_sample
from cdp_benders.choice import draws, population, sample
from cdp_benders.choice.lists import merged
from cdp_benders.choice.population import Population
from cdp_benders.runtime import memory
from cdp_benders.study.distances import distance_block
from cdp_benders.study.study import Rankings

from ..instances import map_frames, map_study


def as_counter(lists):
    totals = Counter()
    for zone, parcels, (first, stop) in zip(lists.zone, lists.parcels, pairwise(lists.start), strict=True):
        totals[zone, tuple(lists.sites[first:stop])] += parcels
    return totals


def same_arrays(one, other):
    return all(np.array_equal(getattr(one, name), getattr(other, name)) for name in vars(one))


def logit_demand(frames, is_open):
    """Each open site's expected parcels and their variance for one scenario, from the tables alone."""
    sites, demand = frames["sites"][is_open], frames["demand"]
    distance = np.hypot(*(demand[axis].to_numpy()[:, None] - sites[axis].to_numpy() for axis in "xy"))
    mean = variance = 0
    for category in frames["categories"].values():
        appeal = category.get("attributes", {}).get("parking", 0) * sites["parking"].to_numpy()
        odds = np.exp((category["distance"] * distance + appeal - category.get("home", 0)) / frames["choice"]["scale"])
        share = odds / (1 + odds.sum(axis=1, keepdims=True))
        parcels = category["share"] * demand["parcels"].to_numpy()
        mean, variance = mean + parcels @ share, variance + parcels**2 @ (share * (1 - share))
    return mean, variance


def test_sampled_shares_agree_with_closed_form_logit_within_their_standard_error():
    errors = []
    for seed in range(40):
        frames = map_frames(seed, scenarios=2000)
        frames["choice"]["seed"] = seed
        frames["site_types"]["store"]["min_demand"] = 0
        is_open = np.random.default_rng(seed).permutation(5) <= seed % 5
        study, chosen = cdp_benders.study_from_frames(**frames), frames["sites"]["site"][is_open]
        mean, variance = logit_demand(frames, is_open)
        assert cdp_benders.evaluate(study, chosen, exact=True).sites["demand"][is_open].to_numpy() == pytest.approx(
            mean
        )
        errors.extend((cdp_benders.evaluate(study, chosen).sites["demand"][is_open] - mean) / np.sqrt(variance / 2000))
    assert np.abs(errors).max() < 4
    assert abs(np.mean(errors)) < 0.3
    assert 0.8 < np.std(errors) < 1.2


def test_a_seed_gives_one_sample_at_any_thread_count_and_row_order(monkeypatch):
    monkeypatch.setattr(population, "_BLOCK_CUSTOMERS", 50)
    monkeypatch.setattr(sample, "_MERGE_SIZE", 10)
    frames = map_frames(subzones=30)
    first = draw_sample(cdp_benders.study_from_frames(**frames), threads=1)
    for name in ("sites", "zones", "demand"):
        frames[name] = frames[name].sample(frac=1, random_state=1)
    frames["categories"] = dict(reversed(frames["categories"].items()))
    shuffled = cdp_benders.study_from_frames(**frames)
    assert same_arrays(first.lists, draw_sample(shuffled, threads=3).lists)
    assert first.fingerprint == draw_sample(shuffled).fingerprint
    assert not same_arrays(first.lists, draw_sample(shuffled, seed=1).lists)


@pytest.mark.parametrize("customers", [7, 50])
def test_block_size_changes_no_list(monkeypatch, customers):
    study = map_study(subzones=12)
    whole = draw_sample(study).lists
    monkeypatch.setattr(population, "_BLOCK_CUSTOMERS", customers)
    monkeypatch.setattr(sample, "_MERGE_SIZE", 10)
    pieces = draw_sample(study).lists
    assert len(pieces) == len(whole)
    assert as_counter(pieces) == pytest.approx(as_counter(whole))


def test_more_scenarios_extend_a_sample_and_more_sites_keep_its_draws():
    def utilities(frames):
        customers = Population(cdp_benders.study_from_frames(**frames))
        return customers.utilities(next(customers.blocks()))

    larger, smaller = map_frames(scenarios=30), map_frames(scenarios=10)
    smaller["sites"] = smaller["sites"][1:]
    assert np.array_equal(utilities(larger)[:, :10, 1:], utilities(smaller))


@pytest.mark.parametrize("choice", [{}, {"scale": 1e-4}, {"scale": 50.0}, {"max_distance": 3.0}])
def test_the_quick_logit_kernel_ranks_as_the_utilities_do(choice):
    frames = map_frames(sites=12, scenarios=300, **choice)
    frames["categories"]["keen"]["home"] = -1.0
    customers = Population(cdp_benders.study_from_frames(**frames))
    block = next(customers.blocks())
    utilities, lists = customers.utilities(block).reshape(-1, 13), customers.lists(block)
    expected = [order[: order.index(12)] for order in np.argsort(-utilities, axis=1).tolist()]
    assert [lists.sites[first:stop].tolist() for first, stop in pairwise(lists.start)] == expected
    assert np.array_equal(draws.rank_above_home(utilities)[1], lists.sites)


@pytest.mark.parametrize("seed", range(5))
def test_merging_adds_up_equal_lists_and_no_others(seed):
    rng = np.random.default_rng(seed)
    start = np.append(0, rng.integers(0, 4, 3000).cumsum())
    sites, zone = rng.integers(0, 6, start[-1], np.int32), rng.integers(0, 3, 3000, np.int32)
    lists = Rankings(zone=zone, parcels=rng.random(3000), start=start, sites=sites)
    expected = {key: parcels for key, parcels in as_counter(lists).items() if key[1]}
    assert len(merged(lists)) == len(expected)
    assert as_counter(merged(lists)) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("metric", "expected"), [("euclidean", [111.19508, 6671.70481]), ("manhattan", [111.19508, 10007.55722])]
)
def test_distances_on_the_sphere(metric, expected):
    """One degree of a meridian; and from 60° north over the pole, or along the parallel, to the far side."""
    frames = map_frames(sites=2, subzones=1, metric=metric)
    frames["demand"] = frames["demand"].drop(columns=["x", "y"]).assign(lat=60.0, lon=-90.0)
    frames["sites"] = frames["sites"].drop(columns=["x", "y"]).assign(lat=[61.0, 60.0], lon=[-90.0, 90.0])
    assert distance_block(cdp_benders.study_from_frames(**frames), 0, 1)[0] == pytest.approx(expected)


def test_a_pair_absent_from_the_distance_table_is_out_of_reach():
    table = pd.DataFrame({"subzone": ["a0", "a1"], "site": ["s1", "s2"], "distance": [0.5, 0.5]})
    lists = draw_sample(cdp_benders.study_from_frames(**map_frames(), distances=table)).lists
    assert set(as_counter(lists)) == {(0, (1,)), (1, (2,))}


@pytest.mark.parametrize(
    ("options", "cause"),
    [({"scenarios": 0}, "scenarios must"), ({"seed": -1}, "seed must"), ({"scenarios": 10**12}, "the limit is")],
)
def test_bad_options_are_refused(options, cause):
    with pytest.raises(InputError, match=cause):
        draw_sample(map_study(), **options)


def test_a_sample_too_large_for_memory_is_refused(monkeypatch):
    monkeypatch.setattr(memory, "available_memory", lambda: 1e8)
    with pytest.raises(InputError, match="GB of memory"):
        draw_sample(map_study(sites=30), scenarios=10**6)
