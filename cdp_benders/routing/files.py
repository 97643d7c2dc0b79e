"""Routed days as files. Their names differ from a result's, so both can share a folder."""

import json
from functools import partial
from pathlib import Path
from typing import Any

from ..report.files import protect_study
from ..report.geometry import MAP_WIDTH, draw_map
from ..report.rendering import render
from ..report.spreadsheet import write_csv
from ..report.wording import precise
from ..results.figures.figures import solution_of
from ..results.figures.tables import rows_of
from ..results.words.vans import work_rows
from ..runtime.files import Content, check_writable, user_path, write_folder
from ..study.study import Study
from .outcome import ROUTED_NETWORKS, ROUTING_FORMAT, Routing, findings_in_words

_NAMES = "routing_routes.csv", "routing.geojson", "routing.html", "routing.json"
_ROUTE_COLOURS = "#0b63a8", "#d55e00", "#8822ee", "#0a8f6a", "#b0246a", "#8a6d00", "#4a5563"


def check_routing_folder(folder: Path, study: Study) -> None:
    """Fail if the files can't be written to `folder`, or would replace one of the study's."""
    check_writable(folder, _NAMES)
    protect_study(folder, _NAMES, study)


def write_routing(routing: Routing, folder: str | Path) -> None:
    """Write the routing's files. Earlier ones in `folder` are replaced only once all new files are whole.

    Args:
        routing: What `route` returned.
        folder: Where to write. It is made if it is missing.
    """
    folder = user_path(folder)
    protect_study(folder, _NAMES, routing.study)
    files: dict[str, Content] = {
        "routing_routes.csv": partial(write_csv, routing.routes.assign(wkt=_as_text(routing))),
        "routing.geojson": _geojson(routing),
        "routing.html": _page(routing),
        "routing.json": json.dumps(routing.to_dict(), indent=2, allow_nan=False) + "\n",
    }
    write_folder(folder, files)


def _as_text(routing: Routing) -> list[str]:
    """In the study's own coordinates, east first."""
    step = -1 if routing.study.geographic else 1
    lines = (route.coordinates[:, ::step].round(6).tolist() for route in routing._routes)
    return [f"LINESTRING ({', '.join(f'{east} {north}' for east, north in line)})" for line in lines]


def _geojson(routing: Routing) -> str | None:
    if not routing.study.georeferenced:
        return None
    lines = (routing.study.in_degrees(route.coordinates)[:, ::-1].round(6).tolist() for route in routing._routes)
    features = [
        {"type": "Feature", "geometry": {"type": "LineString", "coordinates": line}, "properties": row}
        for line, row in zip(lines, rows_of(routing.routes), strict=True)
    ]
    return json.dumps({"type": "FeatureCollection", "format": ROUTING_FORMAT, "features": features}) + "\n"


def _page(routing: Routing) -> str:
    study = routing.study
    is_open = solution_of(routing._planned).plan.is_open
    drawn = draw_map(study, is_open)
    assert drawn is not None
    first_day: dict[str, list[dict[str, Any]]] = {network: [] for network in ROUTED_NETWORKS}
    for route in (route for route in routing._routes if route.day == 0):
        places = [f"{x:.1f} {y:.1f}" for x, y in drawn.place(route.coordinates).tolist()]
        own = first_day[route.network]
        own.append(
            {
                "colour": _ROUTE_COLOURS[len(own) % len(_ROUTE_COLOURS)],
                "haul": f"M{places[1]} {places[0]} {places[-2]}",
                "stops": f"M{' '.join(places[1:-1])}h0",
                "words": f"{len(places) - 2:,} stops, {precise(route.km)} km, {precise(route.hours)} hours",
            }
        )
    figures = routing.to_dict()
    return render(
        "routing.html",
        routing=routing,
        study=study,
        sentences=findings_in_words(routing),
        routed=work_rows(study, figures["none"], figures["plan"]),
        promised=work_rows(study, figures["planned_none"], figures["planned_plan"]),
        map=drawn,
        map_width=MAP_WIDTH,
        first_day=first_day,
        sites=drawn.sites[: len(is_open)][is_open].round(1).tolist(),
    )
