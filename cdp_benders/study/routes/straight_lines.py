"""Given distances against the straight lines between their ends, which show a table that was misread.

The distances may be minutes, may follow ferries and detours, and may start anywhere in a large subzone. So only what
none of those explains is warned of.
"""

from functools import cached_property
from typing import Any

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ..faults import quoted
from ..geography.systems import in_space, straight_line
from ..study import Study

_PAIRS_TRIED = 200_000
# A router moves each end to a street, and so may shorten a route by this much.
_SNAPPING_KM = 0.5
# The shares of the straight line between which a length can lie, and of the usual pace below which a time can't.
_LEAST_DETOUR = 0.5
_MOST_DETOUR = 50
_LEAST_PACE = 0.01
# Ends this close should have a route: always, where one has few gaps in the table, and where both have.
_SAME_SPOT_KM = 0.005
_NEXT_DOOR_KM = 0.05
_NEARBY_KM = 0.3
_FEW_GAPS = 0.1
_NEIGHBOURS_TRIED = 3
# Real routes agree with straight lines far better, given enough pairs whose lines differ by enough.
_LEAST_CORRELATION = 0.3
_FEWEST_COMPARISONS = 30
_LEAST_LOG_SPREAD = 0.25


def contradictions(study: Study, source: str) -> list[str]:
    """Warnings about the study's distances table, which was read from `source`."""
    if study.demand is None or study.distances is None or not len(study.distances.value):
        return []
    if study.demand.coordinates is None or study.sites.coordinates is None:
        return []
    lines = _Lines(study, _in_km(study, study.demand.coordinates), _in_km(study, study.sites.coordinates))
    # A table with one of these faults would also show the later ones.
    misfit = lines.wrong_scale() or lines.mixed_up() or lines.too_short()
    return [f"{source}: {cause}" for cause in (misfit, lines.near_but_unreached()) if cause]


def _in_km(study: Study, points: Floats) -> Floats:
    """Points between which a straight line is in km, unless the study's coordinates are plain."""
    if study.geographic:
        return in_space(points)
    return points * (study.projection.kilometres if study.projection else 1.0)


def _tree(points: Floats) -> Any:
    from scipy.spatial import KDTree

    return KDTree(points, balanced_tree=False)


class _Lines:
    """Some of the table's pairs, each with its straight line."""

    def __init__(self, study: Study, homes: Floats, sites: Floats) -> None:
        assert study.distances is not None
        assert study.demand is not None
        self.study = study
        self.table = study.distances
        self.demand = study.demand
        self.homes = homes
        self.sites = sites
        count = len(self.table.value)
        # Not every nth pair, which could be the same site's each time.
        tried = np.random.default_rng(0).choice(count, min(count, _PAIRS_TRIED), replace=False, shuffle=False)
        self.home = self.table.row[tried]
        self.site = self.table.column[tried]
        self.given = self.table.value[tried]
        self.line = straight_line(homes[self.home], sites[self.site])
        self.is_length = study.georeferenced and study.distance_unit == "km"
        self.slack = _SNAPPING_KM if study.georeferenced else 0.0

    @cached_property
    def pace(self) -> float:
        """The usual distance for a unit of straight line; NaN if all lines are too short to tell."""
        long = self.line > self.slack
        return float(np.median(self.given[long] / self.line[long])) if long.any() else np.nan

    def wrong_scale(self) -> str | None:
        if self.pace == 0:
            return "most distances are 0, though their ends lie apart; check that the router's map covers the study"
        if self.is_length and (self.pace < _LEAST_DETOUR / 2 or self.pace > _MOST_DETOUR):
            return (
                f"the distances are typically {self.pace:.3g} times the straight line between their ends; "
                "check unit under [files.distances], and that the table is for these subzones and sites"
            )
        return None

    def mixed_up(self) -> str | None:
        """Whether a subzone's farther sites are no farther in the table."""
        counts = np.bincount(self.home)
        comparisons = len(self.home) - np.count_nonzero(counts)
        if comparisons < _FEWEST_COMPARISONS or not self.line.any() or not self.given.any():
            return None

        def within_subzones(values: Floats) -> Floats:
            logs = np.log(values + 0.1 * values[values > 0].mean())
            return logs - (np.bincount(self.home, logs) / np.maximum(counts, 1))[self.home]

        # A number that stands for no route would drown the rest.
        given = within_subzones(np.minimum(self.given, 10 * np.median(self.given[self.given > 0])))
        line = within_subzones(self.line)
        if line @ line < comparisons * _LEAST_LOG_SPREAD**2:
            return None
        if given @ line >= _LEAST_CORRELATION * np.sqrt((given @ given) * (line @ line)):
            return None
        return (
            "the distances don't grow with the straight lines between their ends, so the ids seem mixed up; check "
            "that the table numbers its points as the study does, subzone and site under [columns.distances], "
            "and rows under [files.distances]"
        )

    def too_short(self) -> str | None:
        # Plain coordinates may be a mere sketch.
        if not self.study.georeferenced:
            return None
        least = _LEAST_DETOUR if self.is_length else _LEAST_PACE * self.pace
        short = np.flatnonzero(self.given < least * (self.line - 2 * self.slack))
        if not len(short):
            return None
        # People may live anywhere in a subzone, which reaches about as far as its neighbours.
        reach = _tree(self.homes).query(self.homes[self.home[short]], [min(_NEIGHBOURS_TRIED + 1, len(self.homes))])[0]
        short = short[self.given[short] < least * (self.line[short] - 2 * self.slack - reach[:, 0])]
        if not len(short):
            return None
        worst = short[self.line[short].argmax()]
        return (
            f"some distances are shorter than a route can be: {self._pair(self.home[worst], self.site[worst])} lie "
            f"{self.line[worst]:,.4g} km apart, but have {self.given[worst]:.4g}; "
            "check their ids and places, and that the router's map covers them. "
            "If that number means that there is no route, list it in missing under [files.distances]"
        )

    def near_but_unreached(self) -> str | None:
        """QNEAT3, for one, finds no route between points that join the network at the same vertex."""
        table = self.table
        if len(table.value) == len(self.homes) * len(self.sites):
            return None
        scale = float(self.study.georeferenced)
        nearest = range(1, _NEIGHBOURS_TRIED + 1)
        apart, sites = _tree(self.sites).query(self.homes, nearest, distance_upper_bound=scale * _NEARBY_KM + 1e-9)
        home, rank = np.nonzero(np.isfinite(apart))
        site = sites[home, rank]
        apart = apart[home, rank]
        # An island, or a table that ends at some distance, lacks many pairs, and across a river even close ones.
        sites_lacked = len(self.sites) - np.bincount(table.row, minlength=len(self.homes))[home]
        homes_lacked = len(self.homes) - np.bincount(table.column, minlength=len(self.sites))[site]
        home_is_served = sites_lacked <= max(2, _FEW_GAPS * len(self.sites))
        site_is_served = homes_lacked <= max(2, _FEW_GAPS * len(self.homes))
        is_odd = (home_is_served & site_is_served) | (apart <= _SAME_SPOT_KM)
        is_odd |= (home_is_served | site_is_served) & (apart <= _NEXT_DOOR_KM)
        matters = self.demand.parcels[home].any(axis=1) & ~self.study.sites.ruled_out[site]
        odd = np.flatnonzero(is_odd & matters)
        odd = odd[~self._has_pairs(home[odd], site[odd])]
        if not len(odd):
            return None
        closest = odd[apart[odd].argmin()]
        return (
            f"{len(odd):,} pair(s) lie side by side but have no distance, and so are out of reach, such as "
            f"{self._pair(home[closest], site[closest])}; some routers give none where both points join a street "
            "at one spot, so fill in a short distance for them"
        )

    def _has_pairs(self, home: Offsets, site: Offsets) -> Flags:
        keys = self.table.row.astype(np.int64) << 32 | self.table.column
        wanted = home.astype(np.int64) << 32 | site
        return np.asarray(keys[np.minimum(keys.searchsorted(wanted), len(keys) - 1)] == wanted)

    def _pair(self, home: int, site: int) -> str:
        return f"subzone {quoted(self.demand.subzones[home])} and site {quoted(self.study.sites.ids[site])}"
