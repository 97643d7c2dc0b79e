"""The paper's findings that docs/research/paper.md says hold, on small instances, and the script that shows them."""

import re
from collections import Counter
from functools import cache
from pathlib import Path

import pandas as pd
import pytest

from cdp_benders import generate_study, inspect_study, solve
from cdp_benders.batch.grid import read_batch
from cdp_benders.batch.slurm import slurm_settings
from scripts.reproduction.figures import draw_figures
from scripts.reproduction.tables import all_tables

from ..paper import FIVE_METHODS, needs_cplex
from .batches import SMALL_GRID, batch_file, run_here

ROOT = Path(__file__).resolve().parents[2]
ENTROPY = {"high": {"alpha": -0.01}, "medium": {}, "low": {"scale": 0.25}}
SUBZONES = (4, 16, 64)
DISTRIBUTIONS = ("uniform", "centred")


@cache
def instance(entropy, **options):
    return generate_study(**{"cost_rate": 1.0, **ENTROPY[entropy], **options})


@cache
def optima(entropy, seeds=3, **options):
    """A row for the proven optimum on each seed's sample."""
    results = [solve(instance(entropy, **options), seed=seed, gap=0, threads=1) for seed in range(seeds)]
    assert {result.status for result in results} == {"optimal"}
    return pd.DataFrame(
        {
            "cost": result.total_cost,
            "captured": result.captured_share,
            "sites": len(result.open_sites),
            "lockers": sum(site["type"] != "store" for site in result.open_sites),
        }
        for result in results
    )


@pytest.mark.parametrize(
    ("entropy", "least", "most"), [("low", 0.15, 0.32), ("medium", 0.5, 0.66), ("high", 0.91, 0.97)]
)
@pytest.mark.parametrize("distribution", DISTRIBUTIONS)
def test_entropy_forms_three_clusters(entropy, least, most, distribution):
    for subzones in SUBZONES:
        found = inspect_study(instance(entropy, subzones=subzones, distribution=distribution))
        assert least < found.entropy / found.max_entropy < most


@pytest.mark.parametrize("entropy", ENTROPY)
def test_no_locker_opens_at_the_printed_cost_rate(entropy):
    assert optima(entropy, subzones=16, cost_rate=0.1)["lockers"].max() == 0
    assert optima(entropy, subzones=16)["lockers"].min() > 0


@pytest.mark.parametrize(("entropy", "subzones"), [("high", 4), ("high", 16), ("medium", 16), ("medium", 64)])
def test_all_sites_open_unless_entropy_is_low(entropy, subzones):
    assert optima(entropy, subzones=subzones)["sites"].min() == 15
    assert optima("low", subzones=subzones)["sites"].mean() < 15


def test_more_subzones_open_more_sites_at_low_entropy_above_all_under_uniform_demand():
    added = {}
    for distribution in DISTRIBUTIONS:
        few = optima("low", subzones=4, distribution=distribution)
        many = optima("low", subzones=64, distribution=distribution)
        added[distribution] = many["sites"].mean() - few["sites"].mean()
    assert added["uniform"] > added["centred"] > 0


@pytest.mark.parametrize("entropy", ["medium", "low"])
def test_sixteen_subzones_cost_less_and_capture_more_than_four(entropy):
    few = optima(entropy, subzones=4)
    many = optima(entropy, subzones=16)
    assert many["cost"].max() < few["cost"].min()
    assert many["captured"].min() > few["captured"].max()


@pytest.mark.parametrize("entropy", ["medium", "low"])
def test_more_scenarios_narrow_the_spread_of_cost_and_hardly_move_it(entropy):
    options = {"preset": "s-class", "subzones": 16, "capacity": 825, "seeds": 10}
    few = optima(entropy, scenarios=50, **options)["cost"]
    many = optima(entropy, scenarios=400, **options)["cost"]
    assert many.std() < 0.7 * few.std()
    assert few.median() == pytest.approx(many.median(), rel=0.002)


@pytest.mark.parametrize("solver", ["scip", pytest.param("cplex", marks=needs_cplex)])
@pytest.mark.parametrize("entropy", ["medium", "low"])
def test_all_formulations_have_the_same_optimum(entropy, solver):
    study = instance(entropy, sites=6, subzones=4, scenarios=4)
    best = solve(study, gap=0, threads=1)
    assert best.savings > 0
    for method in FIVE_METHODS:
        result = solve(study, method=method, solver=solver, gap=0, threads=1)
        assert result.status == "optimal", method
        assert result.savings == pytest.approx(best.savings), method


def test_aggregation_shrinks_the_model_most_at_low_entropy():
    sizes = {entropy: inspect_study(instance(entropy, subzones=4)).formulations for entropy in ENTROPY}
    merged = {entropy: size["AC"]["variables"] for entropy, size in sizes.items()}
    assert 878 == merged["low"] < merged["medium"] < merged["high"]
    assert 6494 == sizes["low"]["C"]["variables"] < sizes["low"]["D"]["variables"]


def test_the_case_studys_variations_move_as_the_papers_do():
    runs = read_batch(ROOT / "scenarios/paper/quick/case-study.toml").runs
    assert [run.options["exact"] for run in runs] == [False] * 4
    # The directions need no proof, which is slow at scale 1.
    base, sensitive, scale_1, cheap_stores = (
        solve(run.source.load(), method="heuristic", scenarios=5, threads=1) for run in runs
    )
    assert sensitive.savings < base.savings < cheap_stores.savings
    assert sensitive.captured_share < base.captured_share < cheap_stores.captured_share
    assert scale_1.captured_share / base.captured_share == pytest.approx(2, abs=0.25)
    assert open_types(sensitive)["regular"] < open_types(base)["regular"]
    assert open_types(base)["store"] == 0 < open_types(cheap_stores)["store"]


def open_types(result):
    return Counter(site["type"] for site in result.open_sites)


def test_the_manuals_batch_files_are_sound(tmp_path):
    counts = []
    page = (ROOT / "docs/planning/batches.md").read_text("utf-8")
    for text in re.findall(r"```toml\n(.*?)```", page, re.DOTALL):
        (tmp_path / "batch.toml").write_text(text)
        batch = read_batch(tmp_path / "batch.toml")
        slurm_settings(batch.slurm)
        counts.append(len(batch.runs))
    assert counts == [6, 4]


def test_a_table_gives_mean_times_proofs_disagreement_and_what_was_skipped(tmp_path):
    columns = ["grid.method", "seed", "state", "status", "total_cost", "gap", "timings.solve", "cause"]
    rows = [
        ("projected", 0, "done", "optimal", 100.0, 0.0, 1.0, None),
        ("projected", 1, "done", "optimal", 90.0, 0.0, 2.0, None),
        ("c-ap", 0, "done", "optimal", 98.0, 0.0, 4.0, None),
        ("c-ap", 1, "done", "feasible", 99.0, 0.125, 6.0, None),
        ("c-up", 0, "skipped", None, None, None, None, "too large"),
    ]
    same = {"generate.scale": 1.0, "generate.zones": 32, "generate.capacity": 550, "timings.build": 0.5}
    runs = pd.DataFrame(rows, columns=columns).assign(**same, entropy=4.0, max_entropy=8.0, open_count=3)
    text = all_tables({"z-class": runs}, tmp_path)
    assert "| 1 | 32 | 550 | 4.0 | 8.0 | 3.0 | 2.00 | 5.50 (1/2 proven, gap up to 12.50%) | skipped | 2e-02 |" in text
    assert "| z-class | c-up | skipped | 1 | too large |" in text


def test_the_figures_are_drawn_from_a_batchs_columns(tmp_path):
    grid = SMALL_GRID + 'generate.distribution = "uniform"\ngenerate.capacity = 20\nseed = 0\n'
    grid += "[[cases]]\nname = 'medium'\ngenerate.scale = 1.0\n[[cases]]\nname = 'low'\ngenerate.scale = 0.25"
    runs = run_here(batch_file(tmp_path, grid, "reports = false\ninspect = true"), tmp_path).table
    draw_figures({"uncertainty": runs, "s-class": runs}, tmp_path / "figures")
    shown = re.findall(r"figures/reproduction-(\S+\.png)", (ROOT / "docs/research/paper.md").read_text("utf-8"))
    assert sorted(path.name for path in (tmp_path / "figures").iterdir()) == sorted(shown)
