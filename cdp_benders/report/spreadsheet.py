"""CSV files that are safe to open in a spreadsheet."""

import re
from pathlib import Path

import pandas as pd

_FORMULA_START = re.compile(r"\s*[=+\-@＝＋－＠]|[\t\r\n]")
_PLAIN_NUMBER = re.compile(r"[+-]?[0-9]+(\.[0-9]+)?([eE][+-]?[0-9]+)?")


def _inert(cell: object) -> object:
    runs = isinstance(cell, str) and _FORMULA_START.match(cell) and not _PLAIN_NUMBER.fullmatch(cell)
    return f"'{cell}" if runs else cell


def write_csv(table: pd.DataFrame, path: Path) -> None:
    """Write UTF-8. Text that a spreadsheet would run as a formula gets a leading apostrophe."""
    safe = table.rename(columns=_inert)
    for column in safe.select_dtypes(exclude=["number", "bool"]).columns:
        safe[column] = safe[column].map(_inert)
    # With this line end, a cell that holds either character is quoted.
    safe.to_csv(path, index=False, encoding="utf-8", lineterminator="\r\n")
