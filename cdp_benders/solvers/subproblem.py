"""The plans that agree with some decisions, and the cuts that bound them."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..plan.filling import level_values
from ..plan.problem import Lists, Problem
from ..runtime.threads import Workers
from . import cut_kernels
from .reduction import CLOSED, FREE, OPEN, States, reach, reduce_lists

_PIECE_ENTRIES = 20_000
_MOST_PIECES = 16


@dataclass(frozen=True, eq=False)
class Cut:
    """Net saving ≤ constant + Σ terms[d, l] over the open sites d and their levels l."""

    constant: float
    terms: Floats  # (D, L); -inf where the site can't open at that level

    def value_at(self, r: Floats) -> float:
        used = r > 0
        return self.constant + float((self.terms[used] * r[used]).sum())


class Subproblem:
    """`lists` may be the problem's own, or any reduction of them by fewer decisions."""

    def __init__(self, problem: Problem, lists: Lists, states: States) -> None:
        self.problem, self.states = problem, states
        self.lists = reduce_lists(problem.economics, lists, states)
        self.reach = reach(problem.economics, self.lists, states)
        self.free: Offsets = np.flatnonzero(states == FREE)

    def narrowed(self, states: States) -> "Subproblem":
        return Subproblem(self.problem, self.lists, states)

    @cached_property
    def best_case(self) -> Floats:
        """(D, L): what each site nets if all its undecided rivals close; -inf where it can't open."""
        values = level_values(self.problem.economics, self.reach.possible)[0]
        return np.where((self.states == CLOSED)[:, None], -np.inf, values)

    @cached_property
    def usable(self) -> Flags:
        return np.isfinite(self.best_case)

    @cached_property
    def costs(self) -> Floats:
        """(D, L): the fixed costs of usable levels, and 0 elsewhere."""
        return np.where(self.usable, self.problem.economics.fixed_cost, 0.0)

    @cached_property
    def price_scale(self) -> Floats:
        """(D,): the size of a saving per parcel at each site."""
        economics = self.problem.economics
        scale = np.zeros(len(self.states))
        # A pair that loses far more than any saves is seldom served, and would make every step too long.
        most = 3 * float(economics.saving.max(initial=0.0)) or np.inf
        np.maximum.at(scale, economics.pair_site, np.minimum(np.abs(economics.saving), most))
        return scale

    def without_useless_sites(self) -> "Subproblem":
        """Close the sites that can never pay. Opening a site never helps another, so a best plan remains."""
        useless = (self.states == FREE) & (self.best_case.max(axis=1) <= 0)
        return self.narrowed(np.where(useless, np.int8(CLOSED), self.states)) if useless.any() else self

    def centre(self) -> Floats:
        """A point r (D, L) in the middle of the subproblem."""
        weight = np.where(self.states == OPEN, 1.0, 0.5) / np.maximum(self.usable.sum(axis=1), 1)
        return self.usable * weight[:, None]

    def tolls(self, prices: Floats) -> Floats:
        economics = self.problem.economics
        return np.maximum(economics.saving - prices[economics.pair_site], 0.0)

    def site_terms(self, prices: Floats) -> Floats:
        terms = cut_kernels.site_terms(self.problem.economics, self.reach, prices)
        terms[self.states == CLOSED] = -np.inf
        return terms

    def cut_at(self, r: Floats, prices: Floats, step: float, workers: Workers) -> tuple[Cut, Floats]:
        """The cut for these prices that is least at `r`; and better prices, at most `step` of their scale away."""
        economics, steps = self.problem.economics, step * self.price_scale
        # A token toll shows the demand of zones that a lower price would let in. A higher toll is always valid.
        near = economics.saving >= (prices - steps)[economics.pair_site]
        tolls = np.maximum(self.tolls(prices), near * 1e-100)
        constant, slope, demand = self.toll_bound(np.minimum(r.sum(axis=1), 1.0), tolls, workers)
        cut = Cut(constant, self.site_terms(prices) + slope[:, None])
        return cut, self.better_prices(r, demand, prices, step)

    def better_prices(self, r: Floats, demand: Floats, prices: Floats, step: float) -> Floats:
        return cut_kernels.move_prices(self.problem.economics, self.reach, r, demand, prices, step * self.price_scale)

    def maximum(self, cut: Cut) -> float:
        """A bound on the subproblem's saving."""
        worth = np.where(self.usable, cut.terms, -np.inf).max(axis=1)
        return cut.constant + float(np.where(self.states == OPEN, worth, np.maximum(worth, 0.0)).sum())

    def decided_by(self, cut: Cut, to_beat: float, losses: Floats | None = None) -> States:
        """The states, with each site decided whose other setting can't beat `to_beat` under this cut.

        `losses` (2, D) is how far the cut's constant falls if a site has to open, and if it has to close.
        """
        slack, worth = self.maximum(cut) - to_beat, np.where(self.usable, cut.terms, -np.inf).max(axis=1)
        if_open, if_closed = np.maximum([-worth, worth], 0.0) + (0.0 if losses is None else losses)
        decided = np.select([if_open >= slack, if_closed >= slack], [CLOSED, OPEN], FREE)
        return np.where(self.states == FREE, decided, self.states).astype(np.int8)

    def toll_bound(self, x: Floats, tolls: Floats, workers: Workers) -> tuple[float, Floats, Floats]:
        """`customer_terms` over all lists, in parallel."""
        pair_site = self.problem.economics.pair_site
        parts = workers.map(lambda piece: cut_kernels.customer_terms(pair_site, piece, x, tolls), self._pieces)
        constant, slope, demand = next(parts)
        for part in parts:
            constant, slope, demand = constant + part[0], slope + part[1], demand + part[2]
        return constant, slope, demand

    @cached_property
    def _pieces(self) -> list[Lists]:
        parcels, start, pair = self.lists
        count = min(_MOST_PIECES, 1 << max(0, len(pair) // _PIECE_ENTRIES).bit_length() >> 1) or 1
        edges = [*np.searchsorted(start, np.arange(count) * len(pair) // count), len(parcels)]
        return [Lists(parcels[first:stop], start[first : stop + 1], pair) for first, stop in pairwise(edges)]


def whole_problem(problem: Problem) -> Subproblem:
    """Every plan that could be the best."""
    sites = problem.study.sites
    states = np.select([sites.kept, sites.ruled_out], [OPEN, CLOSED], FREE).astype(np.int8)
    return Subproblem(problem, problem.lists, states).without_useless_sites()
