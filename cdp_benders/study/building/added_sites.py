"""Sites that a planner adds to a study, as further rows of its sites table."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from ..faults import quoted, suggestion
from ..geography.systems import great_circle, straight_line
from ..ids import as_text
from ..schema import SiteType
from ..study import AddedSite, Study
from ..tables.grid import as_cells
from ..tables.layout import ATTRIBUTE, LEVEL_COLUMNS, TERM_COLUMNS
from ..tables.table import Table

_LONGEST_NAME = 200


def why_no_site_can_be_added(study: Study) -> str:
    """An empty text if one can."""
    if study.demand is None:
        return "this study lists its customers' rankings, so nobody would choose a new site"
    if study.distances is not None and study.choice.metric != "walking":
        return "this study has its own table of distances, which lacks the new site; add it to your tables"
    return ""


def check_added_site(study: Study, added: AddedSite) -> None:
    subject = f"site {quoted(added.site)} can't be added"
    if cause := why_no_site_can_be_added(study):
        raise InputError(f"{subject}: {cause}")
    if not 0 < len(added.site) <= _LONGEST_NAME or as_text(added.site) != added.site:
        raise InputError(f"{subject}: give it a name of up to {_LONGEST_NAME} letters, with no space at either end")
    if added.site in study.with_rivals.sites.ids:
        raise InputError(f"{subject}: the study already has a site of that name")
    largest = (90, 180) if study.geographic else (1e15, 1e15)
    if not all(math.isfinite(value) and abs(value) <= most for value, most in zip(added.place, largest, strict=True)):
        raise InputError(f"{subject}: its place must be {'a latitude and a longitude' if study.geographic else 'x, y'}")
    if added.type not in (types := site_types_of(study)):
        hint = suggestion(added.type, types) or f"; it has {', '.join(map(quoted, types))}"
        raise InputError(f"{subject}: the study has no site type {quoted(added.type)}{hint}")
    if added.like and added.like not in study.sites.ids:
        raise InputError(f"{subject}: it was moved from {quoted(added.like)}, which the study no longer has")


def site_types_of(study: Study) -> list[str]:
    stated = study.origin.settings.get("site_types", ()) if study.origin else ()
    return list(dict.fromkeys([*stated, *study.sites.types]))


def with_added_rows(
    table: Table, points: Floats, added: Sequence[AddedSite], site_types: Mapping[str, SiteType], geographic: bool
) -> tuple[Table, Floats]:
    """The table and its rows' places. What a new site's type doesn't say is as at the nearest site of that type."""
    ids = np.array(table.quiet().texts("site"), object)
    types = np.array(table.quiet().texts("type", required=False), object)
    is_ours = np.array([text.lower() != "rival" for text in table.quiet().texts("status", required=False)])
    if "type" not in table and len(site_types) == 1 and {one.type for one in added} == set(site_types):
        types[:] = next(iter(site_types))
    table = table if "type" in table else table.with_column("type", types)
    new = np.full((len(table.grid.columns), len(added)), "", object)
    for number, site in enumerate(added):
        distance = (great_circle if geographic else straight_line)(np.array(site.place), points)
        model = np.lexsort((distance, types != site.type, ~is_ours, ids != site.like))[0]
        kind = site_types.get(site.type)
        has_sizes = kind is not None and (kind.capacity, kind.compartments) != (None, None)
        copied = [column for column in table.places if column.startswith(ATTRIBUTE)]
        copied += [*LEVEL_COLUMNS, *TERM_COLUMNS] if site.like or not has_sizes else []
        for column in filter(table.__contains__, copied):
            new[table.places[column], number] = table.cells(column)[model]
        new[table.places["site"], number] = site.site
        new[table.places["type"], number] = site.type
    columns = [
        as_cells(["" if cell != cell else cell for cell in (*old.tolist(), *more)])
        for old, more in zip(table.grid.columns, new, strict=True)
    ]
    rows = as_cells([*table.grid.rows.tolist(), *(f"of the added site {quoted(one.site)}" for one in added)])
    grid = replace(table.grid, columns=columns, rows=rows)
    return replace(table, grid=grid), np.concatenate([points, [one.place for one in added]])
