"""A batch's outcome: a row for each combination of the grid."""

import json
from collections import Counter
from dataclasses import dataclass
from pathlib import Path
from typing import Any, get_args

import pandas as pd

from ..results.words.money_units import MoneyUnits
from ..results.words.summary import printable
from .folder import BatchFolder, State
from .grid import Batch

# Keys that both a grid and result.json have, with another meaning in each: `auto` is asked for, `projected` runs.
_ASKED = ("method", "solver", "gap", "name", "format")
_ALWAYS = ("status", "total_cost", "baseline_cost", "savings", "lower_bound", "gap", "savings_gap", "captured_share")
# Runs that an earlier release stored lack these.
_PAYBACK = ("investment", "yearly_savings", "payback_years")
_HALF_A_CENT = 0.005
_MOST_ROWS = 30
_MOST_CAUSES = 5


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class BatchResult:
    """`table` is `results.csv`, and `varied` names those of its columns that the batch varied."""

    name: str
    table: pd.DataFrame
    varied: tuple[str, ...]
    warnings: tuple[str, ...] = ()
    interrupted: bool = False
    _infeasible_runs: int = 0

    def __repr__(self) -> str:
        return f"<BatchResult {self.name!r}: {tally(self.table)}>"

    @property
    def complete(self) -> bool:
        """Whether every run is done or skipped."""
        return bool(self.table["state"].isin(["done", "skipped"]).all())

    @property
    def _is_worth_rerunning(self) -> bool:
        """A run that is proven infeasible would only fail again."""
        return int((~self.table["state"].isin(["done", "skipped"])).sum()) > self._infeasible_runs

    def summary(self) -> str:
        """The runs, and why any is not done, in a few lines of text."""
        lines = [f"{printable(self.name)}: {tally(self.table)}."]
        done = self.table[self.table["state"] == "done"]
        if 0 < len(done) <= _MOST_ROWS:
            shown = done[telling_keys(self)].map(lambda value: printable(label(value)))
            shown = shown.join(done[["status", "total_cost", *saving_columns(done), "open_count"]])
            shown = shown.join(done[payback_columns(done)].astype(float).map("{:,.2f}".format).replace("nan", ""))
            lines += ["", shown.to_string(index=False, float_format="{:,.2f}".format), *units_of_runs(done)]
        for state in ("failed", "unfinished", "skipped"):
            causes = Counter(self.table.loc[self.table["state"] == state, "cause"])
            lines += [""] if causes else []
            lines += [f"{count} {state}: {printable(cause)}" for cause, count in causes.most_common(_MOST_CAUSES)]
            if len(causes) > _MOST_CAUSES:
                lines.append(f"... and {len(causes) - _MOST_CAUSES} more causes.")
        return "\n".join(lines)


def telling_keys(result: BatchResult) -> list[str]:
    """What was varied, without the keys that only change with the case."""
    if "case" not in result.varied:
        return list(result.varied)
    cases = result.table.groupby("case")
    return [key for key in result.varied if key == "case" or cases[key].nunique(dropna=False).max() > 1]


def _all_money_units(done: pd.DataFrame) -> set[MoneyUnits]:
    units = done.reindex(columns=MoneyUnits._fields).astype(object)
    return {MoneyUnits(*row) for row in units.where(units.notna(), "").itertuples(index=False)}


def shared_money_units(done: pd.DataFrame) -> MoneyUnits:
    """A bare one, unless all runs agree."""
    found = _all_money_units(done)
    return found.pop() if len(found) == 1 else MoneyUnits()


def units_of_runs(done: pd.DataFrame) -> list[str]:
    if len(_all_money_units(done)) > 1:
        return ["The runs differ in currency or period, which results.csv gives for each."]
    money = shared_money_units(done)
    parts = [f"in {printable(money.currency)}"] * bool(money.currency) + [f"for one {money.period}"] * bool(
        money.period
    )
    return [f"Costs and savings are {', '.join(parts)}."] if parts else []


def saving_columns(done: pd.DataFrame) -> list[str]:
    """On a sample, each run's own report leads with the saving to expect."""
    savings = done.reindex(columns=["savings", "out_of_sample_savings"]).astype(float)
    differs = (savings["out_of_sample_savings"] - savings["savings"]).abs() >= _HALF_A_CENT
    return list(savings.columns) if differs.any() else ["savings"]


def payback_columns(done: pd.DataFrame) -> list[str]:
    """Those that tell something of these runs."""
    if (done["investment"].astype(float) > 0).any():
        return list(_PAYBACK)
    return ["yearly_savings"] if done["yearly_savings"].notna().any() else []


def tally(table: pd.DataFrame) -> str:
    counts = Counter(table["state"])
    states = [f"{counts[state]:,} {state}" for state in get_args(State) if counts[state]]
    return ", ".join([f"{len(table):,} run{'' if len(table) == 1 else 's'}", *states])


def label(value: Any) -> str:
    """A grid's value in print. A row has none where only other cases set the key."""
    return "as given" if pd.isna(value) else f"{value:.10g}" if isinstance(value, float) else str(value)


def gather(
    batch: Batch, folder: BatchFolder, *, only: set[str] | None = None, interrupted: bool = False
) -> BatchResult:
    """Read the records of the batch's runs, or of those whose key is in `only`."""
    grids = []
    outcomes = []
    infeasible = 0
    for values, run in batch.rows:
        if only is None or run.key in only:
            record = folder.read(run)
            infeasible += bool(record.get("infeasible"))
            grid = {f"grid.{key}" if key in _ASKED else key: _cell(value) for key, value in values.items()}
            figures = {key: value for key, value in record.get("figures", {}).items() if grid.get(key) is None}
            # A run with no result still says which method it stands for.
            asked = {key: values[key] for key in ("method", "solver") if key in values and not figures}
            place = Path("runs", run.key).as_posix()
            grids.append(grid)
            outcomes.append({"state": record["state"], **asked, **figures, "cause": record.get("cause"), "run": place})
    rows = [grid | outcome for grid, outcome in zip(grids, outcomes, strict=True)]
    of_grid = list(dict.fromkeys(key for grid in grids for key in grid))
    columns = dict.fromkeys([*of_grid, "state", *_ALWAYS, "open_count", *(key for row in rows for key in row)])
    columns |= dict.fromkeys(_PAYBACK)
    ordered = [*(key for key in columns if key not in ("cause", "run")), "cause", "run"]
    table = pd.DataFrame(rows, columns=ordered)
    for column in ordered:
        # Whole numbers stay whole beside the empty cells of runs that have no result.
        cells = [row.get(column) for row in rows]
        if {type(cell) for cell in cells} == {int, type(None)}:
            table[column] = pd.array(cells, dtype="Int64")
    varied = tuple(key for key in of_grid if len({grid.get(key) for grid in grids}) > 1)
    return BatchResult(
        name=batch.name,
        table=table,
        varied=varied,
        warnings=batch.warnings,
        interrupted=interrupted,
        _infeasible_runs=infeasible,
    )


def _cell(value: Any) -> Any:
    return json.dumps(value, ensure_ascii=False) if isinstance(value, list | dict) else value
