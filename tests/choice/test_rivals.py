"""A rival draws customers as an open site of ours would, if that site saved nothing and cost nothing."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.choice.logit import TiledMarket

from ..expectation import mean_utilities, probabilities

RIVALS = ["s1", "s4"]
MODELS = {
    "logit": ({}, {}),
    "probit": ({"model": "probit", "max_distance": None}, {}),
    "mixed_logit": ({"model": "mixed_logit"}, {"distance_sd": 0.4}),
    "nested_logit": ({"model": "nested_logit", "nests": {"locker": 0.4}}, {}),
    "one nest": ({"model": "nested_logit", "site_nest": 0.4}, {}),
}


def town(status, model="logit", *, table=False, seed=0):
    """Six sites, of which `RIVALS` have this status. As `open` sites they neither save nor cost anything."""
    rng, (choice, taste) = np.random.default_rng(seed), MODELS[model]
    sites = pd.DataFrame(rng.uniform(0, 3, (6, 2)), columns=["x", "y"]).assign(
        site=[f"s{site}" for site in range(6)], type=["locker", "locker", "store"] * 2, late=[0, 1] * 3, status=""
    )
    sites = sites.assign(capacity="15|40", fixed_cost="5|14", cost_factor=0.4)
    sites.loc[sites["site"].isin(RIVALS), ["status", "fixed_cost", "cost_factor"]] = status, "0", 1.0
    demand = pd.DataFrame(rng.uniform(0, 3, (5, 2)), columns=["x", "y"]).assign(
        subzone=list("abcde"), zone=list("nnnss"), parcels=rng.integers(10, 50, 5)
    )
    pairs = demand.merge(sites, how="cross")
    pairs["distance"] = np.hypot(pairs["x_x"] - pairs["x_y"], pairs["y_x"] - pairs["y_y"])
    return cdp_benders.study_from_frames(
        sites=sites,
        zones=pd.DataFrame({"zone": ["n", "s"], "home_cost": [2, 3]}),
        demand=demand,
        distances=pairs[["subzone", "site", "distance"]] if table else None,
        choice={"scenarios": 6, "max_distance": 2.5, "scale": 0.8, **choice},
        categories={
            "near": {"distance": -1.0, "share": 0.4, "attributes": {"late": 0.5}, **taste},
            "far": {"distance": -0.3, "share": 0.6, "home": 0.3, **taste},
        },
    )


@pytest.mark.parametrize(("model", "table"), [*((model, False) for model in MODELS), ("logit", True)])
def test_every_model_loses_the_same_customers_to_a_rival_as_to_an_open_site(model, table):
    beside_rivals, beside_own, alone = (
        cdp_benders.evaluate(town(status, model, table=table), ["s0", "s3", "s5"])
        for status in ("rival", "open", "closed")
    )
    assert beside_rivals.savings == pytest.approx(beside_own.savings)
    assert beside_rivals.savings < alone.savings
    assert beside_rivals.out_of_sample.savings == pytest.approx(beside_own.out_of_sample.savings)


@pytest.mark.parametrize("table", [False, True])
def test_log_odds_are_against_home_and_rivals_together(table):
    odds = np.exp(TiledMarket(town("rival", table=table), 1000).advantages(np.arange(5)).of_sites)
    expected = probabilities(town("open"), np.ones(6, bool))[:, :, [0, 2, 3, 5]]
    assert odds / (1 + odds.sum(axis=2, keepdims=True)) == pytest.approx(expected)


def test_a_users_sampler_sees_rivals_after_our_sites():
    def nearest(customers):
        assert customers.sites == ("s0", "s2", "s3", "s5", *RIVALS)
        return np.tile(np.append(-customers.distance, -99), (customers.scenarios, 1))

    study, own = town("rival"), town("open")
    result = cdp_benders.evaluate(study, study.sites.ids, sample=cdp_benders.draw_sample(study, sampler=nearest))
    expected = np.bincount(mean_utilities(own)[0].argmin(axis=1), own.demand.parcels.sum(axis=1), 6)
    assert expected[[1, 4]].any()
    assert result.sites["demand"].tolist()[:4] == pytest.approx(expected[[0, 2, 3, 5]])
    assert result.sites["rival_parcels"].tolist()[4:] == pytest.approx(expected[[1, 4]])


def test_a_sample_is_refused_once_rivals_come_go_or_move():
    study = town("rival")
    moved = replace(study, rivals=replace(study.rivals, coordinates=study.rivals.coordinates + 1))
    gone = replace(study, rivals=None)
    for drawn_for, other in ((study, moved), (study, gone), (gone, study)):
        with pytest.raises(cdp_benders.InputError, match="drawn for other rivals"):
            cdp_benders.evaluate(other, [], sample=cdp_benders.draw_sample(drawn_for))
