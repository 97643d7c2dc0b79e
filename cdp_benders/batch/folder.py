"""A batch's folder. Each run has a subfolder that only its own process writes, so nothing needs a lock."""

import json
from collections.abc import Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any, Literal

from ..errors import InputError
from ..report.workbook import is_foreign_workbook
from ..runtime.files import Content, check_writable, write_folder
from .runs import Run, digest

FOLDER_FORMAT = 1
RECORD = "run.json"
WORKBOOK = "results.xlsx"
State = Literal["done", "skipped", "failed", "unfinished", "missing"]
Record = dict[str, Any]

_KIND = "cdp_benders batch"
_SUMMARY = ("summary.html", "results.csv")
_OUTPUTS = (*_SUMMARY, "runs", "slurm")


def _record_text(run: Run, state: State, **details: Any) -> str:
    record = {"format": FOLDER_FORMAT, "state": state, "inputs": run.inputs, "reports": run.reports, **details}
    return json.dumps(record, indent=2) + "\n"


class BatchFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()

    def prepare(self) -> None:
        """Make this a batch folder, unless that would overwrite something of the user's."""
        check_writable(self.path, self.summary_files())
        marker = self.path / "batch.json"
        # Looked for before the marker, which another shard would have made before any of these.
        present = [name for name in _OUTPUTS if (self.path / name).exists()]
        if present and not marker.exists():
            raise InputError(f"{self.path / present[0]} is not a batch's, and would be replaced. Use another folder.")
        try:
            self.path.mkdir(parents=True, exist_ok=True)
            # Of several shards, one creates it. Another may find it still empty.
            with suppress(FileExistsError), marker.open("x") as file:
                file.write(json.dumps({"kind": _KIND, "format": FOLDER_FORMAT}) + "\n")
            text = marker.read_bytes()
        except OSError as error:
            raise InputError(f"{marker}: cannot write here: {error.strerror}") from error
        try:
            found = json.loads(text) if text else {"kind": _KIND, "format": FOLDER_FORMAT}
        except ValueError:
            found = None
        if not isinstance(found, dict) or found.get("kind") != _KIND:
            raise InputError(f"{marker} is not a batch's. Use another folder.")
        if found.get("format") != FOLDER_FORMAT:
            raise InputError(
                f"{self.path} has batch format {found.get('format')}, and this release reads format {FOLDER_FORMAT}. "
                "Upgrade cdp_benders, or use another folder."
            )

    def of(self, run: Run) -> Path:
        return self.of_key(run.key)

    def of_key(self, key: str) -> Path:
        return self.path / "runs" / key

    def savings_of(self, keys: Iterable[str]) -> dict[str, float]:
        """Of those of these runs that are done, in the same order."""
        savings = {}
        for key in keys:
            with suppress(OSError, ValueError, KeyError, TypeError):
                record = json.loads((self.of_key(key) / RECORD).read_bytes())
                if record["state"] == "done":
                    savings[key] = float(record["figures"]["savings"])
        return savings

    def read(self, run: Run) -> Record:
        """The run's record. One that is damaged, or lacks something that the batch now asks for, counts as missing."""
        with suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((self.of(run) / RECORD).read_bytes())
            if record["state"] in ("failed", "skipped"):
                return dict(record)
            inspected = "entropy" in record["figures"] or record["state"] == "unfinished"
            if (
                record["reports"] >= run.reports
                and inspected >= run.inspect
                and (self.of(run) / "result.json").is_file()
            ):
                return dict(record)
        return {"state": "missing"}

    def write(self, run: Run, state: State, files: Mapping[str, Content] | None = None, **details: Any) -> None:
        """Record a run, together with its result's `files`, so that a record means that they are whole and its own."""
        if state != "done" and self.read(run)["state"] == "done":
            return  # finished meanwhile by another start of the same batch
        write_folder(self.of(run), {**(files or {}), RECORD: _record_text(run, state, **details)})

    def record_loss(self, run: Run, cause: str) -> bool:
        """Record the run as failed, or return False if it has a record. The file server decides, and not a cache."""
        path = self.of(run) / RECORD
        try:
            path.parent.mkdir(parents=True, exist_ok=True)
            with path.open("x", encoding="utf-8") as file:
                file.write(_record_text(run, "failed", cause=cause))
        except FileExistsError:
            return False
        except OSError as error:
            raise InputError(f"{path}: cannot write here: {error.strerror}") from error
        return True

    def stamp(self, run: Run) -> int | None:
        """Something that changes whenever the run is recorded anew."""
        try:
            return (self.of(run) / RECORD).stat().st_mtime_ns
        except OSError:
            return None

    def claim_summary(self, contents: object) -> bool:
        """Whether it falls to this shard to write the summary: of all that see the same `contents`, one is told so."""
        claim = self.path / f".summary-{digest(contents)}"
        try:
            claim.mkdir()
        except OSError:
            return False
        self.drop_claims(but=claim)
        return True

    def summary_files(self) -> tuple[str, ...]:
        """Their names, but for a workbook that the user has saved there under the name of ours."""
        return _SUMMARY if is_foreign_workbook(self.path / WORKBOOK) else (WORKBOOK, *_SUMMARY)

    def drop_summary(self) -> None:
        """A table of other runs must not pass for this batch's, should it be killed. `runs` keeps their figures."""
        self.drop_claims()
        for name in reversed(self.summary_files()):
            with suppress(OSError):
                (self.path / name).unlink()

    def drop_claims(self, but: Path | None = None) -> None:
        for claim in self.path.glob(".summary-*"):
            if claim != but:
                with suppress(OSError):
                    claim.rmdir()
