"""A sample: the merged preference lists of a study's simulated customers."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass, replace
from itertools import takewhile
from numbers import Integral
from pathlib import Path

import numpy as np

from ..errors import InputError
from ..runtime.clock import Clock
from ..runtime.memory import require_memory
from ..runtime.threads import Workers
from ..study.study import Rankings, Study, require_study
from .fingerprint import fingerprint
from .lists import joined, merged
from .population import Population, UtilitySampler

MAX_CUSTOMERS = 1_000_000_000
MAX_DRAWS = 500_000_000_000
_PILOT_BLOCKS = 16
# Solving holds the lists several times over: as drawn, by site and zone, reduced, and indexed by site.
_COPIES_WHILE_SOLVING = 10
_MERGE_SIZE = 1 << 15


@dataclass(frozen=True, eq=False, kw_only=True, repr=False)
class Sample:
    """Customers' preferences, independent of costs and capacities. Make one with `draw_sample` or `read_sample`."""

    lists: Rankings
    site_ids: tuple[str, ...]
    zone_ids: tuple[str, ...]
    model: str  # a choice model, "rankings" where the study gives them, or "custom" for a user's sampler
    seed: int | None
    scenarios: int | None
    fingerprint: Mapping[str, str]
    sampler: UtilitySampler | None = None
    path: Path | None = None

    def __repr__(self) -> str:
        return f"<Sample: {len(self.lists)} lists, {self.model}, seed {self.seed}, {self.scenarios} scenarios>"


def with_draws(study: Study, scenarios: int | None, seed: int | None) -> Study:
    """The study with the given options in place of its own."""
    require_study(study)
    update: dict[str, int] = {}
    for name, value, least in (("scenarios", scenarios, 1), ("seed", seed, 0)):
        if value is not None:
            if not isinstance(value, Integral) or not least <= value < 2**63:
                raise InputError(f"{name} must be a whole number from {least} to 2^63 - 1, not {value!r}")
            update[name] = int(value)
    if study.choice.model == "nearest":
        update.pop("scenarios", None)
    return replace(study, choice=study.choice.model_copy(update=update)) if update else study


def independent_seed(seed: int, stream: int) -> int:
    """A seed whose draws share nothing with those of `seed`, or of another stream. It fits a spreadsheet's cell."""
    return int(np.random.SeedSequence(seed, spawn_key=(stream,)).generate_state(1, np.uint64)[0] >> np.uint64(16))


def draw_sample(
    study: Study,
    *,
    scenarios: int | None = None,
    seed: int | None = None,
    sampler: UtilitySampler | None = None,
    threads: int | None = None,
) -> Sample:
    """Draw the study's customers, and rank the sites for each.

    Args:
        study: The study, as `read_study` or `study_from_frames` gives it.
        scenarios: The size of the sample, if not the study's.
        seed: The seed of the sample, if not the study's.
        sampler: Draws utilities in place of the study's choice model.
        threads: By default, one for each allocated CPU.
    """
    with Workers(threads) as workers:
        sample = draw_in_time(with_draws(study, scenarios, seed), sampler, workers, Clock())
    assert sample is not None
    return sample


def draw_in_time(study: Study, sampler: UtilitySampler | None, workers: Workers, clock: Clock) -> Sample | None:
    """The study's sample, or None if the clock runs out first."""
    if study.rankings is not None:
        if sampler is not None:
            raise InputError("this study gives explicit rankings, so it has no use for a utility sampler")
        return sample_of(study, merged(study.rankings), None)
    lists = draw_lists(Population(study, sampler), workers, clock)
    return None if lists is None else sample_of(study, lists, sampler)


def sample_of(study: Study, lists: Rankings, sampler: UtilitySampler | None) -> Sample:
    drawn = study.is_random or sampler is not None
    return Sample(
        lists=lists,
        site_ids=study.sites.ids,
        zone_ids=study.zones.ids,
        model="custom" if sampler else study.choice.model if study.demand is not None else "rankings",
        seed=study.choice.seed if drawn else None,
        scenarios=study.choice.scenarios if drawn else None,
        fingerprint=fingerprint(study),
        sampler=sampler,
    )


def draw_lists(population: Population, workers: Workers, clock: Clock) -> Rankings | None:
    _check_size(population)
    blocks = list(population.blocks())
    # A user's sampler need not be thread-safe.
    each = map if population.sampler else workers.map
    if len(blocks) > 8 * _PILOT_BLOCKS:
        pilot = list(each(lambda block: merged(population.lists(block)), blocks[:: len(blocks) // _PILOT_BLOCKS]))
        size = sum(20 * len(part) + 4 * len(part.sites) for part in pilot) / len(pilot) * len(blocks)
        work = f"a sample of {len(population):,} customers"
        require_memory(_COPIES_WHILE_SOLVING * size, work, "Use fewer scenarios or subzones, or set max_distance.")
    # The first block is always drawn: a study that small gets its sample however late it is.
    in_time = takewhile(lambda block: block is blocks[0] or not clock.expired, blocks)
    parts = list(each(lambda block: merged(population.lists(block)), in_time))
    if len(parts) < len(blocks):
        return None
    return joined(list(workers.map(lambda group: merged(joined(group)), _whole_zones(parts))))


def _whole_zones(parts: Iterable[Rankings]) -> Iterator[list[Rankings]]:
    """Regroup lists that are sorted by zone, so that no zone lies in two groups."""
    group: list[Rankings] = []
    for part in filter(len, parts):
        last_zone = int(part.zone.searchsorted(part.zone[-1]))
        if last_zone > 0 and sum(map(len, group)) + last_zone >= _MERGE_SIZE:
            yield [*group, _stretch(part, 0, last_zone)]
            group = []
            part = _stretch(part, last_zone, len(part))
        group.append(part)
    yield group


def _stretch(lists: Rankings, first: int, stop: int) -> Rankings:
    start = lists.start[first : stop + 1]
    sites = lists.sites[start[0] : start[-1]]
    return Rankings(zone=lists.zone[first:stop], parcels=lists.parcels[first:stop], start=start - start[0], sites=sites)


def _check_size(population: Population) -> None:
    customers = len(population.subzone) * population.study.choice.scenarios
    for count, limit, what in (
        (customers, MAX_CUSTOMERS, "customers (subzones × categories × scenarios)"),
        (customers * len(population.market.sites), MAX_DRAWS, "draws (customers × sites)"),
    ):
        if count > limit:
            raise InputError(f"the sample would hold {count:,} {what}; the limit is {limit:,}. Use fewer scenarios.")


def check_fit(sample: Sample, study: Study, scenarios: int | None, seed: int | None) -> None:
    """Refuse a sample that was drawn for another study, or with other options than those asked for."""
    require_study(study)
    name = sample.path or "the sample"
    expected = fingerprint(study)
    differing = [part for part in expected if sample.fingerprint.get(part) != expected[part]]
    if "rivals" in sample.fingerprint.keys() - expected.keys():
        differing.append("rivals")
    if differing or (sample.site_ids, sample.zone_ids) != (study.sites.ids, study.zones.ids):
        parts = " and ".join(filter(None, [", ".join(differing[:-1]), *differing[-1:]])) or "sites or zones"
        raise InputError(f"{name} was drawn for other {parts} than this study's. Draw a new sample.")
    for option, asked, held in (("scenarios", scenarios, sample.scenarios), ("seed", seed, sample.seed)):
        if asked is not None and held is not None and asked != held:
            raise InputError(f"{name} was drawn with {option} = {held}, not {asked}. Drop the option or draw anew.")
