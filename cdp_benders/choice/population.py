"""The simulated customers of a study, cut into blocks that are drawn one at a time."""

import hashlib
from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Keys, Offsets
from ..errors import InputError
from ..study.building.rivals import end_at_first_rival
from ..study.distances import distance_block, distance_term
from ..study.study import Rankings, Study
from . import draws

_BLOCK_CUSTOMERS = 1 << 14
_BLOCK_CELLS = 1 << 22
_ALL_SITES = "all sites"


@dataclass(frozen=True, kw_only=True)
class Customers:
    """The customers of one subzone and category, as a user's utility sampler sees them."""

    subzone: str
    category: str
    sites: tuple[str, ...]  # ours, and then any rivals
    distance: Floats  # to each site; infinite when out of reach
    mean_utility: Floats  # of each site, then of home, by the study's coefficients
    scenarios: int
    rng: np.random.Generator  # seeded by the seed, the subzone and the category


UtilitySampler = Callable[[Customers], Floats]
"""Returns utilities of shape (scenarios, sites + 1), with home last."""


class Block(NamedTuple):
    """Some scenarios of some rows, where a row is a subzone and a category that have parcels."""

    rows: slice
    scenarios: range


class UnevenBlock(NamedTuple):
    """Some rows, each with scenarios of its own."""

    rows: slice
    first_scenario: Offsets
    scenarios: Offsets  # how many


def _keys(kind: str, names: Iterable[object]) -> Keys:
    digests = (hashlib.blake2b(f"{kind}:{name}".encode(), digest_size=8).digest() for name in names)
    return np.frombuffer(b"".join(digests), "<u8").astype(np.uint64)


def _by_distance(distance: Floats, ours: int) -> Floats:
    """Utilities (rows, D + V + 1) that put home after every site in reach, and our sites before a rival as near."""
    utilities = -np.column_stack([distance, 1 + 2 * distance.max(axis=1, where=distance < np.inf, initial=0.0)])
    utilities[:, ours:] = np.nextafter(utilities[:, ours:], -np.inf)
    return utilities


class Population:
    """Draws a study's customers under its choice settings. Sites outside `reachable` are never chosen.

    Customers weigh the `market`: our D sites, then V rivals, then home. To a plan, rivals and home are one option.
    """

    def __init__(self, study: Study, sampler: UtilitySampler | None = None, reachable: Flags | None = None) -> None:
        assert study.demand is not None
        self.study = study
        self.demand = study.demand
        self.sampler = sampler
        self.market = study.with_rivals
        choice = study.choice
        sites = self.market.sites
        categories = study.categories.values()
        self.subzone: Offsets
        self.category: Offsets
        self.subzone, self.category = np.nonzero(self.demand.parcels > 0)
        self.zone = self.demand.zone[self.subzone]
        self.parcels = self.demand.parcels[self.subzone, self.category]
        self._key = (
            _keys("subzone", self.demand.subzones)[self.subzone]
            ^ _keys(f"seed {choice.seed} category", study.categories)[self.category]
        )
        self._taste = np.array([category.distance for category in categories])
        self._taste_sd = np.array([category.distance_sd for category in categories])
        self._appeal = np.zeros((len(categories), len(sites) + 1))
        for appeal, category in zip(self._appeal, categories, strict=True):
            appeal[-1] = category.home
            for column, coefficient in sorted(category.attributes.items()):
                appeal[:-1] += coefficient * sites.attributes[column]
            if reachable is not None:
                appeal[: len(reachable)][~reachable] = -np.inf
        dissimilarity = choice.nests if choice.site_nest is None else {_ALL_SITES: choice.site_nest}
        nest_of_site = sites.types if choice.site_nest is None else [_ALL_SITES] * len(sites)
        nests = [name for name, value in dissimilarity.items() if value < 1]
        self._noise = draws.Noise(
            site_key=_keys("site", sites.ids),
            scale=float(choice.scale),
            normal=choice.model == "probit",
            nest=np.array([nests.index(name) if name in nests else -1 for name in nest_of_site], np.int64),
            nest_key=_keys("nest", nests),
            dissimilarity=np.array([dissimilarity[name] for name in nests], np.float64),
            lognormal=choice.mixing == "lognormal",
        )

    def __len__(self) -> int:
        return len(self.subzone) * self.study.choice.scenarios

    def blocks(self, cells: int = _BLOCK_CELLS) -> Iterator[Block]:
        """Blocks of about `cells` utilities at most, in order of row and then scenario."""
        scenarios = self.study.choice.scenarios
        # A user's sampler draws a row's scenarios in one call.
        customers = max(scenarios if self.sampler else 1, min(_BLOCK_CUSTOMERS, cells // (len(self.market.sites) + 1)))
        rows = max(1, customers // scenarios)
        for row in range(0, len(self.subzone), rows):
            for scenario in range(0, scenarios, customers):
                yield Block(slice(row, row + rows), range(scenario, min(scenario + customers, scenarios)))

    def mean_utilities(self, rows: slice) -> Floats:
        """(rows, D + V + 1), home last; -inf where a site is out of reach."""
        return self._mean(rows, self._travel(rows))

    def utilities(self, block: Block) -> Floats:
        """(rows, scenarios, D + 1), with the best of home and the rivals last; -inf where a site is out of reach."""
        return self._with_one_outside(self.market_utilities(block))

    def market_utilities(self, block: Block, *, contenders_only: bool = False) -> Floats:
        """(rows, scenarios, D + V + 1), home last; -inf where a site is out of reach, or is left out as below home."""
        utilities = self._draw(self._uneven(block), contenders_only)
        return utilities.reshape(-1, len(block.scenarios), len(self.market.sites) + 1)

    def lists(self, block: Block | UnevenBlock) -> Rankings:
        """One preference list for each customer of the block, empty ones included."""
        block = self._uneven(block)
        choice = self.study.choice
        rival = None
        if choice.model == "logit" and self.sampler is None:
            rows = self._rows(block, self.mean_utilities(block.rows))
            start, sites = draws.draw_logit_lists(rows, self._noise.site_key, self._noise.scale)
            rival = self.market.sites.rival
        else:
            start, sites = draws.rank_above_home(self._with_one_outside(self._draw(block, contenders_only=True)))
        lists = Rankings(
            zone=np.repeat(self.zone[block.rows], block.scenarios),
            parcels=np.repeat(self.parcels[block.rows] / choice.scenarios, block.scenarios),
            start=start,
            sites=sites,
        )
        return lists if rival is None else end_at_first_rival(lists, rival)[0]

    def distances(self, rows: slice) -> Floats:
        """(rows, D + V); infinite where a site is out of reach."""
        subzone = self.subzone[rows]
        # Subzones without parcels can lie between the rows: don't compute a long stretch of them.
        runs = np.split(subzone, np.flatnonzero(np.diff(subzone) > 16) + 1)
        parts = [distance_block(self.market, run[0], run[-1] + 1)[run - run[0]] for run in runs]
        return parts[0] if len(parts) == 1 else np.concatenate(parts)

    def _travel(self, rows: slice) -> Floats:
        return distance_term(self.distances(rows), self.study.choice.distance_term)

    def _mean(self, rows: slice, travel: Floats) -> Floats:
        mean = self._appeal[self.category[rows]]
        mean[:, :-1] += self._taste[self.category[rows], None] * travel
        return mean

    def _uneven(self, block: Block | UnevenBlock) -> UnevenBlock:
        if isinstance(block, UnevenBlock):
            return block
        each = np.ones(len(self.subzone[block.rows]), np.int64)
        return UnevenBlock(block.rows, each * block.scenarios.start, each * len(block.scenarios))

    def _rows(self, block: UnevenBlock, mean: Floats) -> draws.Rows:
        return draws.Rows(self._key[block.rows], mean, block.first_scenario, np.append(0, np.cumsum(block.scenarios)))

    def _with_one_outside(self, utilities: Floats) -> Floats:
        if self.study.rivals is None:
            return utilities
        count = len(self.study.sites)
        return np.concatenate([utilities[..., :count], utilities[..., count:].max(axis=-1, keepdims=True)], axis=-1)

    def _draw(self, block: UnevenBlock, contenders_only: bool) -> Floats:
        """(customers, D + V + 1)"""
        if self.sampler is not None:
            return self._users_utilities(block, self.sampler)
        if self.study.choice.model == "nearest":
            return np.repeat(_by_distance(self.distances(block.rows), len(self.study.sites)), block.scenarios, axis=0)
        travel = self._travel(block.rows)
        category = self.category[block.rows]
        rows = self._rows(block, self._mean(block.rows, travel))
        taste = self._taste[category], self._taste_sd[category]
        return draws.draw_utilities(rows, self._noise, travel, *taste, contenders_only)

    def _users_utilities(self, block: UnevenBlock, sampler: UtilitySampler) -> Floats:
        mean = self.mean_utilities(block.rows)
        distance = self.distances(block.rows)
        names = list(self.study.categories)
        utilities = np.empty((block.scenarios.sum(), mean.shape[1]))
        by_row = np.split(utilities, np.cumsum(block.scenarios)[:-1])
        for i in np.flatnonzero(block.scenarios):
            row = range(len(self.subzone))[block.rows][i]
            first = int(block.first_scenario[i])
            own = by_row[i]
            customers = Customers(
                subzone=self.demand.subzones[self.subzone[row]],
                category=names[self.category[row]],
                sites=self.market.sites.ids,
                distance=distance[i],
                mean_utility=mean[i].copy(),
                scenarios=len(own),
                rng=np.random.default_rng([int(self._key[row]), first] if first else int(self._key[row])),
            )
            drawn = np.asarray(sampler(customers), np.float64)
            culprit = f"the utility sampler, for subzone {customers.subzone!r} and category {customers.category!r},"
            if drawn.shape != own.shape:
                raise InputError(f"{culprit} returned shape {drawn.shape}, not (scenarios, sites + 1) = {own.shape}")
            own[:] = np.where(np.isneginf(mean[i]), -np.inf, drawn)
            if not (own < np.inf).all() or not np.isfinite(own[:, -1]).all():
                raise InputError(f"{culprit} returned NaN, +inf, or an infinite utility of home")
        return utilities
