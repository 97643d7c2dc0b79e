"""Who has a site nearby, and whose parcels go where."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.report.page import render_report
from cdp_benders.results.figures import coverage

from ..choice.test_rivals import MODELS, RIVALS, town
from ..expectation import probabilities
from ..instances import map_frames


def street(**options):
    """Homes at 0, 0.3, 1 and 9. The site at 0 may open, that at 1.5 exists, and a rival stands at 9."""
    sites = {"site": ["new", "old", "rival"], "x": [0, 1.5, 9], "status": ["", "", "rival"]}
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame(sites).assign(y=0, capacity=500, cost_factor=0.5, capacity_now=[None, 500, None]),
        zones=pd.DataFrame({"zone": ["town"], "home_cost": [4]}),
        demand=pd.DataFrame({"subzone": list("abcd"), "x": [0, 0.1 + 0.2, 1, 9], "parcels": [10, 20, 30, 40]}).assign(
            y=0, zone="town"
        ),
        categories={"all": {"distance": -1}},
        **options,
    )


def test_coverage_before_and_after_counts_our_sites_alone():
    study = street(report={"coverage": [0.3, 0.5, 8]}, choice={"max_distance": 2})
    result = cdp_benders.evaluate(study, ["new", "old"])
    document, places = result.to_dict(), result.subzones
    assert document["coverage"] == [{"distance": d, "share": s} for d, s in ((0.3, 0.3), (0.5, 0.6), (8, 1))]
    assert [one["share"] for one in document["current_coverage"]] == [0, 0.3, 1]
    assert places["nearest_site"].tolist() == ["new", "new", "old", "old"]
    assert places["nearest_distance"].tolist() == pytest.approx([0, 0.3, 0.5, 7.5])
    assert places["in_reach"].tolist() == [True, True, True, False]
    for words in (result.summary(), render_report(result)):
        assert "No open site is in reach of 1 subzone, with 40.0% of parcels" in words


def test_with_no_open_site_or_no_pair_there_is_no_nearest_site():
    pairs = pd.DataFrame({"subzone": ["a", "b"], "site": ["new", "old"], "distance": [7, 1]})
    result = cdp_benders.evaluate(street(distances=pairs), ["new"])
    assert result.subzones["nearest_site"].tolist() == ["new", "", "", ""]
    assert result.coverage == [{"distance": d, "share": s} for d, s in ((1, 0), (2, 0), (5, 0), (10, 0.1))]
    nothing = cdp_benders.evaluate(street(), [])
    assert nothing.subzones["nearest_distance"].isna().all()
    assert {one["share"] for one in nothing.coverage} == set(nothing.subzones["captured_share"]) == {0}


@pytest.mark.parametrize("metric", ["euclidean", "manhattan"])
@pytest.mark.parametrize("geographic", [False, True])
def test_the_tree_finds_what_trying_every_pair_finds(metric, geographic, monkeypatch):
    frames = map_frames(sites=30, subzones=200)
    for table in (frames["sites"], frames["demand"]) if geographic else ():
        table["lat"], table["lon"] = table.pop("y") - 60, (table.pop("x") - 2) % 360 - 180
    study = cdp_benders.study_from_frames(**frames | {"choice": {"metric": metric}})
    is_open = np.arange(30) % 3 > 0
    tried = coverage.nearest_sites(study, is_open)
    monkeypatch.setattr(coverage, "_MOST_PAIRS_TRIED", 0)
    found = coverage.nearest_sites(study, is_open)
    assert found.distance == pytest.approx(tried.distance)
    assert found.site.tolist() == tried.site.tolist()


@pytest.mark.parametrize("opened", [["s0", "s3"], []])
@pytest.mark.parametrize("model", MODELS)
def test_shares_of_subzones_and_rivals_match_the_choice_model(model, opened):
    options, tolerance = ({"exact": True}, 1e-12) if model == "logit" else ({"scenarios": 4000}, 0.015)
    result, own = cdp_benders.evaluate(town("rival", model), opened, **options), town("open", model)
    is_open, total = np.isin(own.sites.ids, [*opened, *RIVALS]), own.demand.parcels.sum()
    parcels = (probabilities(own, is_open) * own.demand.parcels[:, :, None]).sum(axis=1)
    rivals = result.sites.tail(2)
    assert (rivals["site"].tolist(), set(rivals["status"]), rivals["open"].any()) == (RIVALS, {"rival"}, False)
    assert (rivals["rival_parcels"] / total).tolist() == pytest.approx(
        parcels.sum(axis=0)[[1, 4]] / total, abs=tolerance
    )
    assert result.rival_share == pytest.approx(parcels[:, [1, 4]].sum() / total, abs=tolerance)
    served = np.zeros((len(own.zones), len(own.sites)))
    for flow in result.flows.itertuples():
        served[own.zones.ids.index(flow.zone), own.sites.ids.index(flow.site)] = flow.parcels / flow.demand
    places = result.subzones
    expected = (parcels * served[own.demand.zone]).sum(axis=1) / own.demand.parcels.sum(axis=1)
    assert places["captured_share"].tolist() == pytest.approx(expected, abs=tolerance)
    assert places["captured_share"] @ places["parcels"] / total == pytest.approx(result.captured_share)


def test_rivals_share_of_explicit_rankings():
    study = cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": list("ABRS"), "status": ["", "", "rival", "rival"], "capacity": 99}),
        zones=pd.DataFrame({"zone": ["z"], "home_cost": [4]}),
        rankings=pd.DataFrame({"ranking": ["A>R", "B>S>A", "R>A", "B", ""], "parcels": [1, 2, 4, 8, 5], "zone": "z"}),
    )
    result = cdp_benders.evaluate(study, ["A"])
    assert (result.captured_share, result.rival_share) == (1 / 20, 6 / 20)
    assert result.sites["rival_parcels"].tolist()[2:] == [4, 2]
    assert (result.coverage, len(result.subzones)) == ([], 0)


def test_a_plan_cannot_open_a_rival():
    with pytest.raises(cdp_benders.InputError, match="'s1' is a rival"):
        cdp_benders.evaluate(town("rival"), RIVALS)


def test_shares_are_unknown_once_the_sampler_is_gone():
    study = town("rival")
    sample = replace(cdp_benders.draw_sample(study), model="custom")
    result = cdp_benders.evaluate(study, ["s0"], sample=sample)
    assert result.rival_share is None
    assert result.subzones["captured_share"].isna().all()
    assert "share is not known" in render_report(result)
