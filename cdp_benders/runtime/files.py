"""Writing that leaves either the old file or the whole new one."""

import os
import tempfile
import uuid
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


def user_path(path: str | Path) -> Path:
    return Path(os.path.expanduser(path))


def _refusal(path: Path, error: OSError) -> InputError:
    cause = os.strerror(error.errno) if error.errno else str(error)
    return InputError(f"{path}: cannot write here: {cause}")


def check_writable(folder: Path) -> None:
    """Fail now, and create nothing, if files could not be written to `folder` later."""
    try:
        nearest = next(path for path in (folder, *folder.absolute().parents) if path.exists())
        if not nearest.is_dir():
            raise InputError(f"{folder}: cannot write here: {nearest} is a file, not a folder")
        with tempfile.TemporaryFile(dir=nearest, buffering=0) as probe:
            probe.write(b"0")
    except OSError as error:
        raise _refusal(folder, error) from error


@contextmanager
def replacing_all(paths: Sequence[Path]) -> Iterator[list[Path]]:
    """Yield a draft path for each of `paths`; once all drafts are written, rename them into place in order."""
    # A random name keeps writers on different hosts apart without a lock.
    drafts = [path.with_name(f".{uuid.uuid4().hex[:12]}.{path.name}") for path in paths]
    try:
        for path in paths:
            if path.is_dir():
                raise InputError(f"{path}: cannot write here: it is a folder")
            path.parent.mkdir(parents=True, exist_ok=True)
        yield drafts
        for draft in drafts:
            with draft.open("rb+") as written:
                os.fsync(written.fileno())
        for draft, path in zip(drafts, paths, strict=True):
            draft.replace(path)
    except OSError as error:
        raise _refusal(paths[0] if len(paths) == 1 else paths[0].parent, error) from error
    finally:
        for draft in drafts:
            with suppress(OSError):
                draft.unlink()


@contextmanager
def replacing(path: Path) -> Iterator[Path]:
    """Yield a draft path that replaces `path` once the block ends without an error."""
    with replacing_all([path]) as (draft,):
        yield draft
