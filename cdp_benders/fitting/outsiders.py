"""The orders that `skip_unknown` leaves out."""

from collections.abc import Collection

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from ..study.building.coordinates import locate_in
from ..study.faults import listed
from ..study.ids import loose
from ..study.study import Study
from ..study.tables.grid import is_empty
from ..study.tables.layout import COORDINATES
from ..study.tables.table import Table


def without_outsiders(table: Table, study: Study, has_point: Flags, home: str) -> Table:
    """The orders from the study's area, to its sites or `home`. Those that `has_point` are placed by coordinates."""
    assert study.demand is not None
    outside = ~has_point & ~_is_known(table, "subzone", study.demand.subzones)
    if has_point.any():
        outside[has_point] = ~_lies_within(table.only(has_point), study)
    # An empty choice may be a home delivery, so it stays to be reported.
    elsewhere = ~outside & ~_is_known(table, "choice", [*study.with_rivals.sites.ids, home, ""])
    # If no order says home, one of the unknown words does.
    elsewhere &= _is_known(table, "choice", [home]).any()
    causes = []
    if outside.any():
        causes.append(f"{outside.sum():,} with no place in the study")
    if elsewhere.any():
        names = table.only(elsewhere).quiet().labels("choice")[1]
        causes.append(
            f"{elsewhere.sum():,} whose choice is none of its sites ({listed(names)}). Skipping home deliveries "
            f"would overstate the use of sites; {table.how_to_translate('choice', names[0], home)}"
        )
    skipped = outside | elsewhere
    if skipped.all():
        raise InputError(f"{table.source}: skip_unknown leaves no order: there are {' and '.join(causes)}")
    if causes:
        table.faults.warn(
            f"{table.source}: {skipped.sum():,} of {len(table):,} orders are skipped: {', and '.join(causes)}"
        )
    return table.only(~skipped)


def _is_known(table: Table, column: str, ids: Collection[str]) -> Flags:
    """An id that only lost its case or its leading zeros counts, and so stays to be reported."""
    known = set(map(loose, ids))
    codes, names = table.quiet().labels(column)
    return np.array([loose(name) in known for name in names], bool)[codes]


def _lies_within(table: Table, study: Study) -> Flags:
    """Whether each order has a point, no farther beyond the study's own points than those spread."""
    assert study.demand is not None
    assert study.demand.coordinates is not None
    assert study.sites.coordinates is not None
    filled = [~is_empty(table.cells(axis)) for axis in COORDINATES if axis in table]
    within: Flags = np.sum(filled, axis=0) >= 2
    points = locate_in(study, table.only(within)) if within.any() else None
    table.faults.raise_any()
    if points is not None:
        own = np.concatenate([study.demand.coordinates, study.sites.coordinates])
        beyond = points - points.clip(own.min(axis=0), own.max(axis=0))
        within[within] = np.hypot(*beyond.T) <= np.hypot(*np.ptp(own, axis=0))
    return within
