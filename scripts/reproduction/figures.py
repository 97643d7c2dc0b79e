"""The paper's figures, from our runs."""

import io
from pathlib import Path

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator, PercentFormatter
from PIL import Image

from cdp_benders.runtime.files import replacing

ENTROPY_OF_SCALE = {1.0: "medium", 0.25: "low"}


def draw_figures(results: dict[str, pd.DataFrame], folder: Path) -> None:
    for name, part, draw in (
        ("sites-by-entropy", "uncertainty", sites_by_entropy),
        ("by-subzones", "uncertainty", by_subzones),
        ("cost-by-scenarios", "s-class", cost_by_scenarios),
    ):
        if part in results and len(done := results[part].query("state == 'done'")):
            picture = io.BytesIO()
            draw(done).savefig(picture, format="png", dpi=90)
            with replacing(folder / f"{name}.png") as draft:
                Image.open(picture).convert("RGB").quantize(128).save(draft, optimize=True)


def _panels(rows: int, columns: int, height: float, **sharing: bool | str) -> tuple[Figure, np.ndarray]:
    figure = Figure(figsize=(9, height), layout="constrained")
    panels = figure.subplots(rows, columns, squeeze=False, **sharing)
    for axes in panels.flat:
        axes.spines[["top", "right"]].set_visible(False)
        axes.ticklabel_format(axis="y", useOffset=False, style="plain")
    return figure, panels


def _boxes(axes: Axes, runs: pd.DataFrame, key: str, outcome: str, colour: str, shift: float = 0) -> list:
    groups = runs.groupby(key)[outcome]
    places = np.arange(len(groups))
    drawn = axes.boxplot(
        [values for _, values in groups],
        positions=places + shift,
        widths=0.3,
        whis=(0, 100),
        patch_artist=True,
        manage_ticks=False,
        boxprops={"facecolor": colour, "edgecolor": colour, "alpha": 0.45},
        medianprops={"color": colour, "linewidth": 2},
        whiskerprops={"color": colour},
        capprops={"color": colour},
    )
    axes.set_xticks(places, [str(value) for value, _ in groups])
    return drawn["medians"][:1]


def sites_by_entropy(runs: pd.DataFrame) -> Figure:
    rates = runs.groupby("generate.cost_rate")
    figure, panels = _panels(1, len(rates), 3.2, sharey=True)
    for axes, (rate, at_rate) in zip(panels[0], rates, strict=True):
        for case, rows in at_rate.groupby("case", sort=False):
            axes.scatter(rows["entropy"] / rows["max_entropy"], rows["open_count"], s=16, alpha=0.6, label=case)
        axes.set(title=f"Cost rate {rate:g}", xlabel="Entropy over its maximum", xlim=(0, 1))
    panels[0, 0].set(ylabel="Open sites", ylim=(0, None))
    panels[0, 0].yaxis.set_major_locator(MaxNLocator(integer=True))
    panels[0, 0].legend(title="Entropy", frameon=False)
    return figure


def by_subzones(runs: pd.DataFrame) -> Figure:
    rate = runs["generate.cost_rate"].max()
    outcomes = {"open_count": "Open sites", "total_cost": "Total cost", "captured_share": "Share at sites"}
    figure, panels = _panels(len(outcomes), 2, 7, sharex=True)
    legend = {}
    for column, case in zip(panels.T, ("medium", "low"), strict=True):
        demands = runs[(runs["generate.cost_rate"] == rate) & (runs["case"] == case)].groupby("generate.distribution")
        for axes, (outcome, title) in zip(column, outcomes.items(), strict=True):
            for number, (name, rows) in enumerate(demands):
                (legend[f"{name} demand"],) = _boxes(
                    axes, rows, "generate.subzones", outcome, f"C{number}", 0.36 * number - 0.18
                )
            axes.set_ylabel(title)
        column[0].set_title(f"{case.capitalize()} entropy, cost rate {rate:g}")
        column[0].yaxis.set_major_locator(MaxNLocator(integer=True))
        column[-1].yaxis.set_major_formatter(PercentFormatter(1))
        column[-1].set_xlabel("Subzones")
    figure.legend(legend.values(), legend, loc="outside upper center", ncols=2, frameon=False)
    return figure


def cost_by_scenarios(runs: pd.DataFrame) -> Figure:
    # Each method solves the same instances: count each once.
    instance = ["generate.capacity", "generate.scale", "generate.scenarios", "seed"]
    capacities = runs.sort_values("total_cost").drop_duplicates(instance).groupby("generate.capacity")
    figure, panels = _panels(len(capacities), 2, 3 * len(capacities))
    for row, (capacity, at_capacity) in zip(panels, capacities, strict=True):
        for axes, (scale, entropy) in zip(row, ENTROPY_OF_SCALE.items(), strict=True):
            if len(rows := at_capacity[at_capacity["generate.scale"] == scale]):
                _boxes(axes, rows, "generate.scenarios", "total_cost", "C0")
            title = f"{entropy.capitalize()} entropy, capacity {capacity:g}"
            axes.set(title=title, xlabel="Scenarios", ylabel="Total cost")
    return figure
