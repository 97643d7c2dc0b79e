"""The decorator for Numba kernels, with a compile cache that is safe on read-only installs and mixed clusters."""

import getpass
import hashlib
import os
import platform
import sys
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from llvmlite import binding
from numba.core import config, event
from numba.core.dispatcher import Dispatcher

Function = TypeVar("Function", bound=Callable[..., Any])


def _cache_candidates() -> Iterator[Path]:
    for variable in ("NUMBA_CACHE_DIR", "XDG_CACHE_HOME", "LOCALAPPDATA"):
        if os.environ.get(variable):
            yield Path(os.environ[variable]) / "cdp_benders"
    with suppress(RuntimeError):
        yield Path.home() / ".cache" / "cdp_benders"
    with suppress(OSError):
        user = os.getuid() if hasattr(os, "getuid") else getpass.getuser()
        yield Path(tempfile.gettempdir()) / f"cdp_benders-{user}"


@cache
def cache_folder() -> Path | None:
    """The first folder that this user owns and can write to; without one, every run compiles."""
    for folder in _cache_candidates():
        with suppress(OSError):
            folder.mkdir(mode=0o700, parents=True, exist_ok=True)
            # Cached kernels are code: never load them from a folder that someone else made.
            if hasattr(os, "getuid") and folder.stat().st_uid != os.getuid():
                continue
            tempfile.TemporaryFile(dir=folder).close()
            return folder
    return None


@cache
def _digest(module_name: str) -> str:
    """Identify a module's kernels by all that shapes their machine code.

    Numba's own check misses edits to a callee in another file, and its index can be mixed up by two kinds of
    processor that write at once.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(cast(str, module.__file__)).read_bytes())
    processor = binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()
    digest.update(repr((numba.__version__, platform.python_version(), processor)).encode())
    used = {
        value.__module__
        for value in vars(module).values()
        if isinstance(value, Dispatcher) or (isinstance(value, type) and issubclass(value, tuple))
    }
    for name in sorted(used - {module_name}):
        if name.startswith("cdp_benders."):
            digest.update(_digest(name).encode())
    return digest.hexdigest()[:20]


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, so threads run kernels in parallel."""
    folder = cache_folder()
    compile_lazily = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True, cache=folder is not None)
    # Numba reads its cache folder when it decorates; the user's own kernels keep theirs.
    users_folder = config.CACHE_DIR
    config.CACHE_DIR = str(folder / _digest(function.__module__)) if folder else users_folder
    try:
        return cast(Function, compile_lazily(function))
    finally:
        config.CACHE_DIR = users_folder


def subkernel(function: Function) -> Function:
    """A function that only kernels call. It compiles faster, since it needs no wrapper for Python."""
    options = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}
    return cast(Function, numba.njit(**options)(function))


class _FirstCompilation(event.Listener):
    def __init__(self, announce: Callable[[], None]) -> None:
        self._pending = [announce]

    def on_start(self, _: Any) -> None:
        if self._pending:
            self._pending.pop()()

    def on_end(self, _: Any) -> None:
        """Only the start matters."""


@contextmanager
def announcing_compilation(announce: Callable[[], None]) -> Iterator[None]:
    """Call `announce` once if a kernel has to be compiled inside the block."""
    with event.install_listener("numba:compile", _FirstCompilation(announce)):
        yield
