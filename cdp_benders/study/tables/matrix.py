"""A wide distance matrix as a long table."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from .. import limits
from ..faults import Faults, quoted
from ..ids import as_text, without_zeros
from .grid import Grid, as_cells, is_empty
from .layout import Layout
from .opening import is_total
from .table import Table


def open_matrix(
    grid: Grid, layout: Layout, subzones: Sequence[str], sites: Sequence[str], decimal: str | None, faults: Faults
) -> Table:
    """A row a subzone and a column a site, or the reverse where the ids say so. An empty cell is an absent pair."""
    named = {places[0]: column for column, places in layout.match(grid.header).items() if column != "distance"}
    filled = [place for place, cells in enumerate(grid.columns) if not is_empty(cells).all()]
    if not filled:
        raise InputError(f"{grid.source}: the table has no rows")
    label_place = next(iter(named), filled[0])
    places = [place for place in filled if place > label_place or (place < label_place and grid.header[place])]
    labels, known = as_cells([as_text(cell) for cell in grid.columns[label_place]]), {*subzones, *sites}
    rows = np.flatnonzero([label in known or not is_total(label) for label in labels[-1:]]) + len(labels) - 1
    rows = np.concatenate([np.arange(len(labels) - 1), rows])
    if len(rows) < len(labels):
        faults.warn(f"{grid.source}, {grid.row_word} {grid.rows[-1]}: this totals row is left out")
    if places and grid.header[places[-1]] not in known and is_total(grid.header[places[-1]]):
        faults.warn(f"{grid.source}, column {quoted(grid.header[places.pop()])}: this totals column is left out")
    if not places or not len(rows):
        raise InputError(f"{grid.source}: the matrix holds no distances")
    headings = as_cells([grid.header[place] for place in places])
    down, across = "subzone", "site"
    if _is_transposed(labels[rows].tolist(), headings.tolist(), named.get(label_place), layout, grid.source):
        down, across = across, down
    present = [rows[~is_empty(grid.columns[place])[rows]] for place in places]
    limits.check_rows(f"{grid.source}, as a long table", sum(map(len, present)), layout.table)
    values = [grid.columns[place][kept] for place, kept in zip(places, present, strict=True)]
    row, heading = np.concatenate(present), np.repeat(headings, [len(kept) for kept in present])
    long = replace(
        grid,
        header=[grid.header[label_place] or down, "", ""],
        columns=[labels[row], heading, np.concatenate(values)],
        rows=grid.rows[row],
        matrix_headings=heading,
    )
    return Table(long, layout.table, {down: 0, across: 1, "distance": 2}, decimal, faults)


def _is_transposed(labels: list[str], headings: list[str], corner: str | None, layout: Layout, source: str) -> bool:
    subzones, sites = layout.matrix_ids
    down, across = set(map(without_zeros, labels)), set(map(without_zeros, headings))
    upright, transposed = len(down & subzones) + len(across & sites), len(down & sites) + len(across & subzones)
    if upright != transposed:
        return transposed > upright
    if corner is None:
        raise InputError(
            f"{source}: sites and subzones have the same ids, so the matrix could be read either way; "
            "head its first column 'subzone' or 'site'"
        )
    return corner == "site"
