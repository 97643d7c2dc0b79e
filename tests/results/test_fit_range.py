"""The range of a plan's saving under fitted coefficients."""

import numpy as np
import pandas as pd
import pytest

from cdp_benders import evaluate, fit, read_study, write_fit
from cdp_benders.report.page import render_report

from ..fitting.carrier import TRUTH, Carrier

NEW = ["s0", "s1", "s2"]


@pytest.fixture
def carrier():
    carrier = Carrier(sites=10)
    carrier.sites["capacity"] = [1e6] * 7 + [300] * 3
    return carrier


def fit_before_the_new_sites(carrier, study):
    places = carrier.places(800)
    distances = carrier.distances(places)
    distances[:, : len(NEW)] = np.inf
    carrier.sites.loc[carrier.sites["site"].isin(NEW), "status"] = "candidate"
    return fit(study(), carrier.choose(places, distances))


def test_the_range_is_that_of_coefficients_drawn_from_the_fit(carrier):
    study = fit_before_the_new_sites(carrier, carrier.study).study
    result = evaluate(study, NEW, exact=True)
    distances, fitted = carrier.distances(carrier.demand), study.fitted["all"]

    def saving(coefficients, first):
        odds = np.exp(
            carrier.utilities(distances, dict(zip(("distance", "home", "parking"), coefficients, strict=True)))
        )
        demand = carrier.demand["parcels"].to_numpy() @ (odds[:, first:-1] / odds[:, first:].sum(axis=1, keepdims=True))
        return (2 * np.minimum(demand, carrier.sites["capacity"].to_numpy()[first:]) - 10).sum()

    draws = carrier.rng.multivariate_normal(fitted.estimates, fitted.covariance, 3000)
    plan, today = (np.array([saving(one, first) for one in draws]) for first in (0, len(NEW)))
    for found, drawn in ((result.fit_savings_range, plan), (result.fit_added_savings_range, plan - today)):
        low, high = np.quantile(drawn, [0.025, 0.975])
        assert found == pytest.approx((low, high), abs=0.06 * (high - low))
    for text in (result.summary(), render_report(result)):
        assert "The uncertainty of the fitted coefficients allows a saving of" in text


@pytest.mark.parametrize("change", [{"categories.all.home": 2}, {"choice.scale": 2}, {"choice.model": "probit"}])
def test_a_changed_model_gets_no_range(carrier, tmp_path, change):
    write_fit(fit_before_the_new_sites(carrier, lambda: carrier.folder(tmp_path)), tmp_path / "fitted")
    assert evaluate(read_study(tmp_path / "fitted"), NEW).to_dict()["fit_savings_range"] is not None
    result = evaluate(read_study(tmp_path / "fitted", overrides=change), NEW, scenarios=5)
    assert result.fit_savings_range is None
    assert "changed after it was fitted" in result.summary()


def saving_under(carrier, classes, nest):
    """Of all sites, for pairs of a share and its coefficients."""
    chances = sum(
        share * carrier.chances(carrier.demand, dict(zip(TRUTH, own, strict=True)), nest) for share, own in classes
    )
    demand = carrier.demand["parcels"].to_numpy() @ chances[:, :-1]
    return (2 * np.minimum(demand, carrier.sites["capacity"].to_numpy()) - 10).sum()


def test_the_range_allows_for_the_nest_and_the_classes_shares(carrier, tmp_path):
    orders = carrier.two_classes(700, nest=0.5)
    write_fit(fit(carrier.folder(tmp_path), orders, nest=True, classes=2), tmp_path / "fitted")
    study = read_study(tmp_path / "fitted")
    fitted = study.fitted["class_1"]
    draws = carrier.rng.multivariate_normal(fitted.estimates, fitted.covariance, 600)
    drawn = [saving_under(carrier, [(one[6], one[:3]), (one[7], one[3:6])], one[8]) for one in draws]
    low, high = np.quantile(drawn, [0.025, 0.975])
    assert evaluate(study, []).fit_savings_range == pytest.approx((low, high), abs=0.08 * (high - low))
    for change in ({"choice.site_nest": 0.9}, {"categories.class_1.share": 0.5, "categories.class_2.share": 0.5}):
        assert evaluate(read_study(tmp_path / "fitted", overrides=change), []).fit_savings_range is None


def test_a_nest_at_its_bound_can_only_lower_the_saving_of_a_dense_plan():
    carrier = Carrier(sites=30)
    carrier.sites.loc[6:, ["x", "y"]] = 3.0
    candidates = carrier.sites[6:].assign(status="candidate")
    carrier.sites = carrier.sites[:6]
    orders = carrier.draw(carrier.places(1500), nest=1.4)
    carrier.sites = pd.concat([carrier.sites, candidates])
    plain, nested = (
        evaluate(fit(carrier.study(), orders, nest=nest).study, candidates["site"]) for nest in (False, True)
    )
    assert nested.study.choice.site_nest == 1
    assert nested.savings == pytest.approx(plain.savings, rel=1e-4)
    assert nested.fit_savings_range[1] <= plain.fit_savings_range[1] + 1
    assert nested.savings - nested.fit_savings_range[0] > 1.5 * (plain.savings - plain.fit_savings_range[0])


def test_an_attribute_far_from_zero_leaves_the_range_as_it_is(carrier):
    orders = carrier.orders()
    near = evaluate(fit(carrier.study(), orders).study, []).fit_savings_range
    carrier.sites["parking"] += 1_000_000
    far = evaluate(fit(carrier.study(), orders).study, []).fit_savings_range
    assert far == pytest.approx(near, abs=0.03 * (near[1] - near[0]))
