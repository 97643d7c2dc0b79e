"""Features of any geographic file: their properties, and the point that each stands for."""

import io
import warnings
import zipfile
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ...arrays import Floats

Shapes = NDArray[Any]  # of shapely, or None


@dataclass(frozen=True, kw_only=True)
class Features:
    source: str
    columns: dict[str, NDArray[Any]]
    names: NDArray[Any]  # what the user calls each feature
    points: Floats | None  # as from `points_within`; None if the file has no geometry
    crs: str | None  # None if the file doesn't say


def points_within(shapes: Shapes) -> Floats:
    """(east, north, area). All are NaN for an empty geometry, and the area is unless it is a polygon.

    The point is a polygon's centroid, a line's middle, or some point of a shape whose centroid lies outside it.
    """
    import shapely

    points = np.full((len(shapes), 3), np.nan)
    real = np.flatnonzero(~shapely.is_missing(shapes) & ~shapely.is_empty(shapes))
    real = real[np.isfinite(shapely.bounds(shapes[real])).all(axis=1)]
    shapes = shapes[real]
    with np.errstate(invalid="ignore"):
        broken = ~shapely.is_valid(shapes)
        shapes[broken] = shapely.make_valid(shapes[broken])
    kind = shapely.get_type_id(shapes)
    is_line = np.isin(kind, [shapely.GeometryType.LINESTRING, shapely.GeometryType.MULTILINESTRING])
    centres = shapes.copy()
    centres[is_line] = shapely.line_interpolate_point(shapes[is_line], 0.5, normalized=True)
    rest = np.flatnonzero(~is_line & (kind != shapely.GeometryType.POINT))
    centres[rest] = shapely.centroid(shapes[rest])
    outside = rest[~shapely.intersects(shapes[rest], centres[rest])]
    centres[outside] = shapely.point_on_surface(shapes[outside])
    places, index = shapely.get_coordinates(centres, return_index=True)
    points[real[index], :2] = places
    with np.errstate(invalid="ignore", over="ignore"):
        areas = shapely.area(shapes)
    points[real, 2] = np.where(areas > 0, areas, np.nan)
    return points


def points_of(geometries: NDArray[Any], encoding: str) -> Floats:
    """The points of geometries in "wkb", which may be hexadecimal, or "wkt"; NaN for one that can't be read."""
    import shapely

    with np.errstate(invalid="ignore", over="ignore"):
        try:
            return points_within(getattr(shapely, f"from_{encoding}")(geometries, on_invalid="fix"))
        except (NotImplementedError, shapely.errors.GEOSException):  # for a curve, alone or within a collection
            shapes = shapely.from_wkb(_straightened(geometries), on_invalid="fix")
        # Curves within a collection stay curved, so its box stands in for it.
        mixed = shapely.get_type_id(shapes) == shapely.GeometryType.GEOMETRYCOLLECTION
        shapes[mixed] = shapely.box(*shapely.bounds(shapes[mixed]).T)
        return points_within(shapes)


def _straightened(geometries: NDArray[Any]) -> NDArray[Any]:
    """As WKB. shapely holds no curves, but GDAL reads them from a column of a CSV file, and straightens them."""
    import pyogrio.raw

    texts = (
        one.hex() if isinstance(one, bytes) else " ".join((one or "").replace('"', "").split()) for one in geometries
    )
    table = "shape,row\n" + "".join(f'"{text}",{row}\n' for row, text in enumerate(texts))
    with warnings.catch_warnings():
        # GDAL warns of a geometry that it can't read, which is then reported as any other.
        warnings.simplefilter("ignore")
        data = zipped({".csv": table.encode()})
        _, _, shapes, fields = pyogrio.raw.read(
            data, force_2d=True, GEOM_POSSIBLE_NAMES="shape", KEEP_GEOM_COLUMNS="NO"
        )
    straight = np.full(len(geometries), None, object)
    straight[fields[0].astype(np.int64)] = shapes
    return straight


def zipped(parts: Mapping[str, bytes]) -> bytes:
    """Files by their suffixes as one archive, which GDAL can take from memory."""
    data = io.BytesIO()
    with zipfile.ZipFile(data, "w") as archive:
        for suffix, part in parts.items():
            archive.writestr(f"layer{suffix}", part)
    return data.getvalue()
