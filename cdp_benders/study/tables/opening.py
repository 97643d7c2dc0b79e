"""From a grid to a table: its columns found by their headings, the rows that count, and defaults filled in."""

import re
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...errors import InputError
from .. import limits
from ..faults import Faults, closest, in_toml, listed, quoted, suggestion
from ..ids import as_text
from .cell_places import with_places
from .filters import kept_rows, places_named
from .grid import Cells, Grid, blank_rows, is_empty
from .layout import (
    ATTRIBUTE,
    COORDINATES,
    DATE_COLUMNS,
    LEVEL_COLUMNS,
    TERM_COLUMNS,
    TEXT_COLUMNS,
    Layout,
    folded,
)
from .table import ROWS_SHOWN, Table
from .words import in_our_words, with_empty_cells

_TOTAL = re.compile(r"(grand)?(totals?|totaux)(général)?|sum|somme|(gesamt)?(summe|ergebnis)|(ins)?gesamt")
_TOTAL_WORD = r"(?:(?:sub|sous|grand)-?)?(?:totals?|totaux)|sum|(?:gesamt|zwischen)?(?:summe|ergebnis)|(?:ins)?gesamt"
_SUBTOTAL = re.compile(rf"^(?:{_TOTAL_WORD})\b| (?:{_TOTAL_WORD})$", re.IGNORECASE | re.MULTILINE)
_NUMBER = re.compile(r"[+-]?[0-9]+(?:[.,][0-9]+)?")
_OVERRIDES = (*LEVEL_COLUMNS, *TERM_COLUMNS)


def is_total(label: str) -> bool:
    return _TOTAL.fullmatch(folded(label)) is not None


def open_table(grid: Grid, layout: Layout, faults: Faults) -> Table:
    grid = with_places(grid, layout)
    places = _places(grid, layout, faults)
    table = Table(grid, layout, places, faults)
    _warn_of_a_lost_row(table)
    blank = blank_rows([table.cells(column) for column in places] or grid.columns or [grid.rows])
    # A feature that has only a geometry, and has lost it, is a fault.
    if blank.any() and not (grid.has_geometry and layout.id_column not in places):
        table = table.only(~blank)
    if not len(table) and layout.table != "site_costs":
        raise InputError(f"{grid.source}: the table has no rows")
    table = _without_totals(table, layout)
    if layout.id_column is not None and layout.id_column not in table:
        table = table.with_column(layout.id_column, np.arange(1, len(table) + 1))
    if layout.is_filtered:
        table = table.only(kept_rows(table.grid, layout, faults))
        limits.check_rows(grid.source, len(table), layout.table, raw=layout.adds_rows)
    _warn_of_totals(table, layout)
    return _with_defaults(in_our_words(table), layout)


def column_named(table: Table, key: str) -> Cells:
    """Any column of the table, by our name or by its heading."""
    if key in table:
        return table.cells(key)
    places = places_named(table.grid, table.layout, key)
    if not places:
        hint = suggestion(key, dict.fromkeys(filter(None, table.grid.header)))
        raise InputError(f"{table.source} has no column {quoted(key)}{hint}")
    return with_empty_cells(table.grid.columns[places[0]], table.layout)


def _with_defaults(table: Table, layout: Layout) -> Table:
    for column in layout.columns:
        value = layout.defaults.get(column.removeprefix(ATTRIBUTE))
        # A site's type comes before the default, so these are left to the sites' reader.
        if value is None or column in _OVERRIDES:
            continue
        value = as_text(value) if column in TEXT_COLUMNS else float(value)
        cells = np.full(len(table), value, object if column in TEXT_COLUMNS else np.float64)
        if column in table:
            cells = np.where(is_empty(table.cells(column)), cells, table.cells(column))
        table = table.with_column(column, cells)
    return table


def _places(grid: Grid, layout: Layout, faults: Faults) -> dict[str, int]:
    found = layout.match(grid.header)
    used = {place for places in found.values() for place in places}
    spare = {folded(heading): heading for place, heading in enumerate(grid.header) if heading and place not in used}
    ignored = {folded(name) for name, heading in layout.renamed.items() if not heading}
    spare = {key: heading for key, heading in spare.items() if key not in ignored}
    causes = []
    for column in layout.columns:
        name = column.removeprefix(ATTRIBUTE)
        wanted = layout.renamed.get(name) or name
        rivals = found.get(column, [])
        if any(not np.array_equal(grid.columns[rivals[0]], grid.columns[place]) for place in rivals[1:]):
            headings = [grid.header[place] for place in rivals]
            cure = f'set {name} = "{headings[0]}" under [columns.{layout.table}], or another of them'
            cure = cure if len(set(headings)) == len(headings) else "rename or remove all but one"
            causes.append(f"the columns {listed(headings)} could each be {name}; {cure}")
        elif column not in found and column == layout.id_column and name not in layout.renamed:
            faults.warn(
                f"{grid.source}: there is no column {quoted(name)}, so the rows are numbered from 1; "
                f'set {name} = "HEADING" under [columns.{layout.table}] to use a column, or {name} = "" to confirm'
            )
        elif column not in found and (layout.renamed.get(name) or _is_needed(column, layout)):
            match = closest(folded(wanted), spare)
            hint = f"did you mean {quoted(spare[match])}?" if match else f"it has {listed(filter(None, grid.header))}."
            if grid.from_file and name not in layout.renamed:
                hint += f' To use another heading, set {name} = "HEADING" under [columns.{layout.table}]'
                if layout.table != "distances" and name != layout.table.removesuffix("s"):
                    hint += f"; to give every row one value, set {name} under [defaults.{layout.table}]"
            role = ", which a category uses as an attribute" if column != name else ""
            causes.append(f"there is no column {quoted(wanted)}{role}; {hint}")
        elif column not in found and name not in layout.renamed and len(name) > 4 and name not in DATE_COLUMNS:
            # `Fixed cost per year` may be in another period, so it is not simply taken.
            holders = (heading for heading in spare if name in _OVERRIDES and folded(name) in heading)
            match = closest(folded(name), spare, 0.8) or next(holders, None)
            if match is not None:
                heading = in_toml(spare[match])
                hint = f" If so, set {name} = {heading} under [columns.{layout.table}]"
                faults.warn(
                    f"{grid.source}: the column {quoted(spare[match])} is ignored; did you mean {quoted(name)}?"
                    + hint * grid.from_file
                )
    if causes:
        faults.errors += [f"{grid.source}: {cause}" for cause in causes[:-1]]
        raise InputError(f"{grid.source}: {causes[-1]}{header_advice(grid, layout, spare.values())}")
    return {column: places[0] for column, places in found.items()}


def header_advice(grid: Grid, layout: Layout, unused: Collection[str]) -> str:
    """The end of a message about a missing column, where the header itself may have been misread."""
    if not grid.from_file or grid.row_word != "row":
        return ""
    section = f"under [files.{layout.table}]"
    if grid.separator and len(unused) == 1 and re.search(r"\S+\W\S+\W\S", grid.header[0]):
        return f'. If another mark parts the columns, set it as separator {section}, as in separator = " "'
    if layout.options.header is None and any(map(_NUMBER.fullmatch, unused)):
        return f'. If the file has no header, set header = false {section}; its columns are then "1", "2" and so on'
    return ""


def _warn_of_a_lost_row(table: Table) -> None:
    """One heading that is a number may be a year. Several are rather the first row of a file with no header."""
    header = table.grid.header
    if table.layout.options.header is not None or not table.grid.from_file or table.grid.row_word != "row":
        return
    numbers = [header[place] for place in table.places.values() if _NUMBER.fullmatch(header[place])]
    if len(numbers) > 1 or all(map(_NUMBER.fullmatch, filter(None, header))):
        table.faults.warn(
            f"{table.source}: the headings {listed(header)} look like a row of data, which is then lost; if so, set "
            f'header = false under [files.{table.name}] and call the columns "1", "2" and so on under '
            f"[columns.{table.name}], and otherwise header = true"
        )


def _is_needed(column: str, layout: Layout) -> bool:
    supplied = column == layout.id_column or column.removeprefix(ATTRIBUTE) in layout.defaults
    return column in layout.required and not supplied


def _without_totals(table: Table, layout: Layout) -> Table:
    """Leave out a last row that sums the others. Total is also a chain of shops, so the word alone is not enough."""
    if len(table) < 2:
        return table
    last = len(table) - 1
    keys = [column for column in layout.required if column in TEXT_COLUMNS and column in table]
    labelled = any(is_total(table.text(column, last)) for column in keys if column != "ranking")
    labelled = labelled or (
        layout.id_column not in (None, *keys) and any(is_total(str(c[last])) for c in table.grid.columns)
    )
    if not labelled and (not keys or table.text(keys[0], last)):
        return table
    needed = [column for column in (*layout.required, *COORDINATES) if column in table and column != "ranking"]
    incomplete = any(not table.text(column, last) and table.text(column, last - 1) for column in needed)
    labelled = labelled or any(is_total(str(cells[last])) for cells in table.grid.columns)
    words = [table.text(column, last) for column in table.places if column in TEXT_COLUMNS]
    bare = all(is_total(word) for word in words if word)
    if (labelled and incomplete and bare) or (last > 1 and _sums_the_rest(table)):
        table.faults.warn(f"{table.source}, {table.row_name(last)}: this totals row is left out")
        return table.only(slice(last))
    return table


def _warn_of_totals(table: Table, layout: Layout) -> None:
    """A total or subtotal that is read as data would count its parcels twice."""
    if layout.table in ("sites", "site_costs", "distances", "orders"):
        return
    rows: set[int] = set()
    for column in (column for column in ("subzone", "zone") if column in table):
        cells = table.cells(column)
        labels = [str(cell).strip() for cell in pd.unique(cells).tolist()] if cells.dtype == object else []
        if _SUBTOTAL.search("\n".join(labels)):
            rows.update(row for row, cell in enumerate(cells.tolist()) if _SUBTOTAL.search(str(cell).strip()))
    for row in sorted(rows)[:ROWS_SHOWN]:
        table.faults.warn(f"{table.source}, {table.row_name(row)}: this looks like a totals row, but is read as data")


def _sums_the_rest(table: Table) -> bool:
    quiet = table.quiet()
    columns = [quiet.numbers(column, signed=True) for column in table.places if column not in TEXT_COLUMNS]
    sums = [(values[-1], np.nansum(values[:-1])) for values in columns if len(values) == len(table) and values[-1]]
    sums = [(last, rest) for last, rest in sums if not np.isnan(last)]
    # The cells may be shown rounded, and their total not.
    return bool(sums) and all(np.isclose(last, rest, rtol=2e-3, atol=0) for last, rest in sums)
