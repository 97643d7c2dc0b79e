"""The bound on the closed form: Lagrangian decomposition by groups.

Each group has its own copy of the plan, and pays a multiplier for each site that it opens. The site collects it. Any
multipliers give a valid cut, and subgradient steps that make the groups agree tighten it.

A site's levels are grouped into a few tiers, each with its own capacity price and its own multipliers. With one price
for all, a locker could be half small and half large, and fit any demand exactly. Shapes: T tiers.
"""

import math
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Singles
from ...plan.odds import Odds
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ..bounding.descent import NextCut, Relaxation, Step, WarmStart, smoothed, trailing
from ..bounding.fixing import Losses
from ..bounding.multipliers import Multipliers
from ..cuts import Cut
from ..restricted.groups import LogitSpace
from ..site_values.site_value import Prices
from ..space import FREE, level_shares
from .group_kernels import Copies, GroupStep, GroupTotals, bound_groups, start_copies
from .group_problem import MOST_TIERS, Accuracy, Group, scratch_group

_ONE_PIECE_ENTRIES = 4000
_PIECE_ENTRIES = 400_000
_MOST_PIECES = 16
_RUN_ENTRIES = 100_000
# Probing takes up to this many times as long as a step.
_PROBING_STEPS = 4
# Capacity prices take steps this many times as long as the groups' multipliers.
_PRICE_STEP = 0.25
# A group branches on a site if opening it in part could gain this many times the group's share of the gap.
_WORTH_BRANCHING = 4.0


class Coarseness(NamedTuple):
    """Groups are bounded to within these shares of the gap."""

    of_steps: float
    of_probing: float


class Settlement(NamedTuple):
    """What groups and sites pay each other under one set of multipliers, and the bound that this gives."""

    start: WarmStart
    tiers: Flags
    group_multipliers: Singles  # f (T, E)
    collected: Floats  # (T, D) those, summed by site
    group_bounds: Floats  # (G,) their parts of the cut's constant
    cut: Cut
    bound: float


class _Piece(NamedTuple):
    edges: list[int]  # of runs of groups, between which the clock is read
    scratch: Group


def tiers_of(space: LogitSpace) -> Flags:
    """(T, D, L): the levels of each tier, by rising capacity."""
    usable = space.usable
    count = usable.sum(axis=1, keepdims=True)
    rank = np.where(usable, space.problem.economics.capacity, np.nan).argsort(axis=1).argsort(axis=1)
    tier = rank * np.minimum(count, MOST_TIERS) // np.maximum(count, 1)
    return usable & (tier == np.arange(max(1, min(MOST_TIERS, int(count.max()))))[:, None, None])


class GroupRelaxation(Relaxation):
    """`multipliers.prices` have shape (T, D). The groups' own multipliers stay with the space's customers."""

    def __init__(
        self,
        space: LogitSpace,
        tiers: Flags,
        start: WarmStart,
        coarseness: Coarseness,
        workers: Workers,
        clock: Clock | None = None,
    ) -> None:
        """Once `clock` expires, even in the middle of a step, the cuts bound nothing."""
        odds = space.customers.odds
        self.point = start.point
        self.latest_point = start.point  # `point` trails it
        self.charges = np.zeros(start.point.shape)  # (D, L) on top of the levels' costs, in every cut
        self._space = space
        self._coarseness = coarseness
        self._workers = workers
        self._clock = clock or Clock()
        self._step_seconds = 0.0
        self._tiers = tiers & space.usable
        self._is_usable = np.asarray(self._tiers.any(axis=2))
        self._site_values = [space.site_value.at_levels(tier) for tier in self._tiers]
        self._highest_prices = np.where(self._tiers, space.site_value.highest_prices(), -np.inf).max(
            axis=2, initial=0.0
        )
        self.multipliers = Multipliers(self._capped(start.multipliers.prices), start.multipliers.rules)
        self._x = (self._tiers * start.point).sum(axis=2)
        self._level_shares = level_shares(self._tiers * (start.point + 1e-9))
        self._demand: Floats | None = None
        self._weight = np.full(len(start.point), 1e-100)
        self._collected = np.zeros(self._x.shape)  # (T, D) the groups' multipliers, summed by site
        self._copies = self._start_copies()
        self._pieces = _pieces(odds, len(tiers))
        self._parcels = float(odds.parcels.sum()) or 1.0
        self._saving_scale = float(space.saving_scale.max()) or 1.0
        is_undecided = (space.states == FREE) | (self._is_usable.sum(axis=0) > 1)
        self._step_scale = is_undecided * space.saving_scale

    def step(self, step: Step) -> NextCut:
        length = step.size * self._step_scale
        began = self._clock.elapsed
        cut, totals = self._solve_groups(length, self._accuracy(step.bound, step.gap, self._coarseness.of_steps))
        self._step_seconds = self._clock.elapsed - began
        self._x = smoothed(self._x, np.minimum(totals.opened / self._weight, 1.0))
        demand = totals.demand if self._demand is None else smoothed(self._demand, totals.demand)
        self._demand = demand
        terms = np.where(self._tiers, cut.terms, -np.inf)
        best_levels = self._tiers & (terms == terms.max(axis=2, keepdims=True))
        self._level_shares = smoothed(self._level_shares, level_shares(best_levels))
        by_tier = self._level_shares * self._x[:, :, None]
        moved = [
            self._moved_prices(tier, prices, by_tier[tier], demand[tier], step.size)
            for tier, prices in enumerate(self._by_tier())
        ]
        point = by_tier.sum(axis=0)
        prices = Prices._make(map(np.array, zip(*moved, strict=True)))
        self.multipliers = Multipliers(self._capped(prices), self._moved_rules(point, step.size))
        self.latest_point = point
        self.point = trailing(self.point, point, step)
        return NextCut(cut)

    def last_estimate(self, bound: float, gap: float) -> NextCut | None:
        if _PROBING_STEPS * self._step_seconds > self._clock.remaining:
            return None
        # Probing is slow, and one decision seldom loses more than a site stands to gain or to cost.
        probing = gap < self._space.largest_stake
        accuracy = self._accuracy(bound, gap, self._coarseness.of_probing, probing=probing)
        cut, totals = self._solve_groups(np.zeros(len(self.point)), accuracy)
        return NextCut(cut, Losses(self._by_level(totals.losses[:-1]), totals.losses[-1]) if probing else None)

    def settlement(self, bound: float, gap: float) -> Settlement:
        """The cut of the present multipliers, in its parts. The relaxation must take no step after this."""
        accuracy = self._accuracy(bound, gap, self._coarseness.of_probing)
        cut, totals = self._solve_groups(np.zeros(len(self.point)), accuracy)
        return Settlement(
            start=self.warm_start,
            tiers=self._tiers,
            group_multipliers=self._copies.multiplier,
            collected=totals.multipliers,
            group_bounds=self._copies.bound,
            cut=cut,
            bound=self._space.maximum(cut),
        )

    def _start_copies(self) -> Copies:
        customers = self._space.customers
        odds = customers.odds
        shape = (len(self._tiers), len(odds.site))
        is_fresh = customers.group_multipliers is None
        if customers.group_multipliers is None:
            customers.group_multipliers = np.zeros(shape, np.float32)
        copies = Copies(
            first_free=customers.first_free,
            multiplier=customers.group_multipliers,
            opened=np.empty(shape, np.float32),
            weight=np.empty(len(odds.site), np.float32),
            usual_total=np.empty(len(odds.parcels)),
            best_total=np.empty(len(odds.parcels)),
            best_nu=np.empty(len(odds.parcels)),
            bound=np.empty(len(odds.parcels)),
        )
        brought = self._space.site_value.reduced_saving(self.multipliers.prices)
        start_copies(odds, copies, self._x, brought, is_fresh, self._weight, self._collected)
        return copies

    def _tier_terms(self, tier: int, prices: Prices) -> Floats:
        return self._space.site_terms(prices, self._site_values[tier])

    def _moved_prices(self, tier: int, prices: Prices, point: Floats, demand: Floats, step_size: float) -> Prices:
        scale = self._space.saving_scale
        return self._site_values[tier].moved_prices(prices, point, demand, _PRICE_STEP * step_size, scale)

    def _capped(self, prices: Prices) -> Prices:
        return prices._replace(room=np.minimum(prices.room, self._highest_prices))

    def _by_tier(self) -> list[Prices]:
        return list(map(Prices, *self.multipliers.prices))

    def _by_level(self, by_tier: Floats) -> Floats:
        return np.where(self._tiers, by_tier[:, :, None], 0.0).sum(axis=0)

    def _sites_cut(self, brought: Floats) -> Cut:
        """The sites' own terms, with all that far groups could bring them."""
        space = self._space
        pair_site = space.problem.economics.pair_site
        by_tier = np.array([self._tier_terms(tier, prices) for tier, prices in enumerate(self._by_tier())])
        far = [np.bincount(pair_site, one * space.customers.logit.surplus, len(self.point)) for one in brought]
        return self.multipliers.with_rules(
            Cut(0.0, by_tier.max(axis=0) + self._by_level(np.array(far)) - self.charges), space
        )

    def _solve_groups(self, length: Floats, accuracy: Accuracy) -> tuple[Cut, GroupTotals]:
        odds = self._space.customers.odds
        brought = self._space.site_value.reduced_saving(self.multipliers.prices)
        own = self._sites_cut(brought)
        # Multipliers rise where a group opens a site more than others do, and share out the site's profit or loss.
        balance = np.where(self._tiers, own.terms, -np.inf).max(axis=2) + self._collected
        shift = length * self._x + np.where(np.isfinite(balance), balance, 0.0) / self._weight * (self._weight > 1e-25)
        step = GroupStep(brought, self._is_usable, length, shift)
        tiers, count = self._x.shape

        def answer(piece: _Piece) -> GroupTotals:
            totals = GroupTotals(
                bound=np.zeros(1),
                multipliers=np.zeros((tiers, count)),
                opened=np.zeros((tiers, count)),
                demand=np.zeros(brought.shape),
                losses=np.zeros((tiers + 1, count)),
            )
            for first_group, stop_group in pairwise(piece.edges):
                if self._clock.expired:
                    totals.bound[0] = math.inf
                    break
                bound_groups(odds, self._copies, step, accuracy, first_group, stop_group, piece.scratch, totals)
            return totals

        answers = self._workers.map(answer, self._pieces)
        totals = GroupTotals._make(sum(parts[1:], parts[0]) for parts in zip(*answers, strict=True))
        self._collected = totals.multipliers
        return Cut(own.constant + float(totals.bound[0]), own.terms + self._by_level(totals.multipliers)), totals

    def _accuracy(self, bound: float, gap: float, coarseness: float, probing: bool = False) -> Accuracy:
        least = max(1e-6 * abs(bound), 1e-13 * self._saving_scale * self._parcels)
        gap_a_parcel = max(min(gap, 0.1 * abs(bound)), least) / self._parcels
        # Opened in part, a site with odds ρ W gains about ρ² / 4 of what a parcel at home would save.
        captured = 0.0 if self._demand is None else float(self._demand.sum())
        at_home = max(0.1, 1 - captured / self._parcels)
        # In a nest, the total matters far less to a group.
        bend = at_home * self._space.customers.odds.dissimilarity**4
        return Accuracy(
            tolerance=max(coarseness, 0.005) * gap_a_parcel,
            least_branched=2 * math.sqrt(_WORTH_BRANCHING * gap_a_parcel / (bend * self._saving_scale)),
            saving_scale=self._saving_scale,
            probing=probing,
            usual_parcels=self._parcels / max(1, len(self._space.customers.odds.parcels)),
        )

    def _moved_rules(self, point: Floats, step_size: float) -> Floats:
        """The rules' multipliers at which the groups' next answers would about meet each limit."""
        return self.multipliers.balanced_rules(point, self._space, self.stiffness(point, step_size), step_size)

    def stiffness(self, point: Floats, step_size: float) -> Floats:
        """(D,): about the charge that would make the groups close an open site in one step."""
        x = point.sum(axis=1)
        usual_weight = (x * self._weight).sum() / max(x.sum(), 1e-100)
        return np.maximum(self._weight, usual_weight) * step_size * self._step_scale


def _pieces(odds: Odds, tiers: int) -> list[_Piece]:
    entries = len(odds.site)
    count = 1 if entries < _ONE_PIECE_ENTRIES else min(_MOST_PIECES, 2 + entries // _PIECE_ENTRIES // 2 * 2)
    runs = 1 + entries // count // _RUN_ENTRIES  # in a piece
    starts = np.arange(count * runs) * entries // (count * runs)
    edges = [*odds.start.searchsorted(starts).tolist(), len(odds.parcels)]
    longest = int(np.diff(odds.start).max(initial=0))
    return [
        _Piece(edges[piece * runs : (piece + 1) * runs + 1], scratch_group(longest, tiers)) for piece in range(count)
    ]
