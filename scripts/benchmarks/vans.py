"""The van model against routed days, and its speed."""

import argparse
import resource
from collections.abc import Iterator
from pathlib import Path

import pandas as pd

import cdp_benders

from .measuring import Row, isolated, peak_megabytes, timed, warm_up

_EXAMPLE = Path(__file__).parents[2] / "scenarios" / "vans"


def district(stretch: float = 1, depot_km: float = 2, copies: int = 1, **vans: float) -> cdp_benders.Study:
    """The bundled example, spread wider or repeated along a line."""
    settings = dict(cdp_benders.read_study(_EXAMPLE).origin.settings)
    tables = {}
    for name in settings.pop("data"):
        table = pd.read_csv(_EXAMPLE / f"{name}.csv")
        table[["x", "y"]] *= stretch
        if name == "depots":
            table["x"] = -depot_km
        ids = table.columns[0]
        tables[name] = pd.concat(
            [table.assign(x=table["x"] + 12 * copy, **{ids: table[ids] + f"-{copy}"}) for copy in range(copies)],
            ignore_index=True,
        )
    del settings["format"]
    settings["vans"] = settings["vans"] | vans
    settings["categories"] = {"everyone": {"distance": -2.0 / stretch, "home": 0.5}}
    return cdp_benders.study_from_frames(**tables, **settings)


def _solved_and_routed(source: Path | Row, days: int, routing_limit: float) -> list[Row]:
    warm_up()
    study = cdp_benders.read_study(source) if isinstance(source, Path) else district(**source)
    result, seconds = timed(lambda: cdp_benders.solve(study, time_limit=60 if isinstance(source, Path) else 10))
    row = {
        "savings": result.savings,
        "savings_gap": result.savings_gap,
        "seconds": seconds,
        "peak_mb": peak_megabytes(),
    }
    row["vans_a_day"] = result.vans["none"]["routes"] / study.vans.stated.days
    if not days:
        return [row]
    routing, seconds = timed(lambda: cdp_benders.route(study, result, days=days, time_limit=routing_limit))
    routed = routing.to_dict()
    row |= {"days": routing.days, "promised": result.van_savings, "routed": routing.van_savings}
    row["margin"] = routed["van_savings_high"] and routed["van_savings_high"] - routing.van_savings
    row["saving_error"] = result.van_savings / routing.van_savings - 1
    row["cost_error"] = result.baseline_cost / routed["none"]["cost"] - 1
    row |= {"routing_seconds": seconds, "search_mb": resource.getrusage(resource.RUSAGE_CHILDREN).ru_maxrss / 1e3}
    return [row]


def vans(options: argparse.Namespace) -> Iterator[Row]:
    cases = {
        "a dense city": {},
        "the country, with a far depot": {"stretch": 6, "depot_km": 40, "speed": 40, "depot_speed": 70},
        "vans fill first": {"load": 100},
    }
    for name, changes in cases.items():
        yield {"study": name} | isolated(_solved_and_routed, changes, 8, 60)[0]
    for copies in (10, 100):
        yield {"study": f"{copies} cities"} | isolated(_solved_and_routed, {"copies": copies}, 0, 0)[0]
    if (chicago := options.studies / "chicago").is_dir():
        yield {"study": "chicago"} | isolated(_solved_and_routed, chicago, 5, 280)[0]
