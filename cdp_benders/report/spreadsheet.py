"""CSV files that are safe to open in a spreadsheet."""

import re
from collections.abc import Mapping
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd

from ..runtime.files import Content
from .cells import as_bytes, joined, number_texts, spelt
from .workbook import is_foreign_workbook, workbook

# Where its separator is not a comma, a spreadsheet ignores our quotes, and starts a cell after any of these.
_BREAKS = r";\t\r\n"
_FORMULA = rf'(?:[^\S{_BREAKS}]|")*[=+\-@＝＋－＠]'
_FORMULA_START = re.compile(rf"^(?={_FORMULA}|[\t\r\n])|(?<=[{_BREAKS}])(?={_FORMULA})")
_NEEDS_QUOTES = re.compile(r'[,"\r\n]')
_HARMLESS = re.compile(r"\w[\w .-]*")  # as most ids are, and one test is quicker than three
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def defused(text: str) -> str:
    """Text as it is read back from one of our CSV files."""
    text = text.encode(errors="backslashreplace").decode()
    return text if _PLAIN_NUMBER.fullmatch(text) else _FORMULA_START.sub("'", text)


def _field(cell: object) -> str:
    if isinstance(cell, str) and _HARMLESS.fullmatch(cell):
        return cell
    text = defused(cell) if isinstance(cell, str) else str(cell)
    return '"' + text.replace('"', '""') + '"' if _NEEDS_QUOTES.search(text) else text


def write_csv(table: pd.DataFrame, path: Path) -> None:
    path.write_bytes(csv_bytes(table))


def csv_bytes(table: pd.DataFrame) -> bytes:
    """In UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    columns = [
        number_texts(cells.to_numpy()) if cells.dtype == np.float64 else spelt(cells, _field)
        for _, cells in table.items()
    ]
    rows = as_bytes(joined(joined(*columns, between=",", missing="replace"), "\r\n")) if columns else b""
    return f"{','.join(map(_field, table.columns))}\r\n".encode() + rows


def table_files(folder: Path, stem: str, tables: Mapping[str, pd.DataFrame]) -> dict[str, Content]:
    """For `write_folder`: STEM_NAME.csv for each table, and STEM.xlsx unless the user has their own of that name."""
    files: dict[str, Content] = {f"{stem}_{name}.csv": partial(write_csv, table) for name, table in tables.items()}
    if not is_foreign_workbook(folder / f"{stem}.xlsx"):
        files[f"{stem}.xlsx"] = workbook(tables)
    return files
