"""Local search on the reduced-load approximation, from a plan for overflow that goes home."""

import numpy as np

from ...arrays import Floats, Offsets, spans
from ...plan.filling import level_values
from ...plan.odds import shares_alone
from ...plan.problem import Economics
from ...runtime.threads import Workers
from ..incumbent import Incumbent
from ..logit.demand import LogitCustomers
from ..search.local_search import Found, LocalSearch, Mover
from ..search.moves import Freedom, Walk
from ..space import CLOSED, FREE, OPEN, Space
from .reduced_load import Flows, Load, anneal_overflow, settle_load

# A site that alone would get less than this share of a row is left out of it.
_LEAST_SHARE = 3e-4
# A neighbourhood is annealed on a sample of its rows, of about this many entries.
_ENTRIES = 20_000
_CALL_WORK = 10_000_000
_NEIGHBOURS = 12
_SETTLED = 1e-7
_MOST_SWEEPS = 100
# Sites must clear their minimum by this share, since the approximation is not exact.
_MARGIN = 0.01


class OverflowSearch(LocalSearch):
    """It offers nothing to the incumbent, whose evaluator sends overflow home. `home` says which sites are near."""

    def __init__(self, space: Space, incumbent: Incumbent, workers: Workers, home: LocalSearch) -> None:
        super().__init__(space, incumbent, workers)
        self._home = home
        self._flows, self._relevance = _flows_of(space)
        self._row = np.repeat(np.arange(len(self._flows.parcels)), np.diff(self._flows.start))
        is_resizable = (space.states == OPEN) & (space.usable.sum(axis=1) > 1)
        movable = np.flatnonzero((space.states == FREE) | is_resizable)
        self._freedom = self._freedom._replace(movable=movable, levels_matter=True)
        margin = np.where(self._freedom.kept, -1.0, _MARGIN)
        self._economics = self._economics._replace(min_demand=self._economics.min_demand * (1 + margin))
        self._known = self._best.setting, _no_load(len(space.states))
        self._known = self._best.setting, self._settled(self._best.setting)[0]
        self._best = self._valued(self._best.setting)

    @property
    def levels(self) -> Offsets:
        """Of the best plan so far."""
        return self._best.setting

    def consider(self, plans: list[Offsets]) -> None:
        """Go on from the best of these levels (D,), unless the plan so far is better."""
        sites = np.arange(len(self._space.states))
        usable = [levels for levels in plans if self._space.usable[sites, levels][levels >= 0].all()]
        self._best = max([*map(self._valued, usable), self._best], key=lambda found: found.value)

    def _offer(self) -> None:
        """Only a simulation can judge these plans."""

    def _near(self, site: int) -> Offsets:
        return self._home._near(site)

    def _settled(self, setting: Offsets) -> tuple[Load, Floats, float]:
        """The plan's load, the net saving (D,) of each site, and the cost of all first choices."""
        economics = _one_pair_each(self._economics, np.arange(len(setting)))
        load = Load._make(part.copy() for part in self._known[1])
        rest = _no_load(len(setting))
        for _ in range(_MOST_SWEEPS):
            before = load.offered.copy()
            cost = settle_load(self._flows, rest, economics, setting, load, 1)
            if np.abs(load.offered - before).sum() <= _SETTLED * before.sum():
                break
        values = level_values(economics, load.offered)[0][np.arange(len(setting)), setting]
        return load, np.where(setting >= 0, values, 0.0), cost

    def _valued(self, setting: Offsets) -> Found:
        _, values, cost = self._settled(setting)
        if np.isinf(values).any():
            setting = np.where(np.isinf(values) & ~self._freedom.kept, -1, setting)
            _, values, cost = self._settled(setting)
        rules = self._space.problem.rules
        is_allowed = (rules.used_by(setting) <= rules.limit).all()
        return Found(float(values.sum()) - cost if is_allowed else -np.inf, setting)

    def _mover(self, freedom: Freedom, walk: Walk) -> Mover:
        best, whole = self._known
        if best is not self._best.setting:
            best = self._best.setting
            whole = self._settled(best)[0]
            self._known = best, whole
        movable = np.unique(freedom.movable)
        flows, sites = self._sampled_flows(movable, (best >= 0) | (walk.setting >= 0), int(walk.random[0]))
        economics = _one_pair_each(self._economics, sites)
        load = Load._make(part[sites] for part in whole)
        # What the sample of rows misses of the best plan's load stays as it is, which is a control variate.
        settle_load(flows, _no_load(len(sites)), economics, best[sites], load, 1)
        rest = Load._make(all_rows[sites] - some for all_rows, some in zip(whole, load, strict=True))
        load = Load._make(part[sites] for part in whole)
        outside = walk.setting.copy()
        outside[sites] = -1
        is_fixed = np.arange(len(sites)) >= len(movable)
        local_freedom = freedom._replace(
            movable=movable.searchsorted(freedom.movable),
            kept=freedom.kept[sites] | is_fixed,
            needed=freedom.needed[sites] | is_fixed,
            rules=self._space.problem.rules.among(sites, outside).rows,
        )
        local = Walk(walk.setting[sites], walk.setting[sites], walk.best_value, walk.random)
        neighbours = np.array([self._nearest_among(site, movable) for site in movable])

        def move(temperatures: Floats) -> Floats:
            gains = anneal_overflow(flows, rest, economics, load, neighbours, local_freedom, local, temperatures)
            walk.best_setting[sites] = local.best_setting
            return gains

        return Mover(move, 1 + _CALL_WORK // (len(flows.site) + 1000))

    def _nearest_among(self, site: int, movable: Offsets) -> Offsets:
        near = self._near(site)
        near = near[np.isin(near, movable) & (near != site)][:_NEIGHBOURS]
        return np.resize(movable.searchsorted(near if len(near) else [site]), _NEIGHBOURS)

    def _sampled_flows(self, movable: Offsets, is_open: np.ndarray, seed: int) -> tuple[Flows, Offsets]:
        """Rows drawn by how much they send to the movable sites; and their sites, the movable first."""
        flows = self._flows
        is_movable = np.isin(np.arange(len(is_open)), movable)
        counts = (is_open | is_movable)[flows.site]
        pull = np.minimum(np.bincount(self._row, self._relevance * is_movable[flows.site], len(flows.parcels)), 1.0)
        pull = flows.parcels * np.sqrt(pull)
        length = np.bincount(self._row, counts, len(pull))
        scale = _ENTRIES / max(float(pull @ length), 1e-100)
        for _ in range(8):
            scale *= min(100.0, _ENTRIES / max(float(np.minimum(scale * pull, 1.0) @ length), 1.0))
        chance = np.minimum(scale * pull, 1.0)
        rows = np.flatnonzero(np.diff(np.floor(np.cumsum(chance) + seed % 1000 / 1000), prepend=0.0))
        entries, owner = spans(flows.start[rows], flows.start[rows + 1])
        owner = owner[counts[entries]]
        entries = entries[counts[entries]]
        sites = np.append(movable, np.setdiff1d(flows.site[entries], movable))
        place = np.zeros(len(is_open), np.int32)
        place[sites] = np.arange(len(sites))
        sample = flows._replace(
            parcels=flows.parcels[rows] / chance[rows],
            base=flows.base[rows],
            curve=flows.curve[rows],
            start=owner.searchsorted(np.arange(len(rows) + 1)),
            site=place[flows.site[entries]],
            odds=flows.odds[entries] if len(flows.odds) else flows.odds,
            gain=flows.gain[entries],
        )
        return sample, sites


def _flows_of(space: Space) -> tuple[Flows, Floats]:
    """All customers, with lists that go on past the sites that must stay; and about each entry's share of its row."""
    economics = space.problem.economics
    cost = economics.turn_away_cost
    if isinstance(space.customers, LogitCustomers):
        states = np.where(space.states == CLOSED, CLOSED, FREE).astype(np.int8)
        odds = LogitCustomers.of(space.customers.logit, states, _LEAST_SHARE).odds
        gain = economics.saving[odds.pair] + cost
        flows = Flows(
            odds.parcels, odds.base, odds.curve, odds.dissimilarity, odds.start, odds.site, odds.odds, gain, cost
        )
        return flows, shares_alone(odds, spans(odds.start[:-1], odds.start[1:])[1], odds.odds)
    parcels, start, pair = space.problem.lists
    zeros = np.zeros(len(parcels))
    flows = Flows(
        parcels, zeros, zeros, 1.0, start, economics.pair_site[pair], zeros[:0], economics.saving[pair] + cost, cost
    )
    return flows, 1 / (1 + np.arange(len(pair)) - np.repeat(start[:-1], np.diff(start))) ** 2


def _one_pair_each(economics: Economics, sites: Offsets) -> Economics:
    """Of these sites. Their parcels' gains hold the cost of turning one away."""
    return economics._replace(
        pair_start=np.arange(len(sites) + 1),
        pair_site=np.arange(len(sites), dtype=np.int32),
        saving=np.zeros(len(sites)),
        capacity=economics.capacity[sites],
        fixed_cost=economics.fixed_cost[sites],
        min_demand=economics.min_demand[sites],
        curve=economics.curve[sites],
        turn_away_cost=0.0,
    )


def _no_load(count: int) -> Load:
    return Load(np.zeros(count), np.zeros(count), np.zeros(count))
