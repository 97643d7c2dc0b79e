"""The levels of each site, from its type and its own cells."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats
from .. import limits
from ..compartments import capacity_for
from ..schema import Operations, SiteType
from ..tables.layout import LEVEL_COLUMNS
from ..tables.table import Table

Stated = dict[str, list[float]]  # each of `LEVEL_COLUMNS` -> its entries, if any


class Levels(NamedTuple):
    """By row of the table and by level, as in `Sites`."""

    capacity: Floats
    compartments: Floats
    fixed_cost: Floats
    opening_cost: Floats
    sized_for_service: Flags


def read_levels(table: Table, kinds: list[SiteType], checked: Flags, operations: Operations) -> Levels:
    cells = {column: table.levels(column) for column in LEVEL_COLUMNS}
    rows: dict[int, Stated] = {}
    causes: dict[str, dict[int, str]] = {"capacity": {}, "compartments": {}}
    for row in np.flatnonzero(checked).tolist():
        own = {column: cells[column][row] for column in LEVEL_COLUMNS}
        stated = _with_type(own, kinds[row])
        if any(math.isnan(entry) for entries in stated.values() for entry in entries):
            continue
        if fault := _fault(stated, own, table.text("type", row) if "type" in table else "", operations):
            causes[fault[0]][row] = fault[1]
        else:
            rows[row] = stated
    for column, by_row in causes.items():
        table.report(list(by_row), column, by_row.__getitem__)
    shape = len(table), max((len(entries) for stated in rows.values() for entries in stated.values()), default=1)
    levels = Levels(
        capacity=np.zeros(shape),
        compartments=np.full(shape, np.nan),
        fixed_cost=np.full(shape, np.inf),
        opening_cost=np.zeros(shape),
        sized_for_service=np.zeros(len(table), bool),
    )
    for row, stated in rows.items():
        sizes = stated["capacity"] or [capacity_for(count, operations) for count in stated["compartments"]]
        levels.capacity[row, : len(sizes)] = sizes
        levels.fixed_cost[row, : len(sizes)] = stated["fixed_cost"]
        levels.opening_cost[row, : len(sizes)] = stated["opening_cost"]
        levels.compartments[row, : len(stated["compartments"])] = stated["compartments"]
        levels.sized_for_service[row] = not stated["capacity"]
    return levels


def _as_list(value: float | list[float] | None) -> list[float]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _with_type(own: Stated, kind: SiteType) -> Stated:
    """A cell overrides the type. One that names some of the type's sizes picks those levels, each at its cheapest."""
    typed = {column: _as_list(getattr(kind, column)) for column in LEVEL_COLUMNS}
    for column in ("capacity", "compartments"):
        sizes = typed[column]
        if own[column] and set(own[column]) <= set(sizes):
            costs = typed["fixed_cost"] if len(typed["fixed_cost"]) == len(sizes) else [0.0] * len(sizes)
            cheapest_last = sorted(range(len(sizes)), key=lambda level: (costs[level], level), reverse=True)
            level_of = {sizes[level]: level for level in cheapest_last}
            picked = [level_of[size] for size in own[column]]
            typed = {key: [old[i] for i in picked] if len(old) == len(sizes) else old for key, old in typed.items()}
            break
    if own["capacity"] and len(own["capacity"]) != len(typed["compartments"]):
        typed["compartments"] = []
    return {column: own[column] or typed[column] for column in LEVEL_COLUMNS}


def _fault(stated: Stated, own: Stated, kind: str, operations: Operations) -> tuple[str, str] | None:
    """The column at fault, and the cause."""
    column = "capacity" if stated["capacity"] else "compartments"
    compartments = stated["compartments"]
    count = len(stated[column])
    if not count:
        return "capacity", (
            "the site has no capacity; "
            + (f"set one under [site_types.{kind}]" if kind else "set type or capacity under [defaults.sites]")
            + ", where capacity = inf means no limit"
        )
    if column == "compartments" and operations.service_level is None and operations.plan_for != "days":
        return (
            "capacity",
            "the site has compartments but no capacity; give one, or set service_level, "
            'or plan_for = "days", under [operations]',
        )
    if count > limits.MAX_LEVELS:
        return column, f"{count} levels are over the limit of {limits.MAX_LEVELS}"
    if len(compartments) not in (0, count):
        return "compartments", f"capacity has {count} level(s), but compartments has {len(compartments)}"
    if any(count != np.floor(count) for count in compartments):
        return "compartments", "compartments must be whole numbers"
    cost = next((name for name in ("fixed_cost", "opening_cost") if len(stated[name]) not in (1, count)), None)
    if cost is None:
        return None
    remedy = f"give one {cost.replace('_', ' ')}, or one for each capacity, as in 31|62"
    if own[column] and not own[cost]:
        remedy = f"fill {cost} too, or use {'capacities' if column == 'capacity' else column} of the site's type"
    elif not own[cost]:
        remedy = f"both come from [site_types.{kind}], so give as many of each there"
    return column, f"{column} has {count} level(s), but {cost} has {len(stated[cost])}; {remedy}"
