"""The time that a result's files need once the search is over, from the measured time of writing a small table."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from ..results.figures.figures import solution_of, with_solution
from ..results.figures.out_of_sample import estimate_cells
from ..results.figures.tables import listed_flows
from ..results.result import Result
from ..runtime.clock import Clock
from ..study.study import Study
from .spreadsheet import csv_bytes

_TIMED_ROWS = 3000
_TIMINGS = 4
# Work is counted in the rows of that table. The workbook and the GeoPackage together repeat each row so many times,
# and begin with so many. A site has many columns, and the first thousands of sites are in the page's tables too.
_COPIED_ROWS = 7.0
_COPIES_START = 120_000
_FILES_START = 420_000
_ROWS_A_SITE = 110
_ROWS_A_LISTED_SITE = 20
_LISTED_SITES = 2000
_CELLS_A_ROW = 80  # of the saving out of sample
_USUAL_FLOWS = 250_000
_FLOWS_A_SITE = 10
# The copies get time of their own if they need no more than this share of the run.
_COPIES_SHARE = 0.1
# The copies are left out only if they would take longer than the first, and overrun the limit by more than the second.
_BRIEF_SECONDS = 1.0
_GRACE_SECONDS = 0.4
# Further flows get this share of the time that seems to be left, since the estimates are rough.
_SURE_SHARE = 0.6
_SECONDS_AFTER_A_SIGNAL = 8.0


@dataclass(frozen=True)
class Reserve:
    study: Study
    seconds_a_row: float

    @classmethod
    def measured(cls, study: Study) -> "Reserve":
        numbers = np.random.default_rng(0).random((_TIMED_ROWS, 4))
        table = pd.DataFrame(numbers, columns=list("abcd")).assign(site=np.arange(_TIMED_ROWS) // 50)
        times = []
        for _ in range(_TIMINGS):
            clock = Clock()
            csv_bytes(table)
            times.append(clock.elapsed)
        # The first also loads Arrow's functions.
        return cls(study, float(np.mean(times[1:])) / _TIMED_ROWS)

    def seconds_to_report(self, exact: bool, time_limit: float) -> float:
        """Before the plan is known. The solver keeps back the time for the closed form's own figures."""
        flows = self._usual_flows
        copies = self._seconds_to_copy(flows)
        has_copies = copies <= max(_BRIEF_SECONDS, _COPIES_SHARE * time_limit)
        estimate = 0.0 if exact else self.seconds_a_row * estimate_cells(self.study) / _CELLS_A_ROW
        return estimate + self._seconds_for_files(flows) + copies * has_copies

    def fitted(self, result: Result, clock: Clock) -> tuple[Result, bool]:
        """The result, less its smallest flows if the clock leaves no time for them, and whether it does for the copies.

        Figures that are worked out on demand then keep to the clock, less the time for the files.
        """
        solution = replace(solution_of(result), clock=clock)
        clock.kept_back = self._seconds_for_files(self._usual_flows)
        # These come before any optional file.
        _ = solution.flips, solution.estimate
        left = clock.time_limit + _GRACE_SECONDS - clock.elapsed
        if clock.stop.is_set():
            left = min(left, _SECONDS_AFTER_A_SIGNAL)
        flows = len(listed_flows(solution.problem, solution.plan))
        fewest = min(flows, _USUAL_FLOWS)
        spare = left - self._seconds_for_files(fewest)
        copies = self._seconds_to_copy(fewest)
        has_copies = copies <= max(spare, _BRIEF_SECONDS)
        unused = max(0.0, spare - _GRACE_SECONDS - copies * has_copies)
        further = _SURE_SHARE * unused / (self.seconds_a_row * (1 + _COPIED_ROWS * has_copies))
        most_flows = int(min(flows, fewest + further))
        notes = list(result.notes)
        if most_flows < flows:
            notes.append(f"Time was short, so the table of flows has at most the {most_flows:,} largest.")
        if not has_copies:
            notes.append(
                "Time was short, so there is no workbook and no GeoPackage. The CSV files have the same tables."
            )
        clock.kept_back = self._seconds_for_files(most_flows) + self._seconds_to_copy(most_flows) * has_copies
        return with_solution(result, solution, most_flows, notes=tuple(notes)), has_copies

    @property
    def _usual_flows(self) -> int:
        return min(len(self.study.sites) * min(len(self.study.zones), _FLOWS_A_SITE), _USUAL_FLOWS)

    def _row_count(self, flows: int) -> int:
        study = self.study
        return 4 * len(study.sites) + len(study.zones) + (len(study.demand.subzones) if study.demand else 0) + flows

    def _seconds_for_files(self, flows: int) -> float:
        """All but the copies."""
        sites = len(self.study.sites)
        of_sites = _ROWS_A_SITE * sites + _ROWS_A_LISTED_SITE * min(sites, _LISTED_SITES)
        return self.seconds_a_row * (_FILES_START + of_sites + self._row_count(flows))

    def _seconds_to_copy(self, flows: int) -> float:
        return self.seconds_a_row * (_COPIES_START + _COPIED_ROWS * self._row_count(flows))
