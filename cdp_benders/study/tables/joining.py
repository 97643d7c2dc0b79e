"""Further columns from a second file, as when census counts and their shapes come apart."""

from dataclasses import replace

import numpy as np

from ...errors import InputError
from ..faults import Faults, listed, quoted
from ..ids import as_text, with_point_zero_spellings
from ..schema import FileOptions
from .grid import Grid, as_cells
from .layout import Layout


def _id_column(layout: Layout) -> str:
    return layout.id_column or "zone"


def layout_of_second(layout: Layout) -> Layout:
    options = layout.options
    renamed = {**layout.renamed, _id_column(layout): options.join_on} if options.join_on else layout.renamed
    return replace(layout, renamed=renamed, options=FileOptions(encoding=options.encoding, decimal=options.decimal))


def joined(first: Grid, second: Grid, layout: Layout, faults: Faults) -> Grid:
    """The rows of `first`, with those columns of `second` that it lacks."""
    own_ids, _ = _ids(first, layout, f"{_id_column(layout)} under [columns.{layout.table}]")
    other_ids, id_place = _ids(second, layout_of_second(layout), f"join_on under [files.{layout.table}]")
    row_of: dict[str, int] = {}
    for row, name in enumerate(other_ids):
        if name and row_of.setdefault(name, row) != row:
            raise InputError(f"{second.source}: {quoted(name)} has several rows, so it can't be joined")
    row_of = with_point_zero_spellings(row_of, own_ids)
    rows = np.array([row_of.get(name, -1) for name in own_ids], np.int64)
    if (rows < 0).all():
        raise InputError(f"{second.source}: it has none of the ids of {first.source}, such as {listed(own_ids, 3)}")
    if lost := [name for name, row in zip(own_ids, rows, strict=True) if row < 0 and name]:
        faults.warn(f"{second.source}: it has no row for {listed(lost)}, so their cells from it are empty")
    added = [place for place, heading in enumerate(second.header) if place != id_place and heading not in first.header]
    return replace(
        first,
        source=f"{first.source} joined with {second.source}",
        header=first.header + [second.header[place] for place in added],
        columns=first.columns + [as_cells([*second.columns[place].tolist(), ""])[rows] for place in added],
        usual_decimal=first.usual_decimal if first.usual_decimal == second.usual_decimal else None,
        crs=first.crs or second.crs,
    )


def _ids(grid: Grid, layout: Layout, key: str) -> tuple[list[str], int]:
    places = layout.match(grid.header).get(_id_column(layout))
    if not places:
        raise InputError(
            f"{grid.source}: which column has the ids to join on? Set {key} to one of {listed(grid.header)}"
        )
    return [as_text(cell) for cell in grid.columns[places[0]].tolist()], places[0]
