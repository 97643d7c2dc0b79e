import json
import threading

import numpy as np
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.choice import quadrature
from cdp_benders.plan import odds, prepared
from cdp_benders.results.figures import rollout
from cdp_benders.solvers import solve as solving
from cdp_benders.solvers.bounding.separator import Ruling, Separator
from cdp_benders.solvers.logit import relaxation
from cdp_benders.solvers.logit.strategy import LogitStrategy

from ...cli.commands import run
from ...instances import _site_saving, awkward_study, first_feasible, map_frames, map_study
from ..runs import ONE_THREAD, in_closed_form, prove, tuned
from .studies import awkward_logit, feasible_plans

# With the search on, a wrong bound would rarely lose the optimum.
TUNINGS = {
    "bare": tuned(sweeps=0, root_groups=0, node_groups=0),
    "rows": tuned(sweeps=0, root_groups=30, node_groups=8),
    "as if large": tuned(sweeps=0, root_groups=10, node_groups=8, tree_sites=1, far_share_of_saving=0.05, few_sites=0),
    "districts": tuned(sweeps=0, root_groups=3, node_groups=8, tree_sites=1, first_district_size=2, few_sites=0),
}
AS_IF_LARGE = tuned(tree_sites=1, far_share_of_saving=0.01, few_sites=0, most_movable=2)


def best_of(made):
    return max((saving for _, saving in feasible_plans(*made)), default=None)


def check_against_enumeration(seed, solver, sites, methods=("auto", "heuristic"), within=1e-6, **changes):
    (study, _), optimum = first_feasible(seed, lambda own: awkward_logit(own, sites, **changes), best_of)
    for name, tuning in TUNINGS.items():
        incumbent = in_closed_form(study)
        assert min(prove(incumbent, solver, tuning)) >= optimum - within, name
        assert incumbent.proven, name
        assert incumbent.plan.savings == pytest.approx(optimum, abs=within), name
    for method in methods:
        result = cdp_benders.solve(study, exact=True, method=method, solver=solver, gap=0, threads=1)
        assert result.savings == pytest.approx(optimum, abs=within)
        assert (result.lower_bound is None) == (method == "heuristic")


@pytest.mark.parametrize("seed", range(10))
def test_optimum_and_every_bound_agree_with_enumeration(seed, solver):
    check_against_enumeration(seed + 14 * (solver == "scip"), solver, 5 + seed % 2)


@pytest.mark.parametrize("seed", range(16))
def test_so_do_those_of_a_nest(seed):
    nest = (0.1, 0.2, 0.35, 0.5, 0.7, 0.9, 0.999, 0.05)[seed % 8]
    check_against_enumeration(seed, ("cplex", "scip")[seed % 2], 5 + seed % 2, nest=nest, rivals=seed % 3)


@pytest.mark.parametrize("mixing", ["lognormal", "normal"])
@pytest.mark.parametrize("seed", range(4))
def test_and_those_of_mixed_logit(seed, mixing):
    check_against_enumeration(seed, "auto", 5, within=2e-3, mixing=mixing, rivals=seed % 2)


@pytest.mark.parametrize("changes", [{"nest": 0.1}, {"nest": 0.5, "rivals": 2}, {"mixing": "normal"}])
@pytest.mark.parametrize("seed", [0, 2, 3])
def test_flips_and_the_roll_out_follow_the_choice_model(seed, changes):
    study, shares = awkward_logit(seed, kept=1, **changes)
    plans = feasible_plans(study, shares)
    result = cdp_benders.solve(study, exact=True)
    sites = result.sites[:6]
    for site in range(1, 6):
        flipped = sites["open"].to_numpy() ^ (np.arange(6) == site)
        best = max((saving for levels, saving in plans if ((np.array(levels) >= 0) == flipped).all()), default=np.nan)
        assert sites["flip_cost"][site] == pytest.approx(result.savings - best, abs=2e-3, nan_ok=True)
    assert sites["rollout"].count() > 1
    for step, saving in sites[["rollout", "rollout_savings"]].dropna().to_numpy():
        levels = np.where(sites["rollout"].fillna(0) <= step, sites["level"] - 1, -1)
        assert saving == pytest.approx(dict(plans)[tuple(levels)], abs=2e-3)


@pytest.mark.parametrize("mixing", ["lognormal", "normal"])
def test_few_nodes_stand_for_mixed_logit_and_the_result_says_so(mixing, monkeypatch):
    monkeypatch.setattr(quadrature, "_CHEAP_ENTRIES", 0)
    study, shares = awkward_logit(0, 30, subzones=60, kept=1, mixing=mixing)
    chosen = [site for site, minimum in zip(study.sites.ids, study.sites.min_demand, strict=True) if not minimum]
    result = cdp_benders.evaluate(study, chosen, exact=True)
    demand = (shares(result.sites["open"]) * study.demand.parcels[:, :, None]).sum(axis=1).T
    demand = demand @ (study.demand.zone[:, None] == np.arange(3))
    truth = sum(_site_saving(study, d, level - 1, demand[d]) for d, level in enumerate(result.sites["level"]) if level)
    assert len(quadrature.tastes_of(study)) <= 12
    assert result.savings == pytest.approx(truth, rel=5e-4)
    assert result.to_dict()["quadrature_error"] == pytest.approx(result.savings - truth, abs=5e-5 * abs(truth))
    assert "kinds of customer stand for all" in result.summary()
    assert not any("unusually much" in warning for warning in result.warnings)


@pytest.mark.parametrize(("seed", "mixing"), [(100034, "lognormal"), (200036, "normal")])
def test_where_customers_leave_nothing_to_chance_the_error_is_small_and_is_seen(seed, mixing):
    (study, _), optimum = first_feasible(seed, lambda own: awkward_logit(own, 5, mixing=mixing), best_of)
    result = cdp_benders.solve(study, exact=True)
    assert study.choice.scale == 1e-4
    assert result.savings == pytest.approx(optimum, rel=3e-3)
    assert abs(result.quadrature_error) > 1e-3


def test_a_quadrature_that_is_too_rough_gets_a_warning(monkeypatch):
    monkeypatch.setattr(quadrature, "_CHEAP_ENTRIES", 0)
    monkeypatch.setattr(quadrature, "_TOLERANCE", 0.2)
    result = cdp_benders.solve(awkward_logit(1, mixing="normal")[0], exact=True)
    assert any("unusually much" in warning for warning in result.warnings)


@pytest.mark.parametrize(("seed", "changes"), [(0, {"max_sites": 2}), (1, {"kept": 34}), (2, {"kept": 33})])
def test_so_do_those_of_forty_sites(seed, changes):
    check_against_enumeration(seed, "auto", 40, ["auto"], **changes)


def test_a_study_with_no_plan_is_infeasible():
    studies = [made[0] for made in map(awkward_logit, range(60)) if made[0].sites.kept.any() and best_of(made) is None]
    assert studies
    for study in studies:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, exact=True)


@pytest.mark.parametrize("seed", range(10))
def test_the_paths_for_large_studies_find_the_optimum(seed, monkeypatch):
    nest = 1.0 if seed < 7 else 0.5
    (study, _), optimum = first_feasible(seed, lambda own: awkward_logit(own, 8, subzones=12, nest=nest), best_of)
    plain = cdp_benders.solve(study, exact=True, gap=0)
    turns = []
    tighten = LogitStrategy.tighten
    monkeypatch.setattr(LogitStrategy, "tighten", lambda *given: turns.append(given[2]) or tighten(*given))
    monkeypatch.setattr(solving, "tuning_for", lambda _: tuned(AS_IF_LARGE, most_tree_sites=1 if seed % 2 else 3000))
    monkeypatch.setattr(odds, "_ENTRIES", (60, 60))
    monkeypatch.setattr(odds, "_BLOCK_CELLS", 40)
    monkeypatch.setattr(prepared, "_EXACT_ENTRIES", 0)
    monkeypatch.setattr(rollout, "_MOST_WORK", 0)
    monkeypatch.setattr(relaxation, "_ONE_PIECE_ENTRIES", 0)
    result = cdp_benders.solve(study, exact=True, gap=0, time_limit=np.inf)
    assert turns
    assert result.status == "optimal"
    assert result.savings == pytest.approx(optimum, abs=1e-6)
    assert result.sites["flip_cost"].tolist() == pytest.approx(plain.sites["flip_cost"].tolist(), abs=0.01, nan_ok=True)
    assert result.sites["rollout"].count() == plain.sites["rollout"].count()


@pytest.mark.parametrize("seed", range(30, 37))
def test_sites_left_out_of_a_row_lose_no_optimum(seed, monkeypatch):
    monkeypatch.setattr(odds, "_least_log_odds", lambda *_: -2.0)
    check_against_enumeration(seed, "auto", 5, ["auto"])


def test_a_result_is_that_of_the_model_itself_at_any_thread_count():
    study = map_study(seed=2, sites=24, subzones=200)
    one, two = (cdp_benders.solve(study, exact=True, threads=threads) for threads in (1, 2))
    assert (one.status, one.method, one.seed, one.scenarios, one.lower_bound) == (
        "optimal",
        "exact",
        None,
        None,
        two.lower_bound,
    )
    given = cdp_benders.evaluate(study, [site["site"] for site in one.open_sites], exact=True)
    for other in (two, given):
        pd.testing.assert_frame_equal(one.sites, other.sites)
    assert one.out_of_sample.savings == pytest.approx(one.savings)
    assert one.sites["flip_cost"].min() >= 0


def test_the_study_may_ask_for_it_and_an_option_may_overrule():
    study = map_study(exact=True)
    assert cdp_benders.solve(study).method == cdp_benders.evaluate(study, ["s1"]).method == "exact"
    assert cdp_benders.solve(study, exact=False).scenarios == 20
    assert cdp_benders.solve(study, sample=cdp_benders.draw_sample(map_study())).scenarios == 20
    assert cdp_benders.validate(study, replications=2).to_dict()["scenarios"] == 20


@pytest.mark.parametrize(
    ("study", "options", "words"),
    [
        (lambda: map_study(model="probit"), {}, "'probit'.*solve on a sample"),
        (lambda: map_study(model="nested_logit", nests={"store": 0.5}), {}, "by site type. Give site_nest"),
        (lambda: map_study(model="nested_logit", site_nest=0.01), {}, "0.05 or more.*on a sample"),
        (lambda: map_study(model="nested_logit", site_nest=0.5, nests={"store": 0.5}), {}, "not both"),
        (lambda: map_study(site_nest=0.5), {}, 'site_nest belongs to model = "nested_logit"'),
        (lambda: awkward_study(0), {}, "rankings.*Drop --exact"),
        (map_study, {"seed": 1}, "takes no sample, scenarios or seed"),
        (map_study, {"method": "ac-ap", "solver": "scip"}, "needs a sample"),
    ],
)
def test_a_refusal_names_the_way_on(study, options, words):
    with pytest.raises(cdp_benders.InputError, match=words):
        cdp_benders.solve(study(), exact=True, **options)


@pytest.mark.parametrize("stage", ["closed form", "local search", "root bound"])
def test_a_stop_leaves_a_whole_result(stage, tmp_path, monkeypatch):
    monkeypatch.setattr(odds, "_BLOCK_CELLS", 100)
    stop = threading.Event()
    result = cdp_benders.solve(
        map_study(sites=30, subzones=30),
        exact=True,
        stop=stop,
        progress=lambda news: news.stage == stage and stop.set(),
    )
    cdp_benders.write_result(result, tmp_path)
    assert (result.interrupted, result.status, result.method == "none") == (True, "feasible", stage == "closed form")
    assert result.sites["flip_cost"].isna().all() == (stage == "closed form")


def test_an_empty_plan_has_its_reason():
    frames = map_frames()
    frames["zones"]["home_cost"] = 0.1
    assert (
        "no site covers its costs" in cdp_benders.solve(cdp_benders.study_from_frames(**frames), exact=True).notes[-1]
    )


def test_the_command_and_a_batch(tmp_path):
    town = cdp_benders.copy_example("town", tmp_path / "town")
    assert run("solve", town, "--exact", "--out", tmp_path / "out") == 0
    document = json.loads((tmp_path / "out" / "result.json").read_bytes())
    assert (document["status"], document["scenarios"], document["seed"]) == ("optimal", None, None)
    (tmp_path / "grid.toml").write_text('studies = ["town"]\n[grid]\nexact = [true, false]\nseed = [1, 2]\n')
    table = cdp_benders.run_batch(tmp_path / "grid.toml", tmp_path / "batch", jobs=1).table
    assert table["method"].tolist() == ["exact", "exact", "projected", "projected"]
    assert len(list((tmp_path / "batch").rglob("result.json"))) == 3
    assert table["savings"][0] == pytest.approx(document["savings"])


def test_a_lucky_sample_says_so_near_the_top():
    frames = map_frames(sites=30, subzones=2, scenarios=5)
    frames["sites"]["type"] = "modular"
    study = cdp_benders.study_from_frames(**frames)
    lucky, exact = cdp_benders.solve(study), cdp_benders.solve(study, exact=True, gap=0.01)
    assert lucky.savings > 1.01 * exact.savings > lucky.out_of_sample.savings
    assert "--exact" in lucky.summary().splitlines()[1]
    assert "luck" in lucky.warnings[0]
    assert "luck" not in exact.summary() + cdp_benders.solve(map_study(), scenarios=20_000).summary()


def test_tiny_odds_of_many_parcels_count():
    frames = map_frames()
    for category in frames["categories"].values():
        category["home"] = 14.0
    frames["demand"]["parcels"] *= 1e8
    study = cdp_benders.study_from_frames(**frames)
    result = cdp_benders.solve(study, exact=True, gap=0)
    assert result.savings > 0
    assert np.nanmin(result.sites["flip_cost"]) >= 0


@pytest.mark.parametrize("seed", range(4))
def test_nodes_that_the_solver_drops_are_finished(seed, solver, monkeypatch):
    at_node = Separator.at_node

    def dropping(self, node_id, *rest):
        return Ruling(prune=True) if node_id % 3 == 2 else at_node(self, node_id, *rest)

    monkeypatch.setattr(Separator, "at_node", dropping)
    check_against_enumeration(seed, solver, 6, methods=())


def test_a_sampled_run_says_when_it_could_be_exact():
    told = "--exact uses the model itself"
    assert told in cdp_benders.solve(map_study(), scenarios=20_000).summary()
    assert told not in cdp_benders.solve(map_study(), exact=True).summary()
    assert told not in cdp_benders.solve(map_study(model="probit")).summary()


def test_rare_customers_who_ignore_distance_come_from_few_subzones_and_the_error_is_measured(monkeypatch):
    def evaluated():
        frames = map_frames(sites=12, subzones=600, model="mixed_logit", mixing="normal")
        for category in frames["categories"].values():
            category["distance_sd"] = -1.0 * category["distance"]
        frames["sites"]["min_demand"] = 0
        study = cdp_benders.study_from_frames(**frames)
        return cdp_benders.evaluate(study, study.sites.ids[::2], exact=True), odds.logit_problem(study, ONE_THREAD).odds

    whole, all_groups = evaluated()
    monkeypatch.setattr(quadrature, "_MANY_ENTRIES", 0)
    thinned, few_groups = evaluated()
    assert len(few_groups.parcels) < 0.9 * len(all_groups.parcels)
    assert few_groups.parcels.sum() == pytest.approx(all_groups.parcels.sum())
    assert thinned.savings == pytest.approx(whole.savings, abs=2e-4 * whole.baseline_cost)
    assert thinned.savings - thinned.quadrature_error == pytest.approx(whole.savings - whole.quadrature_error)
