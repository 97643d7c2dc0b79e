"""The sites table, with each site's type filled in."""

from collections.abc import Mapping, Sequence

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, Offsets
from ..faults import in_toml, quoted, suggestion
from ..ids import as_text, natural_order
from ..schema import Operations, SiteType
from ..study import Sites
from ..tables.grid import Cells
from ..tables.layout import DATE_COLUMNS, LEVEL_COLUMNS, TERM_COLUMNS, folded
from ..tables.table import Rows, Table
from .attributes import attribute_values
from .levels import Levels, read_levels
from .rentals import with_rentals

_STATUSES = ("candidate", "open", "closed", "rival")
_MAP_HEADINGS = {"amenity", "shop", "osmid", "osmtype"}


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
    default_type: SiteType,
    operations: Operations,
    attributes: Sequence[str],
    coordinates: Floats | None,
    *,
    types_are_sound: bool,
) -> Sites:
    ids, order = own_ids(table, "site")
    status = _status(table)
    rival = status == "rival"
    has_sizes = default_type.capacity or set(LEVEL_COLUMNS[:2]) & table.places.keys()
    if len(site_types) == 1 and "type" not in table and (not has_sizes or table.layout.renamed.get("type") == ""):
        table = table.with_column("type", np.full(len(table), next(iter(site_types)), object))
    # A study that defines no types may still label its sites, and any study its rivals.
    types = table.texts("type", required=False)
    known = list(site_types) or sorted(set(types))
    if site_types:
        _check_types(table.only(~rival), known)
    merged = {
        name: default_type.model_copy(update={key: getattr(one, key) for key in one.model_fields_set})
        for name, one in site_types.items()
    }
    kinds = [merged.get(name, default_type) for name in types]
    _warn_of_foreign_columns(table, kinds, rival)
    checked = np.array([types_are_sound and (not name or name in known) for name in types]) & ~rival
    levels = read_levels(table, kinds, checked, operations)
    level_now = _level_now(table, levels, status)
    terms = {}
    for column in TERM_COLUMNS:
        cells = table.numbers(column, required=False)
        terms[column] = np.where(np.isnan(cells), [getattr(kind, column) for kind in kinds], cells)[order]
    names = table.texts("name", required=False)
    sites = Sites(
        ids=ids,
        names=tuple(names[row] for row in order),
        types=tuple(types[row] for row in order),
        kept=(status == "open")[order],
        ruled_out=(status == "closed")[order],
        capacity=levels.capacity[order],
        fixed_cost=levels.fixed_cost[order],
        min_demand=terms["min_demand"],
        cost_factor=terms["cost_factor"],
        handling_cost=terms["handling_cost"],
        coordinates=None if coordinates is None else coordinates[order],
        attributes={name: attribute_values(table, name)[order] for name in attributes},
        compartments=None if np.isnan(levels.compartments).all() else levels.compartments[order],
        sized_for_service=levels.sized_for_service[order] if levels.sized_for_service.any() else None,
        opening_cost=levels.opening_cost[order] if levels.opening_cost.any() else None,
        closing_cost=terms["closing_cost"] if terms["closing_cost"].any() else None,
        level_now=level_now[order] if (level_now >= 0).any() else None,
        rival=rival[order] if rival.any() else None,
    )
    if not types_are_sound or not any(kind.rented for kind in kinds):
        return sites
    return with_rentals(sites, [kinds[row] for row in order], operations, table.source)


def _cure(table: Table, column: str, words: Sequence[str], meaning: str) -> str:
    """For the unknown `words` of a column, of which the first might have this `meaning`."""
    if not words:
        return ""
    return (
        f"{table.how_to_translate(column, words[0], meaning)}; "
        f"to leave such rows out, set keep under [files.sites]; {table.how_to_ignore(column)}"
    )


def _check_types(table: Table, known: list[str]) -> None:
    words = table.quiet().labels("type", required=False)[1]
    as_default = f"type = {in_toml(known[0])} under [defaults.sites]"
    cure = _cure(table, "type", [word for word in words if word and word not in known], known[0])
    if len(known) > 1:
        cure += f", and give all sites one type, as with {as_default}"
    table.positions("type", known, "[site_types]", required=False, cure=cure)
    could_be_meant = len(known) == 1 or table.layout.renamed.get("type") == ""
    if len(table) and not any(words) and could_be_meant:
        table.faults.warn(
            f"{table.source}: no site has a type, so the costs under [site_types] apply to none; "
            f"to apply them, set {as_default}"
        )


def _warn_of_foreign_columns(table: Table, kinds: list[SiteType], rival: Flags) -> None:
    """In a file that was made for another use, `capacity` may count a car park's places."""
    layout = table.layout
    headings = set(map(folded, table.grid.header))
    made_for_us = "type" in layout.match(table.grid.header) and not {"type"} & {*layout.renamed, *layout.defaults}
    if made_for_us and table.grid.row_word != "feature" and not headings & _MAP_HEADINGS:
        return
    for column in (*LEVEL_COLUMNS, *TERM_COLUMNS):
        if column not in table or column in layout.renamed:
            continue
        rows = [
            row
            for row, (own, kind) in enumerate(zip(table.quiet().levels(column), kinds, strict=True))
            if column in kind.model_fields_set and not rival[row] and not np.isin(own, getattr(kind, column)).all()
        ]
        if rows:
            table.faults.warn(
                f"{table.place(rows[0], column)}: {quoted(table.text(column, rows[0]))} overrides the {column} of the "
                f'site\'s type, as for {len(rows):,} site(s) in all; if it means something else, set {column} = "" '
                f'under [columns.sites], and otherwise {column} = "{table.heading(column)}"'
            )


def site_dates(table: Table) -> dict[str, dict[str, str]]:
    """The filled cells of `opened` and `closed`. Only `fit` checks them: to others they may be foreign columns."""
    ids = table.texts("site")
    return {
        column: {site: text for site, text in zip(ids, map(as_text, table.cells(column)), strict=True) if text}
        for column in DATE_COLUMNS
        if column in table
    }


def own_columns(table: Table) -> tuple[tuple[str, Cells], ...]:
    """The heading and the cells of each column that no plan reads."""
    read = {table.heading(column) for column in table.places if column not in DATE_COLUMNS}
    columns = dict(zip(table.grid.header, table.grid.columns, strict=True))
    return tuple((heading, cells) for heading, cells in columns.items() if heading and heading not in read)


def _status(table: Table) -> NDArray[np.str_]:
    status = [text.lower() or "candidate" for text in table.texts("status", required=False)]
    table.report(
        [text not in _STATUSES for text in status],
        "status",
        lambda row: f"unknown status {quoted(table.text('status', row))}{suggestion(status[row], _STATUSES)}",
        _cure(
            table,
            "status",
            [table.text("status", row) for row, text in enumerate(status) if text not in _STATUSES],
            "open",
        ),
    )
    if set(status) == {"rival"}:
        table.faults.add(f"{table.source}: every site is a rival; add the sites that a plan may open")
    return np.array([text if text in _STATUSES else "candidate" for text in status])


def _level_now(table: Table, levels: Levels, status: NDArray[np.str_]) -> Offsets:
    """By row, the cheapest level of the size that `capacity_now` gives; -1 where the site doesn't exist yet."""
    # A site that is stated in compartments alone is known by those.
    capacity = np.where(levels.sized_for_service[:, None], levels.compartments, levels.capacity)
    now = table.numbers("capacity_now", required=False)
    real = np.isfinite(levels.fixed_cost)
    fits = real & np.isclose(capacity, now[:, None], rtol=1e-9, atol=0)
    # Spreadsheets often hold 0 for a site that isn't there.
    given = ~np.isnan(now) & ((now != 0) | (status == "open"))
    table.report(given & (status == "rival"), "capacity_now", "a rival has no capacity; leave this cell empty")
    table.report(
        given & real.any(axis=1) & ~fits.any(axis=1),
        "capacity_now",
        lambda row: (
            f"{table.text('capacity_now', row)} is none of the site's levels, which are "
            f"{'|'.join(f'{size:.10g}' for size in capacity[row, real[row]])}"
            f"{' compartments' if levels.sized_for_service[row] else ''}; "
            "use one of them, or add it to the site's capacity and fixed_cost"
        ),
    )
    return np.where(fits.any(axis=1), np.where(fits, levels.fixed_cost, np.inf).argmin(axis=1), -1)
