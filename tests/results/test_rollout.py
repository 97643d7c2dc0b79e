"""The roll-out against the greedy method done plainly, on costs that share no code with it."""

from dataclasses import replace

import numpy as np
import pytest

import cdp_benders
from cdp_benders.results.figures import rollout

from ..expectation import expected_demand
from ..instances import _site_saving, map_frames


def planned(seed, exact):
    """A plan of seven sites, of which two exist, in a study where a third existing one closes."""
    frames = map_frames(seed=seed, sites=9, subzones=15)
    study = cdp_benders.study_from_frames(**frames)
    level_now = np.array([0, -1, -1, 0, -1, -1, -1, -1, 0])
    study = replace(study, sites=replace(study.sites, level_now=level_now, min_demand=np.zeros(9)))
    sample = None if exact else cdp_benders.draw_sample(study)
    return cdp_benders.evaluate(study, study.sites.ids[:7], exact=exact, sample=sample), sample


def saving(result, sample, sites):
    study, levels = result.study, result.sites["level"] - 1
    demand = expected_demand(study, np.isin(np.arange(9), sites))
    if sample is not None:
        demand, lists = np.zeros(demand.shape), sample.lists
        for ranked, zone, parcels in zip(
            np.split(lists.sites, lists.start[1:-1]), lists.zone, lists.parcels, strict=True
        ):
            demand[[site for site in ranked if site in sites][:1], zone] += parcels
    return sum(_site_saving(study, site, levels[site], demand[site]) for site in sites)


@pytest.mark.parametrize("exact", [False, True])
@pytest.mark.parametrize("seed", range(4))
def test_each_next_site_adds_the_most(seed, exact):
    result, sample = planned(seed, exact)
    new, network = result.sites.dropna(subset="rollout").sort_values("rollout"), [0, 3]
    assert new["rollout"].tolist() == [1, 2, 3, 4, 5]
    assert set(new.index) == set(result.sites.index[result.sites["action"] == "open"])
    before = saving(result, sample, network)
    for site, stage in new["rollout_savings"].items():
        best = max(saving(result, sample, [*network, other]) for other in new.index if other not in network)
        network.append(site)
        assert stage == pytest.approx(saving(result, sample, network)) == best
    assert stage == result.savings
    share = (new["rollout_savings"].iloc[0] - before) / (result.savings - before)
    assert result.savings <= before or f"5 new sites brings {share:.0%} of their gain" in result.summary()


@pytest.mark.parametrize("exact", [False, True])
def test_stages_are_true_when_few_sites_can_be_tried(exact, monkeypatch):
    monkeypatch.setattr(rollout, "_MOST_WORK", 0)
    result, sample = planned(0, exact)
    new = result.sites.dropna(subset="rollout").sort_values("rollout")
    expected = [saving(result, sample, [0, 3, *new.index[:count]]) for count in range(1, 6)]
    assert new["rollout_savings"].tolist() == pytest.approx(expected)


def test_the_order_is_written_as_whole_numbers(tmp_path):
    cdp_benders.write_result(planned(0, False)[0], tmp_path)
    heading, *rows = (line.split(",") for line in (tmp_path / "sites.csv").read_text().splitlines())
    assert sorted(row[heading.index("rollout")] for row in rows) == ["", "", "", "", "1", "2", "3", "4", "5"]
    assert "Another order might save more" in (tmp_path / "report.html").read_text(encoding="utf-8")
