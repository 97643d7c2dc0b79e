"""One measurement, in a process of its own so that its peak memory is its own."""

import resource
import sys
import time
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from itertools import takewhile
from multiprocessing import get_context

import numpy as np

import cdp_benders
from cdp_benders.choice.population import Population

from . import published, studies

Row = dict[str, object]
MakeStudy = Callable[[], cdp_benders.Study]

# In closed form, from the studies' own notes.
BEST_KNOWN_SAVING = {
    "montreal-central": 5618.47,
    "montreal-island": 12136.20,
    "montreal-shops": 21909.0,
    "montreal-corners": 24920.0,
}


def isolated(job: Callable[..., list[Row]], *arguments: object) -> list[Row]:
    with ProcessPoolExecutor(1, get_context("spawn")) as pool:
        return pool.submit(job, *arguments).result()


def peak_megabytes() -> float:
    if sys.platform == "linux":
        # ru_maxrss would carry over the parent's peak.
        with open("/proc/self/status") as status:
            return next(int(line.split()[1]) for line in status if line.startswith("VmHWM")) / 1e3
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6


def timed(job: Callable[[], object]) -> tuple[object, float]:
    began = time.perf_counter()
    return job(), time.perf_counter() - began


def warm_up(*solvers: str) -> None:
    """Load the kernels of every method, and the solvers."""
    small = studies.paper(preset="s-class", sites=24, subzones=16, capacity=1000, cost_rate=0.5)
    for solver in solvers or ("auto",):
        cdp_benders.solve(small, solver=solver, gap=0)
    for scale in (1.0, 0.05):  # large odds are searched in double precision
        frames = studies.region_frames(sites=18, subzones=20)
        frames["choice"]["scale"] = scale
        frames["categories"]["keen"]["home"] = -1.0
        cdp_benders.solve(cdp_benders.study_from_frames(**frames), exact=True, gap=0)
    cost = np.random.default_rng(0).uniform(1, 2, (20, 20))
    cdp_benders.solve(published.location_study(np.ones(20), cost, np.full(20, 3.0)), gap=0)


def solves(make_study: MakeStudy, runs: list[Row], name: str = "") -> list[Row]:
    """Solve one study once for each set of options. A seed gives every run the same sample."""
    warm_up(*{run.get("solver", "auto") for run in runs})
    study, read = timed(make_study)
    rows = []
    for options in runs:
        result, seconds = timed(lambda options=options: cdp_benders.solve(study, **options))
        row = {key: getattr(result, key) for key in ("method", "solver", "seed", "status", "total_cost", "savings")}
        row |= {"lower_bound": result.lower_bound, "gap": result.gap, "savings_gap": result.savings_gap}
        row |= {"asked_gap": options.get("gap"), "seconds": seconds, "read": read, **result.timings}
        row |= {"plan_at": plan_at(result, options.get("exact") and BEST_KNOWN_SAVING.get(name))}
        row |= {"nodes": result.statistics.get("nodes"), "peak_mb": peak_megabytes()}
        row["gap_before_districts"] = gap_before_districts(result)
        row["tree_seconds"] = result.stages.get("branch and bound")
        row["quadrature_error"] = getattr(result, "quadrature_error", None)
        row["paying_flips"] = int((result.sites["flip_cost"] < -1e-9 * result.savings).sum())
        if result.method == "heuristic":
            chosen = [site["site"] for site in result.open_sites]
            row["closed_form"] = cdp_benders.evaluate(study, chosen, exact=True).savings
        rows.append(row)
    for row in rows:
        cheapest = min(other["total_cost"] for other in rows if other["seed"] == row["seed"])
        if row["lower_bound"] is not None and row["lower_bound"] > cheapest * (1 + 1e-9):
            raise AssertionError(f"a bound exceeds a known plan's cost of {cheapest}: {row}")
    return rows


def gap_before_districts(result: cdp_benders.Result) -> float | None:
    """As a share of the saving."""
    if "districts" not in result.stages:
        return None
    earlier = takewhile(lambda news: news.stage != "districts", result.history)
    return (result.total_cost - max(news.lower_bound or 0.0 for news in earlier)) / result.savings


def plan_at(result: cdp_benders.Result, saving: float | None) -> float | None:
    """When the run first had a plan that saves this much."""
    history = result.history if saving else ()
    return min(
        (news.elapsed for news in history if result.baseline_cost - news.total_cost >= saving - 0.005), default=None
    )


def numpy_sample(study: cdp_benders.Study) -> object:
    """The plain way: every utility, a full sort, and the distinct rankings."""
    mean = Population(study).mean_utilities(slice(None))
    noise = np.random.default_rng(0).gumbel(0, study.choice.scale, (study.choice.scenarios, *mean.shape))
    rankings = np.argsort(-(mean + noise).reshape(-1, mean.shape[1]), axis=1).astype(np.int8)
    # As byte strings, which `unique` sorts several times faster than rows.
    return np.unique(rankings.view(f"V{mean.shape[1]}"), return_counts=True)


def sampling(make_study: MakeStudy, with_numpy: bool = False) -> list[Row]:
    """The best of five draws, and the memory that they add."""
    cdp_benders.draw_sample(studies.paper(sites=3, subzones=4))
    study = make_study()
    before = peak_megabytes()
    row = {"customers": len(Population(study)), "sites": len(study.sites)}
    row["seconds"] = min(timed(lambda: len(cdp_benders.draw_sample(study).lists))[1] for _ in range(5))
    row["added_mb"] = peak_megabytes() - before
    if with_numpy:
        row["numpy_seconds"] = min(timed(lambda: numpy_sample(study))[1] for _ in range(5))
        row["speed_up"] = row["numpy_seconds"] / row["seconds"]
    return [row]
