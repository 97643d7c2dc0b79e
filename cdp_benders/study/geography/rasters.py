"""Rasters, which are known only so that they can be refused with advice."""

import re

from ...errors import InputError

SUFFIXES = (".tif", ".tiff", ".jp2", ".nc", ".bil", ".adf")
# TIFF and BigTIFF in both byte orders, an ASCII grid, netCDF, ERDAS Imagine and PNG.
_SIGNATURE = re.compile(rb"II[*+]\0|MM\0[*+]|\s*(?i:ncols)\s+[0-9]+\s|CDF[\x01\x02\x05]|EHFA_HEADER|\x89PNG")


def is_raster(data: bytes) -> bool:
    return _SIGNATURE.match(data) is not None


def raster_refusal(source: str) -> InputError:
    return InputError(
        f"{source}: rasters are not read; turn its cells into points, as with Raster pixels to points in QGIS, "
        "save those as a GeoPackage, and name that under [data]"
    )
