"""Whole commands on `united-states`, with all files written."""

import argparse
import json
import os
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

from .measuring import Row, timed

SETTINGS = {
    "as given": [],
    "a nest": ['choice.model="nested_logit"', "choice.site_nest=0.7"],
    "rules": [
        'rules=[{where={type="locker"},apart=0.2},{where={type="locker"},at_most=15000},{cover=0.5,within=2}]',
    ],
    "days": ['operations.plan_for="days"'],
}


def command(*arguments: object) -> Row:
    """Its time, how many cores it kept busy, and its peak memory on Linux."""
    with subprocess.Popen(
        [sys.executable, "-m", "cdp_benders", *map(str, arguments)], stdout=subprocess.DEVNULL
    ) as run:
        (_, status, usage), seconds = timed(lambda: os.wait4(run.pid, 0))
    if status:
        raise RuntimeError(f"{arguments} failed")
    return {"seconds": seconds, "cores": (usage.ru_utime + usage.ru_stime) / seconds, "peak_mb": usage.ru_maxrss / 1e3}


def _solve(folder: Path, out: Path, time_limit: float, settings: list[str]) -> Row:
    changes = [f"--set={setting}" for setting in settings]
    row = command("solve", folder, *changes, "--quiet", "--time-limit", time_limit, "--out", out)
    result = json.loads((out / "result.json").read_bytes())
    row |= {"savings": result["savings"], "savings_gap": result["savings_gap"], "open": len(result["open_sites"])}
    return row | {"compile": result["timings"]["compile"], "notes": " ".join(result["notes"])}


def _western_tenth(folder: Path, scratch: Path) -> list[str]:
    """Writes its tables, and returns the settings that name them."""
    edge = pd.read_parquet(folder / "sites.parquet")["lon"].quantile(0.1)
    for name in ("sites", "demand"):
        table = pd.read_parquet(folder / f"{name}.parquet")
        table[table["lon"] <= edge].to_parquet(scratch / f"{name}.parquet")
    return [f"data.{name}={json.dumps(str(scratch / f'{name}.parquet'))}" for name in ("sites", "demand")]


def country(options: argparse.Namespace) -> Iterator[Row]:
    folder = options.studies / "united-states"
    if not folder.is_dir():
        print(f"Skipped: {folder} is absent")
        return
    limit = options.country_limit
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        yield {"run": "a tenth"} | _solve(folder, scratch / "tenth", limit / 10, _western_tenth(folder, scratch))
        for run, settings in SETTINGS.items():
            yield {"run": run} | _solve(folder, scratch / run, limit, settings)
        year = command("simulate", folder, "--quiet", "--plan", scratch / "as given", "--out", scratch / "year")
        simulated = json.loads((scratch / "year" / "simulation.json").read_bytes())
        yield {"run": "simulate a year", "savings": simulated["savings"]} | year
