"""The time that a result needs once the search is over. The rates are those of a slow machine with two cores."""

from dataclasses import replace

import numpy as np

from ..runtime.clock import Clock
from ..study.study import Study
from .outlook import outlook_seconds
from .result import Result

_SECONDS_A_ROW = 4e-6  # of a CSV file
_SECONDS_A_COPIED_ROW = 1e-5  # in the workbook and the GeoPackage together, which repeat those files
_USUAL_FLOWS = 250_000
# The copies and the roll-out each get time of their own if they need no more than this share of the run.
_OPTIONAL_SHARE = 0.1
# The copies are left out only if they would take longer than the first, and overrun the limit by more than the second.
_BRIEF_SECONDS = 1.0
_GRACE_SECONDS = 0.4
# Further flows get this share of the time that seems to be left, since a machine may be slower than the rates.
_SURE_SHARE = 0.6
_SECONDS_AFTER_A_SIGNAL = 8.0


def seconds_to_report(study: Study, exact: bool, time_limit: float) -> float:
    """For the outlook, the roll-out and the files, before the plan is known."""
    sites = len(study.sites)
    flows = min(sites * len(study.zones), _USUAL_FLOWS) * exact
    rollout = (4.2e-4 if exact else 1.5e-4) * sites + 8e-4 * min(sites, 1000)
    affordable = max(_BRIEF_SECONDS, _OPTIONAL_SHARE * time_limit)
    optional = sum(seconds for seconds in (rollout, _seconds_to_copy(study, flows)) if seconds <= affordable)
    return 0.3 + outlook_seconds(study) + _seconds_for_files(study, flows) + optional


def seconds_to_write(result: Result) -> float:
    flows = min(_flow_count(result), result._most_flows or np.inf)
    return _seconds_for_files(result.study, flows) + _seconds_to_copy(result.study, flows) * result._writes_copies


def fitted_to_time(result: Result, clock: Clock) -> Result:
    """The result, less the smallest flows and then the copies of its tables, if the clock leaves no time for them."""
    study = result.study
    left = clock.time_limit + _GRACE_SECONDS - clock.elapsed - outlook_seconds(study)
    if clock.stop.is_set():
        left = min(left, _SECONDS_AFTER_A_SIGNAL)
    flows = _flow_count(result)
    fewest = min(flows, _USUAL_FLOWS)
    spare = left - _seconds_for_files(study, fewest)
    copies = _seconds_to_copy(study, fewest)
    writes_copies = copies <= max(spare, _BRIEF_SECONDS)
    unused = max(0.0, spare - _GRACE_SECONDS - copies * writes_copies)
    further = _SURE_SHARE * unused / (_SECONDS_A_ROW + _SECONDS_A_COPIED_ROW * writes_copies)
    most_flows = int(min(flows, fewest + further))
    if most_flows < flows:
        note = f"Time was short, so the table of flows has at most the {most_flows:,} largest."
        result = replace(result, _most_flows=most_flows, notes=(*result.notes, note))
    if not writes_copies:
        note = "Time was short, so there is no workbook and no GeoPackage. The CSV files have the same tables."
        result = replace(result, _writes_copies=False, notes=(*result.notes, note))
    return result


def _flow_count(result: Result) -> int:
    return int(np.count_nonzero(result._plan.demand))


def _row_count(study: Study, flows: float) -> float:
    """A site's row counts four times, since it has many columns."""
    subzones = len(study.demand.subzones) if study.demand else 0
    return 4 * len(study.sites) + len(study.zones) + subzones + flows


def _seconds_for_files(study: Study, flows: float) -> float:
    """All but the copies. The first thousands of sites are in the page's tables."""
    sites = len(study.sites)
    return 0.4 + 3e-4 * min(sites, 2000) + 1e-4 * sites + _SECONDS_A_ROW * _row_count(study, flows)


def _seconds_to_copy(study: Study, flows: float) -> float:
    return _SECONDS_A_COPIED_ROW * _row_count(study, flows)
