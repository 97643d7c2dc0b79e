"""The reduced-load approximation of loss networks, as a kind of demand for the plan state and the annealer.

Site d has room with probability a_d = T(Λ_d) / Λ_d, as if independently of the others; it is 0 for a closed site.
It is offered the parcels that find no site that they prefer with room. A few sweeps bring Λ and a to agree.
Shapes: G groups or lists, E entries, D sites.
"""

from typing import NamedTuple

import numpy as np

from ...arrays import Floats, Indices, Offsets, uint32, uint64
from ...plan.curves import served_at
from ...plan.odds import denominator
from ...plan.problem import Economics
from ...plan.state.moves import Demand, Move, touch
from ...runtime.kernels import subkernel


class Flows(NamedTuple):
    """Groups of odds as in `plan.odds`, or else lists, which have no odds."""

    parcels: Floats  # (G,)
    base: Floats  # (G,)
    curve: Floats  # (G,)
    dissimilarity: float
    start: Offsets  # (G + 1,)
    site: Indices  # (E,)
    odds: Floats  # (E,)
    gain: Floats  # (E,) of serving a parcel and not turning it away
    turn_away_cost: float


class Load(NamedTuple):
    room: Floats  # a (D,)
    offered: Floats  # Λ (D,)
    gain: Floats  # (D,) of all of these parcels

    @classmethod
    def none(cls, site_count: int) -> "Load":
        return cls(np.zeros(site_count), np.zeros(site_count), np.zeros(site_count))


class ReducedLoad(NamedTuple):
    """Each site has one pair, whose demand is its offered load and whose saving is the mean gain of that."""

    flows: Flows
    rest: Load  # that is offered by the groups which `flows` leaves out
    present: Load
    trial: Load
    cost: Floats  # (2,) of all first choices, as if all were turned away: at present, and under the trial
    sweeps_to_load: int
    sweeps_a_move: int
    tolerance: float  # the sweeps end sooner once the loads change by less than this share

    def copied(self) -> "ReducedLoad":
        return self._replace(present=_copy(self.present), trial=_copy(self.trial), cost=self.cost.copy())

    def take_prices(self, economics: Economics, prices: Floats) -> None:
        """No change is passed over, so none needs a price."""

    def take_plan(self, economics: Economics, levels: Offsets, demand: Demand) -> float:
        self.cost[0] = _settle_load(self, economics, levels, demand, self.sweeps_to_load)
        _overwrite(self.present, self.trial)
        return -self.cost[0]

    def try_move(
        self, economics: Economics, levels: Offsets, move: Move, demand: Demand, least_parcels: float
    ) -> float:
        self.cost[1] = _settle_load(self, economics, levels, demand, self.sweeps_a_move)
        for site in range(len(levels)):
            if levels[site] >= 0:
                touch(demand, site)
        return self.cost[0] - self.cost[1]

    def end_move(self, levels: Offsets, move: Move, is_kept: bool) -> None:
        if is_kept:
            self.cost[0] = self.cost[1]
            _overwrite(self.present, self.trial)
        else:
            _overwrite(self.trial, self.present)


def _copy(load: Load) -> Load:
    return Load._make(part.copy() for part in load)


@subkernel
def _overwrite(target: Load, source: Load) -> None:
    for site in range(len(source.room)):
        target.offered[site] = source.offered[site]
        target.gain[site] = source.gain[site]


@subkernel
def _offer_by_odds(flows: Flows, load: Load) -> None:
    """A group's favourite site is full or has room. The odds of all others are scaled by their room."""
    for group in range(len(flows.parcels)):
        first = uint64(flows.start[group])
        stop = uint64(flows.start[group + 1])
        total = flows.base[group]
        favourite = stop
        its_odds = 0.0
        its_room = 0.0
        for entry in range(first, stop):
            room = load.room[uint32(flows.site[entry])]
            total += room * flows.odds[entry]
            if room > 0 and flows.odds[entry] > its_odds:
                favourite = entry
                its_odds = flows.odds[entry]
                its_room = room
        others = max(total - its_room * its_odds, flows.base[group])
        for entry in range(first, stop):
            site = uint32(flows.site[entry])
            odds = flows.odds[entry]
            with_site = others + (0.0 if entry == favourite else (1 - load.room[site]) * odds)
            share = odds / denominator(with_site + its_odds, flows.curve[group], flows.dissimilarity)
            if entry != favourite and its_room < 1:
                if_full = odds / denominator(with_site, flows.curve[group], flows.dissimilarity)
                share += (1 - its_room) * (if_full - share)
            load.offered[site] += flows.parcels[group] * share
            load.gain[site] += flows.parcels[group] * share * flows.gain[entry]


@subkernel
def _offer_by_lists(flows: Flows, load: Load) -> None:
    for group in range(len(flows.parcels)):
        left = flows.parcels[group]
        for entry in range(uint64(flows.start[group]), uint64(flows.start[group + 1])):
            site = uint32(flows.site[entry])
            load.offered[site] += left
            load.gain[site] += left * flows.gain[entry]
            left *= 1 - load.room[site]


@subkernel
def _chosen(flows: Flows, levels: Offsets) -> float:
    """The parcels that choose any open site."""
    chosen = 0.0
    for group in range(len(flows.parcels)):
        total = 0.0
        for entry in range(flows.start[group], flows.start[group + 1]):
            if levels[flows.site[entry]] >= 0:
                total += flows.odds[entry] if len(flows.odds) else 1.0
        if len(flows.odds):
            total /= denominator(flows.base[group] + total, flows.curve[group], flows.dissimilarity)
        chosen += flows.parcels[group] * min(total, 1.0)
    return chosen


@subkernel
def _settle_load(reduced: ReducedLoad, economics: Economics, levels: Offsets, demand: Demand, sweeps: int) -> float:
    """Sweep from the trial's load as it is. Return the cost of all first choices."""
    flows = reduced.flows
    load = reduced.trial
    for _ in range(sweeps):
        for site in range(len(levels)):
            load.room[site] = 0.0
            if levels[site] >= 0:
                offered = max(load.offered[site], 1e-200)
                curve = economics.curve[site, levels[site]]
                served = served_at(economics.curves, curve, economics.capacity[site, levels[site]], offered)[0]
                load.room[site] = min(1.0, served / offered)
            demand.trial[site] = load.offered[site]
            load.offered[site] = reduced.rest.offered[site]
            load.gain[site] = reduced.rest.gain[site]
        if len(flows.odds):
            _offer_by_odds(flows, load)
        else:
            _offer_by_lists(flows, load)
        excess_change = 0.0
        for site in range(len(levels)):
            excess_change += abs(load.offered[site] - demand.trial[site]) - reduced.tolerance * demand.trial[site]
            demand.trial[site] = load.offered[site]
            economics.saving[site] = load.gain[site] / load.offered[site] if load.offered[site] > 1e-100 else 0.0
        if excess_change <= 0:
            break
    return flows.turn_away_cost * _chosen(flows, levels) if flows.turn_away_cost else 0.0
