"""A study from DataFrames."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import pandas as pd

from ..runtime.files import user_path
from .building.assembly import assemble
from .faults import Faults
from .reading import FRAMES_SOURCE
from .settings import plain
from .study import Study
from .tables.grid import Grid
from .tables.layout import Layout
from .tables.sources import grid_from_frame


def study_from_frames(
    *,
    sites: pd.DataFrame,
    zones: pd.DataFrame | None = None,
    demand: pd.DataFrame | None = None,
    rankings: pd.DataFrame | None = None,
    site_costs: pd.DataFrame | None = None,
    distances: pd.DataFrame | None = None,
    name: str = "",
    choice: Mapping[str, Any] | None = None,
    categories: Mapping[str, Mapping[str, Any]] | None = None,
    site_types: Mapping[str, Mapping[str, Any]] | None = None,
    limits: Mapping[str, Any] | None = None,
    rules: Sequence[Mapping[str, Any]] | None = None,
    money: Mapping[str, Any] | None = None,
    operations: Mapping[str, Any] | None = None,
    report: Mapping[str, Any] | None = None,
    columns: Mapping[str, Mapping[str, str]] | None = None,
    defaults: Mapping[str, Mapping[str, Any]] | None = None,
    values: Mapping[str, Mapping[str, Mapping[Any, Any]]] | None = None,
    files: Mapping[str, Mapping[str, Any]] | None = None,
    streets: str | Path | None = None,
    depots: pd.DataFrame | None = None,
    vans: Mapping[str, Any] | None = None,
    factors: Mapping[str, float] | None = None,
    years: Sequence[Mapping[str, Any]] | None = None,
    futures: Sequence[Mapping[str, Any]] | None = None,
) -> Study:
    """Check a study given as DataFrames shaped like its tables, and dictionaries shaped like those of `study.toml`.

    A named index counts as a column. Levels and rankings may be lists. The study shares no memory with the frames.

    Args:
        sites: The candidates, today's sites and rivals.
        zones: The cost of home delivery in each zone.
        demand: The parcels of each subzone.
        rankings: Stated preferences, in place of `demand`, `choice` and `categories`.
        site_costs: A parcel's cost for pairs of a site and a zone.
        distances: From subzones to sites, in place of those between coordinates.
        name: The title of reports.
        choice: The choice model, and how distance is measured.
        categories: The coefficients of each kind of customer.
        site_types: The sizes and costs of each kind of site.
        limits: On the whole plan.
        rules: One dictionary for each `[[rules]]` table.
        money: The currency, the period, and how one-off costs are spread.
        operations: How the network runs from day to day.
        report: The settings of the report.
        columns: For each table, your headings for our columns.
        defaults: For each table, values for empty cells.
        values: For each table and column, what your words stand for.
        files: For each table, how to read it.
        streets: The path of an OpenStreetMap extract.
        depots: Where the vans start and end.
        vans: Their shifts, loads and costs, from which the costs of delivery then follow.
        factors: On demand, uptake and the cost of home delivery.
        years: One dictionary for each `[[years]]` table.
        futures: One dictionary for each `[[futures]]` table.

    Raises:
        InputError: With every fault found, naming rows by their index labels.
    """
    tables = {
        "sites": sites,
        "zones": zones,
        "demand": demand,
        "rankings": rankings,
        "site_costs": site_costs,
        "distances": distances,
        "depots": depots,
    }
    frames = {table: frame for table, frame in tables.items() if frame is not None}
    raw = {
        "name": name,
        "data": {table: table for table in frames} | {"streets": streets},
        "choice": choice,
        "categories": categories,
        "site_types": site_types,
        "limits": limits,
        "rules": rules,
        "money": money,
        "operations": operations,
        "report": report,
        "vans": vans,
        "factors": factors,
        "years": years,
        "futures": futures,
        "columns": columns,
        "defaults": defaults,
        "values": values,
        "files": files,
    }
    grids: dict[str, Grid] = {}

    def fetch(entry: str, layout: Layout, faults: Faults) -> Grid:
        grid = grid_from_frame(frames[entry], layout)
        grids[entry] = replace(grid, columns=[cells.copy() for cells in grid.columns], rows=grid.rows.copy())
        return grid

    study = assemble(plain(raw), FRAMES_SOURCE, fetch, user_path)
    assert study.origin is not None
    return replace(study, origin=replace(study.origin, frames=grids))
