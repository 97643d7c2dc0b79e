"""Sheets of an .xlsx workbook."""

import io
import re
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from ....errors import InputError
from ... import limits
from ...faults import listed, quoted, suggestion
from ..grid import HEADER_SEARCH_ROWS, UNCALCULATED, Grid, grid_from_blocks, in_blocks
from ..layout import Layout, folded
from .ooxml import as_plain_workbook

_SHEET_ROWS = 2**20
_SHEET_COLUMNS = 2**14
# Cells carry their addresses, so a true sheet packs about tenfold, and never this well.
_MOST_PACKED = 200
_MOST_TAGS_A_CELL = 16
_ROW_END = re.compile(rb"</(?:\w+:)?row>")
_MERGED = re.compile(rb"""mergeCell\s+ref=["']([A-Z]{1,3}[0-9]{1,7}:[A-Z]{1,3}[0-9]{1,7})["']""")
_NEVER_CALCULATED = re.compile(rb"""fullCalcOnLoad=["'](?:1|true)""")


def read_workbook(data: bytes, source: str, layout: Layout) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            _check_size(archive, source)
        data = as_plain_workbook(data)
        with zipfile.ZipFile(io.BytesIO(data)) as archive, warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            book = _open(data, values=True)
            title = _choose_sheet(book, source, layout, layout.options.sheet)
            # Programs that can't calculate store 0 for each formula, and ask Excel to calculate on opening.
            settings = (archive.read(name) for name in archive.namelist() if name.endswith("workbook.xml"))
            zero_is_stale = any(map(_NEVER_CALCULATED.search, settings))
            records = _records(book, title, data, _width(book[title], layout), zero_is_stale=zero_is_stale)
            grid = grid_from_blocks(in_blocks(records), f"{source}, sheet {quoted(title)}", layout)
            _fill_merged(grid, _MERGED.findall(archive.read(book[title]._worksheet_path)))
            return grid
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, in many ways.
        raise InputError(f"{source}: not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV") from error


def _check_size(archive: zipfile.ZipFile, source: str) -> None:
    """openpyxl holds all of a row in memory, and takes microseconds even for an empty cell."""
    size = sum(part.file_size for part in archive.infolist())
    limits.check_bytes(source, size, "an unpacked workbook")
    limits.check_memory(source, 3 * size)
    cure = "copy the table alone to a new workbook, or save it as CSV"
    if size > 5 * limits.MEGABYTE + _MOST_PACKED * sum(part.compress_size for part in archive.infolist()):
        raise InputError(
            f"{source}: it unpacks to {size / limits.MEGABYTE:,.0f} MB of empty or repeated cells, "
            f"which is over the limit of {_MOST_PACKED} times its size; {cure}"
        )
    most_tags = _MOST_TAGS_A_CELL * _SHEET_COLUMNS
    for part in (part for part in archive.infolist() if part.file_size > most_tags and part.filename.endswith(".xml")):
        text = archive.read(part)
        start = 0
        for end in _ROW_END.finditer(text):
            if end.end() - start > most_tags and text.count(b"<", start, end.end()) > most_tags:
                raise InputError(f"{source}: a row has more than a sheet's {_SHEET_COLUMNS:,} cells; {cure}")
            start = end.end()


def _fill_merged(grid: Grid, ranges: list[bytes]) -> None:
    """A merged cell below the header holds for all the cells that it covers."""
    from openpyxl.utils import range_boundaries

    filled = 0
    for cells in ranges:
        left, top, right, bottom = range_boundaries(cells.decode())
        first, stop = np.searchsorted(grid.rows, [top, bottom + 1])
        if first < stop and grid.rows[first] == top:
            columns = grid.columns[left - 1 : right]
            limits.check_cells(grid.source, filled := filled + len(columns) * (stop - first))
            for column in columns:
                column[first:stop] = columns[0][first]


def _open(data: bytes, *, values: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        # Some programs state a wrong size, and the rows past it would be lost.
        sheet.reset_dimensions()
    return book


def _choose_sheet(book: Any, source: str, layout: Layout, stated: str | None) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if not titles:
        raise InputError(f"{source}: it has no sheet of cells that can be read; save the table again as .xlsx or CSV")
    if stated is not None:
        if stated not in titles:
            raise InputError(f"{source}: there is no sheet {quoted(stated)}{suggestion(stated, titles)}")
        return stated
    titles = [title for title in titles if book[title].sheet_state == "visible"] or titles
    fitting = [title for title in titles if len(titles) == 1 or folded(title) == folded(layout.table)]
    if not fitting:
        tops = {title: _top(book[title]) for title in titles}
        filled = [title for title, top in tops.items() if any(cell != "" for record in top for cell in record)]
        fitting = [title for title in filled if layout.find_header(tops[title]).named >= len(layout.required)] or filled
    if len(fitting) != 1:
        raise InputError(
            f"{source}: which sheet holds the {layout.table} table? "
            f"Set sheet under [files.{layout.table}] in study.toml to one of {listed(fitting or titles)}"
        )
    return fitting[0]


def _top(sheet: Any) -> list[list[object]]:
    return [[_value(cell) for cell in row] for row in islice(sheet.iter_rows(), HEADER_SEARCH_ROWS)]


def _width(sheet: Any, layout: Layout) -> int:
    """Of the header. A stray cell far to the right would otherwise pad its whole row."""
    header = layout.find_header(_top(sheet)).headings
    return max((place for place, cell in enumerate(header, 1) if cell != ""), default=1)


def _rows(sheet: Any, width: int) -> Iterator[Any]:
    last = None
    for row in islice(sheet.iter_rows(max_col=width), _SHEET_ROWS):
        # openpyxl gives one padded row again and again for those that the file skips.
        yield () if row is last else row
        last = row


def _records(book: Any, title: str, data: bytes, width: int, *, zero_is_stale: bool) -> Iterator[list[object]]:
    """The sheet's rows, in which formulas that were saved without a result are told from other cells."""
    formulas: set[tuple[int, int]] | None = None
    stand_ins = (None, 0) if zero_is_stale else (None,)
    for row in _rows(book[title], width):
        record = [_value(cell) for cell in row]
        for place, cell in enumerate(row):
            if cell.value in stand_ins and cell.data_type == "n" and hasattr(cell, "row"):
                if formulas is None:
                    formulas = _formula_cells(data, title, width)
                if (cell.row, cell.column) in formulas:
                    record[place] = UNCALCULATED
        yield record


def _formula_cells(data: bytes, title: str, width: int) -> set[tuple[int, int]]:
    rows = _rows(_open(data, values=False)[title], width)
    return {(cell.row, cell.column) for row in rows for cell in row if cell.data_type == "f"}


def _value(cell: Any) -> object:
    value = cell.value
    if value is None:
        return ""
    if type(value) is int and len(cell.number_format) > 1 and not cell.number_format.strip("0"):
        # The format 00000 shows a postal code with its leading zeros.
        return f"{value:0{len(cell.number_format)}d}"
    return value if type(value) in (int, float) else str(value).strip()
