"""Coordinates that stand in one cell: as a pair of numbers, or in the id of a square of a statistical grid."""

import re
from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..faults import listed
from ..ids import as_text
from .grid import Cells, Grid
from .layout import COORDINATE_PAIRS, COORDINATES, Layout

# Names, as in LatLng(50, 8) or {"lat": 50, "lon": 8}, then brackets and quotes, but no marks of minutes and seconds.
_WRAPPING = re.compile(r"""^[a-z]+ ?(?=\()|["']?[a-z]+["']? ?[:=]|[()\[\]{}]""", re.IGNORECASE)
_QUOTED = re.compile(r"""(?<![0-9'])(["'])([^"']*)\1""")
_NUMBER = r"([0-9]+(?:[.,][0-9]+)?)"
_ANGLE = re.compile(rf"""([+-]?){_NUMBER} ?(?:[°º] ?(?:{_NUMBER} ?['′’] ?(?:{_NUMBER} ?(?:["″”]|''))?)?)? ?([NSEW]?)""")
_TWO_ANGLES = re.compile(rf"({_ANGLE.pattern})(?: ?[,;|/] ?| )({_ANGLE.pattern})")
_BETWEEN_NUMBERS = re.compile(r"\s*[;|/]\s*|\s*,\s+|\s+,?")
# INSPIRE names a square by its lower left corner, as CRS3035RES1000mN2689000E4337000 or as 1kmN2689E4337.
_SQUARE = re.compile(
    r"(?:[A-Z]+_)?(?:CRS(?P<crs>[0-9]{4,5})RES)?(?P<size>[1-9][0-9]{0,5})(?P<unit>k?m)"
    r"(?=.*N(?P<north>[0-9]+))(?=.*E(?P<east>[0-9]+))(?:[NE][0-9]{1,8}){2}",
    re.IGNORECASE,
)
_EUROPEAN_GRID = "3035"
_LARGEST_CORNER = 10**7  # metres
_CELLS_TRIED = 20


def with_places(grid: Grid, layout: Layout) -> Grid:
    """The grid with columns for the coordinates that one of its columns holds."""
    if not layout.has_places:
        return grid
    found = layout.match(grid.header)
    if pair := next((name for name in COORDINATE_PAIRS if name in found), None):
        stale = {place for name in COORDINATES for place in found.get(name, ())} - set(found[pair])
        others = [place for place in range(len(grid.header)) if place not in stale]
        halves = [_halves(as_text(cell), pair) for cell in grid.columns[found[pair][0]]]
        return replace(
            grid,
            header=[*(grid.header[place] for place in others), *pair.split("_")],
            columns=[*(grid.columns[place] for place in others), *np.array(halves, object).reshape(-1, 2).T],
        )
    is_placed = found.keys() & set(COORDINATES) or (layout.table == "orders" and "subzone" in found)
    if is_placed or any(name in layout.renamed for name in COORDINATES):
        return grid
    # Beside a square's own id, a file may give those of the larger squares around it.
    sizes = {place: size for place, cells in enumerate(grid.columns) if (size := _square_size(cells))}
    if not sizes:
        return grid
    return _with_centres(grid, grid.columns[min(sizes, key=sizes.__getitem__)])


def _halves(cell: str, pair: str) -> list[str]:
    """A third number is a height. A cell that holds no pair stays whole, to be reported."""
    text = _QUOTED.sub(r"\2", _WRAPPING.sub("", cell)).strip()
    if re.search("[°ºNSEW]", text) and (angles := _TWO_ANGLES.fullmatch(text)):
        return [_degrees(angle, axis) for angle, axis in zip(angles.group(1, 7), pair.split("_"), strict=True)]
    parts = _BETWEEN_NUMBERS.split(text)
    if len(parts) == 1 and (text.count(",") == 1 or "." in text):
        parts = text.split(",")
    return parts[:2] if len(parts) in (2, 3) else [cell if text else "", ""]


def _degrees(angle: str, axis: str) -> str:
    """Of 50°30'15"N or 8.5 W. One whose letter belongs to the other axis stays, to be reported."""
    sign, *parts, letter = _ANGLE.findall(angle)[0]
    if letter not in ("NS" if axis == "lat" else "EW"):
        return angle
    value = sum(float(part.replace(",", ".") or 0) / 60**power for power, part in enumerate(parts))
    return f"{-value if sign == '-' or letter in ('S', 'W') else value:.9f}"


def _side(square: re.Match[str]) -> int:
    return int(square["size"]) * (1000 if square["unit"].lower() == "km" else 1)


def _square_size(cells: Cells) -> int:
    """In metres; 0 unless the column begins with ids of squares."""
    squares = (_SQUARE.fullmatch(as_text(cell)) for cell in cells[:_CELLS_TRIED])
    return max((_side(square) for square in squares if square), default=0)


def _centre(square: re.Match[str]) -> tuple[float, float]:
    side = _side(square)
    east = int(square["east"])
    north = int(square["north"])
    # The short form drops as many zeros as the side has, though some writers keep them.
    factor = side // int(str(side).rstrip("0"))
    if square["crs"] or max(east, north) * factor >= _LARGEST_CORNER:
        factor = 1
    return east * factor + side / 2, north * factor + side / 2


def _with_centres(grid: Grid, ids: Cells) -> Grid:
    centres = np.full((len(ids), 2), np.nan)
    codes = set()
    for row, cell in enumerate(ids):
        if square := _SQUARE.fullmatch(as_text(cell)):
            centres[row] = _centre(square)
            codes.add(square["crs"] or _EUROPEAN_GRID)
    if len(codes) > 1:
        raise InputError(f"{grid.source}: its squares are in several coordinate systems: {listed(sorted(codes))}")
    # The remarks explain a fault in a column that the file doesn't have.
    headings = [f"{axis} (from the square's id)" for axis in "xy"]
    return replace(
        grid, header=[*grid.header, *headings], columns=[*grid.columns, *centres.T], crs=f"EPSG:{codes.pop()}"
    )
