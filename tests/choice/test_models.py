"""Every choice model against its formula, in the sample's lists and through `solve`."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.choice.population import Population
from cdp_benders.options import METHODS

from ..expectation import expected_demand, levels_of, mean_utilities, true_saving
from ..instances import best_saving, map_frames, map_study

MODELS = {
    "log distance": {"distance_term": "log"},
    "limited reach": {"max_distance": 3.0},
    "lognormal taste": {"model": "mixed_logit"},
    "normal taste": {"model": "mixed_logit", "mixing": "normal"},
    "random taste for log distance": {"model": "mixed_logit", "distance_term": "log"},
    "nested": {"model": "nested_logit", "nests": {"store": 0.3, "regular": 0.7}},
    "nested within reach": {"model": "nested_logit", "nests": {"store": 0.05, "regular": 0.95}, "max_distance": 4.0},
    "one nest": {"model": "nested_logit", "site_nest": 0.4, "max_distance": 4.0},
    "probit": {"model": "probit"},
}
every_model = pytest.mark.parametrize("name", MODELS)


def study_of(name, **choice):
    frames = map_frames(seed=2, **MODELS[name], **choice)
    if frames["choice"].get("model") == "mixed_logit":
        frames["categories"]["keen"]["distance_sd"] = 0.2
        frames["categories"]["reluctant"]["distance_sd"] = 0.5
    return cdp_benders.study_from_frames(**frames)


def normal_errors(customers):
    """Probit with the test studies' scale, as a user would write it."""
    return customers.mean_utility + 0.7 * customers.rng.normal(size=(customers.scenarios, len(customers.sites) + 1))


def sampled_demand(study, lists, is_open):
    demand = np.zeros((len(study.sites), len(study.zones)))
    for zone, parcels, first, stop in zip(lists.zone, lists.parcels, lists.start, lists.start[1:], strict=False):
        choices = [site for site in lists.sites[first:stop] if is_open[site]]
        demand[choices[:1], zone] += parcels
    return demand


def largest_error(study, sample):
    """In standard errors (bounded from above), over several sets of open sites, which tests whole rankings."""
    errors = []
    for is_open in np.array([[1, 1, 1, 1, 1], [1, 0, 0, 1, 0], [0, 1, 1, 1, 0], [0, 0, 0, 0, 1]], bool):
        expected = expected_demand(study, is_open)
        variance = study.demand.parcels.max() * (expected + 0.01) / sample.scenarios
        errors.append((np.abs(sampled_demand(study, sample.lists, is_open) - expected) / np.sqrt(variance)).max())
    return max(errors)


@every_model
def test_sampled_choices_follow_the_formula(name):
    study = study_of(name)
    sample = cdp_benders.draw_sample(study, scenarios=30_000)
    assert largest_error(study, sample) < 4
    assert largest_error(map_study(seed=2), sample) > 10


def test_the_two_laws_of_taste_are_told_apart():
    sample = cdp_benders.draw_sample(study_of("normal taste"), scenarios=30_000)
    assert largest_error(study_of("lognormal taste"), sample) > 10


def test_a_users_sampler_replaces_the_model():
    sample = cdp_benders.draw_sample(map_study(seed=2), scenarios=30_000, sampler=normal_errors)
    assert largest_error(study_of("probit"), sample) < 4


def test_a_users_sampler_sees_the_studys_utilities():
    study, seen = study_of("log distance", max_distance=4.0), []
    cdp_benders.draw_sample(study, sampler=lambda customers: seen.append(customers) or normal_errors(customers))
    distance, _, means = mean_utilities(study)
    assert len(seen) == study.demand.parcels.size
    for customers in seen:
        row, category = study.demand.subzones.index(customers.subzone), list(study.categories).index(customers.category)
        assert customers.mean_utility == pytest.approx(means[category][row])
        assert customers.distance == pytest.approx(np.where(distance[row] <= 4, distance[row], np.inf))


@pytest.mark.parametrize(("answer", "cause"), [(np.zeros(3), "shape"), (np.full((20, 6), np.nan), "NaN")])
def test_a_faulty_sampler_is_named(answer, cause):
    with pytest.raises(cdp_benders.InputError, match=f"utility sampler.*{cause}"):
        cdp_benders.draw_sample(map_study(), sampler=lambda _: answer)


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize("name", ["log distance", "lognormal taste", "nested", "probit", "sampler"])
def test_every_method_finds_the_optimum_of_every_model(name, method):
    study = map_study(seed=2) if name == "sampler" else study_of(name)
    sample = cdp_benders.draw_sample(study, scenarios=2, sampler=normal_errors if name == "sampler" else None)
    result = cdp_benders.solve(study, sample=sample, method=method, gap=0, threads=1)
    assert result.savings == pytest.approx(best_saving(study, sample.lists))
    assert result.savings > 0


@every_model
def test_the_out_of_sample_saving_is_that_of_the_model(name):
    study = study_of(name)
    result = cdp_benders.solve(study, scenarios=400)
    estimate, truth = result.out_of_sample, true_saving(study, levels_of(result))
    assert result.model == study.choice.model
    if study.choice.model == "logit" or study.choice.site_nest:
        assert (estimate.method, estimate.low, estimate.high) == ("closed_form", estimate.savings, estimate.savings)
        assert estimate.savings == pytest.approx(truth)
    else:
        assert (estimate.method, estimate.scenarios) == ("fresh_sample", 4000)
        assert abs(estimate.savings - truth) < estimate.high - estimate.low < 0.1 * truth


def test_a_users_sampler_is_never_judged_by_closed_form_logit(tmp_path):
    study = map_study(seed=2)
    sample = cdp_benders.draw_sample(study, scenarios=400, sampler=normal_errors)
    result = cdp_benders.solve(study, sample=sample)
    estimate, width = result.out_of_sample, result.out_of_sample.high - result.out_of_sample.low
    assert (result.model, estimate.method) == ("custom", "fresh_sample")
    assert abs(estimate.savings - true_saving(study_of("probit"), levels_of(result))) < width
    assert abs(estimate.savings - true_saving(study, levels_of(result))) > 2 * width

    cdp_benders.write_sample(sample, tmp_path / "own.h5")
    stored = cdp_benders.solve(study, sample=tmp_path / "own.h5")
    assert stored.savings == result.savings
    assert stored.out_of_sample is stored.mean_distance is stored.to_dict()["out_of_sample_savings"] is None
    assert "drawn by a utility sampler" in stored.summary()


@pytest.mark.parametrize("name", ["log distance", "probit"])
def test_a_distance_table_gives_the_same_estimate_as_coordinates(name):
    study, frames = study_of(name), map_frames(seed=2, **MODELS[name])
    table = pd.DataFrame(mean_utilities(study)[0], pd.Index(study.demand.subzones, name="subzone"), study.sites.ids)
    tabled = cdp_benders.study_from_frames(**frames, distances=table.reset_index())
    tabled = replace(tabled, sites=replace(tabled.sites, coordinates=None))
    one, other = (cdp_benders.evaluate(each, ["s1", "s4"]) for each in (study, tabled))
    assert other.out_of_sample.savings == pytest.approx(one.out_of_sample.savings)
    assert other.mean_distance == pytest.approx(one.mean_distance)


@every_model
@pytest.mark.parametrize("scale", [0.3, 5.0])
def test_leaving_out_sites_below_home_loses_none_above_it(name, scale):
    customers = Population(study_of(name, scenarios=2000, scale=scale))
    block = next(customers.blocks())
    whole, quick = (customers.market_utilities(block, contenders_only=only) for only in (False, True))
    left_out = quick != whole
    assert left_out.any()
    assert np.isneginf(quick[left_out]).all()
    assert (whole < whole[..., -1:])[left_out].all()
