"""A plan as GeoJSON (RFC 7946): a point for each site, with the columns of `sites.csv`."""

import json
from functools import partial

import numpy as np
import pyarrow as pa

from ...results.result import RESULT_FORMAT, Result
from ..cells import Texts, as_bytes, joined, number_texts, spelt
from .fields import typed_table

HEADER = f'{{"type": "FeatureCollection", "format": {RESULT_FORMAT}, "features": ['
_as_json = partial(json.dumps, ensure_ascii=False)


def plan_geojson(result: Result) -> bytes | None:
    """The document, or None where the sites have no place on the Earth."""
    study = result.study
    coordinates = study.with_rivals.sites.coordinates
    if not study.georeferenced or coordinates is None:
        return None
    (lat, lon) = study.in_degrees(coordinates).T
    sites = typed_table(result.sites.drop(columns=["lat", "lon"], errors="ignore"))
    members = [joined(f"{_as_json(name)}: ", _values(sites[name]).fill_null("null")) for name in sites.column_names]
    features = joined(
        ',\n{"type": "Feature", "geometry": {"type": "Point", "coordinates": [',
        joined(number_texts(lon), number_texts(lat), between=", "),
        ']}, "properties": {',
        joined(*members, between=", "),
        "}}",
    )
    return HEADER.encode() + as_bytes(features).removeprefix(b",") + b"\n]}\n"


def _values(column: pa.ChunkedArray) -> Texts:
    """A reader guesses a field's type from its values, so a real number has a point even when it is whole."""
    if pa.types.is_floating(column.type):
        numbers = column.to_numpy()
        return number_texts(np.where(np.isfinite(numbers), numbers, np.nan))
    if pa.types.is_large_string(column.type):
        return spelt(column.to_pandas(), _as_json)
    return column.combine_chunks().cast(pa.large_string())
