"""A plan that is given as a table of sites, such as a result's own `sites.csv`."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import InputError
from ..study.faults import Faults
from ..study.ids import as_text
from ..study.schema import FileOptions
from ..study.tables.layout import Layout, folded
from ..study.tables.opening import open_table
from ..study.tables.sources import grid_from_file
from ..study.tables.table import YES_OR_NO, Table

TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".parquet", ".gpkg", ".geojson")
_RENTED = "rented_"


def read_plan_table(path: Path) -> dict[str, Any]:
    """In the keys of `result.json`. A size that the table doesn't give is NaN."""
    faults = Faults()
    layout = Layout("sites", options=FileOptions(layer="sites" if path.suffix.lower() == ".gpkg" else None))
    grid = grid_from_file(path, layout, faults)
    if "site" not in layout.match(grid.header):
        raise InputError(f"{path}: this is not a plan: a plan's table needs a column `site`, and may have `capacity`")
    table = _open_rows(open_table(grid, layout, faults))
    columns = {
        name: table.numbers(name, required=False).tolist() for name in ("capacity", "compartments", "fixed_cost")
    }
    modules = {
        heading.removeprefix(_RENTED): cells
        for heading, cells in zip(table.grid.header, table.grid.columns, strict=True)
        if heading.startswith(_RENTED)
    }
    entries = []
    for row, site in enumerate(table.texts("site")):
        # A site that a result left out has a size of 0, and may since have been marked as open.
        sizes = {name: values[row] or math.nan for name, values in columns.items()}
        rented = {season: _amount(cells[row]) for season, cells in modules.items()}
        entries.append({"site": site, **sizes, "rented": rented})
    faults.raise_any()
    return {"open_sites": entries, "is_table": True}


def _open_rows(table: Table) -> Table:
    """All, unless a column `open` tells."""
    places = [place for place, heading in enumerate(table.grid.header) if folded(heading) == "open"]
    if not places:
        return table
    table = table.with_column("open", table.grid.columns[places[0]])
    words = [as_text(cell).lower() for cell in table.cells("open").tolist()]
    meanings = YES_OR_NO | {"1": 1, "0": 0, "": 0}
    table.report([word not in meanings for word in words], "open", "it must be true or false")
    return table.only(np.array([meanings.get(word) == 1 for word in words]))


def _amount(cell: object) -> object:
    """Text that is no number stays, and is refused as a module that the study lacks."""
    try:
        return float(as_text(cell).replace(",", ".") or 0)
    except ValueError:
        return cell
