"""The sites that customers could choose, and when."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..choice.expected_demand import with_only
from ..errors import InputError
from ..study.distances import distance_block, distances_from
from ..study.faults import Faults, listed, quoted
from ..study.study import Sites, Study
from .dates import NO_DAY, read_days

# From some places, given by their positions, to each site; infinite out of reach.
Distances = Callable[[Offsets], Floats]

# Parcels come in bunches, so a site this near its capacity turns some away.
FULL = 0.95
NEVER_THERE = "give it the status open or a capacity_now, or a closed date if it has gone"


@dataclass(frozen=True, eq=False, kw_only=True)
class Market:
    study: Study  # with these sites alone, rivals among them
    rival: Flags  # (D,)
    capacity: Floats  # (D,) infinite where none is known
    opened: Floats  # (D,) the first day, or -inf
    closed: Floats  # (D,) the last day, or inf

    @property
    def sites(self) -> Sites:
        return self.study.sites

    def only(self, chosen: Flags) -> "Market":
        return Market(
            study=with_only(self.study, chosen),
            rival=self.rival[chosen],
            capacity=self.capacity[chosen],
            opened=self.opened[chosen],
            closed=self.closed[chosen],
        )

    def from_points(self, points: Floats) -> Distances:
        if self.study.choice.metric == "walking":
            return distances_from(self.study, points).__getitem__
        return lambda places: distances_from(self.study, points[places])

    def from_subzones(self) -> Distances:
        assert self.study.demand is not None
        if has_table(self.study):
            return lambda places: np.concatenate([distance_block(self.study, one, one + 1) for one in places.tolist()])
        assert self.study.demand.coordinates is not None
        return self.from_points(self.study.demand.coordinates)

    def spells(self, days: Offsets) -> tuple[Offsets, Flags]:
        """Each day's spell, in which no site opens or closes; and by spell, the sites that were there."""
        starts = np.unique([-np.inf, *self.opened, *(self.closed + 1)])[:, None]
        return starts[:, 0].searchsorted(days, "right") - 1, (self.opened <= starts) & (starts <= self.closed)


def has_table(study: Study) -> bool:
    """Whether distances are known from subzones alone. A study's walks don't count: its coefficients cut them."""
    return study.distances is not None and study.choice.metric != "walking"


def existing_sites(study: Study, faults: Faults, *, dated: bool) -> Market:
    """Today's sites and the rivals. Where orders are `dated`, also the sites that have closed."""
    everyone = study.with_rivals
    sites = everyone.sites
    rival = np.zeros(len(sites), bool) if sites.rival is None else sites.rival
    opened = np.full(len(sites), -np.inf)
    closed = np.full(len(sites), np.inf)
    if dated:
        _fill_days(opened, study, "opened", faults)
        _fill_days(closed, study, "closed", faults)
        if (backwards := closed < opened).any():
            faults.add(f"these sites closed before they opened: {listed(sites.only(backwards).ids)}")
    # A site of unstated size is known to be full only at its largest.
    capacity = np.where(sites.kept, sites.capacity.max(axis=1), np.inf)
    if sites.level_now is not None:
        capacity = np.where(sites.level_now >= 0, sites.capacity[np.arange(len(sites)), sites.level_now], capacity)
    exists = (sites.levels_today >= 0) | rival | np.isfinite(closed)
    if not (exists & ~rival).any():
        raise InputError(
            "the study has no site that exists, so customers had none to choose; "
            "give today's sites the status open, or a capacity_now"
        )
    return Market(study=everyone, rival=rival, capacity=capacity, opened=opened, closed=closed).only(exists)


def _fill_days(days: Floats, study: Study, column: str, faults: Faults) -> None:
    assert study.origin is not None
    cells = study.origin.site_dates.get(column, {})
    place = {site: position for position, site in enumerate(study.with_rivals.sites.ids)}
    read, cause = read_days(list(cells.values()), "sites", study.origin.day_first)
    days[[place[site] for site in cells]] = read
    if (read == NO_DAY).any():
        site = list(cells)[int((read == NO_DAY).argmax())]
        faults.add(
            f"the sites table, site {quoted(site)}, column {column!r}: {quoted(cells[site])} {cause}. "
            f'If this column holds no dates, set {column} = "" under [columns.sites]'
        )
        raise faults.error()
