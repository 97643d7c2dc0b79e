"""Full samples in HDF5: a plain sample with a group `full`. docs/research/choice-models.md gives the layout."""

from collections.abc import Iterator
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..arrays import Floats
from ..errors import InputError
from ..runtime.clock import Clock
from ..runtime.files import user_path
from ..runtime.hdf5 import Checkpoint
from ..runtime.threads import Workers
from ..study.study import Study
from . import ranking
from .full import Drawn, FullSample, pieces
from .patterns import Patterns, find_patterns
from .population import UtilitySampler
from .ranking import Bits, Ranks
from .sample import Sample, draw_sample
from .store import COMPRESSION, check_sample_path, creating, opening, write_names

_CHUNK_BYTES = 1 << 18


def write_full_sample(
    study: Study,
    path: str | Path,
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    sampler: UtilitySampler | None = None,
    threads: int | None = None,
) -> Sample:
    """Draw as `draw_sample` does, and store the sample with its utilities, rankings, patterns and dominance tensor.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        path: The HDF5 file.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sampler: Draws utilities in place of the study's choice model.
        threads: By default, one for each allocated CPU.
    """
    path = user_path(path)
    check_sample_path(path)
    sample = draw_sample(study, scenarios=scenarios, seed=seed, sampler=sampler, threads=threads)
    with Workers(threads) as workers:
        full = FullSample(study, sample, workers, Clock())
        if sampler is not None:
            full.check_against_lists()
        patterns = find_patterns(full)
        with creating(sample, path) as (file, checkpoint):
            group = file.create_group("full")
            _write_rows(group.create_group("rows"), full)
            _write_customers(group, full, checkpoint)
            _write_patterns(group.create_group("patterns"), patterns, checkpoint)
    return sample


def _create(group: h5py.Group, name: str, shape: tuple[int, ...], dtype: Any) -> h5py.Dataset:
    """A compressed dataset whose chunks hold whole customers."""
    if not shape[0]:
        return group.create_dataset(name, shape, dtype)
    each = np.dtype(dtype).itemsize * int(np.prod(shape[1:]))
    chunks = (min(shape[0], max(1, _CHUNK_BYTES // each)), *shape[1:])
    return group.create_dataset(name, shape, dtype, chunks=chunks, **COMPRESSION)


def _write_arrays(group: h5py.Group, **arrays: np.ndarray) -> None:
    for name, values in arrays.items():
        _create(group, name, values.shape, values.dtype)[...] = values


def _write_rows(group: h5py.Group, full: FullSample) -> None:
    _write_arrays(group, zone=full.zone, parcels=full.parcels)
    if full.population is not None:
        _write_arrays(group, subzone=full.population.subzone, category=full.population.category)
        write_names(group.parent, "subzones", full.population.demand.subzones)
        write_names(group.parent, "categories", tuple(full.study.categories))


def _write_customers(group: h5py.Group, full: FullSample, checkpoint: Checkpoint) -> None:
    shape = (len(full), full.width)
    utilities = _create(group, "utilities", shape, np.float64)
    rankings = _create(group, "rankings", shape, np.int16)
    tensor = _create(group, "dominance", (*shape, full.width), np.uint8)
    for block in full.blocks():
        run = slice(block.first, block.first + len(block.rankings))
        utilities[run] = block.utilities
        rankings[run] = block.rankings
        for first, e in full.dominance_of(block):
            tensor[first : first + len(e)] = e
            checkpoint()


def _write_patterns(group: h5py.Group, patterns: Patterns, checkpoint: Checkpoint) -> None:
    group.attrs.update(entropy=patterns.entropy, max_entropy=patterns.max_entropy)
    _write_arrays(group, of_customer=patterns.of_customer, first_customer=patterns.first_customer)
    row, pattern, value = patterns.frequencies()
    _write_arrays(group.create_group("nu"), row=row, pattern=pattern, value=value)
    rankings = _create(group, "rankings", (len(patterns), patterns.full.width), np.int16)
    for first, block in patterns.rankings():
        rankings[first : first + len(block)] = block
        checkpoint()


class StoredFullSample(FullSample):
    """Reads each block from the sample's file, and checks that its three datasets agree."""

    def __init__(self, study: Study, sample: Sample, workers: Workers, clock: Clock) -> None:
        super().__init__(study, sample, workers, clock)
        assert sample.path is not None
        self._path = sample.path

    def _draw(self) -> Iterator[tuple[Floats, Ranks]]:
        with opening(self._path) as file:
            stored = file["full/utilities"]
            ranked = file["full/rankings"]
            if not stored.shape == ranked.shape == (len(self), self.width):
                raise self._mismatch()
            for run in pieces(len(self), self.width):
                utilities = stored[run].astype(np.float64, copy=False)
                if not (utilities < np.inf).all() or not np.isfinite(utilities[:, -1]).all():
                    raise self._mismatch()
                rankings = ranking.rank_all(utilities)
                if not np.array_equal(rankings, ranked[run]):
                    raise self._mismatch()
                yield utilities, rankings

    def dominance_of(self, block: Drawn) -> Iterator[tuple[int, Bits]]:
        with opening(self._path) as file:
            tensor = file["full/dominance"]
            for first, expected in super().dominance_of(block):
                e = tensor[first : first + len(expected)]
                if not np.array_equal(e, expected):
                    raise self._mismatch()
                yield first, e

    def _mismatch(self) -> InputError:
        return InputError(
            f"{self._path}: its lists, utilities, rankings and dominance tensor disagree, so it was changed after it "
            "was written. Draw a new sample."
        )


def full_sample(study: Study, sample: Sample, workers: Workers, clock: Clock) -> FullSample:
    """The customers of a sample that fits the study: from its file if that is a full one, otherwise drawn again."""
    if sample.path is not None and sample.path.exists():
        with opening(sample.path) as file:
            is_full = "full" in file
        if is_full:
            return StoredFullSample(study, sample, workers, clock)
    return FullSample(study, sample, workers, clock)
