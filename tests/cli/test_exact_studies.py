"""The bundled town and city, and fitted studies, are exact unless a command needs or asks for a sample."""

import json
import shlex

import pytest

import cdp_benders
from cdp_benders.choice.fingerprint import fingerprint

from ..batch.batches import batch_file, run_here
from ..paper import needs_cplex
from .commands import result_in, run


@pytest.fixture
def town(tmp_path):
    return cdp_benders.copy_example("town", tmp_path / "town")


@pytest.mark.parametrize(("name", "site"), [("town", "pool"), ("city", "")])
@pytest.mark.parametrize(("options", "method"), [((), "exact"), (("--scenarios", 2), "evaluate")])
def test_evaluate_is_exact_unless_an_option_asks_for_a_sample(name, site, options, method, tmp_path):
    study = cdp_benders.copy_example(name, tmp_path / name)
    assert run("evaluate", study, "--open", site, "--out", tmp_path / "out", *options) == 0
    assert result_in(tmp_path / "out")["method"] == method


def test_fit_suggests_a_command_that_solves_exactly(town, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    settings = town / "study.toml"
    settings.write_text(settings.read_text().replace("exact = true\n", ""))
    assert not cdp_benders.read_study(town).choice.exact
    assert run("fit", town, "--orders", town / "synthetic-orders.csv", "--out", "my fit") == 0
    _, *hint = shlex.split(capsys.readouterr().out.splitlines()[-1])
    assert run(*hint) == 0
    assert result_in(tmp_path / hint[-1])["method"] == "exact"


def test_a_stored_sample_fits_whatever_exact_says(town, tmp_path):
    assert run("sample", town, "--scenarios", 5, "--out", tmp_path / "s.h5") == 0
    exact = cdp_benders.read_study(town)
    sampled = cdp_benders.read_study(town, overrides={"choice.exact": False})
    assert fingerprint(exact) == fingerprint(sampled)
    drawn = cdp_benders.solve(sampled, scenarios=5)
    for study in (exact, sampled):
        assert cdp_benders.solve(study, sample=tmp_path / "s.h5").total_cost == pytest.approx(drawn.total_cost)


def test_inspect_and_validate_draw_the_studys_sample(town, tmp_path, capsys):
    assert run("inspect", town, "--json") == 0
    assert json.loads(capsys.readouterr().out)["scenarios"] == 100
    assert cdp_benders.validate(cdp_benders.read_study(town), replications=2).result.scenarios == 100


@needs_cplex
def test_export_draws_a_sample(town, tmp_path):
    assert run("export", town, "--method", "c-ap", "--scenarios", 1, "--out", tmp_path / "model.lp") == 0
    assert "w_home_n0" in (tmp_path / "model.lp").read_text()


def test_simulate_sets_out_from_the_exact_saving(town):
    study = cdp_benders.read_study(town)
    result = cdp_benders.solve(study)
    simulation = cdp_benders.simulate(study, plan=result, periods=2)
    assert simulation.planned_savings == pytest.approx(result.savings)


@pytest.mark.parametrize(
    ("grid", "methods"),
    [
        ('"limits.max_sites" = [2, 3]', ["exact", "exact"]),
        ("seed = [0, 1]", ["projected", "projected"]),
        ("scenarios = [2, 3]", ["projected", "projected"]),
        ('method = ["auto", "ac-ap"]\nsolver = "scip"\nchoice.scenarios = 1', ["exact", "ac-ap"]),
    ],
    ids=["limits", "seeds", "scenarios", "methods"],
)
def test_a_batch_samples_where_its_grid_asks(grid, methods, tmp_path):
    file = batch_file(tmp_path, grid, 'studies = ["example:town"]\nreports = false')
    table = run_here(file, tmp_path / "out").table
    assert table["method"].tolist() == methods
    assert table["total_cost"].nunique() == 2
