"""Measure speed and memory. docs/research/benchmarks.md holds the figures and says how to read them.

Run it on an idle machine, in an environment where cdp_benders is installed.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from functools import partial
from itertools import product
from pathlib import Path

import pandas as pd
from benchmarks import studies
from benchmarks.country import country
from benchmarks.days import days, promise
from benchmarks.exploring import exploring
from benchmarks.fitting import fit_coverage, fitting, nest_workflow
from benchmarks.horizons import horizons
from benchmarks.measuring import BEST_KNOWN_SAVING, Row, isolated, sampling, solves, timed
from benchmarks.network import network
from benchmarks.reading import reading
from benchmarks.records import koerkel_ghosh, limited_choice, m_star, max_capture
from benchmarks.short_runs import short_runs, solving_again
from benchmarks.simulating import simulation
from benchmarks.vans import vans
from benchmarks.writing import writing

from cdp_benders.study.synthetic.writing import study_files, write_new_folder


def labelled(label: Row, rows: list[Row]) -> list[Row]:
    return [label | row for row in rows]


def hardest_class(options: argparse.Namespace) -> Iterator[Row]:
    runs = [{"gap": gap} for gap in (1e-4, 0.0)]
    for layout, capacity, rate in product(range(options.seeds), (183, 275, 550), (0.1, 0.5, 1.0)):
        study = partial(studies.paper, preset="d-class", sites=45, capacity=capacity, cost_rate=rate, seed=layout)
        yield from labelled({"capacity": capacity, "rate": rate}, isolated(solves, study, runs))


def whole_model(options: argparse.Namespace) -> Iterator[Row]:
    runs = [{"gap": 1e-6}, {"method": "ac-ap", "solver": "scip", "gap": 1e-6, "time_limit": options.baseline_limit}]
    for layout in range(options.seeds):
        yield from isolated(
            solves, partial(studies.paper, preset="s-class", capacity=1650, cost_rate=0.5, seed=layout), runs
        )


def drawing(options: argparse.Namespace) -> Iterator[Row]:
    for layout in range(options.seeds):
        study = partial(studies.paper, preset="d-class", sites=45, scenarios=977, seed=layout)
        yield from isolated(sampling, study, True)


def growth(options: argparse.Namespace) -> Iterator[Row]:
    for subzones, scenarios in ((5000, 50), (5000, 500), (50_000, 50)):
        study = partial(studies.region, sites=200, subzones=subzones, scenarios=scenarios)
        yield from labelled({"subzones": subzones, "scenarios": scenarios}, isolated(sampling, study))


def montreal_folders(options: argparse.Namespace) -> list[Path]:
    folders = [options.studies / name for name in BEST_KNOWN_SAVING]
    if not all(folder.is_dir() for folder in folders):
        print(f"Skipped: the Montreal studies are not in {options.studies}")
        return []
    return folders


def exact(options: argparse.Namespace) -> Iterator[Row]:
    for folder in montreal_folders(options):
        runs = [{"exact": True, "gap": 1e-5, "time_limit": options.city_limit}]
        rows = isolated(solves, partial(studies.montreal, folder), runs, folder.name)
        yield from labelled({"study": folder.name}, rows)


def long_runs(options: argparse.Namespace) -> Iterator[Row]:
    for folder in montreal_folders(options)[2:]:
        runs = [{"exact": True, "gap": 1e-5, "time_limit": 10 * options.city_limit}]
        yield from labelled({"study": folder.name}, isolated(solves, partial(studies.montreal, folder), runs))


def exact_variations(options: argparse.Namespace) -> Iterator[Row]:
    for folder, variation in product(montreal_folders(options)[2:3], studies.SHOP_VARIATIONS):
        rows = isolated(solves, partial(studies.montreal, folder, variation), [{"exact": True, "time_limit": 20}])
        yield from labelled({"study": folder.name, "variation": variation}, rows)


def choice_models(options: argparse.Namespace) -> Iterator[Row]:
    for folder, model in product(montreal_folders(options)[2:3], studies.CHOICE_MODELS):
        runs = [{"exact": True, "time_limit": options.city_limit}]
        yield from labelled({"model": model}, isolated(solves, partial(studies.montreal, folder, model), runs))


def rules(options: argparse.Namespace) -> Iterator[Row]:
    if not (folders := montreal_folders(options)):
        return
    corner_rules = [{"at_most": 400}, {"apart": 0.4}, {"cover": 0.6, "within": 0.5}]
    cases = {
        "shops, three rules": partial(studies.with_rules, folders[2], studies.RULES),
        "shops, listed twice": partial(studies.listed_twice, folders[2]),
        "corners, three rules": partial(studies.with_rules, folders[3], corner_rules),
    }
    for name, study in cases.items():
        yield from labelled(
            {"study": name}, isolated(solves, study, [{"exact": True, "time_limit": options.city_limit}])
        )


def cities(options: argparse.Namespace) -> Iterator[Row]:
    for folder in montreal_folders(options):
        runs = [{"seed": seed} for seed in range(options.seeds)]
        runs = runs if folder.name == "montreal-central" else runs[:1]
        runs = [run | {"time_limit": options.city_limit} for run in runs]
        yield from labelled({"study": folder.name}, isolated(solves, partial(studies.montreal, folder), runs))


def variations(options: argparse.Namespace) -> Iterator[Row]:
    for folder, variation in product(montreal_folders(options)[:1], list(studies.VARIATIONS)[1:]):
        rows = isolated(solves, partial(studies.montreal, folder, variation), [{}])
        yield from labelled({"study": folder.name, "variation": variation}, rows)


def masters(options: argparse.Namespace) -> Iterator[Row]:
    """The tree alone and under each solver's master, in turns, on studies that need a tree."""
    changes = ("as given", "stores at half the fee", "budget 3000")
    for folder, variation, is_exact in product(montreal_folders(options)[:1], changes, (True, False)):
        runs = [{"solver": solver, "exact": is_exact, "gap": 1e-5} for solver in ("auto", "cplex", "scip") * 3]
        rows = isolated(solves, partial(studies.montreal, folder, variation), runs)
        yield from labelled({"variation": variation}, rows)


def heuristic(options: argparse.Namespace) -> Iterator[Row]:
    runs = [{"method": "heuristic", "seed": seed, "time_limit": 4} for seed in range(5 * options.seeds)]
    for folder, scenarios in product(montreal_folders(options)[:2], (50, 100)):
        for row in isolated(
            solves, partial(studies.montreal, folder), [run | {"scenarios": scenarios} for run in runs]
        ):
            share = row["closed_form"] / BEST_KNOWN_SAVING[folder.name]
            yield {"study": folder.name, "scenarios": scenarios, "of_best_known": share} | row


def region(options: argparse.Namespace) -> Iterator[Row]:
    yield from isolated(solves, studies.region, [{"time_limit": 110, "exact": True}, {"time_limit": 110}])


def command_seconds(folder: str, *arguments: str, **variables: str) -> float:
    # An installed package has its bytecode.
    environment = {**os.environ, "PYTHONDONTWRITEBYTECODE": "", **variables}
    command = [sys.executable, "-m", "cdp_benders", *arguments]
    return timed(lambda: subprocess.run(command, cwd=folder, env=environment, check=True, capture_output=True))[1]


def start_up(options: argparse.Namespace) -> Iterator[Row]:
    with tempfile.TemporaryDirectory() as scratch:
        seconds = partial(command_seconds, scratch, NUMBA_CACHE_DIR=str(Path(scratch, "cache")))
        seconds("example", "town", "town")
        yield {"command": "first solve, compiling", "seconds": seconds("solve", "town", "--out", "out")}
        for name, arguments in (("solve", ("solve", "town", "--out", "out")), ("--help", ("--help",))):
            yield {"command": f"{name}, median of 5", "seconds": sorted(seconds(*arguments) for _ in range(5))[2]}


def time_limit(options: argparse.Namespace) -> Iterator[Row]:
    """Whole commands on a study that is large for their limits."""
    settings = studies.region_frames(sites=10_000, subzones=5000)
    tables = {name: settings.pop(name) for name in ("sites", "demand", "zones")}
    with tempfile.TemporaryDirectory() as scratch:
        write_new_folder(Path(scratch, "region"), study_files(settings, tables, ""))
        # The long runs come first, and compile.
        for mode, limit in product(("--sampled", "--exact"), (60, 30, 10, 10, 10, 10, 10)):
            seconds = command_seconds(scratch, "solve", "region", mode, "--time-limit", str(limit), "--out", "out")
            result = json.loads(Path(scratch, "out", "result.json").read_bytes())
            row = {"mode": mode, "limit": limit, "seconds": seconds, "savings": result["savings"]}
            yield row | {"rollout": pd.read_csv(Path(scratch, "out", "sites.csv"))["rollout"].notna().any()}


PARTS = {
    part.__name__.replace("_", "-"): part
    for part in (
        hardest_class,
        whole_model,
        drawing,
        growth,
        exact,
        short_runs,
        long_runs,
        solving_again,
        exact_variations,
        choice_models,
        rules,
        days,
        promise,
        exploring,
        horizons,
        vans,
        country,
        max_capture,
        limited_choice,
        m_star,
        koerkel_ghosh,
        cities,
        variations,
        masters,
        heuristic,
        region,
        reading,
        writing,
        network,
        fitting,
        fit_coverage,
        nest_workflow,
        simulation,
        start_up,
        time_limit,
    )
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", metavar="PART", help=f"any of {', '.join(PARTS)}; all by default")
    parser.add_argument("--seeds", type=int, default=3, help="layouts or samples for each setting")
    parser.add_argument("--city-limit", type=float, default=60, help="seconds for each run on a city")
    parser.add_argument("--country-limit", type=float, default=300, help="seconds for each run on a country")
    parser.add_argument("--baseline-limit", type=float, default=300, help="seconds for the whole model in SCIP")
    parser.add_argument("--studies", type=Path, default=Path("../shared/studies"), help="holds the Montreal studies")
    parser.add_argument(
        "--highs-limit", type=float, default=60, help="seconds for HiGHS on a public instance; 0 for none"
    )
    parser.add_argument("--proof-limit", type=float, default=1600, help="seconds for us on a public instance")
    parser.add_argument("--data", type=Path, default=Path("../shared/data"), help="holds the public instances")
    parser.add_argument("--out", type=Path, default=Path("out/benchmark"), help="gets a CSV file for each part")
    options = parser.parse_args()
    if unknown := set(options.parts) - set(PARTS):
        parser.error(f"unknown parts: {', '.join(sorted(unknown))}")
    options.out.mkdir(parents=True, exist_ok=True)
    for name in options.parts or PARTS:
        print(f"\n{name}", flush=True)
        table = pd.DataFrame(PARTS[name](options))
        table.to_csv(options.out / f"{name}.csv", index=False)
        if name == "hardest-class":
            by_run = table.assign(proven=table["status"] == "optimal").groupby("asked_gap")
            table = by_run.agg({"proven": "mean", "seconds": ["median", "max"], "peak_mb": "max"}).reset_index()
        elif name == "max-capture" and len(table):
            by_size = table.assign(proven=table["status"] == "optimal").groupby("sites")
            table = by_size.agg(
                {"proven": "mean", "over_best_known": "min", "seconds": ["sum", "max"], "published": "sum"}
            ).reset_index()
        elif name == "heuristic" and len(table):
            by_run = table.groupby(["study", "scenarios"])
            table = by_run.agg({"of_best_known": ["min", "median"], "seconds": ["median", "max"]}).reset_index()
        print(table.to_string(index=False, float_format="{:.6g}".format))


if __name__ == "__main__":
    main()
