"""From settings and tables to a checked `Study`. Files and DataFrames both come this way."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...arrays import Floats
from ...errors import InputError
from ..distances import walking_table
from ..factors import vans_under, with_factors
from ..faults import Faults, quoted, suggestion
from ..geography.streets import read_streets
from ..geography.systems import to_degrees
from ..ids import as_text, loose, natural_order
from ..routes.ends import Axis
from ..routes.long_table import has_route, holds_times, in_kilometres, open_distances, unit_of
from ..routes.straight_lines import contradictions
from ..rule_keys import ONE_OFF_COLUMNS, values_of
from ..schema import Category, Choice, Factors, TableName
from ..seasons import planned_factor
from ..settings import LONE_CATEGORY, check_settings, default_type, with_nearest_stand_ins, without_coefficients
from ..study import AddedSite, Origin, PairTable, SiteRule, Study, Zones
from ..tables.decoding import read_bytes
from ..tables.grid import Grid
from ..tables.joining import joined, layout_of_second
from ..tables.layout import Layout
from ..tables.opening import open_table
from ..tables.stacking import own_layouts, stacked
from ..tables.table import Table
from ..uptake import with_uptake_as_utilities
from ..van_keys import FROM_THE_VANS
from .added_sites import with_added_rows
from .attributes import with_word_columns, words_as_constants
from .coordinates import Places, locate
from .demand_tables import has_categories, read_demand, read_rankings, share_fault, subzone_columns
from .fleets import with_fleet
from .plausibility import doubts
from .rivals import set_rivals_apart
from .rule_sets import RuleTables, columns_of, read_rules, with_promises
from .site_table import own_columns, own_ids, read_sites, site_dates
from .van_zones import VanZones, van_zones

# Fetches one table's cells, given its entry under [data].
Fetch = Callable[[str, Layout, Faults], Grid]
# Finds the file of such an entry.
Find = Callable[[str], Path]

_LONE_ZONE = "all"


def assemble(
    raw: dict[str, Any],
    source: str,
    fetch: Fetch,
    find: Find,
    *,
    unfitted: bool = False,
    added: tuple[AddedSite, ...] = (),
) -> Study:
    """Check `raw`, which is shaped like `study.toml` and comes from `source`, and the tables that it names.

    An `unfitted` study has stand-ins for coefficients, and may lack shares: it serves `fit` and nothing else.
    """
    faults = Faults()
    try:
        assembly = _Assembly(raw, source, fetch, faults, unfitted)
        study = assembly.study(added)
        if not unfitted:
            study = with_factors(study, assembly.settings.factors)
        elif assembly.settings.factors != Factors():
            faults.warn(f"{source}: the fit is to the study without its [factors], which then apply to the fitted one")
        for warning in contradictions(study, assembly.distances_source):
            faults.warn(warning)
        study = _with_streets(study, raw["data"].get("streets"), find, faults)
        # How far the searches must go depends on the coefficients.
        if study.choice.metric == "walking" and not unfitted:
            study = replace(study, distances=walking_table(study, faults))
        study = set_rivals_apart(study)
        if assembly.settings.vans is not None and assembly.van_zones is not None:
            study = with_fleet(
                study, vans_under(assembly.settings.vans, study.factors), assembly.van_zones, source, faults
            )
        study = with_promises(replace(study, rules=assembly.rules(study)))
        return replace(study, warnings=(*faults.warnings, *doubts(study, assembly.distances_are_times)))
    except MemoryError:
        pass  # Raised outside the handler, whose traceback still holds the tables.
    raise InputError(f"{source}: the tables do not fit in memory; drop unused columns, and pairs that are far apart")


def _with_streets(study: Study, entry: str | None, find: Find, faults: Faults) -> Study:
    if entry is None:
        return study
    path = find(entry)
    walking = study.choice.metric == "walking"
    if not study.georeferenced:
        raise InputError(
            f"{path}: streets need places on the Earth; give the tables lat and lon, or set crs under [files.TABLE]"
        )
    streets = read_streets(read_bytes(path, "an OpenStreetMap extract"), str(path), walking=walking)
    tables = [("sites", study.sites.ids, study.sites.coordinates)]
    if study.demand is not None:
        tables.append(("subzones", study.demand.subzones, study.demand.coordinates))
    for kind, ids, points in tables:
        if points is not None:
            streets.check_cover(kind, ids, study.in_degrees(points))
    return replace(study, streets=streets)


class _Assembly:
    def __init__(self, raw: dict[str, Any], source: str, fetch: Fetch, faults: Faults, unfitted: bool) -> None:
        stated = without_coefficients(raw) if unfitted else with_nearest_stand_ins(raw)
        settings = check_settings(with_uptake_as_utilities(stated, source, faults), source, faults)
        self.raw = raw
        self.unfitted = unfitted
        self.settings = settings
        self.source = source
        self.fetch = fetch
        self.faults = faults
        # Faulty settings hold stand-ins, and checks against those would only mislead.
        self.settings_are_sound = not faults.errors
        self.categories: dict[str, Category] = {}
        if settings.data.demand is not None:
            self.categories = {name: settings.categories[name] for name in natural_order(settings.categories)}
        self.attributes = natural_order(name for category in self.categories.values() for name in category.attributes)
        self.ids: dict[str, tuple[str, ...]] = {}
        self.homes = {"site": "", "zone": "", "subzone": ""}
        self.tables: list[Table] = []
        self.van_zones: VanZones | None = None
        self.distances_source = ""
        self.distances_unit: str | None = None
        self.distances_are_times = False

    def study(self, added: tuple[AddedSite, ...]) -> Study:
        settings = self.settings
        faults = self.faults
        site_files = self._open_each("sites")
        zone_table = self._open("zones")
        demand_table = self._open("demand")
        ranking_table = self._open("rankings")
        cost_table = self._open("site_costs")
        depot_table = self._open("depots")
        has_vans = settings.vans is not None
        needed = has_vans or (settings.data.demand is not None and settings.data.distances is None)
        located = [table for table in (*site_files, demand_table, depot_table) if table is not None]
        places = locate(located, faults, needed=needed, walking=needed and settings.choice.metric == "walking")
        site_table = self._site_table(site_files, places, added)
        sites = zones = demand = rankings = None
        if site_table is not None and self.unfitted:
            self.categories = {name: words_as_constants(one, site_table) for name, one in self.categories.items()}
            self.attributes = natural_order(name for one in self.categories.values() for name in one.attributes)
        if site_table is not None:
            sites = read_sites(
                site_table,
                settings.site_types,
                default_type(settings),
                settings.operations,
                self.attributes,
                places.points.get("sites"),
                types_are_sound=self.settings_are_sound,
            )
            self._define("site", sites.ids, site_table)
            if has_vans and "cost_factor" in site_table and "cost_factor" not in settings.defaults.get("sites", {}):
                heading = quoted(site_table.heading("cost_factor"))
                faults.add(
                    f"{site_table.source}, column {heading}: {FROM_THE_VANS}; {site_table.how_to_ignore('cost_factor')}"
                )
            if self.settings_are_sound:
                self._warn_of_one_off_costs(site_table)
            self._check_nests(natural_order(filter(None, (*settings.site_types, *sites.types))))
        if zone_table is not None:
            ids, rows = own_ids(zone_table, "zone")
            zones = Zones(ids=ids, home_cost=np.zeros(len(ids)) if has_vans else zone_table.numbers("home_cost")[rows])
            self._define("zone", ids, zone_table)
        elif settings.data.zones is None and (zoned := demand_table or ranking_table) is not None:
            zones = self._zones_of(zoned)
        known_zones = self.ids.get("zone"), self.homes["zone"]
        split_by_share = demand_table is None or not has_categories(demand_table)
        if demand_table is not None:
            if (
                (self.unfitted or settings.choice.model == "nearest")
                and not split_by_share
                and not self.raw.get("categories")
            ):
                names = natural_order(filter(None, demand_table.labels("category")[1]))
                self.categories = dict.fromkeys(names, self.categories[LONE_CATEGORY])
            points = places.points.get("demand")
            with faults.gathering():
                demand = read_demand(demand_table, *known_zones, self.categories, points, geographic=places.geographic)
                self._define("subzone", demand.subzones, demand_table)
            if not self.unfitted or any(category.share is not None for category in self.categories.values()):
                self._check_shares(demand_table)
        if settings.vans is not None:
            faults.raise_any()
            assert zones is not None
            assert demand is not None
            tables = {table.name: table for table in self.tables}
            self.van_zones = van_zones(settings.vans, zones.ids, demand, tables, places, faults)
            zones = Zones(ids=self.van_zones.ids, home_cost=np.zeros(len(self.van_zones.ids)))
            demand = self.van_zones.demand
            self.ids["subzone"] = demand.subzones
        if ranking_table is not None:
            rankings = read_rankings(ranking_table, *known_zones, self.ids.get("site"), self.homes["site"])
        site_costs = self._pairs(cost_table, "site", "zone", "cost")
        distances = self._distances(demand_table, site_table, places)
        faults.raise_any()
        assert site_table is not None
        assert sites is not None
        assert zones is not None
        factor = planned_factor(settings.operations)
        demand = demand and replace(demand, parcels=factor * demand.parcels)
        rankings = None if rankings is None else replace(rankings, parcels=factor * rankings.parcels)
        return Study(
            name=as_text(settings.name),
            sites=sites,
            zones=zones,
            demand=demand,
            rankings=rankings,
            choice=self._choice(),
            categories=self.categories,
            limits=settings.limits,
            money=settings.money if settings.money.model_dump(exclude_defaults=True) else None,
            site_costs=site_costs,
            distances=distances,
            operations=settings.operations if settings.operations.model_dump(exclude_defaults=True) else None,
            coverage=tuple(sorted(set(settings.report.coverage))) or None,
            fitted=settings.fitted or None,
            geographic=places.geographic,
            projection=places.projection,
            origin=Origin(
                settings=self.raw,
                added_sites=added,
                split_by_share=split_by_share,
                site_dates=site_dates(site_table),
                site_rows=tuple(site_table.texts("site")),
                site_columns=own_columns(site_table),
                subzone_columns=None if demand_table is None else subzone_columns(demand_table),
                day_first=site_table.layout.options.day_first,
                table_unit="km" if self.distances_unit else "",
                notes=tuple(faults.notes),
            ),
        )

    def rules(self, study: Study) -> tuple[SiteRule, ...] | None:
        if not self.settings.rules:
            return None
        by_name = {table.name: table for table in self.tables}
        tables = RuleTables(by_name["sites"], by_name.get("demand"))
        return read_rules(study, self.settings.rules, tables, self.source, self.faults)

    def _warn_of_one_off_costs(self, table: Table) -> None:
        """Without `years` these columns may mean anything, so they are not read."""
        found = Layout("sites", self.settings.columns.get("sites", {})).match(table.grid.header)
        for column in ONE_OFF_COLUMNS:
            if column in found and column not in table:
                self.faults.warn(
                    f"{table.source}: the column {quoted(table.grid.header[found[column][0]])} is ignored; to count "
                    f'it, set years and period under [money], and otherwise {column} = "" under [columns.sites]'
                )

    def _define(self, kind: str, ids: tuple[str, ...], table: Table) -> None:
        self.ids[kind] = ids
        self.homes[kind] = table.source

    def _zones_of(self, table: Table) -> Zones | None:
        """Without a zones table, the zones that `table` names all have the default cost."""
        if self._layout("zones") is None:
            return None
        ids = natural_order(filter(None, table.labels("zone")[1]))
        self._define("zone", ids, table)
        if self.settings.vans is not None:
            return Zones(ids=ids, home_cost=np.zeros(len(ids)))
        if costs := Layout("zones").match(table.grid.header).get("home_cost"):
            self.faults.warn(
                f"{table.source}: the column {quoted(table.grid.header[costs[0]])} is ignored, and the default holds "
                "everywhere; for a cost in each zone, name a table of zone and home_cost as zones under [data]"
            )
        return Zones(ids=ids, home_cost=np.full(len(ids), float(self.settings.defaults["zones"]["home_cost"])))

    def _layout(self, name: TableName) -> Layout | None:
        """None if its keys are at fault."""
        layout = Layout.of(name, self.settings, self.attributes if name == "sites" else ())
        layout = replace(layout, named_by_rules=columns_of(self.settings.rules))
        if name == "sites" and self.settings.money.years is None:
            layout = replace(layout, renamed={**layout.renamed, **dict.fromkeys(ONE_OFF_COLUMNS, "")})
        if name in ("demand", "rankings") and self.settings.data.zones is None:
            layout = replace(layout, defaults={"zone": _LONE_ZONE, **layout.defaults})
        causes = [f"{self.source}: {cause}" for cause in layout.key_faults()]
        # Stand-ins for faulty categories have no attributes.
        self.faults.errors += causes if self.settings_are_sound or name != "sites" else []
        return None if causes else layout

    def _open(self, name: TableName) -> Table | None:
        """The table, or None if the study has none or a fault keeps it shut."""
        return next(iter(self._open_each(name)), None)

    def _open_each(self, name: TableName) -> list[Table]:
        """Each of the table's files."""
        entry = getattr(self.settings.data, name)
        if entry is not None and (layout := self._layout(name)) is not None:
            with self.faults.gathering():
                grids = [self.fetch(one, layout, self.faults) for one in values_of(entry)]
                if layout.options.join is not None:
                    second = self.fetch(layout.options.join, layout_of_second(layout), self.faults)
                    grids[0] = joined(grids[0], second, layout, self.faults)
                tables = [
                    replace(open_table(grid, with_word_columns(own, grid.header), self.faults), peers=self.tables)
                    for grid, own in zip(grids, own_layouts(grids, layout), strict=True)
                ]
                self.tables += tables
                return tables
        return []

    def _site_table(self, files: list[Table], places: Places, added: tuple[AddedSite, ...]) -> Table | None:
        """All files' rows and the added sites. It brings their points in `places` into line."""
        if not files:
            return None
        table = stacked(files)
        if len(places.points.get("sites", ())) != len(table):
            places.points.pop("sites", None)
        elif added:
            table, places.points["sites"] = with_added_rows(
                table, places.points["sites"], added, self.settings.site_types, places.geographic
            )
        self.tables[: len(files)] = [table]
        return table

    def _pairs(self, table: Table | None, down: str, across: str, column: str) -> PairTable | None:
        if table is None or not len(table):
            return None
        may_skip = table.name == "distances" and not table.layout.options.skip_unknown
        cure = "to skip such pairs, set skip_unknown = true under [files.distances]" * may_skip
        row, place = (table.positions(kind, self.ids.get(kind), self.homes[kind], cure=cure) for kind in (down, across))
        value = table.numbers(column)
        order = table.report_repeats(
            np.where((row < 0) | (place < 0), -1, row.astype(np.int64) << 32 | place),
            across,
            lambda at: f"{down} {quoted(table.text(down, at))} with {across} {quoted(table.text(across, at))}",
            f"to choose among such rows, set keep under [files.{table.name}]",
        )
        return PairTable(row=row[order], column=place[order], value=value[order])

    def _distances(self, demand: Table | None, sites: Table | None, places: Places) -> PairTable | None:
        entry = self.settings.data.distances
        if entry is None or (layout := self._layout("distances")) is None:
            return None
        axes = self._axis("subzone", demand, places), self._axis("site", sites, places)
        layout = replace(layout, matrix_ids=tuple(frozenset(map(loose, axis.ids)) for axis in axes))
        with self.faults.gathering():
            grid = self.fetch(entry, layout, self.faults)
            # A matrix, and the pairs to skip, are known by ids, which may not have been read.
            if all(axis.ids for axis in axes) or (
                len(layout.match(grid.header)) > 1 and not layout.options.skip_unknown
            ):
                table = replace(open_distances(grid, layout, *axes, self.faults), peers=self.tables)
                pairs = self._pairs(table, "subzone", "site", "distance")
                assert pairs is not None
                self.distances_source = table.source
                self.distances_unit = unit_of(table)
                self.distances_are_times = holds_times(table)
                routed = has_route(table, pairs.value)
                value = in_kilometres(pairs.value[routed], self.distances_unit or "km")
                return PairTable(row=pairs.row[routed], column=pairs.column[routed], value=value)
        return None

    def _axis(self, kind: str, table: Table | None, places: Places) -> Axis:
        def as_listed() -> tuple[list[str], Floats]:
            assert table is not None
            codes, names = table.labels(kind)
            points = places.points.get(table.name)
            if points is None or not (places.geographic or places.projection):
                points = np.full((len(table), 2), np.nan)
            elif not places.geographic and places.projection:
                points = to_degrees(points, places.projection.crs)
            return names, pd.DataFrame(points).groupby(codes).mean().to_numpy()

        return Axis(self.ids.get(kind, ()), as_listed)

    def _check_nests(self, types: Sequence[str]) -> None:
        for nest in self.settings.choice.nests:
            if nest not in types:
                self.faults.add(f"{self.source}: choice.nests: {quoted(nest)} is no site type{suggestion(nest, types)}")

    def _check_shares(self, table: Table) -> None:
        if not has_categories(table):
            if self.settings_are_sound and (cause := share_fault(self.categories)):
                self.faults.add(f"{self.source}: {cause}")
        elif len(self.categories) > 1 and any(category.share is not None for category in self.categories.values()):
            self.faults.warn(f"{self.source}: the categories' shares are ignored: {table.source} has a category column")

    def _choice(self) -> Choice:
        given = self.settings.choice
        if self.settings.data.rankings is None:
            return given
        choice = Choice(seed=given.seed, scenarios=given.scenarios)
        if choice.model_dump() != given.model_dump() or self.settings.categories:
            self.faults.warn(f"{self.source}: [choice] and [categories] are ignored, since the rankings are given")
        return choice
