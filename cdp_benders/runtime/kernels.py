"""The decorator for Numba kernels, with a compile cache that is safe on read-only installs and mixed clusters."""

import getpass
import hashlib
import inspect
import os
import pickle
import platform
import sys
import tempfile
import time
import uuid
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache, partial
from pathlib import Path
from typing import Any, TypeVar, cast, get_args

import numba
import numpy as np
from llvmlite import binding
from numba.core import config, event, serialize, types
from numba.core.dispatcher import Dispatcher
from numba.core.runtime import rtsys
from numba.extending import overload_method

from .clock import off_the_clock
from .files import probe

Function = TypeVar("Function", bound=Callable[..., Any])
Interface = TypeVar("Interface", bound=type)

_DRAFT_LIFETIME = 3600
_NUMBERS = (None, bool, int, float, np.uint64)
_ALLOCATING = frozenset({"empty", "empty_like", "zeros", "ones", "full", "arange", "copy"})
_INLINED = {"error_model": "numpy", "no_cpython_wrapper": True, "no_cfunc_wrapper": True, "forceinline": True}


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
            probe(folder)
            return folder
    return None


@cache
def _digest(module_name: str) -> str:
    """Identify a module's kernels by all that shapes their machine code.

    Numba's own check misses edits to a callee in another file.
    """
    module = sys.modules[module_name]
    digest = hashlib.sha256(Path(cast(str, module.__file__)).read_bytes())
    digest.update(Path(__file__).read_bytes())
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


def _digests_of_tuples(kinds: Iterable[Any]) -> Iterator[str]:
    for kind in kinds:
        if isinstance(kind, types.BaseNamedTuple):
            yield _digest(kind.instance_class.__module__)
            yield from _digests_of_tuples(kind)


class _Store:
    """Stands in for Numba's index and numbered files, with one self-contained file for each signature.

    Two processes that compile different signatures at once take the same number, and Numba's index may then name
    the wrong machine code. Here a damaged file or a full disk only costs a compilation.
    """

    def __init__(self, folder: Path, name: str) -> None:
        self._folder = folder
        self._name = name

    def _path(self, key: Any) -> Path:
        # The arguments' own methods are compiled in too.
        named = repr((key, list(_digests_of_tuples(key[0]))))
        return self._folder / f"{self._name}-{hashlib.sha256(named.encode()).hexdigest()[:20]}.kernel"

    def load(self, key: object) -> object:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if content[:32] == hashlib.sha256(content[32:]).digest():
                stored_key, code = pickle.loads(content[32:])
                return code if stored_key == key else None
        return None

    def save(self, key: object, code: object) -> None:
        content = serialize.dumps((key, code))
        draft = self._folder / f"{uuid.uuid4().hex}.draft"
        with suppress(OSError):
            try:
                self._folder.mkdir(exist_ok=True)
                draft.write_bytes(hashlib.sha256(content).digest() + content)
                draft.replace(self._path(key))
            finally:
                draft.unlink(missing_ok=True)
            for other in self._folder.glob("*.draft"):  # left by a process that was killed
                if time.time() - other.stat().st_mtime > _DRAFT_LIFETIME:
                    other.unlink()

    def flush(self) -> None:
        for path in self._folder.glob(f"{self._name}-*.kernel"):
            path.unlink(missing_ok=True)


def _load_compiled(numba_cache: Any, signature: Any, context: Any) -> Any:
    """As Numba loads a kernel, but without importing what only compiling needs, which takes a fifth of a second."""
    rtsys.initialize(context)
    return numba_cache._load_overload(signature, context)


def kernel(function: Function) -> Function:
    """Compile `function` on first use. It releases the GIL, so threads run kernels in parallel."""
    dispatcher = numba.njit(nogil=True, error_model="numpy", no_cfunc_wrapper=True)(function)
    dispatcher.stops_clocks = True
    if (root := cache_folder()) is not None and isinstance(dispatcher, Dispatcher):
        folder = root / _digest(function.__module__)
        # Numba reads its cache folder when caching is enabled; the user's own kernels keep theirs.
        users_folder = config.CACHE_DIR
        config.CACHE_DIR = str(folder)
        try:
            with suppress(RuntimeError):  # the folder can't be written after all
                dispatcher.enable_caching()
                dispatcher._cache._cache_file = _Store(folder, function.__name__)
                # Numba would write a probe before each save, and fail the compilation if a quota is full by then.
                dispatcher._cache._impl.locator.ensure_cache_path = lambda: None
                dispatcher._cache.load_overload = partial(_load_compiled, dispatcher._cache)
        finally:
            config.CACHE_DIR = users_folder
    return cast(Function, dispatcher)


def vector_subkernel(function: Function) -> Function:
    """A subkernel whose sums may be reordered, so that they vectorise. No infinity or NaN may reach its result."""
    return subkernel(function, fastmath=True)


def fused_subkernel(function: Function) -> Function:
    """A subkernel that may fuse a product with a sum, and whose sums keep their order whoever calls it."""
    return subkernel(function, fastmath={"contract"})


def subkernel(function: Function, **more: object) -> Function:
    """A function that only kernels call. It compiles faster, since it needs no wrapper for Python."""
    return cast(Function, numba.njit(**_INLINED, **more, _nrt=_counts_references(function))(function))


def kernel_interface(protocol: Interface) -> Interface:
    """Let kernels call the protocol's methods on any named tuple that has them. Each is compiled as a subkernel.

    A kernel is compiled once for each kind of tuple, so the call costs nothing. The methods may not make arrays, and
    their names must be those of no tuple's field.
    """
    for name, method in vars(protocol).items():
        if inspect.isfunction(method) and not name.startswith("_"):
            register = overload_method(types.BaseNamedTuple, name, jit_options=_INLINED | {"_nrt": False}, strict=False)
            register(_method_finder(method))
    return protocol


def _method_finder(declared: Callable[..., Any]) -> Callable[..., Any]:
    def find(kind: Any, *_: object) -> Any:
        return getattr(kind.instance_class, declared.__name__, None)

    cast(Any, find).__signature__ = inspect.signature(declared)
    return find


def _counts_references(function: Callable[..., Any]) -> bool:
    """Whether a subkernel makes or returns arrays. Any other only borrows them.

    Numba would count a reference to each array of each tuple at each call, which can take most of a move's time.
    """
    returned = function.__annotations__["return"]
    returns_numbers = all(part in _NUMBERS for part in get_args(returned) or [returned])
    return not returns_numbers or not _ALLOCATING.isdisjoint(function.__code__.co_names)


class _StoppingClocks(event.Listener):
    """Keeps the compiling of our kernels off the clock, whenever it happens."""

    def on_start(self, compilation: Any) -> None:
        if hasattr(compilation.data["dispatcher"], "stops_clocks"):
            off_the_clock.__enter__()

    def on_end(self, compilation: Any) -> None:
        if hasattr(compilation.data["dispatcher"], "stops_clocks"):
            off_the_clock.__exit__()


event.register("numba:compile", _StoppingClocks())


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
