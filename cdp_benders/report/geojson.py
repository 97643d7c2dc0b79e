"""A plan as GeoJSON (RFC 7946): a point for each site, with the columns of `sites.csv`."""

import json

from ..results.result import RESULT_FORMAT, Result
from ..results.tables import json_rows

HEADER = f'{{"type": "FeatureCollection", "format": {RESULT_FORMAT}, "features": ['


def plan_geojson(result: Result) -> str | None:
    """The document, or None where the sites have no place on the Earth."""
    study = result.study
    if not study.georeferenced or study.sites.coordinates is None:
        return None
    places = study.in_degrees(result.sites[["lat", "lon"] if study.geographic else ["x", "y"]].to_numpy())
    rows = json_rows(result.sites.drop(columns=["lat", "lon"], errors="ignore"))
    features = []
    for row, (lat, lon) in zip(rows, places.tolist(), strict=True):
        feature = {"type": "Feature", "geometry": {"type": "Point", "coordinates": [lon, lat]}, "properties": row}
        features.append(json.dumps(feature, ensure_ascii=False, allow_nan=False))
    return HEADER + "\n" + ",\n".join(features) + "\n]}\n"
