"""Full disks, dead logs, signals and mistyped paths lose nothing."""

import os
import signal
import subprocess
import sys
import threading
from contextlib import contextmanager

import h5py
import pandas as pd
import pytest

import cdp_benders
from cdp_benders.batch.perform import perform
from cdp_benders.choice.full import FullSample
from cdp_benders.runtime.signals import stopping_on
from cdp_benders.solvers import preparing
from cdp_benders.solvers import solve as solving

from ..instances import map_frames, map_study
from ..runtime.test_files import hold_open
from .commands import result_in, run

resource = pytest.importorskip("resource", reason="needs POSIX limits and signals")
COMMAND = [sys.executable, "-m", "cdp_benders"]


@pytest.fixture
def town(tmp_path):
    return cdp_benders.copy_example("town", tmp_path / "town")


def files_in(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize(("limit", "options"), [(8_000, []), (100_000, ["--full"])])
def test_a_full_disk_keeps_the_earlier_sample(town, tmp_path, limit, options):
    arguments = ["sample", town, "--out", tmp_path / "s.h5", *options]
    assert run(*arguments) == 0
    earlier = files_in(tmp_path)
    ended = subprocess.run(
        [*COMMAND, *arguments, "--seed", "1"],
        preexec_fn=lambda: resource.setrlimit(resource.RLIMIT_FSIZE, (limit, limit)),
        capture_output=True,
        text=True,
    )
    assert ended.returncode == 2
    assert ended.stderr.endswith("s.h5: cannot write here: File too large\n")
    assert "Traceback" not in ended.stderr
    assert files_in(tmp_path) == earlier


def test_sigterm_while_writing_a_sample_leaves_no_draft(town, tmp_path, monkeypatch):
    dominance_of = FullSample.dominance_of

    def signalled(*arguments):
        if any(tmp_path.glob(".*.s.h5")):
            signal.raise_signal(signal.SIGTERM)
        return dominance_of(*arguments)

    monkeypatch.setattr(FullSample, "dominance_of", signalled)
    assert run("sample", town, "--out", tmp_path / "s.h5", "--full") == 130
    assert list(tmp_path.iterdir()) == [town]


@pytest.mark.parametrize("name", ["sites.csv", "study.toml", "theirs.h5"])
@pytest.mark.parametrize("options", [[], ["--full"]])
def test_a_sample_replaces_no_other_file(town, capsys, name, options):
    h5py.File(town / "theirs.h5", "w").close()
    earlier = files_in(town)
    assert run("sample", town, "--out", town / name, *options) == 2
    assert "not a sample" in capsys.readouterr().err
    assert files_in(town) == earlier


def test_a_truncated_sample_can_be_drawn_again(town):
    (town / "s.h5").write_bytes(b"\x89HDF\r\n")
    assert run("sample", town, "--out", town / "s.h5") == 0
    assert cdp_benders.read_sample(town / "s.h5").seed == 0


def test_a_foreign_result_json_does_not_unlock_a_folder(town, tmp_path):
    (tmp_path / "result.json").write_text('{"routes": []}')
    (tmp_path / "report.html").write_text("mine")
    assert run("solve", town, "--out", tmp_path) == 2
    assert (tmp_path / "report.html").read_text() == "mine"


def test_a_table_that_the_study_reads_stays_even_beside_a_result(town, tmp_path, capsys):
    out = tmp_path / "out"
    assert run("solve", town, "--out", out) == 0
    (town / "zones.csv").replace(out / "zones.csv")
    (town / "study.toml").write_text((town / "study.toml").read_text().replace("zones.csv", "../out/zones.csv"))
    earlier = files_in(out)
    assert run("solve", town, "--out", out) == 2
    assert "the study reads this file" in capsys.readouterr().err
    assert files_in(out) == earlier


def test_a_table_opened_in_excel_during_a_solve_loses_neither_result(town, tmp_path, monkeypatch, capsys):
    def solve_while_it_is_opened(*arguments, solve=solving.solve, **options):
        hold_open(monkeypatch, out / "zones.csv")
        return solve(*arguments, **options)

    out = tmp_path / "out"
    assert run("solve", town, "--out", out) == 0
    earlier = files_in(out)
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    monkeypatch.setattr(solving, "solve", solve_while_it_is_opened)
    assert run("solve", town, "--out", out, "--seed", 1) == 2
    assert "zones.csv: cannot replace" in capsys.readouterr().err
    assert files_in(out) == earlier
    assert [result_in(folder)["seed"] for folder in tmp_path.glob("cdp_benders-*/files")] == [1]


def test_an_empty_out_is_refused(town, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert run("solve", town, "--out", "") == 2
    assert list(tmp_path.iterdir()) == [town]


def test_a_signal_while_sampling_keeps_the_earlier_result(town, tmp_path, monkeypatch):
    assert run("solve", town, "--out", tmp_path / "out") == 0
    earlier = files_in(tmp_path / "out")
    monkeypatch.setattr(preparing, "draw_in_time", lambda *_: signal.raise_signal(signal.SIGHUP))
    with hang_up_not_ignored():
        assert run("solve", town, "--out", tmp_path / "out", "--sampled") == 130
    assert files_in(tmp_path / "out") == earlier


@contextmanager
def hang_up_not_ignored():
    earlier = signal.signal(signal.SIGHUP, signal.SIG_DFL)
    yield
    signal.signal(signal.SIGHUP, earlier)


def study_with_a_kept_site(minimum):
    frames = map_frames()
    frames["sites"] = frames["sites"].assign(status=["open", *[""] * 4], min_demand=minimum, capacity=1e9, fixed_cost=0)
    return cdp_benders.study_from_frames(**frames)


def test_a_late_run_costs_its_kept_sites_on_few_scenarios(monkeypatch):
    monkeypatch.setattr(preparing, "_FEW_CUSTOMERS", 1000)
    study = study_with_a_kept_site(0)
    late = cdp_benders.solve(study, scenarios=50_000, time_limit=0)
    assert (late.method, late.scenarios < 1000) == ("none", True)
    assert late.total_cost == pytest.approx(cdp_benders.evaluate(study, [], scenarios=late.scenarios).total_cost)


def test_few_scenarios_never_make_a_study_infeasible(monkeypatch):
    monkeypatch.setattr(preparing, "_FEW_CUSTOMERS", 1)

    def attracted(scenarios, seed):
        return cdp_benders.evaluate(study_with_a_kept_site(0), [], scenarios=scenarios, seed=seed).open_sites[0][
            "demand"
        ]

    seed = next(seed for seed in range(20) if attracted(1, seed) < 0.95 * attracted(20_000, seed))
    study = study_with_a_kept_site(0.99 * attracted(20_000, seed))
    late = cdp_benders.solve(study, scenarios=20_000, seed=seed, time_limit=0)
    assert (late.method, late.scenarios) == ("none", 20_000)


def test_a_ctrl_c_that_arrives_twice_at_once_counts_once(monkeypatch):
    stop, now = threading.Event(), [0.0]
    monkeypatch.setattr("cdp_benders.runtime.signals.time.monotonic", lambda: now[0])
    with stopping_on(stop, signal.SIGINT):
        signal.raise_signal(signal.SIGINT)
        signal.raise_signal(signal.SIGINT)
        assert stop.is_set()
        now[0] = 1.0
        with pytest.raises(KeyboardInterrupt):
            signal.raise_signal(signal.SIGINT)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.parametrize(("presses", "code"), [(1, 0), (2, 130)])
def test_a_second_ctrl_c_ends_a_command_whose_handlers_do_not_act(presses, code):
    script = f"""
import signal, time
from cdp_benders.runtime import signals
signals._ONE_PRESS_SECONDS = signals._TIDYING_SECONDS = 0.01
with signals.ending_on_second_ctrl_c(), signals.handling([signal.SIGINT], lambda *_: None):
    for _ in range({presses}):
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.5)
"""
    assert subprocess.run([sys.executable, "-c", script], check=False).returncode == code


def test_a_log_that_nobody_reads_does_not_end_the_run(town, tmp_path):
    reader, writer = os.pipe()
    os.close(reader)
    ended = subprocess.run([*COMMAND, "solve", town, "--out", tmp_path / "out"], stdout=writer, stderr=writer)
    os.close(writer)
    assert (ended.returncode, result_in(tmp_path / "out")["status"]) == (0, "optimal")


def test_a_shard_with_new_runs_removes_the_old_table(town, tmp_path, monkeypatch):
    def without_workers(runs, folder, *, threads, stop, **_):
        for one in runs:
            perform(one, folder, threads, stop)

    monkeypatch.setattr("cdp_benders.batch.run_batch.run_locally", without_workers)
    batch = tmp_path / "batch.toml"
    batch.write_text('studies = ["town"]\nreports = false\n[grid]\nseed = [0]\n')
    cdp_benders.run_batch(batch, tmp_path / "out")
    batch.write_text(batch.read_text().replace("[0]", "[1, 2]"))
    cdp_benders.run_batch(batch, tmp_path / "out", shard=(0, 2))
    assert not (tmp_path / "out" / "results.csv").exists()
    cdp_benders.run_batch(batch, tmp_path / "out", shard=(1, 2))
    assert list(pd.read_csv(tmp_path / "out" / "results.csv")["seed"]) == [1, 2]


def test_a_tilde_is_the_home_folder(tmp_path, monkeypatch):
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.chdir(tmp_path)
    study = map_study()
    cdp_benders.write_sample(cdp_benders.draw_sample(study), "~/plain.h5")
    cdp_benders.write_full_sample(study, "~/full.h5")
    cdp_benders.write_result(cdp_benders.solve(study, sample="~/plain.h5"), "~/result")
    cdp_benders.write_validation(cdp_benders.validate(study, replications=2), "~/check")
    assert {path.name for path in (tmp_path / "home").iterdir()} == {"plain.h5", "full.h5", "result", "check"}
    assert not (tmp_path / "~").exists()


@pytest.mark.parametrize(
    "call",
    [
        cdp_benders.solve,
        cdp_benders.validate,
        cdp_benders.draw_sample,
        cdp_benders.inspect_study,
        lambda study: cdp_benders.evaluate(study, []),
        lambda study: cdp_benders.solve(study, sample=cdp_benders.draw_sample(map_study())),
    ],
)
def test_a_path_in_place_of_a_study_points_to_read_study(call):
    with pytest.raises(cdp_benders.InputError, match="read_study"):
        call("my-study")


@pytest.mark.parametrize("module", ["threading", "typer", "numpy"])
def test_ctrl_c_in_an_import_ends_the_command_quietly(module):
    script = f"""
import runpy, signal, sys
class Interrupter:
    def find_spec(self, name, *_):
        if name == {module!r}:
            signal.raise_signal(signal.SIGINT)
signal.signal(signal.SIGINT, signal.default_int_handler)
sys.modules.pop({module!r}, None)
sys.meta_path.insert(0, Interrupter())
runpy.run_module("cdp_benders", run_name="__main__")
"""
    ended = subprocess.run([sys.executable, "-c", script, "inspect", "absent"], capture_output=True, check=False)
    assert (ended.returncode, ended.stderr) == (130, b"")
