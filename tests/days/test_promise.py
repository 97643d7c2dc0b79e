"""Service promises and rented modules, against enumeration on a chain that the package doesn't share."""

import itertools
import json

import numpy as np
import pandas as pd
import pytest

import cdp_benders

from ..rules.studies import ANNUITY, demand_of, keeps, one_off_cost, two_towns
from ..solvers.logit.test_optima import TUNINGS as LOGIT_TUNINGS
from ..solvers.runs import in_closed_form, on_lists, prove
from ..solvers.sample.test_optima import TUNINGS
from .chain import served_a_period
from .test_optima import MODELS, day_frames

SEASONS = [{"name": "usual", "periods": 10, "demand": 0.9}, {"name": "December", "periods": 2, "demand": 1.8}]
MODULES = [{"season": "December", "compartments": 2, "cost": 20}, {"season": "December", "compartments": 4, "cost": 70}]


def promising_frames(seed, **choice):
    frames = day_frames(seed, **choice)
    rng = np.random.default_rng(seed)
    frames["operations"]["seasons"] = SEASONS
    frames["site_types"]["modular"]["rented"] = MODULES * (seed % 3 != 1)
    promise = {"turned_away_at_most": rng.uniform(0.05, 0.35)}
    promise |= [{}, {"season": "December"}, {"where": {"type": "modular"}}][rng.integers(3)]
    return frames | {"rules": [*frames["rules"], promise]}


def site_options(frames, study, site, demand):
    """The saving, the fixed cost and the investment of each size and module that keeps the minimum and the promise."""
    promise, operations = frames["rules"][-1], frames["operations"]
    name = frames["sites"]["type"][site]
    kind = frames["site_types"][name]
    weights = np.array([10, 2]) / 12
    totals = max(demand.sum(), 1e-9) * np.array([0.9, 1.8]) / (weights @ [0.9, 1.8])
    rhythm = tuple(operations["collection"]), operations["weekdays"] or [1, 1]
    zones = np.arange(len(demand))
    gain = demand @ (study.zones.home_cost - study.parcel_cost(np.full(len(zones), site), zones))
    modules = [(0, 0), *((one["compartments"], one["cost"]) for one in kind.get("rented", []))]
    sizes = zip(np.atleast_1d(kind["compartments"]), np.atleast_1d(kind.get("fixed_cost", 0)), strict=True)
    for (level, (size, fixed)), (more, rent) in itertools.product(enumerate(sizes), modules):
        served = np.array([served_a_period(size, totals[0], *rhythm), served_a_period(size + more, totals[1], *rhythm)])
        shares = (1 - served / totals)[int("season" in promise) :]
        if shares.max() > promise["turned_away_at_most"] and promise.get("where", {"type": name})["type"] == name:
            continue
        if (mean := weights @ served) >= kind.get("min_demand", 0):
            lost = operations["turn_away_cost"] * (demand.sum() - mean)
            cost = fixed + weights[1] * rent
            yield gain * mean / (weights @ totals) - lost - cost, cost, one_off_cost(frames, site, level)


def best_savings(frames, study, lists):
    limits, best = frames["limits"], {}
    states = {"open": [True], "closed": [False], "candidate": [False, True]}
    for is_open in itertools.product(*(states[status] for status in frames["sites"]["status"])):
        if not all(keeps(frames, rule, is_open) for rule in frames["rules"][:-1]):
            continue
        demand = demand_of(study, lists, is_open)
        options = [
            list(site_options(frames, study, d, demand[d])) if is_open[d] else [(0, 0, one_off_cost(frames, d, -1))]
            for d in range(6)
        ]
        for choice in itertools.product(*options):
            saving, fixed, invested = map(sum, zip(*choice, strict=True))
            if fixed <= limits.get("budget", np.inf) and invested <= limits.get("investment", np.inf):
                best[is_open] = max(best.get(is_open, -np.inf), saving - ANNUITY * invested)
    return best


def check(seed, solver, exact):
    frames = promising_frames(seed, **MODELS[seed // 2 % 3])
    study = cdp_benders.study_from_frames(**frames)
    sample = None if exact else cdp_benders.draw_sample(study)
    plans = best_savings(frames, study, sample and sample.lists)
    options = {"exact": exact, "sample": sample, "solver": solver, "gap": 0, "threads": 1}
    if not plans:
        with pytest.raises(cdp_benders.InfeasibleError):
            cdp_benders.solve(study, **options)
        return
    result = cdp_benders.solve(study, **options)
    assert (result.status, result.savings) == ("optimal", pytest.approx(max(plans.values()), abs=0.02))
    assert result.rule_areas["met"].all()
    for name, tuning in (LOGIT_TUNINGS if exact else TUNINGS).items():
        incumbent = in_closed_form(study) if exact else on_lists(study, sample.lists)
        assert min(prove(incumbent, solver, tuning), default=np.inf) >= result.savings - 1e-7, name
        assert incumbent.plan.savings == pytest.approx(result.savings, abs=1e-7), name
    for site in range(6):
        flipped = tuple(result.sites["open"].to_numpy() ^ (np.arange(6) == site))
        expected = result.savings - plans.get(flipped, np.nan)
        assert result.sites["flip_cost"][site] == pytest.approx(expected, abs=0.04, nan_ok=True)


@pytest.mark.parametrize("seed", range(6))
def test_optima_and_bounds_agree_with_enumeration(seed):
    check(seed, "scip", exact=seed % 4 < 2)


def busy_pair(share=0.1, kept="candidate", modules=(), **more):
    """Site a pays. Its neighbour b loses money, but takes half of its customers."""
    frames = {
        "sites": pd.DataFrame(
            {"site": ["a", "b"], "x": 0, "y": [0.1, -0.1], "fixed_cost": [10, 90], "status": [kept, ""]}
        ),
        "demand": pd.DataFrame({"subzone": ["p"], "x": 0, "y": 0, "parcels": 50}),
        "defaults": {"zones": {"home_cost": 4}, "sites": {"type": "locker"}},
        "site_types": {"locker": {"compartments": 14, "cost_factor": 0.3, "rented": list(modules)}},
        "categories": {"all": {"distance": -1.0, "home": -5.0}},
        "choice": {"exact": True},
        "operations": {"plan_for": "days", "seasons": SEASONS},
        "rules": [{"name": "Service", "turned_away_at_most": share, "season": "December"}],
    }
    return cdp_benders.study_from_frames(**frames | more)


def test_a_site_opens_at_a_loss_to_relieve_its_neighbour():
    assert [site["site"] for site in cdp_benders.solve(busy_pair(1.0)).open_sites] == ["a"]
    result = cdp_benders.solve(busy_pair())
    assert result.sites["open"].all()
    assert result.sites["savings"][1] < 0
    assert result.sites["flip_note"][1] == "would break the rule: Service"
    assert result.rules[0]["value"] == pytest.approx(result.sites["turned_away_share_December"].max())
    assert "It binds." in result.summary()


def test_a_broken_promise_names_the_site_and_its_share():
    alone = cdp_benders.solve(busy_pair(1.0))
    words = f"'a' turns away {alone.sites['turned_away_share_December'][0]:.1%} in December, against a promise of 10%"
    assert words in cdp_benders.evaluate(busy_pair(), plan=alone).breaches[0]
    assert "'a' turns away" in cdp_benders.simulate(busy_pair(), plan=alone).warnings[-1]
    with pytest.raises(cdp_benders.InfeasibleError, match="'a' at its largest turns away"):
        cdp_benders.evaluate(busy_pair(), ["a"])


def test_kept_sites_that_cannot_keep_the_promise_are_named_with_their_best_share():
    least = cdp_benders.evaluate(busy_pair(1.0), ["a", "b"]).sites["turned_away_share_December"][0]
    with pytest.raises(
        cdp_benders.InfeasibleError, match=f"every other site open, site 'a' .* {least:.1%} in December"
    ):
        cdp_benders.solve(busy_pair(0.001, "open"))
    with pytest.raises(cdp_benders.InfeasibleError, match=r"max_sites and the service promise can't hold .* site 'a'"):
        cdp_benders.solve(busy_pair(0.1, "open", limits={"max_sites": 1}))


def test_modules_are_in_every_file_and_come_back_from_a_stored_plan(tmp_path):
    study = busy_pair(modules=[{"season": "December", "compartments": 12, "cost": 30}])
    result = cdp_benders.solve(study)
    assert [(one["rented"], one["compartments"], one["fixed_cost"]) for one in result.open_sites] == [
        ({"December": 12}, 14, pytest.approx(15))
    ]
    cdp_benders.write_result(result, tmp_path)
    assert pd.read_csv(tmp_path / "sites.csv")[["level", "rented_December"]].to_numpy().tolist() == [[1, 12], [0, 0]]
    assert "For December, rent 1 module of 12 compartments." in (tmp_path / "report.html").read_text()
    assert cdp_benders.evaluate(study, plan=tmp_path).savings == pytest.approx(result.savings)
    run = cdp_benders.simulate(study, plan=tmp_path, periods=2000)
    assert (run.savings, run.warnings) == (pytest.approx(result.savings, rel=0.015), ())
    assert run.sites["turned_away_share_December"][0] == pytest.approx(result.rules[0]["value"], abs=0.003)
    assert json.loads(json.dumps(run.resized_plan()))["open_sites"][0]["rented"] == {"December": 12}
    assert cdp_benders.compare(cdp_benders.solve(busy_pair(1.0)), tmp_path).sites["change"].tolist() == ["resized"]
    with pytest.raises(cdp_benders.InputError, match="rents 12 compartments in 'December', which the study doesn't"):
        cdp_benders.evaluate(busy_pair(), plan=tmp_path)


def test_where_parcels_are_passed_on_a_simulated_miss_is_reported():
    operations = {"plan_for": "days", "seasons": SEASONS, "overflow": "next"}
    result = cdp_benders.solve(busy_pair(0.05, "open", operations=operations, limits={"max_sites": 1}), time_limit=2)
    assert any(one.startswith("In the simulation, the service promise is missed: site 'a'") for one in result.warnings)
    assert not result.rule_areas["met"][0]


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"rules": [{"turned_away_at_most": 0.1, "season": "Decembre"}]}, "no season 'Decembre'.*'December'"),
        ({"rules": [{"turned_away_at_most": 5}]}, "turned_away_at_most"),
        ({"operations": {"seasons": SEASONS}}, 'turned_away_at_most needs plan_for = "days"'),
        ({"rules": [], "operations": {"seasons": SEASONS}, "modules": MODULES}, 'rented needs plan_for = "days"'),
        ({"rules": [{"at_most": 1, "except": ["a"]}]}, "except needs per"),
    ],
)
def test_bad_keys_are_named(change, message):
    with pytest.raises(cdp_benders.InputError, match=message):
        busy_pair(**change)


def test_a_service_level_for_days_points_to_the_promise():
    study = busy_pair(operations={"plan_for": "days", "seasons": SEASONS, "service_level": 0.95})
    assert any("turned_away_at_most = 0.05" in warning for warning in study.warnings)


def test_each_area_of_a_rule_has_a_row_but_for_the_exceptions(tmp_path):
    rules = [
        {"name": "Few", "per": "town", "at_most": 1, "except": ["west"]},
        {"name": "Near", "per": "town", "cover": 0.9, "within": 1, "except": ["far"]},
    ]
    cdp_benders.write_result(cdp_benders.solve(cdp_benders.study_from_frames(**two_towns(rules=rules))), tmp_path)
    assert pd.read_csv(tmp_path / "rules.csv").to_numpy().tolist() == [
        ["Few", "east", 1, 1, True],
        ["Near", "east", pytest.approx(300 / 310), 0.9, True],
        ["Near", "west", 1, 0.9, True],
    ]
    cdp_benders.write_result(cdp_benders.solve(cdp_benders.study_from_frames(**two_towns())), tmp_path)
    assert not (tmp_path / "rules.csv").exists()
