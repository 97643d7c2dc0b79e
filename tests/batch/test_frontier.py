import threading
from importlib import import_module

import pandas as pd
import pytest

import cdp_benders
from cdp_benders import InputError, run_batch
from cdp_benders.batch import perform, plots
from cdp_benders.batch.grid import read_batch
from cdp_benders.batch.table import saving_columns
from cdp_benders.solvers.outcome import Outcome
from cdp_benders.solvers.solve import _METHODS

from .batches import SMALL, SMALL_GRID, batch_file, stamps


@pytest.fixture
def here(monkeypatch):
    """Runs go in this process, and no page is drawn. With two sites allowed, the search finds nothing by itself."""
    order = []

    def run_here(runs, folder, **_):
        for run in runs:
            perform.perform(run, folder, 1, threading.Event())

    def solve(study, **options):
        order.append(study.limits.max_sites)
        return cdp_benders.solve(study, **options)

    def prove(job):
        is_idle = job.incumbent.study.limits.max_sites == 2
        return Outcome(method="heuristic") if is_idle else job.schedule().prove("auto")

    monkeypatch.setitem(_METHODS, "auto", prove)
    module = import_module("cdp_benders.batch.run_batch")
    monkeypatch.setattr(module, "run_locally", run_here)
    monkeypatch.setattr(module, "batch_page", lambda *_: "")
    monkeypatch.setattr(perform, "solve", solve)
    return order


def test_neighbours_differ_only_in_limits(tmp_path):
    grid = 'seed = [0, 1]\nmethod = ["auto", "c-ap"]\nlimits = { budget = ["none", 50, 10], max_sites = [1, 2] }'
    rows = read_batch(batch_file(tmp_path, SMALL_GRID + grid)).rows
    named = {
        run.key: tuple(values[key] for key in ("seed", "method", "limits.budget", "limits.max_sites"))
        for values, run in rows
    }
    runs = {named[run.key]: run for _, run in rows}
    assert {named[key] for key in runs[1, "auto", 50, 2].tighter} == {
        (1, "auto", 50, 1),
        (1, "auto", 10, 2),
        (1, "auto", 10, 1),
    }
    assert [named[key] for key in runs[1, "auto", 50, 2].looser] == [(1, "auto", "none", 2)]
    assert runs[1, "c-ap", 50, 2].tighter == ()


def test_a_run_that_a_new_neighbour_outdoes_is_run_again_once(tmp_path, here):
    assert list(run_batch(batch_file(tmp_path, SMALL_GRID + "limits.max_sites = 2"), tmp_path).table["savings"]) == [0]
    file = batch_file(tmp_path, SMALL_GRID + "limits.max_sites = [2, 1]")
    loose, tight = run_batch(file, tmp_path).table["savings"]
    assert loose == tight > 0
    before = stamps(tmp_path)
    run_batch(file, tmp_path)
    assert (here, stamps(tmp_path)) == ([2, 1, 2], before)


@pytest.mark.usefixtures("here")
@pytest.mark.parametrize("order", [(0, 1), (1, 0)])
def test_shards_in_any_order_leave_a_rising_curve(tmp_path, order):
    file = batch_file(tmp_path, SMALL_GRID + "limits.max_sites = [2, 1]")
    for shard in order:
        run_batch(file, tmp_path, shard=(shard, 2))
    loose, tight = pd.read_csv(tmp_path / "results.csv")["savings"]
    assert loose == tight > 0


def test_a_start_counts_by_its_plan_and_set_by_its_study(tmp_path):
    study = cdp_benders.generate_study(**SMALL)
    file = batch_file(tmp_path, SMALL_GRID + "start = 'plan'\nmax_changes = 1")
    keys = set()
    for sites in ([], study.sites.ids[-1:]):
        cdp_benders.write_result(cdp_benders.evaluate(study, sites), tmp_path / "plan")
        keys.add(read_batch(file).runs[0].key)
    assert read_batch(file, {"limits.budget": 5}).runs[0].key not in keys
    assert len(keys) == 2
    with pytest.raises(InputError, match="both here and by --set"):
        read_batch(batch_file(tmp_path, SMALL_GRID + "limits.budget = [1, 2]"), {"limits.budget": 5})
    with pytest.raises(InputError, match="no site 'x'"):
        read_batch(batch_file(tmp_path, SMALL_GRID + "without = 'x'"))


def test_limits_are_plotted_as_numbers_with_a_line_and_a_band(monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    table = pd.DataFrame({"limits.budget": [10, 20, 500, "none"], "savings": [1, 2, 3, 4], "total_cost": [9, 8, 7, 6]})
    table = table.assign(
        lower_bound=table["total_cost"] - 0.5, open_count=1, captured_share=0.1, savings_gap=0.1, seconds=1
    )
    plots.outcomes_against(table, "limits.budget", None)
    _, curve, unlimited = figures[0].axes[0].lines
    assert (list(curve.get_xdata()), list(unlimited.get_ydata())) == ([10, 20, 500], [4, 4])
    assert figures[0].axes[0].collections[0].get_paths()[0].vertices[:, 1].max() == 3.5


def test_a_mean_leaves_out_the_budgets_that_a_tighter_rule_makes_infeasible(monkeypatch):
    figures = []
    monkeypatch.setattr("matplotlib.figure.Figure.savefig", lambda figure, *_, **__: figures.append(figure))
    varied = {"rules.1.cover": [0.3, 0.3, 0.7], "limits.budget": [10, 20, 20]}
    table = pd.DataFrame(varied).assign(savings=[1, 6, 5], total_cost=9, lower_bound=9, savings_gap=0)
    plots.outcomes_against(table.assign(open_count=1, captured_share=0.1, seconds=1), "rules.1.cover", None, [*varied])
    dots, curve = figures[0].axes[0].lines
    assert (list(dots.get_ydata()), list(curve.get_ydata())) == ([1, 6, 5], [6, 5])


@pytest.mark.parametrize(("expected", "count"), [(5.0, 1), (None, 1), (4.0, 2)])
def test_a_sampled_batch_also_shows_the_saving_to_expect(expected, count):
    assert len(saving_columns(pd.DataFrame({"savings": [5.0], "out_of_sample_savings": [expected]}))) == count
