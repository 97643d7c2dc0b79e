"""Identifiers: one spelling and one order."""

import re
import unicodedata
from collections.abc import Iterable
from numbers import Real

_DIGITS = re.compile(r"[0-9]+")
_INVISIBLE = {0xA0: " ", 0x202F: " ", 0x200B: None, 0xFEFF: None}


def as_text(cell: object) -> str:
    """A cell as an identifier: trimmed, with composed accents, and 7 for a spreadsheet's 7.0."""
    if isinstance(cell, str):
        return str(cell.strip() if cell.isascii() else unicodedata.normalize("NFC", cell).translate(_INVISIBLE).strip())
    if isinstance(cell, Real) and cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def without_zeros(name: str) -> str:
    """What is left of an identifier once a spreadsheet has taken it for a number."""
    return name.removesuffix(".0").lstrip("0") or name[:1]


def _padded(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"{len(number):03d}{number}"


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """The distinct names, sorted so that s2 comes before s10."""
    return tuple(sorted(set(names), key=lambda name: (_DIGITS.sub(_padded, name), name)))
