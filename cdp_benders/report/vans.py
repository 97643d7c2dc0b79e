"""What the report shows of the vans."""

from typing import Any

import numpy as np

from ..results.figures.figures import van_figures_of
from ..results.figures.tables import rows_of
from ..results.result import Result
from ..results.words.vans import calibration_in_words, emissions_in_words, work_rows
from .geometry import Map, dots

# From cheap to dear, ever darker.
_COST_COLOURS = ("#f6d58a", "#eda554", "#d76b3c", "#a5353f", "#54174a")


def van_parts(result: Result, drawn: Map | None) -> dict[str, Any] | None:
    figures = van_figures_of(result)
    if figures is None or drawn is None:
        return None
    return {
        "rows": work_rows(result.study, figures.totals("today"), figures.totals("plan")),
        "words": [*emissions_in_words(result), *calibration_in_words(figures.fleet)],
        "depots": rows_of(result.depots),
        "days": figures.fleet.stated.days,
        "cost_classes": _cost_classes(result, drawn),
    }


def _cost_classes(result: Result, drawn: Map) -> list[dict[str, Any]]:
    """The homes, in classes of about as many, by what one home delivery less saves in their zone."""
    study = result.study
    assert study.demand is not None
    cost = study.zones.home_cost[study.demand.zone]
    rank = np.searchsorted(np.sort(cost), cost) * len(_COST_COLOURS) // len(cost)
    assert study.demand.coordinates is not None
    return [
        {
            "colour": colour,
            "low": cost[among].min(),
            "high": cost[among].max(),
            "dots": dots(drawn.place(study.demand.coordinates[among])),
        }
        for place, colour in enumerate(_COST_COLOURS)
        if (among := (rank == place) & drawn.has_parcels).any()
    ]
