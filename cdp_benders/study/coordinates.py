"""Which coordinates the sites and demand tables share, and their values."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from .faults import Faults
from .tables.grid import is_empty
from .tables.table import Table

System = tuple[str, str]

DEGREES: System = ("lat", "lon")
PLANE: System = ("x", "y")


def _systems(table: Table, renamed: Mapping[str, str]) -> list[System]:
    present = [system for system in (DEGREES, PLANE) if all(axis in table for axis in system)]
    present = [system for system in present if not all(is_empty(table.cells(axis)).all() for axis in system)]
    return [system for system in present if any(renamed.get(axis) for axis in system)] or present


def choose_system(
    tables: Sequence[Table], renamed: Mapping[str, Mapping[str, str]], faults: Faults, *, needed: bool
) -> System | None:
    """The coordinates to read. Where they only serve maps, they are not `needed` and the first table decides."""
    offers = [_systems(table, renamed.get(table.name, {})) for table in tables]
    if not needed or not tables:
        return next((systems[0] for systems in offers if systems), None)
    for table, systems in zip(tables, offers, strict=True):
        if not systems:
            halves = [
                f"{one} but no {other}"
                for s in (DEGREES, PLANE)
                for one, other in (s, s[::-1])
                if one in table and other not in table
            ]
            faults.add(
                f"{table.source}: there are no coordinates{f' (it has {halves[0]})' if halves else ''}; "
                "give the columns lat and lon, or x and y, or add a distances table"
            )
    shared = [system for system in offers[0] if all(system in systems for systems in offers)]
    if all(offers) and not shared:
        kinds = [f"{table.source} has {','.join(systems[0])}" for table, systems in zip(tables, offers, strict=True)]
        faults.add(f"{' but '.join(kinds)}; give both tables the same kind of coordinates")
    if len(shared) > 1:
        faults.warn(f"{tables[0].source}: there are both lat,lon and x,y; distances come from lat,lon, in km")
    return shared[0] if shared else None


def read_coordinates(table: Table, system: System | None, *, needed: bool) -> Floats | None:
    if system is None or not all(axis in table for axis in system):
        return None
    gaps = is_empty(table.cells(system[0])) | is_empty(table.cells(system[1]))
    if gaps.any() and not needed:
        if not gaps.all():
            row = table.row_name(int(gaps.argmax()))
            table.faults.warn(f"{table.source}, {row}: coordinates are missing, so this table is left off the maps")
        return None
    points = np.column_stack([table.numbers(axis, signed=True) for axis in system])
    if system == DEGREES:
        projected = np.abs(points).max(axis=1) > 180
        table.report(
            (np.abs(points[:, 0]) > 90) & ~projected,
            "lat",
            lambda row: f"{table.text('lat', row)} is not a latitude (-90 to 90); are lat and lon swapped?",
        )
        for axis, name in enumerate(system):
            table.report(
                np.abs(points[:, axis]) > 180,
                name,
                "the number is too large for degrees; is its decimal mark lost? Projected coordinates go in x and y",
            )
    return points
