"""Several files as one table, each with its own headings."""

from collections.abc import Sequence
from dataclasses import replace
from pathlib import PurePath

import numpy as np

from .filters import places_named
from .grid import Cells, Grid, as_cells, is_empty
from .layout import Layout
from .table import Table


def own_layouts(grids: Sequence[Grid], layout: Layout) -> list[Layout]:
    """A heading or a filter holds in the files that have its column. One that no file has is left to be refused."""

    def holds(grid: Grid, heading: str) -> bool:
        has_it = [bool(places_named(one, layout, heading)) for one in (grid, *grids)]
        return has_it[0] or not any(has_it)

    def own(grid: Grid) -> Layout:
        renamed = {name: heading for name, heading in layout.renamed.items() if not heading or holds(grid, heading)}
        filters = {
            key: {column: values for column, values in getattr(layout.options, key).items() if holds(grid, column)}
            for key in ("keep", "keep_all")
        }
        return replace(layout, renamed=renamed, options=layout.options.model_copy(update=filters))

    return [layout] if len(grids) == 1 else list(map(own, grids))


def stacked(tables: Sequence[Table]) -> Table:
    """The rows of all in turn. Our columns are matched by our names, and the others by their headings."""
    first = tables[0]
    if len(tables) == 1:
        return first
    ours = {column: table.heading(column) for table in reversed(tables) for column in table.places}
    by_heading = [dict(zip(table.grid.header, table.grid.columns, strict=True)) for table in tables]
    others = list(dict.fromkeys(heading for own in by_heading for heading in own if heading not in ours.values()))
    parts = [[table.cells(column) if column in table else None for table in tables] for column in ours]
    parts += [[own.get(heading) for own in by_heading] for heading in others]
    decimals = {table.grid.usual_decimal for table in tables} - {None}
    rows = [f"{row} of {PurePath(table.source).name}" for table in tables for row in table.grid.rows.tolist()]
    grid = replace(
        first.grid,
        source=" and ".join(table.source for table in tables),
        header=[*ours.values(), *others],
        columns=[np.concatenate(list(map(_as_objects, column, tables))) for column in parts],
        rows=as_cells(rows),
        usual_decimal=decimals.pop() if len(decimals) == 1 else None,
    )
    return replace(first, grid=grid, places={column: place for place, column in enumerate(ours)})


def _as_objects(cells: Cells | None, table: Table) -> Cells:
    if cells is None:
        return np.full(len(table), "", object)
    return np.where(is_empty(cells), "", cells.astype(object))
