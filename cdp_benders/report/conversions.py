"""How a study's compartments and its sizes in parcels follow from each other."""

from typing import NamedTuple

import numpy as np

from ..study.compartments import mean_stay
from ..study.study import Study
from .wording import count, exact, precise


class Conversion(NamedTuple):
    kind: str
    compartments: float
    capacity: float
    basis: str


def of_levels(study: Study) -> list[Conversion]:
    """One for each distinct level that states compartments. A plan for days needs no conversion."""
    sites = study.sites
    found = set()
    if sites.compartments is None or study.plans_for_days:
        return []
    promised = study.running.service_level or 0.0
    for site, level in np.argwhere(np.isfinite(sites.fixed_cost) & ~np.isnan(sites.compartments)):
        basis = "Both are given"
        if sites.sized_for_service is not None and sites.sized_for_service[site]:
            basis = f"The largest demand of which {exact(100 * promised)}% fits"
        found.add(Conversion(sites.types[site], sites.compartments[site, level], sites.capacity[site, level], basis))
    return sorted(found)


def note(study: Study) -> str:
    operations = study.running
    return (
        f"A period has {count(operations.days, 'day')}{', of unequal weight' * bool(operations.weekdays)}, and a "
        f"parcel takes up a compartment for {precise(mean_stay(operations))} days on average. The plan counts parcels "
        "over the whole period, and sends home those that don't fit. The simulate command runs it day by day."
    )
