"""Matplotlib pictures of a result. Each draws on `ax`, or on a new figure, and returns the axes."""

import math
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from ..results.figures.coverage import distance_unit, too_far
from ..results.figures.figures import solution_of
from ..results.result import Result
from ..results.words.money_units import money_units
from .charts import coverage_lines, progress_lines, rollout_lines
from .geometry import demand_points, on_the_map, site_points
from .page import FAR_COLOUR, TYPE_COLOURS, cost_parts, costs_today, ranked_sites, type_colours
from .wording import Row

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis

_BLUE = TYPE_COLOURS[0]
_AMBER = "#eaa53c"
_GREY = "#9aa6b4"
_INK = "#1b2430"
_COST_COLOURS = (_GREY, _BLUE, "#12304d", "#9b3f86")  # as in report.css
_MOST_BARS = 60


def _axes(ax: "Axes | None", height: float = 4.5) -> "Axes":
    if ax is not None:
        return ax
    from matplotlib import pyplot

    return pyplot.subplots(figsize=(7.5, height), layout="constrained")[1]


def _site_axes(ax: "Axes | None", sites: Sequence[Row]) -> "Axes":
    ax = _axes(ax, 1.6 + 0.22 * len(sites))
    # Dollar signs in a name are not mathematics.
    ax.set_yticks(range(len(sites)), [site["label"] for site in sites], parse_math=False)
    ax.set_ylim(max(len(sites), 1) - 0.4, -0.6)
    return ax


def _name_money(axis: "Axis", title: str, result: Result) -> None:
    axis.set_label_text(money_units(result.study).heading(title), parse_math=False)


def plot_map(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """Demand, open sites by type, the sites left out, those to close, rivals, and homes far from any site.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    study = result.study
    if study.sites.coordinates is None:
        raise InputError("the study's sites have no coordinates, so there is no map to draw")
    ax = _axes(ax, 6.5)
    places = np.where(on_the_map(study)[:, None], site_points(study), np.nan)
    (homes, parcels) = demand_points(study)
    is_open = result.sites["open"].to_numpy()
    shown = {}
    if len(homes):
        sizes = min(40, 20_000 / len(homes)) * parcels / parcels.mean()
        shown[ax.scatter(homes[:, 0], homes[:, 1], s=sizes, color="#c8bd94", alpha=0.6, linewidths=0)] = "Demand"
    if is_open.any() and len(homes):
        distance = too_far(study, solution_of(result).nearest)
        if len(far := demand_points(study, solution_of(result).nearest.beyond(distance))[0]):
            dots = ax.scatter(
                far[:, 0], far[:, 1], s=min(14, 20_000 / len(homes)), color=FAR_COLOUR, alpha=0.6, linewidths=0
            )
            shown[dots] = f"Homes beyond {distance:g}{distance_unit(study)}"
    rival = (result.sites["status"] == "rival").to_numpy()
    closes = (result.sites["action"] == "close").to_numpy()
    styles: list[tuple[str, Flags, dict[str, Any]]] = [
        ("Left out", ~(is_open | rival | closes), {"s": 22, "c": "white", "edgecolors": "#4a5563"}),
        ("Rival", rival, {"s": 40, "color": _INK, "marker": "^", "linewidths": 0, "zorder": 2}),
        ("To close", closes, {"s": 50, "color": _INK, "marker": "x", "zorder": 2}),
    ]
    for name, chosen, style in styles:
        if chosen.any():
            shown[ax.scatter(places[chosen, 0], places[chosen, 1], **style)] = name
    for kind, colour in type_colours(result).items():
        own = places[is_open & (result.sites["type"] == kind).to_numpy()]
        shown[ax.scatter(own[:, 0], own[:, 1], s=70, color=colour, edgecolors="white")] = kind or "Open"
    for text in ax.legend(list(shown)[:10], list(shown.values())[:10]).get_texts():
        text.set_parse_math(False)
    ax.set(
        aspect="equal", xlabel="km east" if study.geographic else "x", ylabel="km north" if study.geographic else "y"
    )
    return ax


def plot_costs(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The cost with no site, and today's and the plan's by what they pay for.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    networks = {"Today": costs_today(result)} if solution_of(result).today else {}
    networks["Plan"] = cost_parts(result)
    ax = _axes(ax, 2.6)
    left = np.zeros(len(networks))
    ax.barh("No site", result.baseline_cost, color=_GREY)
    for name, colour in zip(networks["Plan"], _COST_COLOURS, strict=False):
        costs = [parts[name] for parts in networks.values()]
        ax.barh(list(networks), costs, left=left, color=colour, label=name)
        left = left + costs
    ax.set_ylim(len(networks) + 0.6, -0.6)
    _name_money(ax.xaxis, "Cost", result)
    ax.legend(ncols=3 if len(networks["Plan"]) == 3 else 2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def plot_utilisation(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The parcels that each open site serves and turns away, against its capacity. At most 60 sites.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    sites = ranked_sites(result)[0][:_MOST_BARS]
    for site in sites:
        site["label"] += f" ({site['size'].words})" * site["size"].in_compartments
    ax = _site_axes(ax, sites)
    rows = range(len(sites))
    served = [site["parcels"] for site in sites]
    ax.barh(rows, served, color=_BLUE, label="Served")
    ax.barh(rows, [site["turned_away"] for site in sites], left=served, color=_AMBER, label="Turned away")
    ax.plot([site["room"] for site in sites], rows, "k|", markersize=10, label="Capacity")
    ax.set_xlabel(f"Parcels{money_units(result.study).each_period}")
    ax.legend(ncols=3, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def plot_flips(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The cost of dropping each open site and of adding each other one. At most the 60 closest calls.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    known = [site for part in ranked_sites(result) for site in part if not math.isnan(site["flip_cost"])]
    sites = sorted(known, key=lambda site: site["flip_cost"])[:_MOST_BARS]
    ax = _site_axes(ax, sites)
    for is_open, colour, name in ((True, _BLUE, "Dropping an open site"), (False, _GREY, "Adding a site")):
        if rows := [row for row, site in enumerate(sites) if site["open"] == is_open]:
            ax.barh(rows, [sites[row]["flip_cost"] for row in rows], color=colour, label=name)
    _name_money(ax.xaxis, "Change in total cost", result)
    if sites:
        ax.legend(ncols=2, loc="lower center", bbox_to_anchor=(0.5, 1), frameon=False)
    return ax


def plot_coverage(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The share of parcels by distance to the nearest open site, with the plan and today.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    if result.study.demand is None:
        raise InputError("the study gives rankings and no distances, so there is no coverage to draw")
    ax = _axes(ax)
    (plan, today) = coverage_lines(result)
    for line, style, name in ((plan, "-", "With the plan"), (today, "--", "Today")):
        if len(line):
            ax.step(line[:, 0], 100 * line[:, 1], where="post", linestyle=style, label=name)
    unit = result.study.distance_unit and f" ({result.study.distance_unit})"
    ax.set(xlabel=f"Distance to the nearest open site{unit}", ylabel="Parcels within it (%)", ylim=(0, 102))
    ax.legend()
    return ax


def plot_rollout(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The network's saving as the new sites open, in the order of `rollout`.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    from matplotlib.ticker import MaxNLocator

    ax = _axes(ax)
    (stages, today) = rollout_lines(result)
    ax.plot(stages[:, 0], stages[:, 1], marker="o" if len(stages) <= _MOST_BARS else "", label="Along the roll-out")
    if len(today):
        ax.axhline(result.current_savings, color=_AMBER, linestyle="--", label="Today")
    ax.xaxis.set_major_locator(MaxNLocator(integer=True))
    ax.set_xlabel("New sites")
    _name_money(ax.yaxis, "Saving", result)
    ax.legend()
    return ax


def plot_progress(result: Result, *, ax: "Axes | None" = None) -> "Axes":
    """The best plan's saving and its bound, over time.

    Args:
        result: What `solve` or `evaluate` returned.
        ax: The axes to draw on. By default a new figure's.
    """
    if not result.history:
        raise InputError("this result comes from no search, so it has no progress to draw")
    ax = _axes(ax)
    (plan, bound) = progress_lines(result)
    for line, style, name in ((plan, "-", "Best plan found"), (bound, "--", "The most that any plan can save")):
        if line:
            ax.step(*zip(*line, strict=True), where="post", linestyle=style, label=name)
    ax.set_xlabel("Seconds")
    _name_money(ax.yaxis, "Saving", result)
    ax.legend()
    return ax
