"""A map of too many sites for a marker each. The page holds them packed, and its script draws those in view."""

import base64
import gzip
import json
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats
from .geometry import Map, dots
from .wording import Row

MOST_MARKERS = 2500
# Places are whole steps, which are about a pixel at the deepest zoom.
_STEPS_A_UNIT = 4000


@dataclass(frozen=True, kw_only=True)
class LargeMap:
    models: list[Row]  # a site for each look of a marker, in the order of drawing
    dots: list[str]  # a path for each look, which stands in until the script has run
    packed: str  # JSON, through gzip and base64


def draw_large_map(
    drawn: Map, sites: Sequence[Row], colours: Mapping[str, str], far: Sequence[Flags], tip: Callable[[Row], str]
) -> LargeMap:
    """`sites` are all of the map's, in the order of drawing. `far` has the subzones of each band of distance."""
    numbers: dict[tuple[str, str, bool], int] = {}
    models: list[Row] = []
    looks = np.empty(len(sites), np.int64)
    tips = [""] * len(sites)
    for site in sites:
        look = site["action"], colours[site["type"]] if site["open"] else "", site["status"] == "rival"
        if look not in numbers:
            numbers[look] = len(models)
            models.append(site)
        looks[site["index"]] = numbers[look]
        tips[site["index"]] = tip(site)
    bands = np.full(len(drawn.homes), -1)
    for band, among in enumerate(far if len(bands) else ()):
        bands[among[drawn.has_parcels]] = band
    contents = {
        "steps": _STEPS_A_UNIT,
        "sites": _in_steps(drawn.sites) | {"groups": looks.tolist(), "tips": tips},
        "homes": _in_steps(drawn.homes) | {"groups": bands.tolist()},
    }
    text = json.dumps(contents, separators=(",", ":"))
    return LargeMap(
        models=models,
        dots=[dots(drawn.sites[looks == look]) if model["open"] else "" for look, model in enumerate(models)],
        packed=base64.b64encode(gzip.compress(text.encode(), compresslevel=3, mtime=0)).decode(),
    )


def _in_steps(points: Floats) -> dict[str, list[int]]:
    (x, y) = np.round(points * _STEPS_A_UNIT).astype(np.int64).T.tolist()
    return {"x": x, "y": y}
