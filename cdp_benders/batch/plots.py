"""Each outcome of a batch against one thing that was varied."""

import io
import textwrap
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from numbers import Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..options import ABSENT
from ..results.words.summary import printable
from .frontier import is_limit
from .table import label, shared_money_units

if TYPE_CHECKING:
    from matplotlib.axes import Axes

OUTCOMES = {
    "savings": "Saving",
    "open_count": "Open sites",
    "captured_share": "Share of parcels at sites",
    "savings_gap": "Gap, of the saving",
    "seconds": "Seconds",
}
_MOST_SERIES = 8
_MOST_TICKS = 15


def _short(text: str) -> str:
    return textwrap.fill(printable(text if len(text) <= 42 else f"…{text[-41:]}"), 22)


def _draw_frontier(axes: "Axes", rows: pd.DataFrame, outcome: str, limits: pd.Series, colour: str) -> None:
    """A line for the runs with no limit, whose `limits` are NaN, and a band from the plans to their bounds."""
    values = rows[outcome].astype(float)
    if values[limits.isna()].notna().any():
        axes.axhline(values[limits.isna()].mean(), color=colour, linestyle="--", linewidth=1.2, label="no limit")
    if outcome == "savings":
        gaps = rows["total_cost"].astype(float) - rows["lower_bound"].astype(float)
        plans = values.groupby(limits).mean()
        bounds = plans + gaps.groupby(limits).mean()
        axes.fill_between(plans.index, plans, bounds, color=colour, alpha=0.25, linewidth=0)


def _legend_of_frontier(table: pd.DataFrame, is_unlimited: pd.Series) -> str:
    has_band = (table["lower_bound"].astype(float) < table["total_cost"])[~is_unlimited].any()
    parts = ["dashed: no limit"] * bool(is_unlimited.any()) + ["band: up to the proven bound"] * bool(has_band)
    return f"\n({'; '.join(parts)})" if parts else ""


def _like_for_like(rows: pd.DataFrame, key: str, varied: Sequence[str]) -> pd.DataFrame:
    """The runs whose other keys are done at every value of `key`, if there are any.

    Where a tight rule leaves only the large budgets with a plan, a mean over all runs would rise with the rule.
    """
    others = [rows[other].astype(object).map(label) for other in varied if other != key]
    if not others:
        return rows
    names = rows[key].astype(object).map(label)
    is_complete = names.groupby(others).transform("nunique") == names.nunique()
    return rows[is_complete] if is_complete.any() else rows


def outcomes_against(
    table: pd.DataFrame, key: str, series: str | None, varied: Sequence[str] = (), outcome: str = "savings"
) -> bytes:
    """A PNG with a dot for each run, and the mean at each value of `key`."""
    from matplotlib.ticker import MaxNLocator, PercentFormatter

    money = shared_money_units(table)
    names = table[key].astype(object).map(label)
    is_unlimited = names.isin([ABSENT, "inf"]) & is_limit(key)
    numbers = pd.to_numeric(table[key].astype(object).mask(is_unlimited), errors="coerce").astype(float)
    is_number = table[key].astype(object).map(lambda value: isinstance(value, Real)) & np.isfinite(numbers)
    # Seeds are names, though they look like numbers.
    ordered = bool((is_number | is_unlimited).all() and is_number.any()) and not key.endswith("seed")
    is_frontier = ordered and is_limit(key)
    codes, ticks = pd.factorize(names)
    x = numbers if ordered else pd.Series(codes, table.index, dtype=float)
    split = series is not None and series != key and table[series].nunique() <= _MOST_SERIES
    groups = list(table.groupby(table[series] if split else np.zeros(len(table)), sort=False))
    alike = [_like_for_like(rows, key, varied) for _, rows in groups]
    with _picture() as (axes, picture):
        title = OUTCOMES[outcome]
        means = []
        for number, (_, rows) in enumerate(groups):
            at = x[rows.index] + (0 if ordered else 0.5 * ((number + 0.5) / len(groups) - 0.5))
            compared = alike[number]
            mean = compared[outcome].astype(float).groupby(at[compared.index]).mean()
            axes.plot(at, rows[outcome].astype(float), ".", color=f"C{number}", alpha=0.35)
            means += axes.plot(mean.index, mean, "o-" if ordered else "D", color=f"C{number}", markersize=5)
            if is_frontier:
                _draw_frontier(axes, compared, outcome, at[compared.index], f"C{number}")
        axes.set_title(money.heading(title) if outcome == "savings" else title, loc="left")
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
        if outcome == "open_count":
            axes.yaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
        if outcome in ("captured_share", "savings_gap"):
            axes.yaxis.set_major_formatter(PercentFormatter(1))
        if outcome in ("savings_gap", "seconds"):
            axes.set_ylim(0, 1.1 * np.fmax(table[outcome].astype(float).max(), 1e-4))
        if ordered:
            axes.xaxis.set_major_locator(
                MaxNLocator(4, steps=[1, 2, 5, 10], integer=bool((numbers.dropna() % 1 == 0).all()))
            )
            axes.xaxis.set_major_formatter("{x:,.10g}")
        else:
            step = -(-len(ticks) // _MOST_TICKS)
            slanted: dict[str, Any] = {"rotation": 35, "ha": "right"} if sum(map(len, ticks)) > 30 else {}
            axes.set_xticks(range(0, len(ticks), step), [_short(tick) for tick in ticks[::step]], **slanted)
            axes.set_xlim(-0.5, len(ticks) - 0.5)
        axes.set_xlabel(textwrap.fill(printable(key), 50) + _legend_of_frontier(table, is_unlimited) * is_frontier)
        if split:
            axes.legend(means, [_short(str(name)) for name, _ in groups], frameon=False, fontsize=8)
    return picture.getvalue()


def saving_against(table: pd.DataFrame, outcome: str, title: str) -> bytes:
    """A PNG with a dot for each run. A line joins those that no other run beats with as little of this outcome."""
    money = shared_money_units(table)
    runs = table[[outcome, "savings"]].astype(float).sort_values([outcome, "savings"], ascending=[True, False])
    best = runs[runs["savings"] >= runs["savings"].cummax()]
    with _picture() as (axes, picture):
        axes.plot(runs[outcome], runs["savings"], ".", color="C0", alpha=0.35)
        axes.plot(best[outcome], best["savings"], "o-", color="C0", markersize=5)
        axes.set_title(money.heading("Saving"), loc="left")
        axes.set_xlabel(title)
        axes.locator_params(axis="x", nbins=5, integer=True)
        axes.xaxis.set_major_formatter("{x:,.10g}")
        axes.yaxis.set_major_formatter("{x:,.10g}")
    return picture.getvalue()


@contextmanager
def _picture() -> Iterator[tuple["Axes", io.BytesIO]]:
    """Axes of a phone's width, and the PNG that they become once the block ends."""
    from matplotlib import rc_context
    from matplotlib.figure import Figure

    # The user's text is not a formula, and a letter that the font lacks is not worth a warning.
    with rc_context({"text.parse_math": False, "text.usetex": False, "font.size": 9}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph")
        figure = Figure(figsize=(3.9, 3.0), dpi=150, layout="constrained")
        axes = figure.subplots()
        axes.spines[["top", "right"]].set_visible(False)
        axes.grid(axis="y", alpha=0.25)
        picture = io.BytesIO()
        yield axes, picture
        figure.savefig(picture, format="png")
