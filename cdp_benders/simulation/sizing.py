"""The changes of level that pay, found by replaying the same parcels: common random numbers."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from itertools import takewhile
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..operations.days import Parcels, place
from ..operations.intervals import Interval, estimate
from ..operations.year import Spell, Year, Years
from ..options import DEFAULT_PERIODS
from ..plan.rule_constraints import rules_of
from ..plan.rules import Knapsack
from ..runtime.threads import Workers
from ..study.schema import Operations
from .network import Network

# Entries of lists that a recording holds: once it has the default number of periods, and at most.
_USUALLY_KEPT = 1e6
_MOST_KEPT = 8e6
# Work is counted in parcels replayed and not in seconds, so that a result doesn't depend on the machine.
_MOST_SCREENED = 5e7
_MOST_SIFTED = 5e7
_MOST_CONFIRMED = 2e8
_FEWEST_PERIODS = 4

Trial = tuple[int, int]  # a site, among the open ones, and a level


class Change(NamedTuple):
    site: int  # among the open ones
    level: int
    gain: Interval  # on top of the changes before it


@dataclass(frozen=True, kw_only=True)
class Resizing:
    changes: list[Change]
    levels: Offsets
    gain: Interval
    ordinary_gain: Interval
    periods: int  # that were replayed
    over_budget: int  # sites with a change that would pay, but for the budget or the limit on investment


class Recording:
    """The warm-up and the first periods of a run, as far as memory and `most_work` for one replay allow."""

    def __init__(self, operations: Operations, site_count: int, most_work: float = math.inf) -> None:
        self.operations = operations
        self.site_count = site_count
        self.most_work = most_work
        self.stretches: list[Parcels] = []
        self.periods = 0
        self._entries = 0
        self._work = 0
        self._whole = True

    def add(self, parcels: Parcels) -> None:
        room = _USUALLY_KEPT if self.periods >= DEFAULT_PERIODS else _MOST_KEPT
        if self._whole and self.periods >= _FEWEST_PERIODS and (self._entries >= room or self._work >= self.most_work):
            return
        days = len(parcels.day_start) - 1
        self.stretches.append(parcels)
        self._entries += len(parcels.site) + days * self.site_count
        self._work += len(parcels.lot) + days * self.site_count
        self.periods, rest = divmod(parcels.first_day + days, self.operations.days)
        self._whole = rest == 0

    def beginning(self, most_work: float) -> "Recording":
        shorter = Recording(self.operations, self.site_count, most_work)
        for parcels in self.stretches:
            shorter.add(parcels)
        return shorter

    def replay(self, network: Network, levels: Offsets, year: Year) -> Floats:
        """The net saving (periods, D) of each site at these levels, over all seasons."""
        return np.sum([spell.weight * self._replay(network, levels, spell) for spell in year], axis=0)

    def _replay(self, network: Network, levels: Offsets, spell: Spell) -> Floats:
        compartments = network.compartments_in(spell.season, levels)
        leaving = np.zeros((len(self.operations.collection), len(network)), np.int64)
        saved = np.concatenate([place(parcels, spell.share, compartments, leaving).saved for parcels in self.stretches])
        shape = self.periods, self.operations.days, len(network)
        by_period = saved[len(saved) - shape[0] * shape[1] :].reshape(shape).sum(axis=1)
        return by_period - network.level_costs[np.arange(len(network)), levels]


def resize(
    network: Network,
    recording: Recording,
    years: Years,
    ever_full: Flags,
    workers: Workers,
    stopped: Callable[[], bool],
) -> Resizing | None:
    """Try each other level of each site, over the whole year. None if stopped.

    A change is kept if its gain, on top of those kept before, is above zero with confidence.
    """
    year = years.as_stated
    trials = _trials(network, ever_full)
    if recording.operations.overflow == "home":
        known = _gains_apart(network, recording, year, trials)
        hopeful = _hopeful(network, known)
    else:
        known = {}
        screening = recording.beginning(_MOST_SCREENED / max(1, len(trials) * len(year)))
        hopeful = _hopeful(network, _gains_together(network, screening, year, trials, workers, stopped))
        # A few periods flatter the changes that they pick, so those are judged again on as many as can be afforded.
        if (
            sifting := recording.beginning(_MOST_SIFTED / max(1, len(hopeful) * len(year)))
        ).periods < recording.periods:
            sifted, held_back = _confirmed(network, sifting, year, hopeful, known, stopped, clearly=False)
            hopeful = [(change.site, change.level) for change in sifted] + held_back
            recording = recording.beginning(_MOST_CONFIRMED / max(1, len(hopeful) * len(year)))
    changes, held_back = _confirmed(network, recording, year, hopeful, known, stopped, clearly=True)
    if stopped():
        return None
    levels = network.levels.copy()
    levels[[change.site for change in changes]] = [change.level for change in changes]

    def gain(year: Year) -> Interval:
        before, after = (recording.replay(network, one, year).sum(axis=1) for one in (network.levels, levels))
        return estimate(after - before, recording.operations)

    return Resizing(
        changes=changes,
        levels=levels,
        gain=gain(years.as_stated),
        ordinary_gain=gain(years.ordinary),
        periods=recording.periods,
        over_budget=len({site for site, _ in held_back} - {change.site for change in changes}),
    )


def _confirmed(
    network: Network,
    recording: Recording,
    year: Year,
    trials: list[Trial],
    known: dict[Trial, Floats],
    stopped: Callable[[], bool],
    *,
    clearly: bool,
) -> tuple[list[Change], list[Trial]]:
    """The trials that pay in turn, and those that the budget holds back. `known` gains need no replay."""
    study = network.study
    levels = network.levels
    changes = []
    held_back = []
    latest = recording.replay(network, levels, year).sum(axis=1)
    for site, level in trials:
        if levels[site] != network.levels[site] or stopped():
            continue
        changed = _changed(levels, site, level)
        gains = known[site, level] if known else recording.replay(network, changed, year).sum(axis=1) - latest
        gain = estimate(gains, recording.operations)
        if (gain.low if clearly and gain.low is not None else gain.mean) <= 1e-9 * study.baseline_cost:
            continue
        if any(use[network.sites, changed].sum() > limit for _, use, limit in _rising(network, (site, level))):
            held_back.append((site, level))
            continue
        levels = changed
        latest = latest + gains
        changes.append(Change(site, level, gain))
    return changes, held_back


def _trials(network: Network, ever_full: Flags) -> list[Trial]:
    """The sites and levels worth a replay. More room is of no use to a site that never filled."""
    sites = network.study.sites
    costs = network.level_costs
    capacity = sites.capacity[network.sites]
    is_large_enough = network.meets_minimum if network.study.plans_for_days else capacity >= network.min_demand[:, None]
    allowed = np.isfinite(costs) & is_large_enough
    compartments = network.level_compartments[np.arange(len(network)), network.levels]
    roomier = (network.level_compartments > compartments[:, None]).any(axis=2) & ever_full[:, None]
    return [(site, level) for site, level in np.argwhere(allowed & (roomier | (costs < network.costs[:, None])))]


def _hopeful(network: Network, gains: dict[Trial, Floats]) -> list[Trial]:
    """The trials that gain, best first. Under a budget, those that free money come before the others."""

    def turn(trial: Trial) -> tuple[bool, float]:
        return bool(_rising(network, trial)), -gains[trial].mean()

    return sorted((trial for trial, by_period in gains.items() if by_period.mean() > 0), key=turn)


def _rising(network: Network, trial: Trial) -> list[Knapsack]:
    """The limits of which the trial uses more than the plan does."""
    site = network.sites[trial[0]]
    level_now = network.levels[trial[0]]
    return [one for one in rules_of(network.study).knapsacks if one.use[site, trial[1]] > one.use[site, level_now]]


def _changed(levels: Offsets, site: int, level: int) -> Offsets:
    return np.where(np.arange(len(levels)) == site, level, levels)


def _gains_apart(network: Network, recording: Recording, year: Year, trials: list[Trial]) -> dict[Trial, Floats]:
    """Where overflow goes home no site affects another, so one replay tries a level at all of them."""
    before = recording.replay(network, network.levels, year)
    gains: dict[Trial, Floats] = {}
    for level in sorted({level for _, level in trials}):
        sites = [site for site, other in trials if other == level]
        levels = network.levels.copy()
        levels[sites] = level
        after = recording.replay(network, levels, year)
        gains |= {(site, level): after[:, site] - before[:, site] for site in sites}
    return gains


def _gains_together(
    network: Network,
    recording: Recording,
    year: Year,
    trials: list[Trial],
    workers: Workers,
    stopped: Callable[[], bool],
) -> dict[Trial, Floats]:
    before = recording.replay(network, network.levels, year).sum(axis=1)

    def gains(trial: Trial) -> Floats:
        return recording.replay(network, _changed(network.levels, *trial), year).sum(axis=1) - before

    return dict(zip(trials, workers.map(gains, takewhile(lambda _: not stopped(), trials)), strict=False))
