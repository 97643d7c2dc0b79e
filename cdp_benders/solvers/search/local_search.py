"""Good plans without a proof: annealing from several starts, then of one neighbourhood of the best plan at a time."""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from functools import cached_property
from itertools import islice
from typing import Any, NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...runtime.clock import Clock
from ...runtime.threads import Workers
from ..incumbent import TIE, Incumbent
from ..space import Space
from ..tuning import Neighbourhoods
from .moves import Freedom, Walk, first_plans, first_setting, freedom_in, usable_economics

_DESCENT_SWEEPS = 3
_COOLING = 0.1
# One neighbourhood is annealed at once for this many free sites, so that they seldom meet.
_SITES_A_THREAD = 500
_MOST_AT_ONCE = 32
# Changes are made together if they keep this share of what they gain apart.
_KEPT_TOGETHER = 0.9
_UNLIKELY = 0.2
_CATCH_UP_LENGTH = 4


class Found(NamedTuple):
    value: float  # -inf if the plan is infeasible
    setting: Offsets
    state: Any = None  # what a search keeps, to value plans near this one quickly


class Mover(NamedTuple):
    move: Callable[[Floats], Floats]  # tries one move at each temperature, and returns what each would gain
    moves_a_call: int  # about a tenth of a second's worth, since the clock is read between calls


class LocalSearch(ABC):
    """Effort is counted in sweeps, each one move per movable site, so a run is repeatable unless time cuts it short."""

    def __init__(self, space: Space, incumbent: Incumbent, workers: Workers, most_movable: float = math.inf) -> None:
        """`most_movable` is the most sites that one walk can move."""
        self._most_movable = most_movable
        self._neighbourhoods = Neighbourhoods()
        self._space = space
        self._incumbent = incumbent
        self._workers = workers
        self._economics = usable_economics(space)
        self._freedom = freedom_in(space)
        self._random = np.random.default_rng(0)
        self._best = Found(-math.inf, _nearest_setting(space, incumbent.plan.levels))
        self._elite: list[Offsets] = []
        self._promise = np.ones(len(space.states))
        self._visits = self._random.random(len(space.states))

    @abstractmethod
    def _mover(self, freedom: Freedom, walk: Walk) -> Mover:
        """Get ready to make the walk's moves."""

    @abstractmethod
    def _valued(self, setting: Offsets) -> Found:
        """The plan without the sites that miss their minimum."""

    @abstractmethod
    def _near(self, site: int) -> Offsets:
        """Sites that share customers with this one, the closest first."""

    @cached_property
    def _is_movable(self) -> Flags:
        return np.isin(np.arange(len(self._space.states)), self._freedom.movable)

    @property
    def has_plan(self) -> bool:
        return self._best.value > -math.inf

    def _offer(self) -> None:
        self._incumbent.offer(self._best.setting >= 0)

    def load_kernels(self) -> None:
        if len(self._freedom.movable):
            some = self._freedom._replace(movable=self._freedom.movable[:1])
            self._mover(some, Walk.at(self._best.setting, 0)).move(np.zeros(0))

    def explore(self, sweeps: int, clock: Clock) -> None:
        self._best = self._valued(self._best.setting)
        if len(self._freedom.movable) <= self._most_movable:
            self._anneal_from(first_plans(self._space), sweeps, clock)
            return
        crude = (first_setting(self._space, start) for start in first_plans(self._space))
        # Small sites or large ones must win each district early. Later, a crude start seldom beats a refined plan.
        self._elite = list(islice(crude, 2))
        self.refine(2, sweeps, clock, afresh=True)
        if clock.expired:
            # Parts of the map may be untouched, so a crude plan of all of it can be better.
            self._keep_best([self._valued(setting) for setting in (*self._elite, *crude)])

    def follow(self, x: Floats, sweeps: int, clock: Clock, passes: int = 0) -> None:
        """Start from roundings of a relaxation's point, and from now on try its undecided sites most.

        A rounding that is too large to anneal whole gets so many `passes` to catch up with the best plan.
        """
        self._best = self._valued(self._best.setting)
        self._promise = np.where((x > 0.02) & (x < 0.98), 1.0, _UNLIKELY)
        self._visits += self._promise < 1
        ranked = np.argsort(-x, kind="stable")
        starts = [ranked[x[ranked] > 0.5], ranked[: math.ceil(x.sum())]]
        if len(self._freedom.movable) <= self._most_movable:
            self._anneal_from(starts, sweeps, clock)
            return
        earlier = self._best
        self._elite = [first_setting(self._space, start) for start in starts]
        self._best = max(map(self._valued, self._elite), key=lambda found: found.value)
        if self.has_plan and passes and _beats(earlier, self._best):
            self.refine(passes, _CATCH_UP_LENGTH * sweeps, clock)
            # Each may be the better one in some districts.
            self._elite = [earlier.setting, self._best.setting]
        self._keep_best([earlier])

    def refine(self, passes: float, sweeps: int, clock: Clock, afresh: bool = False) -> float:
        """Anneal neighbourhoods that together cover the sites about `passes` times. Return the share that it gained.

        With `afresh`, none of them starts as in the best plan.
        """
        before = self._best
        free = len(self._freedom.movable)
        at_once = 2 * min(_MOST_AT_ONCE // 2, max(1, free // _SITES_A_THREAD))
        kind = self._neighbourhoods
        usual_size = math.sqrt(kind.fewest_sites * kind.most_sites)

        def anneal(job: tuple[Freedom, Walk]) -> Found:
            return self._anneal(*job, math.ceil(kind.sweep_share * sweeps), kind.heat, clock)

        for _ in range(math.ceil(passes * free / (at_once * usual_size))):
            if clock.expired or self._incumbent.proven:
                break
            start = self._best
            plans = self._workers.map(anneal, [self._neighbourhood(afresh) for _ in range(at_once)])
            self._merge([found for found in plans if _beats(found, start)], start)
        if self._best is before:
            return 0.0
        self._offer()
        return min(1.0, (self._best.value - before.value) / (abs(self._best.value) or 1.0))

    def _merge(self, plans: list[Found], start: Found) -> None:
        """Adopt these plans' changes to `start`: together if they hardly interfere, or else by halves."""
        if not plans:
            return
        found = plans[0]
        if len(plans) > 1 or self._best is not start:
            setting = self._best.setting.copy()
            for plan in plans:
                np.copyto(setting, plan.setting, where=plan.setting != start.setting)
            found = self._valued(setting)
        apart = sum(plan.value - start.value for plan in plans)
        if len(plans) > 1 and not found.value - self._best.value >= _KEPT_TOGETHER * apart:
            self._merge(plans[: len(plans) // 2], start)
            self._merge(plans[len(plans) // 2 :], start)
        elif _beats(found, self._best):
            self._best = found

    def _anneal_from(self, starts: Sequence[Offsets], sweeps: int, clock: Clock) -> None:
        """Each start lists sites to open, in order, while the rules allow."""
        if not len(self._space.free):
            return
        freedom = self._freedom_for(self._freedom.movable)
        seeds = self._random.integers(2**62, size=len(starts))
        # No start's share of the time should go to this.
        self.load_kernels()

        def anneal(index: int) -> Found:
            own = clock.share(1 / -(-(len(starts) - index) // self._workers.count))
            walk = Walk.at(first_setting(self._space, starts[index]), int(seeds[index]))
            return self._anneal(freedom, walk, sweeps, Neighbourhoods.heat, own)

        plans = list(self._workers.map(anneal, range(len(starts))))
        self._elite += [found.setting for found in plans]
        self._keep_best(plans)

    def _keep_best(self, plans: list[Found]) -> None:
        self._best = max([self._best, *plans], key=lambda found: found.value)
        self._offer()

    def _freedom_for(self, sites: Offsets) -> Freedom:
        """Promising sites are listed several times, and so tried more often."""
        weights = np.maximum(self._promise[sites], 0.6 * (self._best.setting[sites] >= 0))
        return self._freedom._replace(movable=np.repeat(sites, np.rint(weights / weights.min()).astype(np.int64)))

    def _neighbourhood(self, afresh: bool) -> tuple[Freedom, Walk]:
        """Some sites that have waited long. They start as in the best plan, as in another good one, or inside out."""
        random = self._random
        best = self._best.setting
        movable = self._freedom.movable
        limited = not self._space.problem.rules.are_local
        log_sizes = np.log([self._neighbourhoods.fewest_sites, self._neighbourhoods.most_sites])
        size = round(math.exp(random.uniform(*log_sizes)))
        chosen = np.zeros(len(best), bool)
        # Under a wide rule, what one neighbourhood gives up may go to another.
        for centre in (movable[self._visits[movable].argmin()], *random.choice(movable, int(limited))):
            near = self._near(centre)
            near = np.append(centre, near[self._is_movable[near]][: size // (1 + limited)])
            chosen[near] = True
            self._visits[near] += random.uniform(0.5, 1.5, len(near)) / np.sqrt(self._promise[near])
        kind = 1 if afresh else random.integers(4)
        other = self._elite[random.integers(len(self._elite))] if self._elite else best
        setting = best
        if kind < 2:
            is_open = other >= 0 if kind else best < 0
            start = np.flatnonzero(chosen & is_open)
            setting = first_setting(self._space, start, np.where(chosen, -1, best), np.flatnonzero(chosen))
        return self._freedom_for(np.flatnonzero(chosen)), Walk.at(setting, int(random.integers(2**62)))

    def _anneal(self, freedom: Freedom, walk: Walk, sweeps: int, heat: float, clock: Clock) -> Found:
        if clock.expired:
            return self._best
        mover = self._mover(freedom, walk)
        sweep = max(len(np.unique(freedom.movable)), 10)
        # A descent shows what a move costs near a local optimum, which sets the temperature.
        gains = _walk(mover, np.zeros(_DESCENT_SWEEPS * sweep), clock.share(0.4))
        losses = -gains[len(gains) // 2 :][gains[len(gains) // 2 :] < 0]
        hot = heat * float(np.sort(losses)[len(losses) // 4]) if len(losses) else 0.0
        _walk(
            mover,
            np.append(hot * _COOLING ** np.linspace(0, 1, sweeps * sweep), np.zeros(_DESCENT_SWEEPS * sweep)),
            clock,
        )
        is_known = ((walk.best_setting >= 0) == (self._best.setting >= 0)).all() and not freedom.levels_matter
        return self._best if is_known else self._valued(walk.best_setting)


def _nearest_setting(space: Space, levels: Offsets) -> Offsets:
    """A plan's own levels, as far as the space has them."""
    is_usable = (levels >= 0) & space.usable[np.arange(len(levels)), levels]
    return first_setting(space, np.flatnonzero(levels >= 0), np.where(is_usable, levels, -1))


def _beats(one: Found, other: Found) -> bool:
    return one.value - TIE * abs(one.value) > other.value


def _walk(mover: Mover, temperatures: Floats, clock: Clock) -> Floats:
    """Make the moves, and skip ahead if time is short. Return their gains."""
    gains = [np.zeros(0)]
    done = 0
    began = clock.elapsed
    seconds = clock.remaining
    while done < len(temperatures) and not clock.expired:
        gains.append(mover.move(temperatures[done : done + mover.moves_a_call]))
        done = max(done + mover.moves_a_call, int(len(temperatures) * (clock.elapsed - began) / seconds))
    return np.concatenate(gains)
