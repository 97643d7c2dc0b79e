"""Identifiers: one spelling and one order."""

import re
import unicodedata
from collections import defaultdict
from collections.abc import Iterable, Mapping
from numbers import Real

_DIGITS = re.compile(r"[0-9]+")
_POINT_ZERO = re.compile(r"(-?[0-9]+)\.0+")
_INVISIBLE = dict.fromkeys([*range(32), 0x7F, 0x200B, 0xFEFF]) | dict.fromkeys([9, 10, 0xA0, 0x202F], " ")


def as_text(cell: object) -> str:
    """A cell as an identifier: trimmed, on one line, with composed accents, and 7 for a spreadsheet's 7.0."""
    if isinstance(cell, str):
        if not (cell.isascii() and cell.isprintable()):
            cell = unicodedata.normalize("NFC", cell).translate(_INVISIBLE)
        return str(cell.strip())
    if isinstance(cell, Real) and cell != cell:
        return ""
    return str(int(cell)) if isinstance(cell, float) and cell.is_integer() else str(cell)


def as_word(cell: object) -> str:
    """A user's word as rules and filters match it: whatever its case and spacing."""
    return " ".join(as_text(cell).casefold().split())


def without_point_zero(name: str) -> str:
    """108 for the 108.0 that a tool wrote."""
    return whole[1] if (whole := _POINT_ZERO.fullmatch(name)) else name


def with_point_zero_spellings(position: Mapping[str, int], names: Iterable[str]) -> dict[str, int]:
    """Add the names that differ from exactly one known id by such an ending."""
    alike = defaultdict(list)
    for known, place in position.items():
        alike[without_point_zero(known)].append(place)
    return {name: own[0] for name in names if len(own := alike[without_point_zero(name)]) == 1} | dict(position)


def without_zeros(name: str) -> str:
    """What is left of an identifier once a spreadsheet has taken it for a number."""
    return without_point_zero(name).lstrip("0") or name[:1]


def loose(name: str) -> str:
    """A spelling that survives a change of case and the loss of leading zeros."""
    return without_zeros(name).casefold()


def _padded(digits: re.Match[str]) -> str:
    number = digits[0].lstrip("0")
    return f"{len(number):03d}{number}"


def natural_order(names: Iterable[str]) -> tuple[str, ...]:
    """The distinct names, sorted so that s2 comes before s10."""
    return tuple(sorted(set(names), key=lambda name: (_DIGITS.sub(_padded, name), name)))
