"""A table's cells as text, a column at a time. Arrow does in a tenth of a second what takes Python seconds."""

from collections.abc import Callable
from functools import cache
from typing import TypeAlias

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from ..arrays import Floats

Texts: TypeAlias = pa.LargeStringArray
_TEXT = pa.large_string()


def number_texts(values: Floats) -> Texts:
    """Each number as `repr` spells it. NaN is null."""
    size = np.abs(values)
    # Arrow finds the same digits, but has its own way with exponents and whole numbers.
    is_plain = ((size >= 1e-4) & (size < 1e9)) | (size == 0)
    texts = pa.array(values, mask=~is_plain).cast(_TEXT)
    texts = pc.if_else(values == np.floor(values), joined(texts, ".0"), texts)
    is_other = ~is_plain & ~np.isnan(values)
    return pc.replace_with_mask(texts, is_other, pa.array(map(repr, values[is_other].tolist()), _TEXT))


def counting(first: int, count: int) -> Texts:
    return pa.array(np.arange(first, first + count)).cast(_TEXT)


def spelt(column: pd.Series, spell: Callable[[object], str | None]) -> Texts:
    """What `spell` makes of each cell. A missing cell is null."""
    if column.dtype != object:
        codes, distinct = pd.factorize(column)
        return pa.array(map(spell, distinct.tolist()), _TEXT).take(pa.array(codes, mask=codes < 0))
    # Among objects, factorize would take True for 1, and end a text at a NUL.
    spell_text = cache(spell)
    cells = zip(column.tolist(), column.notna().tolist(), strict=True)
    texts = [spell_text(cell) if isinstance(cell, str) else spell(cell) if known else None for cell, known in cells]
    return pa.array(texts, _TEXT)


def joined(*pieces: Texts | str, between: str = "", missing: str = "emit_null") -> Texts:
    """Row by row. A null piece makes the row null, unless `missing` is "replace"."""
    texts = (pa.scalar(piece, _TEXT) if isinstance(piece, str) else piece for piece in (*pieces, between))
    return pc.binary_join_element_wise(*texts, null_handling=missing)


def as_bytes(rows: Texts) -> bytes:
    """All rows in one piece of UTF-8."""
    whole = pc.binary_join(pa.LargeListArray.from_arrays([0, len(rows)], rows), pa.scalar("", _TEXT))
    return bytes(whole[0].as_buffer())
