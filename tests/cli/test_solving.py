import re
import signal
import subprocess
import sys

import pandas as pd
import pytest

import cdp_benders
from cdp_benders.report.reserve import Reserve

from .commands import result_in, run


@pytest.fixture
def town(tmp_path):
    assert run("example", "town", tmp_path / "town") == 0
    return tmp_path / "town"


def test_solve_writes_the_contracts_keys_and_files(town, tmp_path, capsys):
    assert run("solve", town / "study.toml", "--out", tmp_path / "out", "--seed", 3, "--scenarios", 20) == 0
    result = result_in(tmp_path / "out")
    assert [result[key] for key in ("format", "status", "method", "seed", "scenarios")] == [
        1,
        "optimal",
        "projected",
        3,
        20,
    ]
    assert result["savings"] == pytest.approx(result["baseline_cost"] - result["total_cost"])
    assert result["gap"] <= result["savings_gap"]
    assert set(result["open_sites"][0]) >= {"site", "type", "capacity", "fixed_cost", "demand", "parcels"}
    assert all(result["timings"][stage] > 0 for stage in ("read", "sample", "build", "solve"))
    assert "numba" in result["versions"]
    for table, column in (("sites", "parcels"), ("zones", "captured"), ("flows", "parcels")):
        served = pd.read_csv(tmp_path / "out" / f"{table}.csv")[column].sum()
        assert served == pytest.approx(sum(site["parcels"] for site in result["open_sites"]))
    output = capsys.readouterr()
    assert f"save {result['out_of_sample_savings']:,.2f}" in output.out
    assert f"best plan saves {result['savings']:,.2f}" in output.err
    assert "\x1b" not in output.err


def test_a_stored_sample_serves_solve_and_evaluate(town, tmp_path):
    assert run("sample", town, "--out", tmp_path / "s.h5", "--seed", 7) == 0
    assert run("solve", town, "--out", tmp_path / "best", "--sample", tmp_path / "s.h5") == 0
    best = result_in(tmp_path / "best")
    sites = ", ".join(site["site"] for site in best["open_sites"])
    assert run("evaluate", town, "--out", tmp_path / "given", "--open", sites, "--seed", 7) == 0
    given = result_in(tmp_path / "given")
    assert (given["status"], given["lower_bound"], given["gap"]) == ("evaluated", None, None)
    assert given["total_cost"] == pytest.approx(best["total_cost"])


def replace_in(path, old, new):
    path.write_text(path.read_text().replace(old, new))


def keep_every_site_on_no_budget(study):
    pd.read_csv(study / "sites.csv").assign(status="open", min_demand=0).to_csv(study / "sites.csv", index=False)
    replace_in(study / "study.toml", "[data]", "[limits]\nbudget = 0\n[data]")


@pytest.mark.parametrize(
    ("spoil", "code", "words"),
    [
        (
            lambda study: replace_in(study / "zones.csv", "cost\n", "cost\nz,dear\n"),
            2,
            "zones.csv|row 2|home_cost|dear",
        ),
        (lambda study: replace_in(study / "study.toml", "scenarios", "senarios"), 2, "study.toml|senarios|scenarios"),
        (keep_every_site_on_no_budget, 3, "status `open`|over the budget"),
    ],
)
def test_a_failure_names_its_cause_and_keeps_the_earlier_result(town, tmp_path, capsys, spoil, code, words):
    assert run("solve", town, "--out", tmp_path / "out", "-q") == 0
    earlier = {path: path.read_bytes() for path in (tmp_path / "out").iterdir()}
    spoil(town)
    assert run("solve", town, "--out", tmp_path / "out", "-q") == code
    message = capsys.readouterr().err
    assert all(word in message for word in words.split("|")), message
    assert {path: path.read_bytes() for path in (tmp_path / "out").iterdir()} == earlier


@pytest.mark.parametrize(("arguments", "missing"), [(["--out", "out"], "STUDY"), (["study"], "--out")])
def test_a_missing_argument_is_named(capsys, arguments, missing):
    assert run("solve", *arguments) == 2
    assert re.search(f"Missing .*{missing}", capsys.readouterr().err)


def test_results_never_replace_the_studys_tables(town, capsys):
    sites = (town / "sites.csv").read_bytes()
    assert run("solve", town, "--out", town) == 2
    assert "would be replaced" in capsys.readouterr().err
    assert (town / "sites.csv").read_bytes() == sites


def test_the_output_folder_is_checked_before_the_study_is_read(town, capsys):
    assert run("solve", "no-such-study", "--out", town / "sites.csv" / "out") == 2
    assert "is a file, not a folder" in capsys.readouterr().err


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_during_the_search_saves_the_best_plan(tmp_path, solver, number):
    study, out = tmp_path / "study", tmp_path / "out"
    cdp_benders.generate_study(
        study, preset="d-class", sites=70, zones=16, subzones=16, scenarios=5, capacity=600, cost_rate=0.5, scale=1
    )
    command = [sys.executable, "-m", "cdp_benders", "solve", study, "--out", out, "--gap", "0", "--solver", solver]
    with subprocess.Popen(command, stderr=subprocess.PIPE, stdout=subprocess.DEVNULL, text=True) as process:
        next(line for line in process.stderr if "branch and bound" in line)
        process.send_signal(number)
        assert "Traceback" not in process.stderr.read()
    result = result_in(out)
    assert (process.returncode, result["status"], result["interrupted"]) == (130, "feasible", True)
    assert 0 < result["gap"] < 0.05
    assert result["savings"] > 0


def test_help_needs_no_heavy_library():
    script = "import sys, cdp_benders.cli.main; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True).stdout.split()
    assert not {"numpy", "pandas", "numba", "pydantic"} & set(loaded)


@pytest.mark.parametrize("mode", ["--exact", "--sampled"])
@pytest.mark.parametrize("is_late", [False, True])
def test_the_roll_out_gives_way_to_the_time_limit(town, tmp_path, capsys, monkeypatch, mode, is_late):
    monkeypatch.setattr(Reserve, "measured", lambda study: Reserve(study, seconds_a_row=1.0 if is_late else 1e-6))
    monkeypatch.setattr("cdp_benders.results.figures.rollout._GRACE_SECONDS", 0)
    monkeypatch.setattr("cdp_benders.results.figures.rollout._GRACE_SHARE", 0)
    assert run("solve", town, "--out", tmp_path / "out", mode, "--time-limit", 1000) == 0
    result, sites = result_in(tmp_path / "out"), pd.read_csv(tmp_path / "out" / "sites.csv")
    assert result["status"] == "optimal"
    assert sites["rollout"].notna().tolist() == (sites["open"] & (not is_late)).tolist()
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    for told in (capsys.readouterr().out, " ".join(result["notes"]), page):
        assert ("too short to put the new sites in a roll-out order" in told) == is_late
