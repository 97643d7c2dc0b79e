"""Which sites lie within `overflow_distance` of each other."""

from dataclasses import replace

import numpy as np

from ..arrays import Flags
from ..choice.expected_demand import with_only
from ..errors import InputError
from ..study.distances import distances_from
from ..study.schema import Operations
from ..study.study import Demand, Study

_BLOCK = 1024


def within_reach(study: Study, is_open: Flags, operations: Operations) -> Flags | None:
    """(D, D) over the open sites, by the study's metric; None where overflow may go any distance."""
    if operations.overflow == "home" or operations.overflow_distance is None or not is_open.any():
        return None
    if study.sites.coordinates is None:
        raise InputError(
            "operations.overflow_distance is measured between sites, which have no coordinates; "
            "add lat and lon, or x and y, to the sites table"
        )
    seen = with_only(study, is_open)
    points = study.sites.coordinates[is_open]
    # A study of rankings has no demand, whose latitude scales Manhattan distances.
    at_sites = Demand(
        subzones=seen.sites.ids,
        zone=np.zeros(len(points), np.int32),
        parcels=np.zeros((len(points), 0)),
        coordinates=points,
        mean_latitude=float(points[:, 0].mean()),
    )
    limit = operations.overflow_distance * (1 + 1e-9)
    between = replace(seen, demand=at_sites, choice=seen.choice.model_copy(update={"max_distance": limit}))
    blocks = (points[first : first + _BLOCK] for first in range(0, len(points), _BLOCK))
    reach = np.concatenate([distances_from(between, block) <= limit for block in blocks])
    np.fill_diagonal(reach, True)
    return reach
