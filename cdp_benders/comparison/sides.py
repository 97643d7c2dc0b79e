"""One side of a comparison, from a result or its folder."""

import math
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import pandas as pd

from ..errors import InputError
from ..report.background import MAP_FILE, Background, read_background
from ..report.geometry import draw_map
from ..report.spreadsheet import defused
from ..results.figures.figures import solution_of
from ..results.result import Result
from ..results.stored_plans import read_plan
from ..results.words.money_units import MoneyUnits
from ..runtime.files import user_path
from ..study.money import PERIODS_A_YEAR

_PLACE_COLUMNS = ("site", "name", "status", "lat", "lon", "x", "y")
_SITE_FIGURES = ["capacity", "compartments", "parcels"]


@dataclass(frozen=True, eq=False, kw_only=True)
class Side:
    label: str  # its folder as it was given, or else its study's name
    document: Mapping[str, Any]  # as in `result.json`
    open_sites: pd.DataFrame  # by id: `type`, `capacity`, `compartments`, `parcels` and, in words, `rented`
    places: pd.DataFrame  # of all our sites, by id as a CSV file spells it: `name`, and coordinates if there are any
    background: Callable[[], Background | None]  # of its report's map

    def figure(self, key: str) -> float | None:
        """None where the result has none, as one of an earlier release may not."""
        if key == "yearly_one_off_costs":
            before = self.figure("yearly_savings")
            after = self.figure("yearly_added_savings")
            return None if before is None or after is None else before - after
        if key == "yearly_added_savings":
            gain = self.figure("out_of_sample_added_savings")
            gain = self.figure("added_savings") if gain is None else gain
            periods = PERIODS_A_YEAR.get(self.money.period)
            return None if gain is None or periods is None else periods * gain
        value = len(self.open_sites) if key == "open_count" else self.document.get(key)
        return value if _is_number(value) else None

    @property
    def assumptions(self) -> Mapping[str, Any] | None:
        found = self.document.get("assumptions")
        return found if isinstance(found, dict) else None

    @property
    def money(self) -> MoneyUnits:
        return MoneyUnits(*(str((self.assumptions or {}).get(f"money.{key}", "")) for key in MoneyUnits._fields))


def side_of(given: Result | str | Path) -> Side:
    if isinstance(given, Result):
        places = solution_of(given).decisions.assign(site=solution_of(given).decisions["site"].map(defused))
        return _side(given.study.name, given.to_dict(), places, "result", partial(_drawn_background, given))
    if not isinstance(given, str | Path):
        raise InputError(f"compare takes a Result or its folder, not {given!r:.60}")
    document, file = read_plan(user_path(given))
    if not all(_is_number(document.get(key)) for key in ("savings", "total_cost", "baseline_cost")):
        raise InputError(f"{file}: this plan has no saving to compare. Cost it first, with `evaluate --plan`.")
    return _side(
        str(given),
        document,
        _stored_places(file.with_name("sites.csv")),
        str(file),
        partial(read_background, file.with_name(MAP_FILE)),
    )


def _drawn_background(result: Result) -> Background | None:
    drawn = draw_map(result.study, solution_of(result).plan.is_open)
    return None if drawn is None else Background.of(drawn, result.study)


def _is_number(value: object) -> bool:
    return isinstance(value, int | float) and abs(value) < 1e300


def _side(
    label: str,
    document: Mapping[str, Any],
    places: pd.DataFrame,
    source: str,
    background: Callable[[], Background | None],
) -> Side:
    try:
        ids = pd.Index([str(entry["site"]) for entry in document["open_sites"]], dtype=object)
        table = pd.DataFrame(document["open_sites"], ids).reindex(columns=["type", *_SITE_FIGURES])
        table = table.astype(dict.fromkeys(_SITE_FIGURES, float))
        rentals = (sorted((entry.get("rented") or {}).items()) for entry in document["open_sites"])
        table["rented"] = [", ".join(f"{amount:,.0f} in {season}" for season, amount in own) for own in rentals]
    except (AttributeError, KeyError, TypeError, ValueError, OverflowError) as error:
        raise InputError(f"{source}: each entry of open_sites needs a site, and numbers as its figures") from error
    if ids.has_duplicates:
        raise InputError(f"{source}: open_sites lists site {ids[ids.duplicated()][0]!r} twice")
    # JSON has no infinity, so a size with no limit is null.
    table["capacity"] = table["capacity"].fillna(math.inf)
    places = places[places["status"] != "rival"].drop_duplicates("site").set_index("site")
    return Side(
        label=label, document=document, open_sites=table, places=places.filter(_PLACE_COLUMNS), background=background
    )


def _stored_places(path: Path) -> pd.DataFrame:
    """Empty if the table is missing, or a spreadsheet program has saved it in its own way."""
    columns = ["site", "name", "status"]
    try:
        table = pd.read_csv(path, usecols=_PLACE_COLUMNS.__contains__, dtype=str, keep_default_na=False)
        return table[columns].join(table.drop(columns=columns).astype(float))
    except (OSError, ValueError, KeyError):
        return pd.DataFrame(columns=columns)
