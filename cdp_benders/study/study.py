"""A checked study, as arrays.

Sites, zones, categories and subzones are sorted by id (subzones by zone first), so that the order of a table's rows
never changes a result. Shapes use D sites, V rivals, L levels, S seasons, Z zones, A subzones, K categories and
Q rankings. Coordinates are (x, y), or (lat, lon) where `Study.geographic` is set.

A batch's run keys digest every field that is not None. So a new field is None in a study that doesn't use it.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from ..arrays import Flags, Floats, Indices, Offsets
from ..errors import InputError
from .fleet import Fleet, LinearCosts
from .geography.streets import Streets
from .geography.systems import Projection, to_degrees
from .schema import Category, Choice, Factors, Fitted, Limits, Money, Operations, Rule


@dataclass(frozen=True, eq=False, kw_only=True)
class Sites:
    ids: tuple[str, ...]
    names: tuple[str, ...]  # "" where none is given
    types: tuple[str, ...]  # "" where none is given
    kept: Flags  # (D,) status `open`
    ruled_out: Flags  # (D,) status `closed`
    capacity: Floats  # (D, L) in the user's order of levels; 0 past a site's last level
    fixed_cost: Floats  # (D, L); infinite past a site's last level
    min_demand: Floats  # (D,)
    cost_factor: Floats  # (D,)
    handling_cost: Floats  # (D,)
    coordinates: Floats | None = None  # (D, 2)
    attributes: Mapping[str, Floats] = field(default_factory=dict)  # (D,) for each column that a category uses
    compartments: Floats | None = None  # (D, L) as stated; NaN where they follow from the capacity
    sized_for_service: Flags | None = None  # (D,) the capacities follow from the compartments and `service_level`
    opening_cost: Floats | None = None  # (D, L) of building each level anew
    closing_cost: Floats | None = None  # (D,)
    level_now: Offsets | None = None  # (D,) the level that `capacity_now` names, or -1
    # Each of the user's levels comes again for each choice of rented modules, whose mean rent is in `fixed_cost`.
    rented: Floats | None = None  # (D, L, S) compartments, beside the level's own
    most_turned_away: Floats | None = None  # (D, S) the share that the rules promise; 1 where they promise nothing
    van_parcel_cost: Floats | None = None  # (D,) what the vans' linear costs charge for a parcel at the site
    visit_cost: Floats | None = None  # (D,) and for visiting it, in a period
    level_charges: Floats | None = None  # (D, L) that one run adds to the costs; infinite for a level that it bars
    rival: Flags | None = None  # (D,) only where sites and rivals stand together, as in `Study.with_rivals`

    def __len__(self) -> int:
        return len(self.ids)

    def stated_levels(self, levels: Offsets) -> Offsets:
        """The user's level that each of these is, whatever it rents; -1 stays."""
        if self.rented is None:
            return levels
        stated_count = int(self.rented.any(axis=(0, 2)).argmax())
        return np.where(levels >= 0, levels % stated_count, -1)

    @property
    def levels_today(self) -> Offsets:
        """The network as it stands, (D,); -1 where there is no site. A kept site of unstated size is smallest."""
        stated = np.full(len(self), -1, np.int64) if self.level_now is None else self.level_now
        smallest = np.lexsort((self.fixed_cost, self.capacity, np.isinf(self.fixed_cost)))[:, 0]
        return np.where(self.kept & (stated < 0), smallest, stated)

    def only(self, chosen: Flags) -> "Sites":
        index = np.flatnonzero(chosen)

        def part(values: Any) -> Any:
            if isinstance(values, Mapping):
                return {name: column[index] for name, column in values.items()}
            if isinstance(values, tuple):
                return tuple(values[site] for site in index)
            return None if values is None else values[index]

        return Sites(**{one.name: part(getattr(self, one.name)) for one in fields(self)})

    def followed_by(self, others: "Sites") -> "Sites":
        def both(first: Any, second: Any) -> Any:
            if isinstance(first, Mapping):
                return {name: both(column, second[name]) for name, column in first.items()}
            if isinstance(first, tuple):
                return first + second
            return None if first is None or second is None else np.concatenate([first, second])

        return Sites(**{one.name: both(getattr(self, one.name), getattr(others, one.name)) for one in fields(self)})


@dataclass(frozen=True, eq=False, kw_only=True)
class Zones:
    ids: tuple[str, ...]
    home_cost: Floats  # (Z,)

    def __len__(self) -> int:
        return len(self.ids)


@dataclass(frozen=True, eq=False, kw_only=True)
class Demand:
    subzones: tuple[str, ...]
    zone: Indices  # (A,) ascending
    parcels: Floats  # (A, K), columns in the order of `Study.categories`
    coordinates: Floats | None = None  # (A, 2)
    mean_latitude: float = 0.0  # over the table's rows; scales east-west Manhattan distances


@dataclass(frozen=True, eq=False, kw_only=True)
class Rankings:
    """Preference lists: list q holds `sites[start[q]:start[q + 1]]`, those preferred to home, best first."""

    zone: Indices  # (Q,)
    parcels: Floats  # (Q,)
    start: Offsets  # (Q + 1,)
    sites: Indices

    def __len__(self) -> int:
        return len(self.zone)


@dataclass(frozen=True, eq=False, kw_only=True)
class PairTable:
    """Values for some cells of a matrix, sorted by row and then by column."""

    row: Indices
    column: Indices
    value: Floats

    def only_columns(self, chosen: Flags) -> "PairTable":
        """The table with the chosen columns alone, numbered anew."""
        cells = chosen[self.column]
        column = (np.cumsum(chosen) - 1).astype(np.int32)
        return PairTable(row=self.row[cells], column=column[self.column[cells]], value=self.value[cells])


@dataclass(frozen=True, eq=False, kw_only=True)
class SiteRule:
    """A `[[rules]]` table as N sets of sites. Set n is `sites[start[n]:start[n + 1]]`.

    A count or a promise has a set for each area. A spacing has cliques, of which one site each may open. A coverage
    has each distinct set of sites in reach of some demand, which may be empty.
    """

    name: str
    stated: Rule
    areas: tuple[str, ...]  # the values of `per`; ("",) without it
    area: Offsets  # (N,)
    start: Offsets  # (N + 1,)
    sites: Offsets
    share: Floats | None = None  # (N,) of its area's demand, for a coverage
    site_area: Offsets | None = None  # (D,) for a spacing; -1 where the site doesn't count

    @cached_property
    def owner(self) -> Offsets:
        """The set of each of `sites`."""
        return np.repeat(np.arange(len(self.area)), np.diff(self.start))

    def open_counts(self, is_open: Flags) -> Offsets:
        """(N,)"""
        return np.bincount(self.owner[is_open[self.sites]], minlength=len(self.area))

    def covered(self, is_open: Flags) -> Floats:
        """The share of each area's demand that these sites cover."""
        assert self.share is not None
        return np.bincount(self.area, self.share * (self.open_counts(is_open) > 0), len(self.areas)).astype(np.float64)


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangeLimit:
    """At most so many sites may open or close."""

    most: int
    before: Flags  # (D,) the sites that are open with no change

    def used_by(self, is_open: Flags) -> int:
        return int((is_open != self.before).sum())


class AddedSite(NamedTuple):
    """A candidate that the study's tables lack."""

    site: str
    place: tuple[float, float]  # in the study's coordinates
    type: str
    like: str = ""  # a site of the tables, whose own sizes, costs and attributes it has


@dataclass(frozen=True, eq=False, kw_only=True)
class Origin:
    """How a study was given, so that it can be read again with changes. No plan depends on it."""

    settings: Mapping[str, Any]  # shaped like `study.toml`
    path: Path | None = None  # of that file; None for DataFrames
    frames: Mapping[str, Any] | None = None  # the grid of each DataFrame, by its table
    added_sites: tuple[AddedSite, ...] = ()
    split_by_share: bool  # whether the demand table lacks a category column
    site_dates: Mapping[str, Mapping[str, str]]  # `opened` or `closed` -> site -> the cell, as yet unchecked
    site_rows: tuple[str, ...] = ()  # the ids, in the order of the sites table
    site_columns: tuple[tuple[str, NDArray[Any]], ...] = ()  # the heading and cells of its columns that no plan reads
    subzone_columns: pd.DataFrame | None = None  # likewise of the demand table, by subzone
    day_first: bool | None = None  # of those dates
    table_unit: str = ""  # "km" where the distances table was converted to it
    notes: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Study:
    """Demand, candidate sites and costs. Make one with `read_study` or `study_from_frames`."""

    name: str
    sites: Sites
    zones: Zones
    demand: Demand | None = None  # exactly one of `demand` and `rankings` is set
    rankings: Rankings | None = None
    choice: Choice = field(default_factory=Choice)
    categories: Mapping[str, Category] = field(default_factory=dict)
    limits: Limits = field(default_factory=Limits)
    rules: tuple[SiteRule, ...] | None = None
    change_limit: ChangeLimit | None = None  # of one run, and in no file
    known_plans: tuple[Offsets, ...] | None = None  # the levels (D,) of plans that a run must be no worse than
    money: Money | None = None  # None where all are the defaults
    factors: Factors | None = None  # likewise. All other fields have them applied
    site_costs: PairTable | None = None  # site × zone
    distances: PairTable | None = None  # subzone × site
    rivals: Sites | None = None  # other carriers' points: always there, and no part of any plan
    rival_distances: PairTable | None = None  # subzone × rival, beside `distances`
    ranked_rival: Indices | None = None  # (Q,) the rival at which each of `rankings` ends; -1 for home
    # With vans, `zones` and `sites` hold linear costs that stand in for theirs near some plan.
    vans: Fleet | None = None
    operations: Operations | None = None  # None where all are the defaults
    coverage: tuple[float, ...] | None = None  # the distances under [report], ascending
    fitted: Mapping[str, Fitted] | None = None  # how sure the coefficients are, if `fit` gave them
    geographic: bool = False
    # The system of x and y, where it is known. Beside `geographic`, the one whose unit distances keep.
    projection: Projection | None = None
    streets: Streets | None = None
    warnings: tuple[str, ...] = ()  # about input that is valid but surely a mistake
    files: tuple[Path, ...] | None = None  # that it was read from, which no result may replace
    origin: Origin | None = None

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.sites)} sites, {len(self.zones)} zones>"

    @property
    def running(self) -> Operations:
        return self.operations or Operations()

    @property
    def plans_for_days(self) -> bool:
        """If so, parcels are those of a mean period, over the seasons and at the peak."""
        return self.running.plan_for == "days"

    @property
    def passes_on(self) -> bool:
        """Whether plans count on parcels that overflow to the next site."""
        return self.plans_for_days and self.running.overflow == "next"

    @property
    def is_random(self) -> bool:
        """Whether choices have a random term, so that a sample of them has an error."""
        return self.demand is not None and self.choice.model != "nearest"

    @property
    def georeferenced(self) -> bool:
        return self.geographic or self.projection is not None

    @property
    def length_unit(self) -> str:
        """Of distances between coordinates, such as "km" or "m"; "" where only the user knows it."""
        return self.projection.unit if self.projection else "km" * self.geographic

    @property
    def distance_unit(self) -> str:
        if self.distances is None or self.choice.metric == "walking":
            return self.length_unit
        return self.origin.table_unit if self.origin else ""

    @property
    def notes(self) -> tuple[str, ...]:
        """What reading did as asked, such as how many rows a filter kept."""
        return self.origin.notes if self.origin else ()

    @property
    def added_sites(self) -> tuple[AddedSite, ...]:
        return self.origin.added_sites if self.origin else ()

    def in_degrees(self, points: Floats) -> Floats:
        """Coordinates of a georeferenced study as latitude and longitude."""
        return points if self.geographic or self.projection is None else to_degrees(points, self.projection.crs)

    @cached_property
    def with_rivals(self) -> "Study":
        """The study as customers see it: its sites are our D and then the V rivals. It serves choices, never costs."""
        if self.rivals is None:
            return self
        count = len(self.sites)
        table = self.distances
        sites = replace(self.sites.followed_by(self.rivals), rival=np.arange(count + len(self.rivals)) >= count)
        if table is not None and (theirs := self.rival_distances) is not None:
            row = np.append(table.row, theirs.row)
            column = np.append(table.column, theirs.column + np.int32(count))
            order = np.argsort(row, kind="stable")
            table = PairTable(row=row[order], column=column[order], value=np.append(table.value, theirs.value)[order])
        return replace(self, sites=sites, distances=table, rivals=None, rival_distances=None)

    @cached_property
    def rivals_alone(self) -> "Study | None":
        """The study with the rivals in place of its sites, for their distances and utilities."""
        if self.rivals is None:
            return None
        return replace(self, sites=self.rivals, distances=self.rival_distances, rivals=None, rival_distances=None)

    @cached_property
    def zone_parcels(self) -> Floats:
        """Parcels of each zone, (Z,)."""
        if self.demand is not None:
            zone = self.demand.zone
            parcels = self.demand.parcels.sum(axis=1)
        else:
            assert self.rankings is not None
            zone = self.rankings.zone
            parcels = self.rankings.parcels
        return np.bincount(zone, parcels, len(self.zones)).astype(np.float64)

    @cached_property
    def baseline_cost(self) -> float:
        """The cost of delivering every parcel to its home."""
        if self.vans is not None:
            return self.vans.baseline_cost
        return float((self.zone_parcels * self.zones.home_cost).sum())

    def with_minima(self, min_demand: Floats) -> "Study":
        return replace(self, sites=replace(self.sites, min_demand=min_demand))

    def without_promise_at(self, chosen: Flags) -> "Study":
        """For a search. The rules still say what was asked for."""
        promised = self.sites.most_turned_away
        eased = None if promised is None else np.where(chosen[:, None], 1.0, promised)
        return replace(self, sites=replace(self.sites, most_turned_away=eased))

    def with_linear_costs(self, costs: LinearCosts) -> "Study":
        sites = replace(self.sites, cost_factor=np.zeros(len(self.sites)))
        sites = replace(sites, van_parcel_cost=costs.at_site, visit_cost=costs.visits)
        return replace(self, sites=sites, zones=replace(self.zones, home_cost=costs.home))

    def parcel_cost(self, site: Indices, zone: Indices) -> Floats:
        """The cost of serving one parcel of `zone[i]` at `site[i]`."""
        cost = self.sites.cost_factor[site] * self.zones.home_cost[zone] + self.sites.handling_cost[site]
        if self.sites.van_parcel_cost is not None:
            cost += self.sites.van_parcel_cost[site]
        if self.site_costs is None or not len(self.site_costs.value):
            return cost
        given = self.site_costs.row.astype(np.int64) * len(self.zones) + self.site_costs.column
        wanted = site.astype(np.int64) * len(self.zones) + zone
        position = np.minimum(np.searchsorted(given, wanted), len(given) - 1)
        return np.where(given[position] == wanted, self.site_costs.value[position], cost)


def require_study(study: object) -> None:
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not {study!r:.60}; make one with read_study or study_from_frames")
