"""Writing that leaves the old files or the whole new ones, whatever fails and whoever else is writing."""

import os
import random
import re
import shutil
import tempfile
import time
import uuid
from collections.abc import Callable, Collection, Iterator, Mapping
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError
from .signals import holding_signals

# A file's text or bytes, a function that writes it to the given path, or None where there must be no such file.
Content = str | bytes | Callable[[Path], object] | None

_DRAFT = re.compile(r"\.[0-9a-f]{12}\.(.+)", re.DOTALL)
# On Windows an open file can't be renamed, and virus scanners and readers open files for a moment.
_PAUSES = (0.01, 0.1, 0.5)
_HELD = "cannot replace this file. If it is open, say in Excel, close it."


def user_path(path: str | Path) -> Path:
    return Path(os.path.expanduser(path))


def is_draft(path: Path) -> bool:
    return _DRAFT.fullmatch(path.name) is not None


def set_aside(path: Path) -> list[Path]:
    """The old copies of a folder's last file that `write_folder` had moved away when it was killed."""
    return sorted(filter(is_draft, path.parent.glob(f".*.{path.name}/.*.{path.name}")))


def _draft_of(path: Path) -> Path:
    # A random name keeps writers on different hosts apart without a lock.
    return path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}")


def _refusal(path: Path, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"{path}: cannot write here: {cause}")


def probe(folder: Path) -> None:
    """Raise OSError unless `folder` takes a new file. `tempfile` would retry for ever on Windows (CPython 66305)."""
    path = _draft_of(folder / "probe")
    try:
        path.write_bytes(b"0")
    finally:
        with suppress(OSError):
            path.unlink()


def check_writable(folder: Path, names: Collection[str] = ()) -> None:
    """Fail now, and create nothing, if files could not be written to `folder` later, or `names` not be replaced."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{folder}: cannot write here: {nearest} is a file, not a folder")
        probe(nearest)
    except OSError as error:
        raise _refusal(folder, error) from error
    for path in (folder / name for name in names):
        _check_replaceable(path)


def _check_replaceable(path: Path) -> None:
    try:
        _refuse_folder(path)
        if path.exists():
            with suppress(FileNotFoundError):
                _rename(path, path)  # changes nothing, but fails where a true rename would
    except PermissionError as error:
        raise InputError(f"{path}: {_HELD}") from error
    except OSError as error:
        raise _refusal(path, error) from error


def _refuse_folder(path: Path) -> None:
    if path.is_dir():
        raise InputError(f"{path}: cannot write here: it is a folder")


def _rename(source: Path, target: Path) -> None:
    for pause in _PAUSES:
        with suppress(PermissionError):
            return os.replace(source, target)
        time.sleep(pause)
    return os.replace(source, target)


def _flush(path: Path) -> None:
    with path.open("rb+") as written:
        os.fsync(written.fileno())


def _remove_drafts(folder: Path, names: Collection[str], but: Path | None = None) -> None:
    """Remove other writers' drafts of `names`. Nothing tells a dead writer from a slow one, so both lose them."""
    for path in list(folder.iterdir()):
        if path != but and (draft := _DRAFT.fullmatch(path.name)) and draft[1] in names:
            with suppress(OSError):
                if path.is_dir():
                    # In one step, so that its writer can rename nothing more.
                    _rename(path, rubbish := _draft_of(folder / draft[1]))
                    # Others may be removing it too, and its writer may be in the middle of making one last file.
                    for _ in range(2):
                        shutil.rmtree(rubbish, ignore_errors=True)
                else:
                    path.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft path that replaces `path` once the block ends without an error."""
    _check_replaceable(path)
    draft = _draft_of(path)
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        yield draft
        try:
            _flush(draft)
            _rename(draft, path)
        except FileNotFoundError:
            # Another writer has put its own file there and removed this draft, as if it had come just after.
            if not path.exists():
                raise
        else:
            _remove_drafts(path.parent, [path.name])
    except OSError as error:
        raise _refusal(path, error) from error
    finally:
        with suppress(OSError):
            draft.unlink()


def write_folder(folder: Path, files: Mapping[str, Content]) -> None:
    """Write files that belong together, by name. Whenever the last of them is there, all are of one writing.

    The files are drafted in a hidden folder. Then the old ones move into it, the last first, and the new ones move
    out of it, the last last. Before that a writer removes all other such folders, so only one writer at a time can
    rename, with no lock to wait for or to leave behind. A writer that loses its folder starts again.
    """
    try:
        for name in files:
            _refuse_folder(folder / name)
        folder.mkdir(parents=True, exist_ok=True)
        while not _try_writing(folder, files):
            time.sleep(random.SystemRandom().uniform(0, 0.2))  # or two writers could undo each other for ever
    except OSError as error:
        raise _refusal(folder, error) from error


def _try_writing(folder: Path, files: Mapping[str, Content]) -> bool:
    drafts = _draft_of(folder / list(files)[-1])
    drafts.mkdir()
    try:
        for name, content in files.items():
            if callable(content):
                content(drafts / name)
            elif content is not None:
                data = content.encode(errors="backslashreplace") if isinstance(content, str) else content
                (drafts / name).write_bytes(data)
        written = [name for name, content in files.items() if content is not None]
        for name in written:
            _flush(drafts / name)
        with holding_signals():
            _remove_drafts(folder, files, but=drafts)
            _exchange(folder, drafts, old=list(files), new=written)
    except Exception:
        if drafts.exists():
            raise
        return False
    finally:
        shutil.rmtree(drafts, ignore_errors=True)
    return True


def _exchange(folder: Path, drafts: Path, *, old: list[str], new: list[str]) -> None:
    """Move the old files out and the new ones in. If one can't move, put all back."""
    old = [name for name in reversed(old) if os.path.lexists(folder / name)]
    moves = [(name, folder / name, folder / name) for name in old]  # shows a held file before anything has moved
    moves += [(name, folder / name, _draft_of(drafts / name)) for name in old]
    moves += [(name, drafts / name, folder / name) for name in new]
    for done, (name, source, target) in enumerate(moves):
        try:
            _rename(source, target)
        except OSError as error:
            for _, earlier_source, earlier_target in reversed(moves[:done]):
                if earlier_source != earlier_target:
                    _rename(earlier_target, earlier_source)
            if isinstance(error, PermissionError):
                raise InputError(f"{folder / name}: {_HELD} The new files are in {_rescue(drafts)}") from error
            raise


def _rescue(drafts: Path) -> Path:
    """Hours of solving must not be lost because a file was opened meanwhile."""
    return Path(shutil.copytree(drafts, Path(tempfile.mkdtemp(prefix="cdp_benders-"), "files")))


def folder_name_fault(name: str) -> str:
    """Why a user's text can't name one folder on every system, as words to follow "the name". Or an empty text."""
    if not name.strip() or len(name.encode(errors="replace")) > 100:
        return "must have from 1 to 100 letters"
    if not name.isprintable() or set(name) & set('/\\:*?"<>|'):
        return 'must not hold any of / \\ : * ? " < > |'
    if name.strip(". ") != name:
        return "must not begin or end with a dot or a space"
    if re.fullmatch(r"(con|prn|aux|nul|com\d|lpt\d)(\..*)?", name, re.IGNORECASE):
        return "is reserved on Windows"
    return ""
