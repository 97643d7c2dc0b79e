"""Plans for random days, each judged by a long simulation with another seed."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cdp_benders

from .measuring import Row, isolated, peak_megabytes, timed

# The study, where its overflow goes, and its share of the time limit.
RUNS = (
    ("montreal-shops", "home", 1),
    ("montreal-corners", "home", 1),
    ("montreal-island", "next", 1),
    ("montreal-shops", "next", 1),
    ("linz-low", "home", 1),
    ("linz-high", "home", 1),
    ("vienna-low", "home", 2),
)


PROMISE = {
    "operations.seasons": [{"periods": 48, "demand": 1}, {"name": "December", "periods": 4, "demand": 1.8}],
    "rules": [{"turned_away_at_most": 0.1, "season": "December"}],
}
MODULES = [
    {"season": "December", "compartments": 12, "cost": 30},
    {"season": "December", "compartments": 24, "cost": 50},
]


def _run(folder: Path, keys: dict[str, object], time_limit: float) -> list[Row]:
    study = cdp_benders.read_study(folder, overrides={"operations.plan_for": "days"} | keys)
    exact = study.choice.model != "nearest"
    result = cdp_benders.solve(study, exact=exact, time_limit=time_limit)
    row = {name: getattr(result, name) for name in ("savings", "savings_gap", "total_cost", "gap")}
    row |= {"seconds": result.timings["build"] + result.timings["solve"], "peak_mb": peak_megabytes()}
    run, seconds = timed(lambda: cdp_benders.simulate(study, plan=result, periods=260, seed=77))
    return [row | {"simulated": run.savings, "margin": run.savings_high - run.savings, "simulating": seconds}]


def days(options: argparse.Namespace) -> Iterator[Row]:
    for name, overflow, share in RUNS:
        if not (folder := options.studies / name).is_dir():
            print(f"Skipped: {folder} is absent")
            continue
        for row in isolated(_run, folder, {"operations.overflow": overflow}, share * options.city_limit):
            yield {"study": name, "overflow": overflow} | row


def promise(options: argparse.Namespace) -> Iterator[Row]:
    for name in ("montreal-shops", "montreal-corners"):
        if not (folder := options.studies / name).is_dir():
            print(f"Skipped: {folder} is absent")
            continue
        for modules in ([], MODULES):
            for row in isolated(_run, folder, PROMISE | {"site_types.locker.rented": modules}, options.city_limit):
                yield {"study": name, "modules": bool(modules)} | row
