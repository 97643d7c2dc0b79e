"""`comparison.html`: the figures, one map and the sites that differ."""

import math
from typing import Any

import numpy as np

from ..arrays import Floats
from ..report import geometry
from ..report.rendering import render
from ..report.spreadsheet import defused
from ..results.words.sizes import StatedSize
from ..study.study import Sites, Study, Zones
from . import wording
from .compare import Comparison
from .differences import all_places

# Of the sites that are the same in both, and of those in neither, the map shows only so many.
_MOST_BACKGROUND = 3000
_MOST_CHANGES = 5000


def render_comparison(comparison: Comparison) -> str:
    a = comparison._a
    b = comparison._b
    sites = comparison.sites
    is_same = sites["change"] == "same"
    same = sites[is_same].iloc[:: 1 + is_same.sum() // _MOST_BACKGROUND]
    changed = [_row(index, row) for index, row in sites[~is_same].head(_MOST_CHANGES).to_dict("index").items()]
    unchanged = [_row(index, row) for index, row in same.to_dict("index").items()]
    return render(
        "comparison.html",
        labels={"A": a.label, "B": b.label},
        headline=wording.headline(a, b, comparison._money),
        sites_in_words=wording.sites_in_words(sites),
        warnings=[warning.replace("`", "") for warning in comparison.warnings],
        figures=wording.figure_rows(a, b, comparison._money),
        differences=wording.difference_rows(comparison._differences),
        same_assumptions=comparison.same_assumptions,
        changed=changed,
        change_count=int((~is_same).sum()),
        change_names=wording.CHANGE_NAMES,
        map_width=geometry.MAP_WIDTH,
        **_map(comparison, unchanged + changed),
    )


def _row(index: Any, row: dict[Any, Any]) -> dict[Any, Any]:
    sizes = {}
    for side in "ab":
        size = _size(row[f"capacity_{side}"], row[f"compartments_{side}"])
        sizes[f"size_{side}"] = " + ".join(filter(None, [size, row.get(f"rented_{side}")]))
    return row | sizes | {"index": index, "label": row["name"] or row["site"]}


def _size(capacity: float, compartments: float) -> str:
    if math.isnan(capacity):
        return ""
    return StatedSize(capacity, False).cell if math.isnan(compartments) else StatedSize(compartments, True).cell


def _map(comparison: Comparison, rows: list[dict[Any, Any]]) -> dict[str, Any]:
    """The map, its markers, and the places of the sites that are in neither plan."""
    for side in (comparison._b, comparison._a):
        if (ground := side.background()) and all(row["site"] in ground.places for row in rows):
            spot_of = {site: f"{x:.2f} {y:.2f}" for site, (x, y) in ground.places.items()}
            in_either = set(comparison.sites["site"])
            neither = [spot for site, spot in spot_of.items() if site not in in_either]
            markers = [(row, spot_of[row["site"]]) for row in rows]
            return {"map": ground, "markers": markers, "others": neither[:: 1 + len(neither) // _MOST_BACKGROUND]}
    places = all_places(comparison._a, comparison._b)
    axes = [column for column in ("lat", "lon", "x", "y") if column in places]
    rows = [row for row in rows if len(axes) == 2 and all(math.isfinite(row[axis]) for axis in axes)]
    if not rows:
        return {"map": None}
    others = places.loc[~places.index.isin(comparison.sites["site"].map(defused)), axes].to_numpy(float)
    others = others[np.isfinite(others).all(axis=1)][:: 1 + len(others) // _MOST_BACKGROUND]
    points = np.concatenate([[[row[axis] for axis in axes] for row in rows], others])
    drawn = geometry.draw_map(_bare_study(points, axes[0] == "lat"), np.arange(len(points)) < len(rows))
    assert drawn is not None
    spots = [f"{x:.2f} {y:.2f}" for x, y in drawn.sites.tolist()]
    return {"map": drawn, "markers": list(zip(rows, spots, strict=False)), "others": spots[len(rows) :]}


def _bare_study(points: Floats, geographic: bool) -> Study:
    """For a map of the sites alone, where neither result has a background with all of them."""
    blank = ("",) * len(points)
    zeros = np.zeros(len(points))
    sites = Sites(
        ids=blank,
        names=blank,
        types=blank,
        kept=zeros > 0,
        ruled_out=zeros > 0,
        capacity=zeros[:, None],
        fixed_cost=zeros[:, None],
        min_demand=zeros,
        cost_factor=zeros,
        handling_cost=zeros,
        coordinates=points,
    )
    return Study(name="", sites=sites, zones=Zones(ids=(), home_cost=zeros[:0]), geographic=geographic)
