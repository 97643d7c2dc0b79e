"""Probing: bounds with one decision forced, and the one rule by which they fix sites and levels.

Every test asks whether a bound is at most the saving to beat. A NaN fails it, and so fixes nothing.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats
from ...runtime.kernels import kernel, subkernel
from ..cuts import Cut
from ..space import CLOSED, FREE, OPEN, CustomersT, Space, States


class Losses(NamedTuple):
    """How far a cut's constant falls if one decision is forced."""

    if_open: Floats  # (D, L), or (D, 1) if all levels lose the same
    if_closed: Floats  # (D,)


class Probes(NamedTuple):
    """Bounds on the saving."""

    if_open: Floats  # (D, L) of the plans that open a site at a level
    if_closed: Floats  # (D,)

    def tightened(self, other: "Probes") -> "Probes":
        return Probes(np.fmin(self.if_open, other.if_open), np.fmin(self.if_closed, other.if_closed))


def probe(space: Space, cut: Cut, losses: Losses | None = None) -> Probes:
    """What the cut says of each decision. Its maximum must be finite."""
    others = space.maximum(cut) - space.contributions(cut)
    if_open = others[:, None] + np.where(space.usable, cut.terms, -np.inf)
    if losses is None:
        return Probes(if_open, others)
    return Probes(if_open - losses.if_open, others - losses.if_closed)


@subkernel
def state_left(if_open: float, if_closed: float, to_beat: float) -> int:
    """The state of a free site in the plans that beat `to_beat`."""
    if if_open <= to_beat:
        return CLOSED
    if if_closed <= to_beat:
        return OPEN
    return FREE


@kernel
def states_left(states: States, if_open: Floats, if_closed: Floats, to_beat: float) -> States:
    left = np.empty(len(states), np.int8)
    for site in range(len(states)):
        left[site] = state_left(if_open[site], if_closed[site], to_beat) if states[site] == FREE else states[site]
    return left


def fixed(space: Space[CustomersT], probes: Probes, to_beat: float) -> Space[CustomersT]:
    """The part of the space that holds all of its plans that beat `to_beat`."""
    is_hopeless = probes.if_open <= to_beat
    states = states_left(space.states, probes.if_open.max(axis=1), probes.if_closed, float(to_beat))
    return space.narrowed(states, ~is_hopeless)
