"""The two ends of a pair: which of a table's ids are subzones, and which are sites."""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Floats
from ..faults import quoted
from ..geography.systems import great_circle
from ..ids import as_text, loose
from ..tables.grid import Cells, as_cells
from ..tables.layout import Layout, folded
from ..tables.table import Table

_ENDS = ("subzone", "site")
_SAME_PLACE_KM = 0.05


class Axis(NamedTuple):
    """The subzones or the sites."""

    ids: tuple[str, ...]
    # Their ids in the order of their file, and their latitudes and longitudes or NaN.
    as_listed: Callable[[], tuple[list[str], Floats]]


def bare_ids(cells: Cells, layout: Layout) -> Cells:
    """The cells as text. Those that are no ids as they stand lose the `prefix`."""
    known = layout.matrix_ids[0] | layout.matrix_ids[1]
    codes, distinct = pd.factorize(cells, use_na_sentinel=False)
    texts = map(as_text, distinct.tolist())
    prefix = layout.options.prefix or ""
    return as_cells([text if loose(text) in known else text.removeprefix(prefix) for text in texts])[codes]


def oriented(table: Table, subzones: Axis, sites: Axis) -> Table:
    """A long table, turned if its origins are the sites."""
    layout = table.layout
    if layout.options.prefix:
        for end in _ENDS:
            table = table.with_column(end, bare_ids(table.cells(end), layout))
    origins, destinations = (set(table.quiet().labels(end)[1]) for end in _ENDS)
    upright = len(origins.intersection(subzones.ids)) + len(destinations.intersection(sites.ids))
    reverse = len(origins.intersection(sites.ids)) + len(destinations.intersection(subzones.ids))
    turned = replace(table, places=table.places | {"subzone": table.places["site"], "site": table.places["subzone"]})
    if not upright:
        return turned if reverse else table
    if any(end in layout.renamed or folded(table.heading(end)).startswith(end) for end in _ENDS):
        return table
    if layout.options.rows is not None:
        return turned if layout.options.rows == "site" and reverse else table
    only_reverse_fits = upright < reverse == len(origins) + len(destinations)
    if only_reverse_fits and not layout.options.skip_unknown:
        return turned
    if reverse >= upright and _share_ids_but_not_places(subzones, sites):
        table.faults.warn(
            f"{table.source}: sites and subzones have the same ids, and {quoted(table.heading('subzone'))} is read as "
            'the subzone; set rows = "site" under [files.distances] if the origins are the sites, '
            'or rows = "subzone" to confirm'
        )
    return table


def _share_ids_but_not_places(subzones: Axis, sites: Axis) -> bool:
    """Where one id is one place, a table between all places reads either way."""
    shared = list(set(subzones.ids).intersection(sites.ids))
    if not shared:
        return False
    here, there = (
        points[pd.Index(ids).get_indexer(pd.Index(shared))] for ids, points in (subzones.as_listed(), sites.as_listed())
    )
    return not (great_circle(here, there) <= _SAME_PLACE_KM).all()


def without_unknown_ids(table: Table) -> Table:
    """An id that only lost its leading zeros stays, to be reported."""
    known = np.ones(len(table), bool)
    for end, ids in zip(_ENDS, table.layout.matrix_ids, strict=True):
        codes, names = table.quiet().labels(end)
        known &= np.array([loose(name) in ids for name in names], bool)[codes]
    return table.only(known)
