"""The lines of ArcGIS's origin-destination cost matrix."""

import re
from dataclasses import replace

import numpy as np
import pandas as pd

from ...arrays import Floats, Offsets
from ..faults import Faults, quoted
from ..ids import as_text, loose
from ..tables.grid import Cells, Grid, as_cells
from ..tables.layout import Layout, folded
from ..tables.numbers import NumberColumn

# A shapefile cuts DestinationRank, DestinationOID and DestinationName alike, and numbers them as they come.
_STUMP = re.compile(r"destinat(?:io|[0-9])")


def with_arcgis_names(grid: Grid, layout: Layout, faults: Faults) -> Grid:
    """In ArcGIS's lines, OriginID is a number of its own making. Our ids are in the names, if anywhere."""
    place = {folded(heading): place for place, heading in enumerate(grid.header)}
    if not {"destinationrank", "destinat1"} & place.keys() or {"subzone", "site"} & layout.renamed.keys():
        return grid
    known = layout.matrix_ids[0] | layout.matrix_ids[1]
    names, numbers = _stumps(grid, layout)
    if names:
        place["destinationname"] = names[0]
    ends = []
    if {"originname", "destinationname"} <= place.keys():
        ends = [grid.columns[place[heading]] for heading in ("originname", "destinationname")]
    elif "name" in place:
        halves = (_halves(as_text(name), known) for name in grid.columns[place["name"]])
        ends = [as_cells(end) for end in zip(*halves, strict=True)]
    if ends and any(loose(as_text(cell)) in known for cell in pd.unique(ends[1])):
        return replace(grid, header=[*grid.header, "subzone", "site"], columns=[*grid.columns, *ends])
    found = layout.match(grid.header)
    if {"subzone", "site"} <= found.keys():
        origin = grid.header[found["subzone"][0]]
        chosen = (numbers or names or found["site"])[0]
        destination = grid.header[chosen]
        grid = replace(grid, header=[*grid.header, "site"], columns=[*grid.columns, grid.columns[chosen]])
        faults.warn(
            f"{grid.source}: {quoted(origin)} and {quoted(destination)} are taken for the study's ids, but ArcGIS "
            f'numbers its points itself; if they are the same, set subzone = "{origin}" and site = "{destination}" '
            "under [columns.distances], and otherwise load the points into ArcGIS with their ids as Name"
        )
    return grid


def _halves(name: str, known: frozenset[str]) -> tuple[str, str]:
    """`origin - destination`, either of which may hold a dash too."""
    parts = name.split(" - ")
    splits = [(" - ".join(parts[:at]), " - ".join(parts[at:])) for at in range(1, max(len(parts), 2))]
    return splits[0] if len(splits) == 1 else max(splits, key=lambda ends: sum(loose(end) in known for end in ends))


def _stumps(grid: Grid, layout: Layout) -> tuple[list[int], list[int]]:
    """Of the columns whose headings were cut alike, those that hold names and those that number the destinations."""
    stumps = [place for place, heading in enumerate(grid.header) if _STUMP.fullmatch(folded(heading))]
    origin = layout.match(grid.header).get("subzone")
    if len(stumps) < 2 or origin is None:
        return [], []
    origins = pd.factorize(grid.columns[origin[0]], use_na_sentinel=False)[0]
    totals = (cells for heading, cells in zip(grid.header, grid.columns, strict=True) if folded(heading)[:5] == "total")
    costs = [_numbers(cells) for cells in totals]
    names = [place for place in stumps if _holds_names(grid, grid.columns[place])]
    numbered = [place for place in stumps if place not in names]
    return names, [place for place in numbered if not _is_rank(_numbers(grid.columns[place]), origins, costs)]


def _numbers(cells: Cells) -> Floats:
    column = NumberColumn(cells)
    return column.values(min(column.marks, default="."))[0]


def _holds_names(grid: Grid, cells: Cells) -> bool:
    # In a text file, numbers are text too.
    return bool(cells.dtype == object and (grid.separator is None or np.isnan(_numbers(cells)).any()))


def _is_rank(numbers: Floats, origins: Offsets, costs: list[Floats]) -> bool:
    """Whether the numbers count each origin's lines from 1, in the order of some cost."""
    order = np.lexsort((numbers, origins))
    follows = np.diff(origins[order]) == 0
    counts_up = np.array_equal(numbers[order], np.append(1, np.where(follows, numbers[order][:-1] + 1, 1)))
    return counts_up and any(not (np.diff(cost[order])[follows] < 0).any() for cost in costs)
