"""The edits so far, in a file, so that a server that was killed can offer them again."""

import hashlib
import json
import secrets
from collections.abc import Sequence
from contextlib import suppress
from itertools import accumulate, pairwise
from pathlib import Path
from typing import NamedTuple

from ..results.words.assumptions import assumptions
from ..runtime.files import replacing
from ..study.study import Study
from .draft import Draft

JOURNAL_FORMAT = 1
FOLDER = "unsaved-edits"


class Earlier(NamedTuple):
    path: Path
    drafts: list[Draft]
    cursor: int


class Journal:
    """Each server has a file of its own, since several may share a folder."""

    def __init__(self, out: Path, study: Study) -> None:
        """`study` has no added sites."""
        self._path = out / FOLDER / f"{secrets.token_hex(6)}.json"
        # Levels are stored by their numbers, which hold only for these sites and sizes.
        parts = [assumptions(study)[f"tables.{part}"] for part in ("sites", "sizes", "statuses")]
        self._study = hashlib.sha256(" ".join(parts).encode()).hexdigest()[:16]

    def write(self, drafts: Sequence[Draft], cursor: int) -> None:
        steps = [after.as_step_from(before) for before, after in pairwise([Draft(), *drafts])]
        document = {"format": JOURNAL_FORMAT, "study": self._study, "cursor": cursor, "steps": steps}
        with replacing(self._path) as draft:
            draft.write_text(json.dumps(document))

    def clear(self) -> None:
        self._path.unlink(missing_ok=True)

    def latest(self) -> Earlier | None:
        """The newest edits that another server left for this study. A file that can't be read is left alone."""
        found = []
        for path in self._path.parent.glob("*.json"):
            with suppress(OSError, ValueError, LookupError, TypeError, AttributeError):
                document = json.loads(path.read_bytes())
                if (document["format"], document["study"]) == (JOURNAL_FORMAT, self._study):
                    drafts = list(accumulate(document["steps"], Draft.after_step, initial=Draft()))[1:]
                    found.append((path.stat().st_mtime, Earlier(path, drafts, range(len(drafts))[document["cursor"]])))
        return max(found, key=lambda one: one[0])[1] if found else None
