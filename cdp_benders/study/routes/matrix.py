"""A wide distance matrix as a long table."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from ...errors import InputError
from .. import limits
from ..faults import Faults, listed, quoted
from ..ids import loose
from ..tables.filters import kept_rows
from ..tables.grid import Cells, Grid, as_cells, is_empty
from ..tables.layout import Layout
from ..tables.numbers import NumberColumn
from ..tables.opening import is_total
from ..tables.table import Table
from ..tables.words import in_our_words
from .ends import bare_ids


def open_matrix(grid: Grid, layout: Layout, subzones: Sequence[str], sites: Sequence[str], faults: Faults) -> Table:
    """A row a subzone and a column a site, or the reverse where the ids say so. An empty cell is an absent pair."""
    grid = grid.only(kept_rows(grid, layout, faults)) if layout.is_filtered else grid
    if not len(grid.rows):
        raise InputError(f"{grid.source}: the table has no rows")
    known = layout.matrix_ids[0] | layout.matrix_ids[1]
    named = {places[0]: column for column, places in layout.match(grid.header).items() if column != "distance"}
    shown = grid.header
    grid = replace(grid, header=layout.without_prefix(grid.header))
    label_place = next(iter(named)) if named else _label_place(grid, layout, known)
    labels = bare_ids(grid.columns[label_place], layout)
    rows = np.arange(len(labels))
    if loose(labels[-1]) not in known and is_total(labels[-1]):
        faults.warn(f"{grid.source}, {grid.row_word} {grid.rows[-1]}: this totals row is left out")
        rows = rows[:-1]
    _refuse_a_list_of_pairs(grid, shown, labels, known)
    places = _distance_places(grid, label_place, known, faults)
    if not places or not len(rows):
        raise InputError(f"{grid.source}: the matrix holds no distances")
    headings = [grid.header[place] for place in places]
    transposed = _is_transposed(
        labels[rows].tolist(), headings, layout.options.rows or named.get(label_place), layout, grid.source
    )
    down, across = ("site", "subzone") if transposed else ("subzone", "site")

    present = [rows[~is_empty(grid.columns[place])[rows]] for place in places]
    counts = [len(kept) for kept in present]
    limits.check_rows(f"{grid.source}, as a long table", sum(counts), layout.table)
    values = np.concatenate([grid.columns[place][kept] for place, kept in zip(places, present, strict=True)])
    row = np.concatenate(present)
    ids = _respelt(headings, subzones if transposed else sites)
    long = replace(
        grid,
        header=[shown[label_place] or down, "", ""],
        columns=[labels[row], np.repeat(ids, counts), values],
        rows=grid.rows[row],
        matrix_headings=np.repeat(as_cells([shown[place] for place in places]), counts),
    )
    return in_our_words(Table(long, layout, {down: 0, across: 1, "distance": 2}, faults))


def _refuse_a_list_of_pairs(grid: Grid, header: list[str], labels: Cells, known: frozenset[str]) -> None:
    """Without its header, a long table begins with ids too. But a matrix has one row for each."""
    begins_with_a_pair = len(header) > 2 and all(loose(cell) in known for cell in header[:2])
    if begins_with_a_pair and 2 * len(set(labels.tolist())) <= len(labels) + 1:
        raise InputError(
            f"{grid.source}: the headings {listed(header)} look like a row of data; if so, set header = false under "
            '[files.distances], and number the columns under [columns.distances], as in subzone = "1", site = "2" and '
            'distance = "3"'
        )


def _label_place(grid: Grid, layout: Layout, known: frozenset[str]) -> int:
    """Of the columns before the first id, the one that holds most ids. An index would stand left of it."""
    first_id = next(place for place, heading in enumerate(grid.header) if loose(heading) in known)

    def ids_held(place: int) -> int:
        return len(set(map(loose, bare_ids(grid.columns[place], layout))) & known)

    return max(reversed(range(max(first_id, 1))), key=ids_held)


def _distance_places(grid: Grid, label_place: int, known: frozenset[str], faults: Faults) -> list[int]:
    """A column of numbers under an unknown heading is kept, to be reported: it may be a mistyped id."""
    places = []
    demand = Layout("demand")
    for place, (heading, cells) in enumerate(zip(grid.header, grid.columns, strict=True)):
        if place == label_place or is_empty(cells).all():
            continue
        if loose(heading) in known:
            places.append(place)
        elif is_total(heading):
            faults.warn(f"{grid.source}, column {quoted(heading)}: this totals column is left out")
        elif place > label_place and not demand.match([heading]) and _holds_numbers(cells):
            places.append(place)
    return places


def _holds_numbers(cells: Cells) -> bool:
    return any(np.isfinite(NumberColumn(cells).values(mark)[0]).any() for mark in ".,")


def _respelt(headings: list[str], ids: Sequence[str]) -> Cells:
    """Headings in any case, as elsewhere, unless two ids differ only in case."""
    spellings = Counter(name.casefold() for name in ids)
    proper = {name.casefold(): name for name in ids if spellings[name.casefold()] == 1}
    return as_cells([proper.get(heading.casefold(), heading) for heading in headings])


def _is_transposed(labels: list[str], headings: list[str], corner: str | None, layout: Layout, source: str) -> bool:
    subzones, sites = layout.matrix_ids
    down = set(map(loose, labels))
    across = set(map(loose, headings))
    upright = len(down & subzones) + len(across & sites)
    transposed = len(down & sites) + len(across & subzones)
    if upright != transposed:
        return transposed > upright
    # Between all points, rows are origins.
    if corner is None and subzones & sites:
        raise InputError(
            f"{source}: sites and subzones have the same ids, so the matrix could be read either way; "
            'set rows = "subzone" or rows = "site" under [files.distances]'
        )
    return corner == "site"
