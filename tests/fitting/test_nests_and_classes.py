"""A nest, latent classes, customers and weights: against Biogeme, differences and the truth."""

import json
import shlex

import numpy as np
import pandas as pd
import pytest

from cdp_benders import InputError, evaluate, fit, read_study, write_fit
from cdp_benders.fitting import from_orders
from cdp_benders.fitting.likelihood import OrdersLikelihood

from ..cli.commands import run
from . import outside
from .carrier import KEEN, SLOW, TRUTH, Carrier, flat

TRUE = list(TRUTH.values())
WEIGHTED = {"orders": {"weight": "Sampled 1 in"}}


def assert_near_the_truth(fitted, truth):
    estimates, errors = outside.figures(fitted)
    assert (np.abs(estimates - truth) < 3 * errors).all()


@pytest.mark.parametrize("name", outside.NAMES)
def test_estimates_and_errors_match_biogeme(name):
    carrier, orders, keys = outside.case(name)
    theirs = json.loads(outside.FIGURES.read_bytes())[name]
    fitted = fit(carrier.study(), orders, threads=1, **keys)
    estimates, errors = outside.figures(fitted)
    # Biogeme makes no allowance for a finite number of customers, and has no prior on how far classes differ.
    customers = fitted.to_dict()["customers"]
    allowance = np.sqrt(customers / (customers - 1)) if customers else 1
    slack = 5 if keys["classes"] > 1 else 1
    assert estimates == pytest.approx(theirs["estimates"], abs=2e-4 * slack)
    assert errors / allowance == pytest.approx(theirs["errors"], rel=1e-3 * slack)
    assert fitted.log_likelihood == pytest.approx(theirs["log_likelihood"], abs=2e-3)


@pytest.mark.parametrize(("classes", "unseen"), [(1, ["s0", "s1"]), (2, [])])
def test_slopes_are_those_of_differences(classes, unseen, monkeypatch):
    """With rivals, dates, weights, and places that have no site in reach."""
    carrier = Carrier()
    carrier.sites.loc[:1, "status"] = "rival"
    carrier.sites.loc[2, "opened"] = "2025-02-01"
    orders = carrier.two_classes(150, nest=0.6).query("choice not in @unseen")
    orders["date"] = np.where((orders["choice"] == "s2") | (orders.index % 2), "2025-03-01", "2025-01-01")
    orders["Sampled 1 in"] = orders["customer"].str.len()
    orders.loc[orders["choice"].eq("home") & (orders.index % 9 == 0), "x"] = 100.0
    seen = []
    at = OrdersLikelihood.at
    monkeypatch.setattr(OrdersLikelihood, "at", lambda *arguments: seen.append(arguments) or at(*arguments))
    study = carrier.study(columns=WEIGHTED, choice={"max_distance": 20.0})
    fit(study, orders, nest=True, classes=classes, threads=1)
    likelihood, parameters = next(pair for pair in seen if pair[0].classes == classes)
    parameters = np.append(parameters[:-1] + 0.05, 0.6)
    point = at(likelihood, parameters)
    for index, step in enumerate(1e-5 * np.eye(len(parameters))):
        above, below = (at(likelihood, parameters + one) for one in (step, -step))
        assert point.gradient[index] == pytest.approx((above.log_likelihood - below.log_likelihood) / 2e-5, abs=1e-4)
        assert point.information[index] == pytest.approx((below.gradient - above.gradient) / 2e-5, abs=1e-3)


def test_intervals_hold_for_habitual_customers_only_if_they_are_named():
    carrier = Carrier(2)
    study = carrier.study()
    named = []
    unnamed = []
    for _ in range(40):
        orders = carrier.habits(250, 20).value_counts().rename("parcels").reset_index()
        for covered, given in ((named, orders), (unnamed, orders.drop(columns="customer"))):
            estimates, errors = flat(fit(study, given, threads=1))
            covered.append(np.abs(estimates - TRUE) < 1.96 * errors)
    assert np.mean(unnamed) < 0.6 < 0.9 < np.mean(named) < 0.99


def test_intervals_hold_for_a_nest():
    carrier = Carrier(2)
    study = carrier.study()
    misses = []
    for _ in range(30):
        fitted = fit(study, carrier.draw(carrier.places(1500), nest=0.5), nest=True, threads=1)
        estimates, errors = outside.figures(fitted)
        misses.append((estimates - [*TRUE, 0.5]) / errors)
    assert np.sqrt(np.mean(np.square(misses), axis=0)) == pytest.approx(1, abs=0.3)


def test_categories_share_one_nest_and_what_is_fitted_is_what_is_solved(tmp_path):
    carrier = Carrier(3)
    carrier.sites.loc[7, "status"] = "rival"
    places = carrier.demand.loc[carrier.demand.index.repeat(carrier.demand["parcels"]), ["subzone", "x", "y"]]
    orders = pd.concat(carrier.draw(places, own, 0.4).assign(category=name) for name, own in (("a", KEEN), ("b", SLOW)))
    study = carrier.folder(tmp_path, categories={name: {"attributes": ["parking"]} for name in "ab"})
    write_fit(fitted := fit(study, orders, nest=True), tmp_path / "out")
    assert_near_the_truth(fitted, [*KEEN.values(), *SLOW.values(), 0.4])
    written = json.loads((tmp_path / "out" / "fit.json").read_bytes())
    assert (written["site_nest"], written["site_nest_error"]) == (fitted.site_nest, fitted.site_nest_error)
    study = read_study(tmp_path / "out")
    assert (study.choice.model, study.choice.site_nest, study.choice.exact) == ("nested_logit", fitted.site_nest, True)
    result = evaluate(study, [])
    assert list(2 * result.sites["demand"][:7]) == pytest.approx(list(fitted.sites["fitted"][:7]), rel=1e-3)
    assert result.fit_savings_range[0] < result.savings < result.fit_savings_range[1]


def test_a_rejection_comes_first_with_a_command_that_works(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    carrier = Carrier()
    carrier.folder(tmp_path / "it's <mine>")
    carrier.draw(carrier.places(3000), nest=0.5).to_csv("my orders.csv")
    assert run("fit", "it's <mine>", "--orders", "my orders.csv", "--out", "plain") == 0
    reason, command, *_ = capsys.readouterr().out.splitlines()
    assert reason.startswith("The orders reject plain logit")
    page = (tmp_path / "plain" / "report.html").read_text(encoding="utf-8")
    assert page.index(reason) < page.index("&lt;mine&gt;", page.index("<main>")) < page.index("Who uses a site?")
    assert "<mine>" not in page
    assert read_study("plain").choice.model == "logit"
    assert run(*shlex.split(command)[1:]) == 0
    assert read_study("fitted-nest").choice.site_nest == pytest.approx(0.5, abs=0.1)


def test_plain_logit_passes_unless_the_sites_are_too_far_apart():
    carrier = Carrier()
    fitted = fit(carrier.study(), carrier.orders(8000))
    assert fitted.to_dict()["nest_test"]["verdict"] == "passed"
    assert "dense plan" not in fitted.summary()
    carrier.sites["x"] = 40.0 * np.arange(8)
    carrier.demand["x"] += 40.0 * (np.arange(40) % 8)
    orders = carrier.draw(carrier.places(8000), nest=0.5)
    fitted = fit(carrier.study(), orders)
    assert fitted.to_dict()["nest_test"]["verdict"] == "inconclusive"
    assert "the saving of a dense plan is uncertain" in fitted.summary()
    with pytest.raises(InputError, match="hardly any customer had two sites to choose between"):
        fit(carrier.study(), orders, nest=True)


@pytest.mark.parametrize(("truth", "bound", "side"), [(1.5, 1, "upper"), (0.02, 0.05, "lower")])
def test_a_nest_beyond_a_bound_stops_there_and_says_so(truth, bound, side):
    carrier = Carrier()
    fitted = fit(carrier.study(), carrier.draw(carrier.places(4000), nest=truth), nest=True)
    assert fitted.site_nest == fitted.study.choice.site_nest == bound
    assert 0 < fitted.site_nest_error < 0.2
    assert f"site_nest stopped at its {side} bound" in fitted.warnings[0]


def test_a_class_that_orders_more_has_more_of_the_parcels():
    carrier = Carrier()
    fitted = fit(carrier.study(), carrier.two_classes(500, each=(16, 4)), classes=2)
    assert_near_the_truth(fitted, [*KEEN.values(), *SLOW.values(), 0.3 * 16 / (0.3 * 16 + 0.7 * 4)])
    shares = [one["share"] for one in fitted.categories.values()]
    assert fitted.study.demand.parcels.sum(axis=0) == pytest.approx(carrier.demand["parcels"].sum() * np.array(shares))
    assert "2 classes predict held-out customers clearly better" in fitted.summary()


def test_classes_that_are_not_there_are_advised_against(tmp_path):
    carrier = Carrier()
    customers = carrier.customers(300)
    write_fit(fitted := fit(carrier.study(), carrier.draw(pd.concat([customers] * 5)), classes=2), tmp_path)
    assert fitted.warnings[-1].endswith("Plan with the simpler model: fit(study, orders)")
    assert "1 is enough" in (tmp_path / "report.html").read_text(encoding="utf-8")


def test_a_word_for_all_guests_is_no_customer(tmp_path):
    carrier = Carrier()
    orders = carrier.draw(carrier.customers(600))
    guests = orders.assign(customer=orders["customer"].where(orders.index % 2 == 0, "walk-in"))
    write_fit(fitted := fit(carrier.study(), guests), tmp_path)
    assert 'set "walk-in" = "" under [values.orders.customer]' in fitted.warnings[0]
    assert not any("walk-in" in file.read_text(encoding="utf-8") for file in tmp_path.iterdir())
    cured = fit(carrier.study(values={"orders": {"customer": {"walk-in": ""}}}), guests)
    assert (cured.to_dict()["customers"], list(cured.warnings)) == (600, [])


def test_customers_who_never_use_a_site_make_a_class():
    carrier = Carrier()
    orders = carrier.draw(pd.concat([carrier.customers(400)] * 8, ignore_index=True), KEEN)
    orders.loc[orders["customer"].str[1:].astype(int) < 100, "choice"] = "home"
    users, others = fit(carrier.study(), orders, classes=2).categories.values()
    assert (users["distance"], others["share"]) == pytest.approx((KEEN["distance"], 0.25), abs=0.06)


def test_a_pilot_of_customers_leads_to_the_same_classes(monkeypatch):
    carrier = Carrier(subzones=400)
    orders = carrier.two_classes(500, nest=0.5)
    whole = outside.figures(fit(carrier.study(), orders, nest=True, classes=2))
    monkeypatch.setattr(from_orders, "_PILOT_SITUATIONS", 150)
    monkeypatch.setattr(from_orders, "_KEPT_CELLS", 100)
    streamed = fit(carrier.study(), orders, nest=True, classes=2)
    assert outside.figures(streamed) == pytest.approx(whole, abs=0.02)
    assert streamed.distance_terms["parcels"][0] < 2000


def test_weights_undo_a_sample_and_add_no_evidence():
    carrier = Carrier()
    orders = carrier.orders(8000)
    orders["Sampled 1 in"] = np.where(orders["choice"] == "home", 5.0, 1.0)
    orders = orders[carrier.rng.random(len(orders)) * orders["Sampled 1 in"] < 1]
    study = carrier.study(columns=WEIGHTED)
    fitted = fit(study, orders)
    assert_near_the_truth(fitted, TRUE)
    counted = fit(carrier.study(), orders.rename(columns={"Sampled 1 in": "parcels"}))
    assert outside.figures(fitted)[0] == pytest.approx(outside.figures(counted)[0], abs=1e-4)
    assert (outside.figures(fitted)[1] > outside.figures(counted)[1]).all()
    scaled = orders.assign(**{"Sampled 1 in": 1000 * orders["Sampled 1 in"]})
    assert outside.figures(fit(study, scaled)) == pytest.approx(outside.figures(fitted))
    unnamed = fit(carrier.study(), orders.rename(columns={"Sampled 1 in": "weight"}))
    assert unnamed.categories == fit(study, orders.assign(**{"Sampled 1 in": 7})).categories


def test_the_order_of_rows_changes_nothing_with_customers_and_guests():
    carrier = Carrier()
    orders = carrier.habits(200, 5, 0.5)
    orders.loc[::7, "customer"] = ""
    forward = fit(carrier.study(), orders, nest=True, threads=1).to_dict()
    assert forward == fit(carrier.study(), orders[::-1], nest=True, threads=2).to_dict()
    assert forward["customers"] == 200 + len(orders[::7])


def test_a_column_of_a_few_shippers_is_not_taken_for_customers():
    carrier = Carrier()
    orders = carrier.orders()
    fitted = fit(carrier.study(), orders.assign(customer=orders.index % 3))
    assert fitted.categories == fit(carrier.study(), orders).categories
    assert "names only 3 customer(s), so it is ignored" in fitted.warnings[0]


@pytest.mark.parametrize("kind", ["orders", "volumes"])
def test_a_million_more_of_an_attribute_changes_only_home(kind):
    carrier = Carrier()
    volumes = carrier.sites[["site"]].assign(parcels=carrier.expected_volumes())
    records = {kind: carrier.orders() if kind == "orders" else volumes}
    estimates, errors = flat(fit(carrier.study(), **records))
    carrier.sites["parking"] += 1_000_000
    (distance, home, parking), shifted_errors = flat(fit(carrier.study(), **records))
    assert [distance, home - 1e6 * parking, parking] == pytest.approx(estimates, abs=1e-6)
    assert shifted_errors[::2] == pytest.approx(errors[::2])


def test_what_cannot_be_fitted_is_refused():
    carrier = Carrier()
    orders = carrier.two_classes(100)
    volumes = carrier.sites[["site"]].assign(parcels=carrier.expected_volumes())

    def refused(cause, orders=None, study=None, **keys):
        with pytest.raises(InputError, match=cause):
            fit(study or carrier.study(), orders, **keys)

    refused("a nest needs orders", volumes=volumes, nest=True)
    refused("classes need orders", volumes=volumes, classes=2)
    for classes in (0, 9, 2.5, True):
        refused("classes must be a whole number from 1 to 8", orders, classes=classes)
    refused("too few customers: 15", orders[:90], classes=2)
    weighted = carrier.study(columns=WEIGHTED)
    refused("no column 'Sampled 1 in'", orders, weighted)
    refused("-1 is negative", orders.assign(**{"Sampled 1 in": -1}), weighted)
    refused("too few orders: 0 parcels", orders.assign(**{"Sampled 1 in": 0}), weighted)
    refused("one weight for each customer", orders.assign(**{"Sampled 1 in": orders.index + 1}), weighted, classes=2)
    carrier.sites.loc[0, "status"] = "rival"
    refused("add the rivals' orders", orders.query("choice != 's0'"), classes=2)
    carrier.demand["category"] = "all"
    refused("its demand table has a category column", orders, classes=2)
