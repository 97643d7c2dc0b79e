"""The time that a result needs once the search is over. The rates are those of a slow machine with two cores."""

from dataclasses import replace

import numpy as np

from ..runtime.clock import Clock
from ..study.study import Study
from .outlook import outlook_seconds
from .result import Result

_SECONDS_A_FLOW = 3e-6
_USUAL_FLOWS = 250_000
# The workbook takes this share of the time for the files.
_WORKBOOK_SHARE = 0.5
_GRACE_SECONDS = 1.0


def seconds_to_write(study: Study, exact: bool) -> float:
    """For the files. The first thousands of sites are in the page's tables."""
    sites = len(study.sites)
    subzones = len(study.demand.subzones) if study.demand else 0
    flows = min(sites * len(study.zones), _USUAL_FLOWS) * exact
    return 0.3 + 2e-5 * subzones + 4e-4 * min(sites, 2000) + 1.5e-4 * sites + _SECONDS_A_FLOW * flows


def seconds_to_report(study: Study, exact: bool) -> float:
    """For the outlook, the roll-out and the files."""
    sites = len(study.sites)
    rollout = 1.5e-4 * sites + 8e-4 * min(sites, 1000)
    return 0.3 + outlook_seconds(study) + rollout + seconds_to_write(study, exact)


def fitted_to_time(result: Result, clock: Clock) -> Result:
    """The result, less the workbook and the smallest flows if the run's clock leaves no time for them."""
    left = clock.time_limit - clock.elapsed + _GRACE_SECONDS
    usual = seconds_to_write(result.study, result.method == "exact")
    flows = int(np.count_nonzero(result._plan.demand))
    beyond_usual = _SECONDS_A_FLOW * max(0, flows - _USUAL_FLOWS)
    if usual + beyond_usual + outlook_seconds(result.study) <= max(left, 3 * _GRACE_SECONDS):
        return result
    most_flows = _USUAL_FLOWS + int(max(0.0, left - usual - outlook_seconds(result.study)) / _SECONDS_A_FLOW / 2)
    skips_workbook = usual > max(left, _GRACE_SECONDS / _WORKBOOK_SHARE)
    notes = list(result.notes)
    if flows > most_flows:
        notes.append(f"Time was short, so the table of flows has at most the {most_flows:,} largest.")
    if skips_workbook:
        notes.append("Time was short, so there is no workbook. The CSV files have the same tables.")
    return replace(result, _most_flows=most_flows, _skips_workbook=skips_workbook, notes=tuple(notes))
