"""The ground of a report's map as a file. A result's folder doesn't hold its study, and `compare` draws on this."""

from pathlib import Path
from typing import Literal, Self

from pydantic import BaseModel

from ..study.study import Study
from .backdrop import Backdrop
from .geometry import Map

MAP_FILE = "report-map.json"
HEADER = b'{"format":1,"height":'


class Background(BaseModel):
    """It has what `map_frame.html` reads of a `Map`."""

    format: Literal[1] = 1
    height: int
    spacing: float
    deepest_zoom: int
    shades: list[str]
    scale_bar: tuple[float, float]
    unit: str
    backdrop: Backdrop | None
    places: dict[str, tuple[float, float]]  # of our sites, by id

    @classmethod
    def of(cls, drawn: Map, study: Study) -> Self:
        ids = (site.encode(errors="backslashreplace").decode() for site in study.sites.ids)
        shared = {name: getattr(drawn, name) for name in cls.model_fields if name not in ("format", "places")}
        return cls(**shared, places=dict(zip(ids, drawn.sites.round(3).tolist(), strict=False)))


def read_background(path: Path) -> Background | None:
    """None if the file is missing, as in a result of an earlier release, or damaged."""
    try:
        return Background.model_validate_json(path.read_bytes())
    except (OSError, ValueError):
        return None
