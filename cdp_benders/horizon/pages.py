"""`years.html` and `futures.html`."""

from typing import Any, NamedTuple

import numpy as np

from ..arrays import Flags
from ..report import geometry
from ..report.large_map import MOST_MARKERS
from ..report.rendering import render
from ..report.terms import units_in_words
from ..report.wording import exact, precise
from ..results.figures.coverage import coverage_distances, distance_unit
from ..results.figures.figures import solution_of
from ..results.words.money_units import money_units
from ..results.words.sizes import stated_sizes
from ..study.study import Study
from .futures import Futures
from .years import Years

# From dark to light, so that their order shows with any colour vision.
_YEAR_COLOURS = ("#2b0b57", "#0b63a8", "#1f9e89", "#a6c832", "#f5b300")
_GREY = "#8792a0"
_MOST_ROWS = 2000
_MOST_DISTANCES = 4


class Layer(NamedTuple):
    """Sites that look alike on a map."""

    label: str
    colour: str
    shape: str  # as in horizon_map.html
    sites: Flags


def _map(study: Study, layers: list[Layer]) -> dict[str, Any]:
    """The last layer is on top."""
    layers = [layer for layer in layers if layer.sites.any()]
    shown = np.any([np.zeros(len(study.sites), bool), *(layer.sites for layer in layers)], axis=0)
    drawn = geometry.draw_map(study, np.asarray(shown))
    if drawn is None:
        return {"map": None}
    places = drawn.sites[: len(study.sites)]
    has_markers = shown.sum() <= MOST_MARKERS
    labels = [name or site for site, name in zip(study.sites.ids, study.sites.names, strict=True)]
    return {
        "map": drawn,
        "map_width": geometry.MAP_WIDTH,
        "layers": [
            layer._asdict()
            | {
                "dots": "" if has_markers else geometry.dots(places[layer.sites]),
                "markers": [
                    (site, labels[site], "{:.2f} {:.2f}".format(*places[site]))
                    for site in np.flatnonzero(layer.sites & has_markers).tolist()
                ],
            }
            for layer in layers
        ],
    }


def _year_colour(number: int, count: int) -> str:
    stops = np.array([list(bytes.fromhex(colour[1:])) for colour in _YEAR_COLOURS])
    place = number / max(count - 1, 1) * (len(stops) - 1)
    return "#" + bytes(round(np.interp(place, range(len(stops)), channel)) for channel in stops.T).hex()


def render_years(years: Years) -> str:
    study = years.study
    sites = years.sites
    names = list(years.results)
    solutions = [solution_of(result) for result in years.results.values()]
    distances = np.array(coverage_distances(study, solutions[0].nearest)[:_MOST_DISTANCES])
    exists = study.sites.levels_today >= 0
    closes = (sites["closes"] != "").to_numpy()
    layers = [Layer("Already there", _GREY, "square", exists & ~closes), Layer("To close", "#1b2430", "cross", closes)]
    layers += [
        Layer(f"Opens in {name}", _year_colour(number, len(names)), "dot", (sites["opens"] == name).to_numpy())
        for number, name in enumerate(names)
    ]
    place_of = {site: place for place, site in enumerate(study.sites.ids)}
    changes = years.changes.assign(index=years.changes["site"].map(place_of))
    networks = {"Today": solutions[0].nearest_today} if exists.any() else {}
    networks |= {name: solution.nearest for name, solution in zip(names, solutions, strict=True)}
    return render(
        "years.html",
        years=years,
        study=study,
        money=money_units(study),
        headline=years._headline(precise),
        proof=years._proof_in_words(solutions[0].scenarios),
        payback=years._payback_in_words(),
        cash_flow=years.cash_flow.to_dict("records"),
        changes={name: changes[changes["year"] == name].to_dict("records") for name in names},
        changes_in_words={name: years._changes_in_words(name) for name in names},
        distances=[exact(distance) + distance_unit(study) for distance in distances],
        coverage={
            name: nearest.shares_within(distances).tolist() for name, nearest in networks.items() if len(distances)
        },
        **_map(study, layers),
    )


def render_futures(futures: Futures) -> str:
    study = futures.study
    sites = futures.sites
    is_open = sites["open"].to_numpy()
    chosen = {word: (sites["chosen_in"] == word).to_numpy() for word in ("all", "some", "none")}
    layers = [
        Layer("In no future's own plan", _GREY, "speck", chosen["none"] & ~is_open),
        Layer("In some, and left out", "#d55e00", "ring", chosen["some"] & ~is_open),
        Layer("In all, but left out", "#0b63a8", "ring", chosen["all"] & ~is_open),
        Layer("In none, but recommended", "#1b2430", "square", chosen["none"] & is_open),
        Layer("In some, and recommended", "#d55e00", "diamond", chosen["some"] & is_open),
        Layer("In all, and recommended", "#0b63a8", "dot", chosen["all"] & is_open),
    ]
    listed = sites[is_open | ~chosen["none"]].sort_values(["open", "chosen_in"], ascending=[False, True], kind="stable")
    sizes = stated_sizes(study, solution_of(futures.result).plan.levels)
    weights = futures.futures["weight"].to_numpy()
    return render(
        "futures.html",
        futures=futures,
        study=study,
        money=money_units(study),
        units=units_in_words(study),
        headline=futures._headline(precise),
        advice=futures._advice(),
        proof=futures._proof_in_words(futures.result.scenarios),
        names=futures.futures.to_dict("records"),
        plans=[
            {"name": name, "mean": float(weights @ own["savings"]), "cells": own.to_dict("records")}
            for name, own in futures.plans.groupby("plan", sort=False)
        ],
        rows=[
            row | {"index": site, "size": sizes[site]}
            for site, row in zip(listed.index, listed.head(_MOST_ROWS).to_dict("records"), strict=False)
        ],
        row_count=len(listed),
        **_map(study, layers),
    )
