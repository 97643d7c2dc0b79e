"""A plan's cost under the van model, from the linear costs that stand in for it."""

import numpy as np

from ..arrays import Flags, Floats
from ..study.fleet import Loads
from .problem import Problem


def loads_of(problem: Problem, is_open: Flags, served: Floats) -> Loads:
    """From the parcels `served` (P,)."""
    from_zone = np.bincount(problem.pair_zone, served, len(problem.study.zones)).astype(np.float64)
    at_site = np.bincount(problem.economics.pair_site, served, problem.site_count).astype(np.float64)
    return Loads(from_zone, at_site, is_open)


def van_correction(problem: Problem, is_open: Flags, served: Floats) -> float:
    """What the vans truly save, less what the problem's linear costs say that they do. It is 0 without vans."""
    study = problem.study
    sites = study.sites
    if study.vans is None:
        return 0.0
    assert sites.van_parcel_cost is not None
    assert sites.visit_cost is not None
    loads = loads_of(problem, is_open, served)
    linear = (
        loads.from_zone @ study.zones.home_cost - loads.at_site @ sites.van_parcel_cost - sites.visit_cost @ is_open
    )
    return study.vans.baseline_cost - study.vans.cost(loads) - float(linear)
