"""A result's tables with field types that follow from a column's name, and never from its cells."""

from collections.abc import Collection

import pandas as pd
import pyarrow as pa

from ...study.ids import as_text
from ...study.study import Study
from ..cells import spelt

_TEXTS = {"site", "name", "type", "status", "action", "flip_note", "zone", "subzone", "nearest_site"}
_OTHER_TYPES = {"open": pa.bool_(), "in_reach": pa.bool_(), "level": pa.int32(), "rollout": pa.int32()}
# GDAL gives each layer these.
_RESERVED = ("fid", "geom")


def typed_table(table: pd.DataFrame, texts: Collection[str] = ()) -> pa.Table:
    """A column that is listed neither above nor in `texts` holds real numbers. An unknown number is null."""
    fields: dict[str, pa.Array] = {}
    for column, cells in table.items():
        name = _unused(str(column), fields)
        if column in _TEXTS or column in texts:
            fields[name] = spelt(cells.astype("category"), _encodable)
        else:
            fields[name] = pa.array(cells, from_pandas=True).cast(_OTHER_TYPES.get(str(column), pa.float64()))
    return pa.table(fields)


def with_own_columns(sites: pa.Table, study: Study) -> pa.Table:
    """The other columns of the user's sites table: the model's attributes as numbers, and the rest as text."""
    listed = study.with_rivals.sites
    for heading, values in listed.attributes.items():
        sites = sites.append_column(_unused(heading, sites.column_names), pa.array(values, pa.float64()))
    if study.origin is None:
        return sites
    rows = pd.Index(study.origin.site_rows).get_indexer(pd.Index(listed.ids))
    for heading, cells in study.origin.site_columns:
        texts = spelt(pd.Series(cells, dtype=cells.dtype), lambda cell: _encodable(as_text(cell)) or None)
        sites = sites.append_column(_unused(heading, sites.column_names), texts.take(pa.array(rows, mask=rows < 0)))
    return sites


def _encodable(text: object) -> str:
    return str(text).encode(errors="backslashreplace").decode()


def _unused(heading: str, taken: Collection[str]) -> str:
    """SQLite tells no names apart by case."""
    name = _encodable(heading)
    folded = {one.lower() for one in (*taken, *_RESERVED)}
    while name.lower() in folded:
        name = f"own_{name}"
    return name
