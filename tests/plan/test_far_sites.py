"""The closed form passes over sites that are far from a whole block of subzones."""

import numpy as np
import pytest

import cdp_benders
from cdp_benders.choice import logit
from cdp_benders.choice.quadrature import tastes_of
from cdp_benders.plan import odds
from cdp_benders.runtime.threads import Workers

from ..expectation import expected_demand, mean_utilities
from ..instances import map_frames


@pytest.fixture(params=[{}, {"max_distance": 150}, {"distance_term": "log", "scale": 0.005}])
def region(request, monkeypatch):
    monkeypatch.setattr(logit, "_BLOCK_CELLS", 100)
    monkeypatch.setattr(odds, "_BLOCK_CELLS", 100)
    frames = map_frames(sites=40, subzones=30, **request.param)
    for table in (frames["sites"], frames["demand"]):
        table["x"] *= 150
    # Its appeal makes this site count far beyond the nearer ones.
    frames["sites"].loc[0, "parking"] = 60 if "scale" not in request.param else 1
    return cdp_benders.study_from_frames(**frames)


def test_only_flows_that_vanish_are_left_out(region):
    is_open = np.arange(40) % 4 < 3
    found = logit.logit_demand(region, is_open, Workers(1))
    flows, expected = np.zeros((2, 40)), expected_demand(region, is_open).T
    flows.flat[found.key] = found.by_category.sum(axis=1)
    assert flows == pytest.approx(expected, rel=1e-9, abs=1e-17 * expected.max())
    assert len(logit._contenders(region, tastes_of(region), mean_utilities(region)[0][:2], np.arange(40), 40)) < 40


def test_the_odds_left_out_are_never_understated(region):
    found = odds.logit_problem(region, Workers(1))
    means = np.stack(mean_utilities(region)[2], axis=1).reshape(60, 41) / region.choice.scale
    left_out = np.exp(means[:, :-1] - means[:, -1:])
    left_out[np.repeat(np.arange(60), np.diff(found.odds.start)), found.odds.site] = 0
    assert (found.far_odds >= (1 - 1e-9) * left_out.sum(axis=1) * found.odds.unit).all()
    assert 0 < found.far_odds.max() < 1e-15
    surplus = np.bincount(found.problem.economics.pair_site, found.surplus, 40)
    assert (surplus >= (1 - 1e-9) * found.odds.parcels @ left_out).all()
