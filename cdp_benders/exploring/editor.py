"""One planner's drafts, with undo and redo. Every tab shows the same, and only one change runs at a time."""

import os
import threading
import traceback
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import replace
from pathlib import Path
from typing import Any
from weakref import WeakKeyDictionary

from ..errors import CdpError, InputError
from ..report.files import write_result
from ..report.wording import count, precise
from ..results.figures.coverage import coverage_distances
from ..results.figures.figures import solution_of
from ..results.progress import Progress
from ..runtime.files import folder_name_fault
from ..study.reading import read_again
from .draft import Draft
from .edits import Edit, applied
from .evaluator import Evaluator
from .figures import Totals, breach_lines, figure_rows, neighbours, totals_of
from .ground import site_places
from .improving import Proposal, improved
from .journal import FOLDER, Journal
from .suggestions import View


class Conflict(CdpError):
    """The page that asked is out of date, or another change is under way."""


class Editor:
    def __init__(self, evaluator: Evaluator, out: Path) -> None:
        self.evaluator = evaluator
        self.revision = 0
        self.working = ""  # what the run in the background is doing
        self._out = out
        study = evaluator.study
        self._journal = Journal(out, read_again(study, added=()) if study.added_sites else study)
        self._earlier = self._journal.latest()
        self._drafts: list[Draft] = []
        self._cursor = 0
        self._proposal: Proposal | None = None
        self._notice = ""
        self._distances: tuple[float, ...] | None = None
        self._totals: WeakKeyDictionary[Draft, Totals] = WeakKeyDictionary()
        self._state: dict[str, Any] | None = None
        self._lock = threading.Lock()
        self._stop = threading.Event()
        self._run: threading.Thread | None = None

    @property
    def shown(self) -> Draft:
        """The proposal, if there is one."""
        if not self._drafts:
            raise Conflict("The plan is not ready yet.")
        return self._proposal.draft if self._proposal else self._drafts[self._cursor]

    def status(self, known_revision: int) -> dict[str, Any]:
        """For JSON. It has the plan only if the page lacks it."""
        # In this order, so that a change in between makes the page ask again.
        working = self.working
        revision = self.revision
        return {"revision": revision, "working": working, "plan": None if revision == known_revision else self._state}

    def begin(self, draft: Draft, seconds: float | None) -> None:
        """Cost the first draft, or with `seconds` solve from it."""

        def first() -> None:
            self._drafts = [self._sized(draft)]
            if seconds is not None:
                found = improved(self.evaluator, draft, None, seconds, self._stop, self._tell, from_nothing=True)
                self._drafts = [replace(found.draft, change=draft.change)]
                self._notice = found.proof

        self._in_background(first, self.revision)

    def edit(self, revision: int, edit: Edit) -> None:
        with self._changing(revision):
            draft = self._settled()
            self._push(self._sized(applied(edit, draft, self.evaluator.version(draft.added))))

    def step(self, revision: int, steps: int) -> None:
        """Undo with -1, and redo with 1."""
        with self._changing(revision):
            self._settled()
            self._cursor = min(max(self._cursor + steps, 0), len(self._drafts) - 1)
            self._record()

    def improve(self, revision: int, view: View | None, seconds: float) -> None:
        def propose() -> None:
            draft = self._settled()
            found = improved(self.evaluator, draft, view, seconds, self._stop, self._tell)
            now, then = map(self.evaluator.result, (draft, found.draft))
            if found.changes and (then.savings > now.savings or now.breaches):
                self._proposal = found
            else:
                self._notice = f"No better plan was found. {found.proof}"

        self._in_background(propose, revision)

    def decide(self, revision: int, accepts: bool) -> None:
        with self._changing(revision):
            proposal = self._proposal
            self._proposal = None
            if proposal is not None and accepts:
                self._push(proposal.draft)

    def recover(self, revision: int, restores: bool) -> None:
        """Restore or discard the edits that another server left."""
        with self._changing(revision):
            if (earlier := self._earlier) is None:
                return
            if restores:
                self._totals_of(earlier.drafts[earlier.cursor])
                self._proposal = None
                # Any edits of this run stay in the list, before the restored ones.
                own = self._drafts[: self._cursor + 1] * (self._cursor > 0)
                self._drafts = own + earlier.drafts
                self._cursor = len(own) + earlier.cursor
                self._journal.write(self._drafts, self._cursor)
            earlier.path.unlink(missing_ok=True)
            self._earlier = None

    def save(self, revision: int, name: str) -> None:
        with self._changing(revision):
            if fault := folder_name_fault(name):
                raise InputError(f"The name {fault}.")
            folder = self._out / name
            if os.path.lexists(folder) or name == FOLDER:
                raise InputError(f"{folder} exists already. Choose another name.")
            write_result(self.evaluator.result(self._settled()), folder)
            self._journal.clear()
            self._notice = f"The plan is saved in {folder}"

    def stop(self) -> None:
        """End the run in the background with its best plan so far."""
        self._stop.set()

    def close(self) -> None:
        self.stop()
        if self._run is not None:
            self._run.join()

    def _settled(self) -> Draft:
        if self._proposal is not None:
            raise InputError("Accept or reject the proposed changes first.")
        return self.shown

    def _sized(self, draft: Draft) -> Draft:
        """Sites that have just opened get their best levels."""
        result = self.evaluator.result(draft)
        sized = draft.with_levels(result.study, solution_of(result).plan.levels)
        self.evaluator.remember(sized, result)
        return sized

    def _push(self, draft: Draft) -> None:
        self._totals_of(draft)
        self._drafts = [*self._drafts[: self._cursor + 1], draft]
        self._cursor += 1
        self._record()

    def _record(self) -> None:
        try:
            self._journal.write(self._drafts, self._cursor)
        except InputError as error:
            self._notice = f"The edits are not being kept on disk: {error}"

    def _acquire(self, revision: int) -> None:
        if not self._lock.acquire(blocking=False):
            raise Conflict("Another change is under way. Wait for it, or stop it.")
        if revision != self.revision:
            self._lock.release()
            raise Conflict("The plan was changed in another tab. This one now shows it, so try again.")
        self._notice = ""

    def _publish(self) -> None:
        self._state = self._described()
        self.revision += 1

    @contextmanager
    def _changing(self, revision: int) -> Iterator[None]:
        self._acquire(revision)
        try:
            yield
            self._publish()
        finally:
            self._lock.release()

    def _in_background(self, work: Callable[[], None], revision: int) -> None:
        def run() -> None:
            try:
                work()
            except CdpError as error:
                self._notice = f"The run failed: {error}"
            except Exception as error:
                traceback.print_exc()
                self._notice = f"The run failed: {error!r}"
            try:
                self._publish()
            finally:
                self._lock.release()
                self.working = ""

        self._acquire(revision)
        self._stop = threading.Event()
        self.working = "Working"
        self._run = threading.Thread(target=run, daemon=True)
        self._run.start()

    def _tell(self, news: Progress) -> None:
        self.working = f"Solving for {news.elapsed:.0f} s"
        if news.total_cost is not None:
            self.working += (
                f". The best plan so far saves {precise(self.evaluator.study.baseline_cost - news.total_cost)}"
            )

    def _totals_of(self, draft: Draft) -> Totals:
        if draft not in self._totals:
            result = self.evaluator.result(draft)
            if self._distances is None:
                self._distances = coverage_distances(result.study, solution_of(result).nearest)[:3]
            self._totals[draft] = totals_of(result, self._distances)
        return self._totals[draft]

    def _described(self) -> dict[str, Any]:
        if not self._drafts:
            return {"notice": self._notice}
        draft = self.shown
        previous = self._drafts[self._cursor if self._proposal else max(self._cursor - 1, 0)]
        now, before, start = map(self._totals_of, (draft, previous, self._drafts[0]))
        version = self.evaluator.version(draft.added)
        places = site_places(version.study) if draft.added else None
        return {
            "notice": self._notice,
            "open": list(draft.levels),
            "pinned": sorted(draft.pinned),
            "ruled_out": sorted(draft.ruled_out),
            "added": [
                [one.site, "", one.type, False, *places[version.place_of[one.site]].tolist()]
                for one in draft.added
                if places is not None
            ],
            "figures": figure_rows(now, before, start),
            "breaches": breach_lines(now),
            "neighbours": [] if self._proposal else neighbours(now, before),
            "history": [one.change for one in self._drafts],
            "cursor": self._cursor,
            "proposal": self._proposal and {"changes": self._proposal.changes, "proof": self._proposal.proof},
            "earlier": self._earlier and count(len(self._earlier.drafts) - 1, "edit"),
        }
