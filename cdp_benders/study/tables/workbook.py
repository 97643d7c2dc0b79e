"""Sheets of an .xlsx workbook."""

import io
import warnings
import zipfile
from collections.abc import Iterator
from itertools import islice
from typing import Any

from ...errors import InputError
from .. import limits
from ..faults import listed, quoted, suggestion
from .grid import HEADER_SEARCH_ROWS, Grid, grid_from_blocks, in_blocks
from .layout import Layout, folded

UNCALCULATED = "#UNCALCULATED"


def read_workbook(data: bytes, source: str, layout: Layout, sheet: str | None) -> Grid:
    try:
        with zipfile.ZipFile(io.BytesIO(data)) as archive:
            size = sum(part.file_size for part in archive.infolist())
        limits.check_bytes(source, size, "an unpacked workbook")
        limits.check_memory(source, 3 * size)
        with warnings.catch_warnings():
            # openpyxl warns of styles and extensions that it would lose on saving.
            warnings.simplefilter("ignore")
            book = _open(data, values=True)
            title = _choose_sheet(book, source, layout, sheet)
            return grid_from_blocks(in_blocks(_records(book, title, data)), f"{source}, sheet {quoted(title)}", layout)
    except (InputError, MemoryError):
        raise
    except Exception as error:  # A damaged workbook fails in zipfile, zlib, the XML parser or openpyxl, in many ways.
        raise InputError(f"{source}: not a readable .xlsx workbook ({error}); save it again as .xlsx or CSV") from error


def _open(data: bytes, *, values: bool) -> Any:
    from openpyxl import load_workbook

    book = load_workbook(io.BytesIO(data), read_only=True, data_only=values, keep_links=False)
    for sheet in book.worksheets:
        # Some programs state a wrong size, and the rows past it would be lost.
        sheet.reset_dimensions()
    return book


def _choose_sheet(book: Any, source: str, layout: Layout, stated: str | None) -> str:
    titles = [sheet.title for sheet in book.worksheets]
    if stated is not None:
        if stated not in titles:
            raise InputError(f"{source}: there is no sheet {quoted(stated)}{suggestion(stated, titles)}")
        return stated
    titles = [title for title in titles if book[title].sheet_state == "visible"] or titles
    fitting = [title for title in titles if len(titles) == 1 or folded(title) == folded(layout.table)]
    if not fitting:
        tops = {title: list(islice(_records(book, title), HEADER_SEARCH_ROWS)) for title in titles}
        filled = [title for title, top in tops.items() if any(cell != "" for record in top for cell in record)]
        fitting = [title for title in filled if layout.find_header(tops[title])[1] >= len(layout.required)] or filled
    if len(fitting) != 1:
        raise InputError(
            f"{source}: which sheet holds the {layout.table} table? "
            f"Set sheet under [files.{layout.table}] in study.toml to one of {listed(fitting or titles)}"
        )
    return fitting[0]


def _records(book: Any, title: str, data: bytes | None = None) -> Iterator[list[object]]:
    """The sheet's rows. Given `data`, formulas that were saved without a result are told from empty cells."""
    formulas: set[tuple[int, int]] | None = None
    for row in book[title].iter_rows():
        record = [_value(cell) for cell in row]
        for place, cell in enumerate(row):
            if data is not None and cell.value is None and cell.data_type == "n" and hasattr(cell, "row"):
                if formulas is None:
                    formulas = _formula_cells(data, title)
                if (cell.row, cell.column) in formulas:
                    record[place] = UNCALCULATED
        yield record


def _formula_cells(data: bytes, title: str) -> set[tuple[int, int]]:
    rows = _open(data, values=False)[title].iter_rows()
    return {(cell.row, cell.column) for row in rows for cell in row if cell.data_type == "f"}


def _value(cell: Any) -> object:
    value = cell.value
    if value is None:
        return ""
    if type(value) is int and len(cell.number_format) > 1 and not cell.number_format.strip("0"):
        # The format 00000 shows a postal code with its leading zeros.
        return f"{value:0{len(cell.number_format)}d}"
    return value if type(value) in (int, float) else str(value).strip()
