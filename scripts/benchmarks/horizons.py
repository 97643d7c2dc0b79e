"""Several years, and several futures."""

import argparse
from collections.abc import Iterator
from pathlib import Path

import cdp_benders

from .measuring import Row, isolated, peak_megabytes, timed

ONE_OFF_COSTS = {
    "money": {"period": "week", "years": 7, "interest": 0.05},
    "site_types.locker.opening_cost": [8000, 11000, 14000],
    "site_types.store.opening_cost": 1500,
}
# The command, its options, and its share of the time limit.
RUNS = (
    ("years", {"years": 3, "growth": 0.15, "investment": [300_000], "exact": True}, 2),
    ("futures", {"uptake": [0.6, 1, 1.5], "exact": True}, 2),
    ("futures", {"uptake": [0.6, 1, 1.5], "demand": [1, 1.15], "exact": True}, 4),
    ("futures", {"uptake": [0.6, 1, 1.5], "exact": False}, 2),
)


def _run(folder: Path, command: str, options: dict, time_limit: float) -> list[Row]:
    study = cdp_benders.read_study(folder, overrides=ONE_OFF_COSTS if command == "years" else {})
    found, seconds = timed(lambda: getattr(cdp_benders, command)(study, time_limit=time_limit, **options))
    savings = found.total_savings if command == "years" else found.expected_savings
    row = {"command": command, "count": len(found.to_dict()[command]), "exact": options["exact"]}
    return [row | {"savings": savings, "savings_gap": found.gap, "seconds": seconds, "peak_mb": peak_megabytes()}]


def horizons(options: argparse.Namespace) -> Iterator[Row]:
    if not (folder := options.studies / "montreal-shops").is_dir():
        print(f"Skipped: {folder} is absent")
        return
    for command, own, share in RUNS:
        yield from isolated(_run, folder, command, own, share * options.city_limit)
