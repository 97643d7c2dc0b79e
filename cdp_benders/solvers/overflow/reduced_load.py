"""The reduced-load approximation of loss networks, and annealing on it.

Site d has room with probability a_d = T(Λ_d) / Λ_d, as if independently of the others; it is 0 for a closed site.
It is offered the parcels that find no site that they prefer with room. A few sweeps bring Λ and a to agree.
Shapes: R rows or lists, E entries, D sites.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Offsets, int64, uint32, uint64
from ...plan.curves import served_at
from ...plan.odds import denominator
from ...plan.problem import Economics
from ...runtime.kernels import kernel, subkernel
from ..search.moves import Freedom, Walk, accepts, book, empty_move, open_ledger, pick, propose, revalue, undo, uniform

_SWEEPS_A_MOVE = 3
_SWEEPS_TO_SETTLE = 12
_SECOND = 0.5


class Flows(NamedTuple):
    """Rows of odds as in `plan.odds`, or else lists, which have no odds."""

    parcels: Floats  # (R,)
    base: Floats  # (R,)
    curve: Floats  # (R,)
    dissimilarity: float
    start: Offsets  # (R + 1,)
    site: Indices  # (E,)
    odds: Floats  # (E,)
    gain: Floats  # (E,) of serving a parcel and not turning it away
    turn_away_cost: float


class Load(NamedTuple):
    room: Floats  # a (D,)
    offered: Floats  # Λ (D,)
    gain: Floats  # (D,) of all of these parcels


@subkernel
def _offer_by_odds(flows: Flows, load: Load) -> None:
    for row in range(len(flows.parcels)):
        first = uint64(flows.start[row])
        stop = uint64(flows.start[row + 1])
        total = flows.base[row]
        for entry in range(first, stop):
            total += load.room[uint32(flows.site[entry])] * flows.odds[entry]
        for entry in range(first, stop):
            site = uint32(flows.site[entry])
            with_site = total + (1 - load.room[site]) * flows.odds[entry]
            share = flows.odds[entry] / denominator(with_site, flows.curve[row], flows.dissimilarity)
            load.offered[site] += flows.parcels[row] * share
            load.gain[site] += flows.parcels[row] * share * flows.gain[entry]


@subkernel
def _offer_by_lists(flows: Flows, load: Load) -> None:
    for row in range(len(flows.parcels)):
        left = flows.parcels[row]
        for entry in range(uint64(flows.start[row]), uint64(flows.start[row + 1])):
            site = uint32(flows.site[entry])
            load.offered[site] += left
            load.gain[site] += left * flows.gain[entry]
            left *= 1 - load.room[site]


@subkernel
def _chosen(flows: Flows, setting: Offsets) -> float:
    """The parcels that choose any open site."""
    chosen = 0.0
    for row in range(len(flows.parcels)):
        total = 0.0
        for entry in range(flows.start[row], flows.start[row + 1]):
            if setting[flows.site[entry]] >= 0:
                total += flows.odds[entry] if len(flows.odds) else 1.0
        if len(flows.odds):
            total /= denominator(flows.base[row] + total, flows.curve[row], flows.dissimilarity)
        chosen += flows.parcels[row] * min(total, 1.0)
    return chosen


@kernel
def settle_load(flows: Flows, rest: Load, economics: Economics, setting: Offsets, load: Load, sweeps: int) -> float:
    """Sweep from the offered load as it is. `rest` is offered by rows that `flows` leaves out.

    `economics` has one pair for each site, which gets the site's mean gain. Return the cost of all first choices, as
    if all were turned away.
    """
    for _ in range(sweeps):
        for site in range(len(setting)):
            load.room[site] = 0.0
            if setting[site] >= 0:
                offered = max(load.offered[site], 1e-200)
                curve = economics.curve[site, setting[site]]
                served = served_at(economics.curves, curve, economics.capacity[site, setting[site]], offered)[0]
                load.room[site] = min(1.0, served / offered)
            load.offered[site] = rest.offered[site]
            load.gain[site] = rest.gain[site]
        if len(flows.odds):
            _offer_by_odds(flows, load)
        else:
            _offer_by_lists(flows, load)
    for site in range(len(setting)):
        economics.saving[site] = load.gain[site] / load.offered[site] if load.offered[site] > 1e-100 else 0.0
    return flows.turn_away_cost * _chosen(flows, setting) if flows.turn_away_cost else 0.0


@kernel
def anneal_overflow(
    flows: Flows,
    rest: Load,
    economics: Economics,
    load: Load,
    neighbours: Offsets,
    freedom: Freedom,
    walk: Walk,
    temperatures: Floats,
) -> Floats:
    """Try one move at each temperature, and keep the best feasible plan in `walk`. Return what each would gain."""
    setting = walk.setting
    gains = np.zeros(len(temperatures))
    cost = settle_load(flows, rest, economics, setting, load, int64(_SWEEPS_TO_SETTLE))
    ledger = open_ledger(economics, freedom, load.offered, walk, -cost)
    settled = load.offered.copy()
    everyone = np.arange(len(setting))
    move = empty_move()
    for turn in range(len(temperatures)):
        move.sites[0] = freedom.movable[pick(walk.random, 0, len(freedom.movable))]
        move.sites[1] = neighbours[move.sites[0], int(neighbours.shape[1] * uniform(walk.random) ** 2)]
        has_second = uniform(walk.random) < _SECOND and move.sites[1] != move.sites[0]
        moved = propose(economics, freedom, walk, ledger, move, 1 + has_second)
        if moved == 0:
            continue
        for i in range(moved):
            setting[move.sites[i]] = move.new[i]
        is_accepted = True
        least_gain = temperatures[turn] * np.log(1 - uniform(walk.random))
        new_cost = cost
        # A move that looks good after a few sweeps gets a few more, so that none is taken for their error.
        for _ in range(2):
            if is_accepted:
                new_cost = settle_load(flows, rest, economics, setting, load, int64(_SWEEPS_A_MOVE))
                gains[turn] = revalue(economics, freedom, load.offered, walk, ledger, everyone, len(setting))
                gains[turn] -= new_cost - cost
                is_accepted = accepts(ledger, walk, gains[turn] - least_gain, 0.0)
        if is_accepted:
            ledger.total[0] -= new_cost - cost
            cost = new_cost
            book(freedom, walk, ledger, everyone, len(setting))
        else:
            undo(freedom.rules, walk, ledger, move, moved)
        for site in everyone:
            settled[site] = load.offered[site] if is_accepted else settled[site]
            load.offered[site] = settled[site]
    return gains
