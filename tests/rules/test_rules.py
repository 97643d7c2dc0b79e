"""Rules and money as a planner meets them: their keys, their messages, and what results say of them."""

import json
import re
import threading

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.report.page import render_report
from cdp_benders.solvers import first_plan

from ..cli.commands import run
from .studies import two_towns

MONEY = {"currency": "EUR", "period": "week", "years": 5}


def study_with(*rules, **more):
    return cdp_benders.study_from_frames(**two_towns(rules=list(rules), **more))


def opened(result):
    return "".join(site["site"] for site in result.open_sites)


@pytest.mark.parametrize(
    ("rule", "sites", "value", "binding"),
    [
        ({"at_most": 4}, "abc", 3, False),
        ({"at_least": 4}, "abcd", 4, True),
        ({"where": {"type": "LOCKER", "town": ["east"]}, "at_most": 0}, "ab", 0, True),
        ({"per": "town", "at_most": 1}, "bc", 1, True),
        ({"per": "town", "where": {"type": "store"}, "at_least": 0}, "abc", 0, False),
        ({"apart": 0.1}, "abc", 0.1, False),
        ({"apart": 0.11}, "bc", 9.9, True),
        ({"apart": 5, "where": {"type": "store"}}, "abc", None, False),
        ({"cover": 0.8, "within": 0.5}, "abc", 0.8, True),
        ({"cover": 0.81, "within": 0.5}, "abcd", 0.81, True),
        ({"cover": 0.1, "within": 4}, "abc", 0.81, False),
        ({"cover": 1, "within": 1, "weight": "residents", "per": "town"}, "abcd", 1, True),
    ],
)
def test_a_result_gives_each_rules_value_and_whether_it_binds(rule, sites, value, binding):
    result = cdp_benders.solve(study_with(rule))
    (status,) = result.to_dict()["rules"]
    assert (opened(result), status["value"], status["binding"]) == (sites, pytest.approx(value), binding)
    assert status["name"] in result.summary()
    json.dumps(status)


@pytest.mark.parametrize(
    ("rules", "plan", "effects", "held"),
    [
        ([{"apart": 1}], "bc", ["binds"], [("adding", "1", "1")]),
        ([{"apart": 1}, {"per": "town", "at_most": 1}], "bc", ["may bind", "binds"], [("adding", "2", "1")]),
        ([{"cover": 0.6, "within": 0.5}], "abc", ["may bind"], [("dropping", "1", "0")]),
        ([{"cover": 0.805, "within": 0.5}], "abcd", ["binds"], [("dropping", "2", "1")]),
        (
            [{"apart": 1}, {"at_least": 4}, {"at_most": 4}],
            "abc",
            ["is broken", "is broken", "does not bind"],
            [("dropping", "3", "0")],
        ),
    ],
)
def test_a_rule_is_said_to_bind_only_where_it_is_seen_to(rules, plan, effects, held):
    result = cdp_benders.evaluate(study_with(*rules), plan=cdp_benders.evaluate(study_with(), list(plan)))
    assert re.findall(r"\)\. It (.*)\.", result.summary()) == effects
    stated = re.findall(r"Rules forbid (\w+) (\d+) sites?, which would pay for (\d+)", render_report(result))
    assert stated == held
    marked = result.sites["flip_note"].str.startswith("would break the rule").sum()
    assert not stated or sum(int(amount) for _, amount, _ in stated) == marked


def test_a_limit_on_money_binds_if_it_forbids_a_change_that_would_pay():
    frames = two_towns(money=MONEY, limits={"investment": 1900})
    frames["site_types"]["locker"]["opening_cost"] = 1000
    frames["sites"] = frames["sites"].assign(type="locker")
    result = cdp_benders.solve(cdp_benders.study_from_frames(**frames))
    assert (result.investment, result.limits[0]["binding"]) == (1000, True)
    assert "It binds." in result.summary()


def test_a_plan_over_its_budget_may_still_drop_a_site():
    plan = cdp_benders.evaluate(study_with(), list("abcd"))
    sites = cdp_benders.evaluate(study_with(limits={"budget": 10}), plan=plan).sites.set_index("site")
    assert sites["flip_cost"]["d"] == pytest.approx(plan.sites["flip_cost"][3])


def test_a_site_names_the_rule_that_keeps_it_in_or_out_and_the_roll_out_says_when_it_is_met():
    result = cdp_benders.solve(study_with({"name": "Spacing", "apart": 1}, {"cover": 0.81, "within": 0.5}))
    notes = result.sites.set_index("site")["flip_note"]
    # Sites a and b save the same.
    assert "would break the rule: Spacing" in (notes["a"], notes["b"])
    assert notes["d"] == "would break the rule: 81% of parcels within 0.5 of a site"
    assert [status["met_from_step"] for status in result.rules] == [0, 3]
    assert "only once 3 of its 3 new sites are open" in result.to_dict()["notes"][-1]


@pytest.mark.parametrize(
    ("rules", "more", "words"),
    [
        ([{"cover": 0.9, "within": 0.5}], {}, "'90% of parcels within 0.5 of a site' can't be met.*81.0% covered"),
        ([{"cover": 0.5, "within": 1, "per": "town"}], {}, r"can't be met.* 0\.0% covered in 'far'\.$"),
        ([{"where": {"type": "store"}, "per": "town", "at_least": 1}], {}, r"0 sites in 'east'\.$"),
        ([{"at_least": 3, "at_most": 2}], {}, "can't be met"),
        (
            [{"name": "x", "at_most": 4}, {"name": "y", "apart": 1}, {"name": "z", "per": "town", "at_least": 2}],
            {},
            "because the rule 'y' and the rule 'z' can't hold together.*1 site in 'west' under 'z'",
        ),
        (
            [{"name": "x", "at_least": 1}, {"name": "y", "cover": 0.8, "within": 0.5}],
            {"limits": {"max_sites": 1, "budget": 500}},
            "because the rule 'y' and max_sites can't hold together.*50.0% covered.*needs max_sites to be 2 or more",
        ),
        (
            [{"name": "x", "at_least": 3}, {"name": "y", "apart": 1}, {"name": "z", "at_least": 1}],
            {"limits": {"budget": 50}},
            "because the rule 'x' and the budget can't.*needs a budget of 100 or more",
        ),
    ],
)
def test_a_conflict_names_a_smallest_set_of_rules_and_what_could_be_reached(rules, more, words):
    with pytest.raises(cdp_benders.InfeasibleError, match=words):
        cdp_benders.solve(study_with(*rules, **more))


@pytest.mark.parametrize("minimum", [200, 240])
def test_a_conflict_may_lie_in_the_minima(minimum):
    """Alone, the store attracts 225 parcels. Beside the locker it attracts 145."""
    frames = two_towns(rules=[{"name": "x", "at_least": 1}, {"name": "y", "per": "town", "at_least": 2}])
    frames["site_types"]["store"] |= {"capacity": 300, "min_demand": minimum}
    with pytest.raises(cdp_benders.InfeasibleError, match="because the rule 'y' and the sites' min_demand can't"):
        cdp_benders.solve(cdp_benders.study_from_frames(**frames))


def test_no_plan_in_the_time_is_not_a_proof_that_none_exists(monkeypatch):
    stop = threading.Event()
    monkeypatch.setattr(first_plan, "first_levels", lambda space, *_, **__: space.problem.kept - 1)
    monkeypatch.setattr(first_plan, "_follow_program", lambda *_: stop.set())
    with pytest.raises(cdp_benders.SolverError, match=r"though one may exist. Raise --time-limit"):
        cdp_benders.solve(study_with({"at_least": 2}), stop=stop)


def test_sites_that_must_stay_count_but_may_stand_close_and_rivals_never_count():
    frames = two_towns(rules=[{"apart": 5}])
    frames["sites"]["status"] = ["open", "open", "candidate", "rival"]
    assert opened(cdp_benders.solve(cdp_benders.study_from_frames(**frames))) == "abc"
    with pytest.raises(cdp_benders.InfeasibleError, match=r"status `open`.*with 2 sites in 'west'"):
        cdp_benders.solve(cdp_benders.study_from_frames(**frames | {"rules": [{"per": "town", "at_most": 1}]}))


def test_evaluate_refuses_a_plan_that_breaks_rules_and_simulate_warns():
    study = study_with({"apart": 1}, {"cover": 0.8, "within": 1})
    with pytest.raises(cdp_benders.InfeasibleError, match=r"too close: 'a' and 'b'.*with 50.0% covered"):
        cdp_benders.evaluate(study, ["a", "b"])
    plan = cdp_benders.evaluate(study_with(), ["a", "b"])
    assert "too close" in " ".join(cdp_benders.simulate(study, plan=plan, periods=2).warnings)


@pytest.mark.parametrize(
    ("more", "words"),
    [
        ({"rules": [{"where": {"twon": "west"}, "at_most": 1}]}, "no column 'twon'; did you mean 'town'"),
        ({"rules": [{"where": {"type": ["locker", "stroe"]}, "at_most": 1}]}, "'stroe' as its 'type'.*'store'"),
        ({"rules": [{"where": {"type": "store", "town": "east"}, "at_most": 1}]}, "matches no site"),
        ({"rules": [{"cover": 0.5, "within": 1, "weight": "people"}]}, "no column 'people'"),
        ({"rules": [{"cover": 0.5, "within": 1, "weight": "town"}]}, "'west' is not a number"),
        ({"rules": [{"at_most": 1}, {"cover": 80, "within": 1}]}, "rules.2.cover = 80: must be less than or equal"),
        ({"rules": [{"cover": 0.5}]}, "cover needs within"),
        ({"rules": [{"at_most": 1, "apart": 1}]}, "each in a rule of its own"),
        ({"rules": [{"name": "empty"}]}, "give at_most or at_least"),
        ({"rules": [{"atmost": 1}]}, "did you mean 'at_most'"),
        ({"rules": {"at_most": 1}}, "with two brackets"),
        ({"rules": [{"name": "x", "at_most": 1}] * 2}, "2 are named 'x'"),
        ({"money": {"years": 5}}, "needs the period"),
        ({"limits": {"investment": 5}}, "limits.investment needs years"),
    ],
)
def test_a_faulty_rule_is_named(more, words):
    with pytest.raises(cdp_benders.InputError, match=words):
        cdp_benders.study_from_frames(**two_towns(**more))


def test_two_open_sites_at_one_place_get_a_warning_unless_a_rule_allows_them():
    frames = two_towns()
    frames["sites"].loc[1, "x"] = 0
    assert "same place: 'a' and 'b'" in cdp_benders.solve(cdp_benders.study_from_frames(**frames)).warnings[-1]
    allowed = cdp_benders.study_from_frames(**frames, rules=[{"per": "town", "at_most": 2}])
    assert not any("same place" in warning for warning in cdp_benders.solve(allowed).warnings)


def with_one_off_costs(**more):
    frames = two_towns(**more)
    frames["sites"] = frames["sites"].assign(
        opening_cost=["1000|2600", 520, "1000|2600", "1000|2600"],
        closing_cost=[0, 0, 0, 1300],
        capacity_now=[100, None, None, 100],
    )
    return cdp_benders.study_from_frames(**frames)


def test_one_off_costs_are_spread_and_paid_back():
    running = cdp_benders.solve(with_one_off_costs())
    assert "'opening_cost' is ignored" in running.warnings[0]
    result = cdp_benders.solve(with_one_off_costs(money=MONEY))
    assert result.sites["action"].tolist() == ["enlarge", "open", "open", "close"]
    assert result.sites["investment"].tolist() == [1600, 520, 2600, 1300]
    assert result.savings == pytest.approx(running.savings - 6020 / 260)
    assert result.total_cost == pytest.approx(result.baseline_cost - result.savings)
    assert result.current_savings == pytest.approx(running.current_savings)
    assert result.to_dict()["payback_years"] == pytest.approx(6020 / (52 * running.added_savings))
    assert result.sites["rollout_savings"].max() == pytest.approx(result.savings)
    simulated = [cdp_benders.simulate(one.study, plan=one, periods=4).savings for one in (running, result)]
    assert simulated[0] - simulated[1] == pytest.approx(6020 / 260)


def test_an_investment_of_nothing_keeps_the_network_and_holds_back_changes_of_level():
    study = with_one_off_costs(money=MONEY, limits={"investment": 0})
    result = cdp_benders.solve(study)
    assert result.sites["action"].tolist() == ["keep", "", "", "keep"]
    assert set(result.sites["flip_note"][1:]) == {"would exceed the limit on investment"}
    assert result.limits == [{"name": "investment", "value": 0, "limit": 0, "binding": True}]
    assert cdp_benders.simulate(study, plan=result).changes.empty
    assert len(cdp_benders.simulate(with_one_off_costs(money=MONEY), plan=result).changes) == 1


def test_the_command_and_a_batch_over_a_rule(tmp_path):
    town = cdp_benders.copy_example("town", tmp_path / "town")
    with open(town / "study.toml", "a") as file:
        file.write('\n[[rules]]\nname = "No. of sites"\nat_least = 1000\n')
    assert run("solve", town, "--out", tmp_path / "out") == 3
    (tmp_path / "grid.toml").write_text('studies = ["town"]\n[grid]\n"rules.No. of sites.at_least" = [1, 9, 1000]\n')
    table = cdp_benders.run_batch(tmp_path / "grid.toml", tmp_path / "batch", jobs=1).table
    assert table["open_count"][0] < table["open_count"][1] == 9
    assert pd.isna(table["savings"][2])


@pytest.mark.parametrize("rule", [{"apart": 200}, {"cover": 0.5, "within": 200}])
def test_metres_in_place_of_kilometres_get_a_warning(rule):
    frames = two_towns(rules=[rule])
    assert not any("in km" in warning for warning in cdp_benders.study_from_frames(**frames).warnings)
    for name in ("sites", "demand"):
        frames[name] = frames[name].assign(lat=50, lon=8 + frames[name]["x"] / 70).drop(columns=["x", "y"])
    assert any("for 200 m, write 0.2" in warning for warning in cdp_benders.study_from_frames(**frames).warnings)
