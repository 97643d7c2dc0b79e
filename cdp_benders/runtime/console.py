"""What the user's terminal and shell get."""

import ctypes
import os
import shlex
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress

_STANDARD_OUTPUT = 1
_silence = threading.RLock()


def as_command(*words: str) -> str:
    """For the user to paste into this system's shell."""
    if sys.platform != "win32":
        return shlex.join(words)
    return " ".join(word if shlex.quote(plain := word.replace("\\", "/")) == plain else f'"{word}"' for word in words)


@contextmanager
def without_native_output() -> Iterator[None]:
    """Drop what a library's compiled code prints to standard output."""
    with _silence, ExitStack() as undo:
        with suppress(OSError), open(os.devnull, "wb") as nowhere:
            _flush_native_output()
            saved = os.dup(_STANDARD_OUTPUT)
            undo.callback(os.close, saved)
            undo.callback(os.dup2, saved, _STANDARD_OUTPUT)
            undo.callback(_flush_native_output)
            os.dup2(nowhere.fileno(), _STANDARD_OUTPUT)
        yield


def _flush_native_output() -> None:
    with suppress(OSError, AttributeError):
        ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None).fflush(None)
