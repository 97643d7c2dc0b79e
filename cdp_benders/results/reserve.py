"""The time that a result needs once the search is over. The rates are those of a slow machine with two cores."""

from ..study.study import Study
from .outlook import outlook_seconds


def seconds_to_write(study: Study, exact: bool) -> float:
    """For the files. Each site is on the map, and the first thousands are in the page's tables."""
    sites = len(study.sites)
    subzones = len(study.demand.subzones) if study.demand else 0
    flows = min(sites * len(study.zones), 250_000) * exact
    return 0.3 + 2e-5 * subzones + 4e-4 * min(sites, 2000) + 1.5e-4 * sites + 3e-6 * flows


def seconds_to_report(study: Study, exact: bool) -> float:
    """For the outlook, the roll-out and the files."""
    sites = len(study.sites)
    rollout = (4e-4 if exact else 1.5e-4) * sites + (2e-3 if exact else 8e-4) * min(sites, 1000)
    return 0.3 + outlook_seconds(study) + rollout + seconds_to_write(study, exact)
