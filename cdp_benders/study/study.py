"""A checked study, as arrays.

Sites, zones, categories and subzones are sorted by id (subzones by zone first), so that the order of a table's rows
never changes a result. Shapes use D sites, L levels, Z zones, A subzones, K categories and Q rankings.
Coordinates are (x, y), or (lat, lon) where `Study.geographic` is set.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from functools import cached_property
from pathlib import Path

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets
from ..errors import InputError
from .schema import Category, Choice, Limits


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

    def __len__(self) -> int:
        return len(self.ids)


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
    site_costs: PairTable | None = None  # site × zone
    distances: PairTable | None = None  # subzone × site
    geographic: bool = False
    warnings: tuple[str, ...] = ()  # about input that is valid but surely a mistake
    files: tuple[Path, ...] | None = None  # that it was read from, which no result may replace

    def __repr__(self) -> str:
        return f"<Study {self.name!r}: {len(self.sites)} sites, {len(self.zones)} zones>"

    @cached_property
    def zone_parcels(self) -> Floats:
        """Parcels of each zone, (Z,)."""
        if self.demand is not None:
            zone, parcels = self.demand.zone, self.demand.parcels.sum(axis=1)
        else:
            assert self.rankings is not None
            zone, parcels = self.rankings.zone, self.rankings.parcels
        return np.bincount(zone, parcels, len(self.zones)).astype(np.float64)

    @cached_property
    def baseline_cost(self) -> float:
        """The cost of delivering every parcel to its home."""
        return float((self.zone_parcels * self.zones.home_cost).sum())

    def parcel_cost(self, site: Indices, zone: Indices) -> Floats:
        """The cost of serving one parcel of `zone[i]` at `site[i]`."""
        cost = self.sites.cost_factor[site] * self.zones.home_cost[zone] + self.sites.handling_cost[site]
        if self.site_costs is None or not len(self.site_costs.value):
            return cost
        given = self.site_costs.row.astype(np.int64) * len(self.zones) + self.site_costs.column
        wanted = site.astype(np.int64) * len(self.zones) + zone
        position = np.minimum(np.searchsorted(given, wanted), len(given) - 1)
        return np.where(given[position] == wanted, self.site_costs.value[position], cost)


def require_study(study: object) -> None:
    if not isinstance(study, Study):
        raise InputError(f"expected a Study, not {study!r:.60}; make one with read_study or study_from_frames")
