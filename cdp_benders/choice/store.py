"""Samples in HDF5. docs/research/choice-models.md gives the layout."""

import json
import os
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..errors import InputError
from ..runtime.files import check_writable, replacing, user_path
from ..runtime.hdf5 import Checkpoint, writing_hdf5
from ..runtime.memory import require_memory
from ..runtime.version import __version__
from ..study.study import Rankings
from .sample import Sample

SAMPLE_FORMAT = 1
COMPRESSION = {"compression": "gzip", "compression_opts": 1, "shuffle": True, "fletcher32": True}
_KIND = "cdp_benders sample"
_DAMAGE = (OSError, KeyError, ValueError, TypeError, AttributeError, RuntimeError, OverflowError)
_LIST_TYPES = {"zone": np.int32, "parcels": np.float64, "start": np.int64, "sites": np.int32}


def write_sample(sample: Sample, path: str | Path) -> None:
    """Store a sample. A file that is already there is replaced only once the new one is whole.

    Args:
        sample: What `draw_sample` returned.
        path: The HDF5 file.
    """
    with creating(sample, user_path(path)):
        pass


def check_sample_path(path: Path) -> None:
    """Fail if a sample can't be written to `path`, or would replace a file that isn't a sample."""
    check_writable(path.parent)
    if not path.is_file() or not path.stat().st_size:
        return
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            replaceable = str(file.attrs.get("kind")) == _KIND
    except _DAMAGE:
        replaceable = path.suffix.lower() in (".h5", ".hdf5")
    if not replaceable:
        raise InputError(f"{path}: this is not a sample, and would be replaced. Use another name.")


@contextmanager
def creating(sample: Sample, path: Path) -> Iterator[tuple[h5py.File, Checkpoint]]:
    """Write a sample, and keep its file open for more datasets."""
    check_sample_path(path)
    with replacing(path) as draft, writing_hdf5(draft) as (file, checkpoint):
        file.attrs.update(kind=_KIND, format=SAMPLE_FORMAT, written_by=__version__, model=sample.model)
        file.attrs["fingerprint"] = json.dumps(dict(sample.fingerprint))
        if sample.seed is not None:
            file.attrs.update(seed=sample.seed, scenarios=sample.scenarios)
        write_names(file, "sites", sample.site_ids)
        write_names(file, "zones", sample.zone_ids)
        for name in _LIST_TYPES:
            values = getattr(sample.lists, name)
            file.create_dataset(f"lists/{name}", data=values, **(COMPRESSION if len(values) else {}))
        yield file, checkpoint


def write_names(group: h5py.Group, name: str, names: tuple[str, ...]) -> None:
    group.create_dataset(name, data=np.array(names, object), dtype=h5py.string_dtype())


@contextmanager
def opening(path: Path) -> Iterator[h5py.File]:
    """Open a sample file without a lock. Damage found inside the block becomes an InputError too."""
    try:
        with path.open("rb") as stream, h5py.File(stream, "r") as file:
            if str(file.attrs.get("kind")) != _KIND:
                raise InputError(f"{path}: this HDF5 file is not a cdp_benders sample")
            if file.attrs["format"] > SAMPLE_FORMAT:
                raise InputError(
                    f"{path}: sample format {file.attrs['format']} is newer than this release reads "
                    f"({SAMPLE_FORMAT}). Upgrade cdp_benders."
                )
            yield file
    except InputError:
        raise
    except (FileNotFoundError, IsADirectoryError, NotADirectoryError, PermissionError) as error:
        raise InputError(f"{path}: cannot read the sample: {os.strerror(error.errno or 0)}") from error
    except _DAMAGE as error:
        cause = "it is not an HDF5 file" if "signature" in str(error) else f"it is truncated or damaged ({error})"
        raise InputError(f"{path}: cannot read the sample: {cause}") from error


def read_sample(path: str | Path) -> Sample:
    """Read a stored sample.

    Args:
        path: A file that `write_sample` or the `sample` command wrote.
    """
    path = user_path(path)
    with opening(path) as file:
        size = sum(file["lists"][name].nbytes for name in _LIST_TYPES)
        require_memory(2 * size, f"reading {path}", "Use a machine with more memory, or a smaller sample.")
        arrays: dict[str, Any] = {
            name: file["lists"][name][()].astype(dtype, casting="same_kind", copy=False)
            for name, dtype in _LIST_TYPES.items()
        }
        drawn = "seed" in file.attrs
        sample = Sample(
            lists=Rankings(**arrays),
            site_ids=tuple(file["sites"].asstr()[()]),
            zone_ids=tuple(file["zones"].asstr()[()]),
            model=str(file.attrs["model"]),
            seed=int(file.attrs["seed"]) if drawn else None,
            scenarios=int(file.attrs["scenarios"]) if drawn else None,
            fingerprint=dict(json.loads(file.attrs["fingerprint"])),
            path=path,
        )
        _check_lists(sample)
    return sample


def _check_lists(sample: Sample) -> None:
    """Kernels don't check their indices, so a stored sample is checked before they see it."""
    lists = sample.lists
    consistent = (
        lists.zone.shape == lists.parcels.shape == (len(lists.start) - 1,)
        and lists.start.ndim == lists.sites.ndim == 1
        and (lists.start[0], lists.start[-1]) == (0, len(lists.sites))
        and (np.diff(lists.start) >= 0).all()
        and ((lists.zone >= 0) & (lists.zone < len(sample.zone_ids))).all()
        and ((lists.sites >= 0) & (lists.sites < len(sample.site_ids))).all()
        and (np.isfinite(lists.parcels) & (lists.parcels >= 0)).all()
    )
    if not consistent:
        raise ValueError("its lists are inconsistent")
    entries = np.sort(np.repeat(np.arange(len(lists)) * len(sample.site_ids), np.diff(lists.start)) + lists.sites)
    if (entries[1:] == entries[:-1]).any():
        raise ValueError("a list names a site twice")
