"""Tables as an Excel file, in which users' text stays text.

XlsxWriter makes the file, with its headings. The rows are put in as XML afterwards, since it takes seconds over a
large study's, cell by cell.
"""

import io
import math
import re
from collections.abc import Iterator, Mapping
from contextlib import suppress
from datetime import datetime
from html import escape
from pathlib import Path
from zipfile import ZIP_DEFLATED, BadZipFile, ZipFile

import numpy as np
import pandas as pd

from .cells import Texts, as_bytes, counting, joined, number_texts, spelt

# Excel's limits. A sheet's first row is the heading.
_SHEET_ROWS = 2**20 - 1
_CELL_UTF16_BYTES = 2 * 32_767
# What XML can't hold is spelt _xHHHH_, and so is an underscore that would start such a code.
_UNSPEAKABLE = re.compile(r"[\x00-\x08\x0b-\x1f\ufffe\uffff]|_(?=x[0-9A-Fa-f]{4}_)")
_ROWS_AT_ONCE = 4000  # their XML then stays in the cache
_AUTHOR = "cdp_benders"
# A fixed date, so that the same tables give the same bytes.
_CREATED = datetime(1980, 1, 1)


def workbook(tables: Mapping[str, pd.DataFrame]) -> bytes:
    """The file, with a sheet for each table. One too long for a sheet goes on in "NAME 2", and so on."""
    sheets = {
        name if number == 1 else f"{name} {number}": table.iloc[first : first + _SHEET_ROWS]
        for name, table in tables.items()
        for number, first in enumerate(range(0, max(1, len(table)), _SHEET_ROWS), 1)
    }
    parts = {f"xl/worksheets/sheet{number}.xml": table for number, table in enumerate(sheets.values(), 1)}
    stream = io.BytesIO()
    with ZipFile(_without_rows(sheets)) as empty, ZipFile(stream, "w", ZIP_DEFLATED, compresslevel=1) as filled:
        for part in empty.namelist():
            with filled.open(part, "w") as file:
                file.writelines(_with_rows(empty.read(part), parts[part]) if part in parts else [empty.read(part)])
    return stream.getvalue()


def is_foreign_workbook(path: Path) -> bool:
    """Whether there is a file that `workbook` didn't make. Its author stays when Excel saves it again."""
    try:
        with suppress(BadZipFile, KeyError), ZipFile(path) as archive:
            return f"creator>{_AUTHOR}<".encode() not in archive.read("docProps/core.xml")
    except OSError as error:
        return not isinstance(error, FileNotFoundError)
    return True


def _without_rows(sheets: Mapping[str, pd.DataFrame]) -> io.BytesIO:
    from xlsxwriter import Workbook

    stream = io.BytesIO()
    with Workbook(stream, {"in_memory": True}) as book:
        book.set_properties({"author": _AUTHOR, "created": _CREATED})
        bold = book.add_format({"bold": True})
        for name, table in sheets.items():
            sheet = book.add_worksheet(name)
            sheet.freeze_panes(1, 0)
            sheet.autofilter(0, 0, len(table), len(table.columns) - 1)
            for column, (heading, cells) in enumerate(table.items()):
                sheet.write_string(0, column, str(heading), bold)
                lengths = [len(cell) for cell in cells.iloc[:1000].tolist() if isinstance(cell, str)]
                sheet.set_column(column, column, min(max(8, len(str(heading)), *lengths) + 4, 50))
    return stream


def _with_rows(sheet: bytes, table: pd.DataFrame) -> Iterator[bytes]:
    from xlsxwriter.utility import xl_col_to_name

    letters = [xl_col_to_name(column) for column in range(len(table.columns))]
    sheet = re.sub(b'<dimension ref="[^"]*"', f'<dimension ref="A1:{letters[-1]}{len(table) + 1}"'.encode(), sheet)
    head, end, tail = sheet.partition(b"</sheetData>")
    columns = [counting(2, len(table)), *(_contents(cells) for _, cells in table.items())]
    yield head
    for first in range(0, len(table), _ROWS_AT_ONCE):
        numbers, *contents = (column[first : first + _ROWS_AT_ONCE] for column in columns)
        cells = (
            joined(f'<c r="{letter}', numbers, '"', content, "</c>")
            for letter, content in zip(letters, contents, strict=True)
        )
        yield as_bytes(joined('<row r="', numbers, '">', *cells, "</row>", missing="replace"))
    yield end + tail


def _contents(column: pd.Series) -> Texts:
    if column.dtype == np.float64 and not np.isinf(column).any():
        return joined("><v>", number_texts(column.to_numpy()), "</v>")
    return spelt(column, _content)


def _content(value: object) -> str | None:
    """What follows a cell's address in its XML."""
    if isinstance(value, bool):
        return f' t="b"><v>{value:d}</v>'
    if isinstance(value, (int, float)) and math.isfinite(value):
        return f"><v>{value}</v>"
    # Also "inf", for which Excel has no number.
    return f' t="inlineStr"><is><t xml:space="preserve">{_escaped(text)}</t></is>' if (text := str(value)) else None


def _escaped(text: str) -> str:
    text = text.encode("utf-16-le", "backslashreplace")[:_CELL_UTF16_BYTES].decode("utf-16-le", "ignore")
    return _UNSPEAKABLE.sub(lambda found: f"_x{ord(found[0]):04X}_", escape(text, quote=False))
