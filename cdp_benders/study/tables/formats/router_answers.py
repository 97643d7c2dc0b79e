"""The matrices of OSRM, openrouteservice and Valhalla: JSON with no ids, and null where there is no route."""

from typing import Any

import numpy as np

from ....arrays import Floats
from ....errors import InputError
from ..grid import Grid
from ..layout import Layout, heading_unit

_VALHALLA = "sources_to_targets"
# The name of a matrix -> that of its entry in each pair of Valhalla's verbose answer.
_MEASURES = {"distances": "distance", "durations": "time"}


def is_router_answer(document: Any) -> bool:
    if not isinstance(document, dict):
        return False
    has_matrix = any(_holds(document.get(key), list) for key in _MEASURES)
    has_records = any(_holds(value, dict) for value in document.values())
    has_failed = bool(document.get("error")) and not has_records
    return has_matrix or has_failed or _VALHALLA in document or document.get("code") is not None


def _holds(value: Any, kind: type) -> bool:
    return isinstance(value, list) and bool(value) and isinstance(value[0], kind)


def read_router_answer(answer: dict[str, Any], source: str, layout: Layout) -> Grid:
    """Its `distances`, or else its `durations` in seconds."""
    if failure := answer.get("error") or (answer.get("code", "Ok") != "Ok" and answer["code"]):
        raise InputError(f"{source}: this is a router's error, and no matrix: {failure!r:.200}")
    stated = layout.renamed.get("distance")
    key = next((name for name, entry in _MEASURES.items() if stated == entry), stated)
    try:
        matrices = _matrices(answer)
        key = key or ("distances" if "distances" in matrices else "durations")
        if key not in matrices:
            raise InputError(f"{source}: this answer of a router has no {key}")
        matrix = np.array(matrices[key], np.float64).reshape(len(matrices[key]), -1)
        # Valhalla repeats another pair's distance where there is no route.
        if "durations" in matrices:
            matrix[np.isnan(np.array(matrices["durations"], np.float64).reshape(matrix.shape))] = np.nan
        estimated = np.array(answer.get("fallback_speed_cells") or [], np.int64).reshape(-1, 2)
        matrix[tuple(estimated.T)] = np.nan
        sources = _waypoints(answer.get("sources"), matrix.shape[0])
        destinations = _waypoints(answer.get("destinations") or answer.get("targets"), matrix.shape[1])
        heading = f"distance_{_unit(answer, source, layout)}" if key == "distances" else key
    except InputError:
        raise
    except (AttributeError, LookupError, TypeError, ValueError, OverflowError) as error:
        raise InputError(
            f"{source}: {key or _VALHALLA} is no matrix of numbers, a row a source and a column a destination"
        ) from error
    layout.check_rows(source, matrix.size)
    return Grid(
        source=source,
        header=[heading] * matrix.shape[1],
        columns=list(matrix.T),
        rows=np.arange(1, len(matrix) + 1),
        waypoints=(sources, destinations),
        estimated_pairs=len(estimated),
    )


def _matrices(answer: dict[str, Any]) -> dict[str, Any]:
    rows = answer.get(_VALHALLA, answer)
    if isinstance(rows, dict):
        return {key: matrix for key, matrix in rows.items() if matrix is not None}
    present = {key: entry for key, entry in _MEASURES.items() if entry in rows[0][0]}
    return {key: [[pair[entry] for pair in row] for row in rows] for key, entry in present.items()}


def _unit(answer: dict[str, Any], source: str, layout: Layout) -> str:
    """OSRM always gives metres. The others repeat the unit that they were asked for, if any."""
    if "code" in answer:
        return "m"
    word = answer.get("units") or answer.get("metadata", {}).get("query", {}).get("units")
    if word is None:
        return layout.options.unit or ("km" if _VALHALLA in answer else "m")
    if unit := heading_unit(f"distance_{word}") or layout.options.unit:
        return unit
    raise InputError(f"{source}: its unit {word!r:.60} is unknown; set unit under [files.distances]")


def _waypoints(points: Any, count: int) -> Floats:
    """The latitude and longitude of each, and the metres by which the router moved it; NaN where it doesn't say."""
    if points is None:
        return np.full((count, 3), np.nan)
    if _holds(points, list):  # as older releases of Valhalla wrap them
        points = points[0]
    rows = []
    for point in points:
        point = point or {}  # null for a point that has no street near it
        lon, lat = point.get("location") or (point.get("lon"), point.get("lat"))
        rows.append([lat, lon, point.get("distance", point.get("snapped_distance"))])
    return np.array(rows, np.float64).reshape(count, 3)
