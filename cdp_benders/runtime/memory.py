"""How much memory is left, so that work too large for it is refused before it starts."""

import math
import sys
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path

from ..errors import InputError

_CGROUP_FILES = {"": ("", "memory.max"), "memory": ("memory", "memory.limit_in_bytes")}


def _kilobyte_fields(path: str) -> dict[str, int]:
    lines = (line.split() for line in Path(path).read_text().splitlines())
    return {words[0].rstrip(":"): 1024 * int(words[1]) for words in lines if words[-1] == "kB"}


def _cgroup_limits() -> Iterator[int]:
    for line in Path("/proc/self/cgroup").read_text().splitlines():
        _, controller, group = line.split(":", 2)
        if controller in _CGROUP_FILES:
            mount, name = _CGROUP_FILES[controller]
            for level in (Path(group), *Path(group).parents):
                with suppress(OSError, ValueError):
                    yield int(Path("/sys/fs/cgroup", mount, *level.parts[1:], name).read_text())


def available_memory() -> float:
    """Bytes left under the machine's, the job's and the process's limits; infinite where they can't be read."""
    room = [math.inf]
    if sys.platform == "linux":
        import resource

        with suppress(OSError, KeyError):
            used = _kilobyte_fields("/proc/self/status")
            room.append(_kilobyte_fields("/proc/meminfo")["MemAvailable"])
            for limit, field in ((resource.RLIMIT_AS, "VmSize"), (resource.RLIMIT_DATA, "VmData")):
                cap = resource.getrlimit(limit)[0]
                if cap != resource.RLIM_INFINITY:
                    room.append(cap - used[field])
            room.extend(cap - used["VmRSS"] for cap in _cgroup_limits())
    return max(0.0, min(room))


def require_memory(needed: float, work: str, remedy: str) -> None:
    available = available_memory()
    if needed > available:
        raise InputError(
            f"{work} needs about {needed / 1e9:,.1f} GB of memory, and {available / 1e9:,.1f} GB is free. {remedy}"
        )
