import math
import threading

import numpy as np
import pytest

import cdp_benders
from cdp_benders.results.figures import flips

from ..expectation import true_savings
from ..instances import awkward_study, feasible_plans, map_frames, map_study


def savings_by_sites(study):
    best = {}
    for levels, saving in feasible_plans(study):
        is_open = tuple(level >= 0 for level in levels)
        best[is_open] = max(saving, best.get(is_open, -math.inf))
    return best


def evaluated(study, is_open, **options):
    return cdp_benders.evaluate(study, np.array(study.sites.ids)[list(is_open)], **options)


def check_flips(result, savings):
    is_open = tuple(result.sites["open"])
    for d, site in enumerate(result.sites.itertuples()):
        flipped = savings.get((*is_open[:d], not is_open[d], *is_open[d + 1 :]))
        if flipped is None:
            assert math.isnan(site.flip_cost)
            assert site.flip_note
        else:
            assert site.flip_cost == pytest.approx(savings[is_open] - flipped, abs=1e-7)
            assert site.flip_note == ""


def test_flips_match_enumeration():
    notes = set()
    for seed in range(25):
        study = awkward_study(seed, sites=6)
        savings = savings_by_sites(study)
        for is_open in list(savings)[:: 1 + len(savings) // 4]:
            result = evaluated(study, is_open)
            check_flips(result, savings)
            notes |= {" ".join(note.split()[:2]) if "pull" in note else note for note in result.sites["flip_note"]}
    assert notes == {
        *("", "must stay open", "ruled out", "would miss its minimum demand", "would pull"),
        *("would exceed max_sites", "would exceed the budget"),
    }


def test_a_site_left_out_shows_what_it_would_do():
    study = map_study(seed=1, sites=6)
    sites = cdp_benders.evaluate(study, ["s1"]).sites.set_index("site")
    for site in ("s2", "s4", "s5"):
        added = cdp_benders.evaluate(study, ["s1", site]).sites.set_index("site").loc[site]
        assert sites.loc[site, "demand_if_open"] == pytest.approx(added["demand"])
        assert sites.loc[site, "savings_if_open"] == pytest.approx(added["savings"])
    assert sites.loc["s1", "demand_if_open"] == pytest.approx(sites.loc["s1", "demand"])


@pytest.mark.parametrize("choice", [{}, {"scale": 1e-4}, {"max_distance": 2.5}, {"distance_term": "log"}])
def test_exact_flips_match_the_closed_form(choice):
    frames = map_frames(seed=3, **choice)
    # With home this poor and a tiny scale, the second choice has odds far below the smallest float.
    frames["categories"]["keen"]["home"] = -3.0
    study = cdp_benders.study_from_frames(**frames)
    savings = true_savings(study)
    for is_open in list(savings)[::3]:
        check_flips(evaluated(study, is_open, exact=True), savings)


def test_large_studies_under_a_budget_keep_the_other_levels(monkeypatch):
    monkeypatch.setattr(flips, "MOST_KNAPSACK_STEPS", 0)
    held = 0
    for seed in range(12):
        frames = map_frames(seed)
        frames["sites"]["type"] = "modular"
        frames["demand"]["parcels"] *= 2
        study = cdp_benders.study_from_frames(**frames, limits={"budget": 150.0 + 10 * seed})
        result = cdp_benders.evaluate(study, ["s0", "s1", "s2"][: 2 + seed % 2])
        plans, levels = dict(feasible_plans(study, cdp_benders.draw_sample(study).lists)), result.sites["level"] - 1
        for d, site in enumerate(result.sites.itertuples()):
            if "present levels" in site.flip_note:
                options = [(*levels[:d], level, *levels[d + 1 :]) for level in ([-1] if site.open else range(3))]
                best = max((plans[option] for option in options if option in plans), default=math.nan)
                assert site.flip_cost == pytest.approx(result.savings - best, nan_ok=True)
                held += not math.isnan(best)
    assert held > 5


def test_flips_are_unknown_after_a_stop_while_sampling():
    stop = threading.Event()
    stop.set()
    result = cdp_benders.solve(map_study(), scenarios=50_000, stop=stop)
    assert result.method == "none"
    assert result.sites["flip_cost"].isna().all()
    assert result.sites["flip_note"].str.startswith("unknown").all()
