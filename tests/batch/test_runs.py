"""Runs and their records, without worker processes."""

import json
import threading
from dataclasses import replace

import pandas as pd
import pytest

from cdp_benders import InputError, SolverError, copy_example, draw_sample, generate_study, inspect_study, run_batch
from cdp_benders.batch import local
from cdp_benders.batch import perform as performing
from cdp_benders.batch.folder import BatchFolder
from cdp_benders.batch.grid import ABSENT, read_batch
from cdp_benders.solvers.licence import cplex_limits, is_installed

from .batches import SMALL, SMALL_GRID, batch_file, run_here, stamps


def test_runs_that_differ_in_costs_or_capacities_see_one_sample(tmp_path):
    grid = SMALL_GRID + "generate.capacity = [20, 30]\nsite_types.store.handling_cost = [0, 1]\nseed = [0, 1]"
    samples = {}
    for values, run in read_batch(batch_file(tmp_path, grid)).rows:
        lists = draw_sample(run.source.load(), seed=run.options["seed"]).lists
        samples.setdefault(values["seed"], set()).add(tuple(array.tobytes() for array in vars(lists).values()))
    assert [len(found) for found in samples.values()] == [1, 1]
    assert samples[0] != samples[1]


def test_the_table_has_the_grid_and_every_scalar_of_the_result(tmp_path):
    grid = 'method = ["auto", "heuristic"]\ngap = 0.01\nseed = 5\nlimits.max_sites = [0, 2]'
    result = run_here(batch_file(tmp_path, grid, 'studies = ["example:paper-example"]\nreports = false'), tmp_path)
    table = result.table
    assert result.varied == ("grid.method", "limits.max_sites")
    assert table["total_cost"].tolist() == [5500, 5487.5] * 2
    assert table["open_ids"].tolist() == ["", "B"] * 2
    assert table.loc[1, ["grid.method", "method", "grid.gap", "seed"]].tolist() == ["auto", "projected", 0.01, 5]
    document = json.loads((tmp_path / table.loc[1, "run"] / "result.json").read_text())
    scalars = {key: value for key, value in document.items() if not isinstance(value, list | dict)}
    assert scalars.keys() <= set(table.columns)
    assert all(table.loc[1, key] == value for key, value in scalars.items() if value is not None)


def test_only_what_is_missing_damaged_or_changed_is_done_again(tmp_path):
    out = tmp_path / "out"
    table = run_here(batch_file(tmp_path, SMALL_GRID + "seed = [0, 1, 2]"), out).table
    kept, damaged, lost = (out / run for run in table["run"])
    before = stamps(out)
    (damaged / "run.json").write_text('{"state": "do')
    (damaged / ".0123456789ab.result.json").touch()
    (lost / "result.json").unlink()
    again = run_here(batch_file(tmp_path, SMALL_GRID + "seed = [0, 1, 2, 3]"), out).table
    assert again["total_cost"].tolist()[:3] == table["total_cost"].tolist()
    assert [path.parent for path, stamp in stamps(out).items() if before.get(path) == stamp] == [kept]
    assert sorted(path.name for path in damaged.iterdir()) == ["progress.log", "result.json", "run.json"]

    table = run_here(batch_file(tmp_path, SMALL_GRID, "inspect = true"), out).table
    assert table.loc[0, "entropy"] == inspect_study(generate_study(**SMALL)).entropy
    assert (kept / "sites.csv").is_file()


@pytest.mark.parametrize("error", [SolverError("CPLEX failed: 1217"), ZeroDivisionError("1217")])
def test_a_failure_is_recorded_and_tried_again(tmp_path, monkeypatch, error):
    real = performing.solve

    def failing(study, **options):
        if options["seed"] == 0:
            raise error
        return real(study, **options)

    file = batch_file(tmp_path, SMALL_GRID + "seed = [0, 1]")
    with monkeypatch.context() as patch:
        patch.setattr(performing, "solve", failing)
        result = run_here(file, tmp_path)
    assert (result.table["state"].tolist(), result.complete) == (["failed", "done"], False)
    assert "1217" in result.table.loc[0, "cause"]
    assert "1217" in result.summary()
    assert run_here(file, tmp_path).table["state"].tolist() == ["done", "done"]


def test_a_model_too_large_for_the_licence_is_skipped(tmp_path):
    if not is_installed("cplex") or cplex_limits() is None:
        pytest.skip("needs a CPLEX with a size limit")
    result = run_here(batch_file(tmp_path, SMALL_GRID + 'method = ["projected", "c-ap"]'), tmp_path)
    assert (result.table["state"].tolist(), result.complete) == (["done", "skipped"], True)
    assert result.table.loc[1, "cause"].endswith("allows 1,000 variables and 1,000 rows.")


def test_a_study_edited_during_the_batch_is_not_filed_under_its_old_key(tmp_path):
    study = copy_example("paper-example", tmp_path / "study")
    (run,) = read_batch(batch_file(tmp_path, "", 'studies = ["study"]')).runs
    with (study / "study.toml").open("a") as file:
        file.write("\n[limits]\nmax_sites = 0\n")
    performing.perform(run, folder := BatchFolder(tmp_path), 1, threading.Event())
    assert "changed after the batch started" in folder.read(run)["cause"]


def test_a_worse_interrupted_attempt_keeps_the_earlier_plan(tmp_path, monkeypatch):
    real, file = performing.solve, batch_file(tmp_path, SMALL_GRID)
    costs = []
    for limit in (60, 0):

        def interrupted(study, limit=limit, **options):
            study = replace(study, limits=study.limits.model_copy(update={"max_sites": limit}))
            return replace(real(study, **options), interrupted=True)

        monkeypatch.setattr(performing, "solve", interrupted)
        row = run_here(file, tmp_path).table.loc[0]
        assert row["state"] == "unfinished"
        costs.append(row["total_cost"])
    assert costs[0] == costs[1] < row["baseline_cost"]


def test_compiling_is_no_part_of_a_runs_seconds(tmp_path, monkeypatch):
    real = performing.solve
    timings = {"solve": 2.0, "compile": 1000.0}
    monkeypatch.setattr(
        performing, "solve", lambda *given, **options: replace(real(*given, **options), timings=timings)
    )
    assert run_here(batch_file(tmp_path, SMALL_GRID), tmp_path).table["seconds"].between(2, 1000).all()


def test_the_default_gap_serves_the_gap_that_shares_its_key(tmp_path):
    (run,) = read_batch(batch_file(tmp_path, SMALL_GRID + f'gap = ["{ABSENT}", 0.0001]')).runs
    assert "gap" not in run.options


@pytest.mark.parametrize(
    ("jobs", "threads", "count", "expected"),
    [(None, "", 20, (8, 1)), (3, "", 20, (3, 2)), (99, "", 20, (8, 1)), (None, "", 2, (2, 4)), (8, "4", 20, (2, 4))],
)
def test_jobs_times_threads_stay_within_the_allocation(tmp_path, monkeypatch, jobs, threads, count, expected):
    monkeypatch.setattr(local, "allocated_cpus", lambda: 8)
    grid = f"seed = {list(range(count))}\n" + (threads and f"threads = {threads}")
    runs = read_batch(batch_file(tmp_path, grid, 'studies = ["example:paper-example"]')).runs
    assert local.share_cpus(runs, jobs) == expected


@pytest.mark.parametrize(
    ("name", "text", "message"),
    [
        ("results.csv", "mine", "is not a batch's"),
        ("batch.json", "mine", "is not a batch's"),
        ("batch.json", '{"kind": "cdp_benders batch", "format": 2}', "batch format 2"),
    ],
)
def test_a_folder_that_is_not_ours_is_left_alone(tmp_path, name, text, message):
    (out := tmp_path / "out").mkdir()
    (out / name).write_text(text)
    with pytest.raises(InputError, match=message):
        run_batch(batch_file(tmp_path, SMALL_GRID), out)
    assert [path.read_text() for path in out.iterdir()] == [text]


def test_of_shards_that_end_together_one_writes_the_summary(tmp_path):
    folder = BatchFolder(tmp_path)
    assert [folder.claim_summary(table) for table in ("a", "a", "b", "b", "a")] == [True, False, True, False, True]


def test_the_summary_plots_what_was_varied_and_keeps_text_as_text(tmp_path):
    grid = "[[cases]]\nname = '=<b>$\\x$'\nlimits.max_sites = 0\n[[cases]]\nname = '東京'\nlimits.budget = [1, 1000]"
    file = batch_file(tmp_path, grid, 'studies = ["example:paper-example"]\nreports = false')
    run_here(file, tmp_path)
    seen = []
    assert run_batch(file, tmp_path, progress=lambda *counts: seen.append(counts)).complete
    page = (tmp_path / "summary.html").read_text(encoding="utf-8")
    assert seen == [(3, 3)]
    assert (page.count("<img"), "Against limits.budget" in page, "<b>" in page) == (11, True, False)
    assert "5,487.50" in page
    assert pd.read_csv(tmp_path / "results.csv")["case"].tolist() == ["'=<b>$\\x$", "東京", "東京"]
    assert pd.read_excel(tmp_path / "results.xlsx")["case"].tolist() == ["=<b>$\\x$", "東京", "東京"]


def test_the_users_own_workbook_stays_beside_the_summary(tmp_path):
    file = batch_file(tmp_path, SMALL_GRID)
    run_here(file, tmp_path)
    (tmp_path / "results.xlsx").write_text("mine")
    assert run_batch(file, tmp_path).complete
    assert (tmp_path / "results.xlsx").read_text() == "mine"


def test_a_run_without_reports_leaves_no_table_of_an_earlier_attempt(tmp_path):
    run = tmp_path / run_here(batch_file(tmp_path, SMALL_GRID, "reports = true"), tmp_path).table.loc[0, "run"]
    (run / "run.json").unlink()
    run_here(batch_file(tmp_path, SMALL_GRID), tmp_path)
    assert sorted(path.name for path in run.iterdir()) == ["progress.log", "result.json", "run.json"]
