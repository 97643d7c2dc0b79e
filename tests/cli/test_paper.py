import json

import pytest

from cdp_benders.solvers.licence import cplex_limits

from ..paper import needs_cplex
from .commands import result_in, run


@pytest.fixture
def study(tmp_path, capsys):
    options = ("--sites", 6, "--subzones", 4, "--scenarios", 8, "--capacity", 300, "--cost-rate", 1)
    assert run("generate", tmp_path / "study", *options) == 0
    capsys.readouterr()
    return tmp_path / "study"


def test_inspect_prints_text_or_json(study, capsys):
    assert run("inspect", study, "--json") == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["customers"], found["formulations"]["C"]["rows"]) == (64, 938)
    assert run("inspect", study) == 0
    assert f"Entropy {found['entropy']:.2f}, of a maximum of {found['max_entropy']:.2f}" in capsys.readouterr().out


@needs_cplex
def test_a_full_sample_serves_solve_and_export(study, tmp_path, capsys):
    sample = tmp_path / "full.h5"
    assert run("sample", study, "--full", "--seed", 2, "--out", sample) == 0
    assert run("solve", study, "--seed", 2, "--gap", 0, "--out", tmp_path / "default") == 0
    options = ("--method", "c-up", "--sample", sample)
    cplex = ("--cplex-log", "--cplex-parameter", "emphasis.mip=2")
    assert run("solve", study, *options, *cplex, "--gap", 0, "--out", tmp_path / "paper") == 0
    assert "CPXPARAM_Emphasis_MIP" in capsys.readouterr().err
    assert result_in(tmp_path / "paper")["total_cost"] == pytest.approx(result_in(tmp_path / "default")["total_cost"])
    assert run("export", study, *options, "--out", tmp_path / "model.lp") == 0
    assert "488 variables, 938 rows" in capsys.readouterr().out
    assert (tmp_path / "model.ann").exists()


@needs_cplex
def test_exit_codes(study, tmp_path, capsys):
    assert run("solve", study, "--method", "c-ap", "--cplex-parameter", "emphasis.mip", "--out", tmp_path / "out") == 2
    if cplex_limits() is not None:
        assert run("solve", study, "--method", "c-ap", "--scenarios", 100, "--out", tmp_path / "out") == 4
        assert "5,640 variables and 11,242 rows" in capsys.readouterr().err
    assert not (tmp_path / "out").exists()
