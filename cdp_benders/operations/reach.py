"""Which sites lie within `overflow_distance` of each other."""

import numpy as np

from ..arrays import Flags
from ..errors import InputError
from ..study.neighbours import sites_near_each_other
from ..study.schema import Operations
from ..study.study import Study


def within_reach(study: Study, is_open: Flags, operations: Operations) -> Flags | None:
    """(D, D) over the open sites, by the study's metric; None where overflow may go any distance."""
    if operations.overflow == "home" or operations.overflow_distance is None or not is_open.any():
        return None
    if study.sites.coordinates is None:
        raise InputError(
            "operations.overflow_distance is measured between sites, which have no coordinates; "
            "add lat and lon, or x and y, to the sites table"
        )
    pairs = sites_near_each_other(study, is_open, operations.overflow_distance)
    place = np.cumsum(is_open) - 1
    reach = np.eye(int(is_open.sum()), dtype=bool)
    reach[place[pairs.first], place[pairs.second]] = True
    return reach | reach.T
