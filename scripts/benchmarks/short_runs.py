"""Short time limits, alone and beside other work, and solving again in one process."""

import argparse
import json
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cdp_benders
from cdp_benders.results.figures.figures import solution_of

from . import studies
from .country import command
from .measuring import BEST_KNOWN_SAVING, Row, isolated, timed, warm_up

RUNS = [
    ("montreal-island", 3, "as given"),
    ("montreal-shops", 5, "as given"),
    ("montreal-corners", 5, "as given"),
    ("montreal-corners", 10, "as given"),
]
LONG_RUNS = [("united-states", 60, "as given"), ("montreal-shops", 60, "normal mixing")]
BEST_KNOWN = BEST_KNOWN_SAVING | {"united-states": 2_959_469}
# Beside two threads of ours, these leave us a third of two cores.
BUSY_PROCESSES = 4


@contextmanager
def _other_work(processes: int) -> Iterator[None]:
    with ExitStack() as stack:
        for _ in range(processes):
            process = stack.enter_context(subprocess.Popen([sys.executable, "-c", "while True: pass"]))
            stack.callback(process.kill)
        yield


def _solve(folder: Path, limit: float, model: str) -> Row:
    settings = [f"--set={key}={json.dumps(value)}" for key, value in studies.CHOICE_MODELS.get(model, {}).items()]
    with tempfile.TemporaryDirectory() as out:
        row = command("solve", folder, *settings, "--exact", "--quiet", "--time-limit", limit, "--out", out)
        result = json.loads(Path(out, "result.json").read_bytes())
        flips = pd.read_csv(Path(out, "sites.csv"))["flip_cost"]
    return row | {
        "savings": result["savings"],
        "short": None if settings else 1 - result["savings"] / BEST_KNOWN[folder.name],
        "savings_gap": result["savings_gap"],
        "paying_flips": int((flips < -1e-9 * result["savings"]).sum()),
        "compile": result["timings"]["compile"],
    }


def short_runs(options: argparse.Namespace) -> Iterator[Row]:
    if not (options.studies / "united-states").is_dir():
        print(f"Skipped: the studies are not in {options.studies}")
        return
    isolated(warm_up)
    rounds = [(RUNS * options.seeds + LONG_RUNS, 0), (RUNS, BUSY_PROCESSES)]
    for runs, busy in rounds:
        with _other_work(busy):
            for name, limit, model in runs:
                label = {"study": name, "model": model, "limit": limit, "busy": busy}
                yield label | _solve(options.studies / name, limit, model)


def solving_again(options: argparse.Namespace) -> Iterator[Row]:
    folder = options.studies / "montreal-shops"
    if not folder.is_dir():
        print(f"Skipped: {folder} is absent")
        return
    yield from isolated(_solve_again, folder)


def _changed_studies(study: cdp_benders.Study, first: cdp_benders.Result) -> dict[str, cdp_benders.Study]:
    sites = study.sites
    flip_cost = first.sites["flip_cost"].fillna(-np.inf)
    # The pins that cost most, and so need most repair.
    unwanted = np.arange(len(sites)) == flip_cost.where(~first.sites["open"], -np.inf).argmax()
    wanted = np.arange(len(sites)) == flip_cost.where(first.sites["open"], -np.inf).argmax()
    return {
        "home costs 5% higher": replace(study, zones=replace(study.zones, home_cost=1.05 * study.zones.home_cost)),
        "home costs 5% lower": replace(study, zones=replace(study.zones, home_cost=0.95 * study.zones.home_cost)),
        "fixed costs 5% higher": replace(study, sites=replace(sites, fixed_cost=1.05 * sites.fixed_cost)),
        "demand 5% higher": replace(study, demand=replace(study.demand, parcels=1.05 * study.demand.parcels)),
        "a site must open": replace(study, sites=replace(sites, kept=unwanted)),
        "a site is ruled out": replace(study, sites=replace(sites, ruled_out=wanted)),
    }


def _solve_again(folder: Path) -> list[Row]:
    """Each short run is set against one of 20 s that starts from it."""
    warm_up()
    study = studies.montreal(folder)
    first = cdp_benders.solve(study, exact=True, time_limit=10)
    chosen = [site["site"] for site in first.open_sites]
    costings = [timed(lambda at=at: cdp_benders.evaluate(study, np.delete(chosen, at), exact=True)) for at in range(9)]
    solution = solution_of(first)
    state = solution.prepared.state(solution.plan.levels)
    moves = [timed(lambda site=site: state.cost(site, state.flipped(site))) for site in np.arange(0, 600, 10)[:, None]]
    rows = [
        {"change": f"one change, by {way}", "seconds": float(np.median([seconds for _, seconds in times]))}
        for way, times in (("evaluate", costings), ("the plan state", moves))
    ]
    for change, changed in _changed_studies(study, first).items():
        again, seconds = timed(lambda own=changed: cdp_benders.solve(own, exact=True, time_limit=1, start=first))
        best = max(cdp_benders.solve(changed, exact=True, time_limit=20, start=again).savings, again.savings)
        row = {"change": change, "seconds": seconds, "savings": again.savings, "short": 1 - again.savings / best}
        rows.append(row | {"savings_gap": again.savings_gap})
    return rows
