"""Distances from subzones to sites, a block of subzones at a time."""

import math

import numpy as np

from ..arrays import Floats, Offsets
from ..errors import InputError
from ..runtime.memory import require_memory
from . import limits
from .faults import Faults, listed
from .geography.systems import EARTH_RADIUS_KM, great_circle, straight_line
from .study import PairTable, Study

# A site with these odds against home delivery is as good as out of reach.
_VANISHING_ODDS = 1e-7
_FAR_FROM_STREETS_KM = 0.25
_KM_A_DEGREE = math.radians(EARTH_RADIUS_KM)


def distance_term(distance: Floats, term: str) -> Floats:
    """What the `distance` coefficient multiplies."""
    return np.log1p(distance) if term == "log" else distance


def distance_block(study: Study, first: int, stop: int) -> Floats:
    """Distances from subzones `first` to `stop - 1` to every site, (stop - first, D); infinite when out of reach."""
    if study.distances is not None:
        return _within_reach(study, _from_table(study.distances, first, stop, len(study.sites)))
    assert study.demand is not None
    assert study.demand.coordinates is not None
    return distances_from(study, study.demand.coordinates[first:stop])


def distances_from(study: Study, points: Floats, chosen: Offsets | slice = slice(None)) -> Floats:
    """Distances by the study's metric from any points, in its coordinates, to the chosen sites, (points, sites).

    Along streets each call searches anew, so give many points at once.
    """
    assert study.sites.coordinates is not None
    if study.choice.metric != "walking":
        return _within_reach(study, _direct(study, points, study.sites.coordinates[chosen]))
    assert study.streets is not None
    assert study.streets.network is not None
    require_memory(8 * len(points) * len(study.sites), f"Walking from {len(points):,} places", "Use fewer of them.")
    network = study.streets.network
    block = np.full((len(points), len(study.sites)), np.inf)
    homes = network.join(points)
    sites = network.join(study.sites.coordinates)
    for home, site, length in network.walks(homes, sites, study.choice.max_distance or math.inf):
        block[home, site] = length
    return block[:, chosen]


def _within_reach(study: Study, block: Floats) -> Floats:
    if study.choice.max_distance is not None:
        block[block > study.choice.max_distance] = np.inf
    return block


def _from_table(table: PairTable, first: int, stop: int, site_count: int) -> Floats:
    rows = slice(*np.searchsorted(table.row, np.array([first, stop], table.row.dtype)))
    block = np.full((stop - first, site_count), np.inf)
    block[table.row[rows] - first, table.column[rows]] = table.value[rows]
    return block


def _direct(study: Study, here: Floats, there: Floats) -> Floats:
    if study.choice.metric != "manhattan":
        lengths = (great_circle if study.geographic else straight_line)(here[:, None], there)
    else:
        lengths, other = (np.abs(here[:, axis, None] - there[:, axis].copy()) for axis in (0, 1))
        if study.geographic:
            assert study.demand is not None
            np.minimum(other, 360 - other, out=other)
            lengths *= _KM_A_DEGREE
            other *= _KM_A_DEGREE * math.cos(math.radians(study.demand.mean_latitude))
        lengths += other
    return lengths / study.projection.kilometres if study.geographic and study.projection else lengths


def walking_table(study: Study, faults: Faults) -> PairTable:
    """The walks from subzones to sites that anyone would take."""
    streets = study.streets
    demand = study.demand
    sites = study.sites
    assert streets is not None
    assert streets.network is not None
    assert demand is not None
    ends = []
    for kind, ids, points in (
        ("subzones", demand.subzones, demand.coordinates),
        ("sites", sites.ids, sites.coordinates),
    ):
        assert points is not None
        ends.append(joined := streets.network.join(points))
        if len(far := np.flatnonzero(joined.leg > _FAR_FROM_STREETS_KM)):
            faults.warn(
                f"{streets.source}: these {kind} lie far from any street, up to {joined.leg.max():,.2f} km, which is "
                f"walked in a straight line: {listed(ids[place] for place in far[np.argsort(-joined.leg[far])])}"
            )
    blocks = []
    count = 0
    for home, site, length in streets.network.walks(ends[0], ends[1], _reach(study)):
        blocks.append((home.astype(np.int32), site.astype(np.int32), length))
        if (count := count + len(length)) > limits.MAX_ROWS["distances"]:
            raise InputError(
                f"{streets.source}: more than {limits.MAX_ROWS['distances']:,} walks are within reach, which is the "
                "limit; set max_distance under [choice], or use larger subzones"
            )
    row, column, value = map(np.concatenate, zip(*blocks, strict=True))
    del blocks
    order = np.argsort(row.astype(np.int64) << 32 | column)
    return PairTable(row=row[order], column=column[order], value=value[order])


def _reach(study: Study) -> float:
    """The distance at which even the most appealing site's odds vanish, or `max_distance` if that is less."""
    choice = study.choice
    reach = 0.0
    for category in study.categories.values():
        appeal = np.max(sum(weight * study.sites.attributes[name] for name, weight in category.attributes.items()))
        travel = (appeal - category.home - choice.scale * math.log(_VANISHING_ODDS)) / -category.distance
        # Under mixed logit some customers hardly mind distance.
        travel = math.inf if category.distance_sd else travel
        reach = max(reach, math.expm1(min(travel, 100)) if choice.distance_term == "log" else travel)
    return min(reach, choice.max_distance or math.inf)
