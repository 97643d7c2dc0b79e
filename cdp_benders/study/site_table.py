"""The sites table, with each site's type filled in."""

from collections.abc import Mapping, Sequence

import numpy as np

from ..arrays import Floats
from . import limits
from .faults import quoted, suggestion
from .ids import natural_order
from .schema import SiteType
from .study import Sites
from .tables.layout import ATTRIBUTE, TERM_COLUMNS
from .tables.table import Rows, Table

_STATUSES = ("candidate", "open", "closed")


def own_ids(table: Table, column: str) -> tuple[tuple[str, ...], Rows]:
    """The ids that a table defines, in their order, and the row of each."""
    texts = table.texts(column)
    ids = natural_order(filter(None, texts))
    position = {name: place for place, name in enumerate(ids)}
    keys = np.array([position.get(name, -1) for name in texts])
    table.report_repeats(keys, column, lambda row: f"{column} {quoted(texts[row])}")
    distinct, rows = np.unique(keys, return_index=True)
    return ids, rows[distinct >= 0]


def read_sites(
    table: Table,
    site_types: Mapping[str, SiteType],
    attributes: Sequence[str],
    coordinates: Floats | None,
    *,
    types_are_sound: bool,
) -> Sites:
    ids, order = own_ids(table, "site")
    # A study that defines no types may still label its sites.
    types = table.texts("type", required=False)
    known = list(site_types) or sorted(set(types))
    table.positions("type", known, "[site_types]", required=False)
    kinds = [site_types.get(name, SiteType()) for name in types]
    checked = [types_are_sound and (not name or name in known) for name in types]
    capacity, fixed_cost = _levels(table, kinds, checked)
    terms = {}
    for column in TERM_COLUMNS:
        cells = table.numbers(column, required=False)
        terms[column] = np.where(np.isnan(cells), [getattr(kind, column) for kind in kinds], cells)[order]
    status = [text.lower() or "candidate" for text in table.texts("status", required=False)]
    table.report(
        [text not in _STATUSES for text in status],
        "status",
        lambda row: f"unknown status {quoted(table.text('status', row))}{suggestion(status[row], _STATUSES)}",
    )
    names = table.texts("name", required=False)
    return Sites(
        ids=ids,
        names=tuple(names[row] for row in order),
        types=tuple(types[row] for row in order),
        kept=np.array([text == "open" for text in status])[order],
        ruled_out=np.array([text == "closed" for text in status])[order],
        capacity=capacity[order],
        fixed_cost=fixed_cost[order],
        min_demand=terms["min_demand"],
        cost_factor=terms["cost_factor"],
        handling_cost=terms["handling_cost"],
        coordinates=None if coordinates is None else coordinates[order],
        attributes={name: table.numbers(ATTRIBUTE + name, signed=True)[order] for name in attributes},
    )


def _as_list(value: float | list[float] | None) -> list[float]:
    return [] if value is None else value if isinstance(value, list) else [value]


def _levels(table: Table, kinds: list[SiteType], checked: list[bool]) -> tuple[Floats, Floats]:
    """Capacity and fixed cost by row and level."""
    levels: dict[int, tuple[list[float], list[float]]] = {}
    causes = {}
    for row, (kind, own_sizes, own_costs) in enumerate(
        zip(kinds, table.levels("capacity"), table.levels("fixed_cost"), strict=True)
    ):
        type_sizes, type_costs = _as_list(kind.capacity), _as_list(kind.fixed_cost)
        sizes, costs = own_sizes or type_sizes, own_costs or type_costs
        if not checked[row] or np.isnan([*sizes, *costs]).any():
            continue
        if own_sizes and not own_costs and len(type_costs) == len(type_sizes) and set(own_sizes) <= set(type_sizes):
            priced = list(zip(type_sizes, type_costs, strict=True))
            costs = [min(cost for other, cost in priced if other == size) for size in own_sizes]
        if not sizes:
            causes[row] = "the site has no capacity; fill this cell, or give the site a type that has one"
        elif len(sizes) > limits.MAX_LEVELS:
            causes[row] = f"{len(sizes)} levels are over the limit of {limits.MAX_LEVELS}"
        elif len(costs) not in (1, len(sizes)):
            remedy = "give one fixed cost, or one for each capacity, as in 31|62"
            if own_sizes and not own_costs:
                remedy = "fill fixed_cost too, or use capacities of the site's type"
            elif not own_sizes and not own_costs:
                remedy = f"both come from [site_types.{table.text('type', row)}], so give as many of each there"
            causes[row] = f"capacity has {len(sizes)} level(s), but fixed_cost has {len(costs)}; {remedy}"
        else:
            levels[row] = sizes, costs
    table.report(list(causes), "capacity", causes.__getitem__)
    shape = len(table), max((len(sizes) for sizes, _ in levels.values()), default=1)
    capacity, fixed_cost = np.zeros(shape), np.full(shape, np.inf)
    for row, (sizes, costs) in levels.items():
        capacity[row, : len(sizes)], fixed_cost[row, : len(sizes)] = sizes, costs
    return capacity, fixed_cost
