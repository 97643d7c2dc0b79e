"""A move changes the levels of a few sites. Each kind of demand says here how its customers follow one.

A site's level is -1 while it is closed. Shapes are those of `plan.problem`.
"""

from typing import NamedTuple, Protocol

import numpy as np

from ...arrays import Flags, Floats, Offsets, uint64
from ...runtime.kernels import kernel_interface, subkernel
from ..problem import Economics


class Move(NamedTuple):
    """The first `size[0]` of these sites, and their levels before and after."""

    sites: Offsets
    old: Offsets
    new: Offsets
    size: Offsets  # (1,)

    @classmethod
    def of_at_most(cls, sites: int) -> "Move":
        return cls(
            np.zeros(sites, np.int64), np.zeros(sites, np.int64), np.zeros(sites, np.int64), np.zeros(1, np.int64)
        )


class Demand(NamedTuple):
    """The parcels that choose each pair, and last a place for those that stay at home, which nobody reads."""

    present: Floats  # (P + 1,)
    trial: Floats  # (P + 1,) under the move that is being tried. It differs only at the touched sites
    is_touched: Flags  # (D,)
    touched: Offsets  # (D + 1,) the first `touched_count[0]` of them
    touched_count: Offsets  # (1,)

    @classmethod
    def none(cls, economics: Economics) -> "Demand":
        sites = len(economics.min_demand)
        pairs = len(economics.saving) + 1
        return cls(
            present=np.zeros(pairs),
            trial=np.zeros(pairs),
            is_touched=np.zeros(sites, bool),
            touched=np.zeros(sites + 1, np.int64),
            touched_count=np.zeros(1, np.int64),
        )


@kernel_interface
class Choices(Protocol):
    """What the customers of one kind of demand choose under a plan."""

    def take_plan(self, economics: Economics, levels: Offsets, demand: Demand) -> float:
        """Work out `demand.trial` anew. Return the part of the saving that is in no site's value."""

    def try_move(
        self, economics: Economics, levels: Offsets, move: Move, demand: Demand, least_parcels: float
    ) -> float:
        """Try a move that `levels` already hold: change `demand.trial`, and touch the open sites that this affects.

        Changes of up to `least_parcels` may be passed over. Return the gain that is in no touched site's value.
        """

    def end_move(self, levels: Offsets, move: Move, is_kept: bool) -> None:
        """Keep the move that was tried, or take it back. `levels` are already as they will stay."""


@subkernel
def touch(demand: Demand, site: int) -> None:
    demand.touched[uint64(demand.touched_count[0])] = site
    demand.touched_count[0] += not demand.is_touched[uint64(site)]
    demand.is_touched[uint64(site)] = True


@subkernel
def begin_move(levels: Offsets, move: Move, demand: Demand) -> None:
    """The moved sites are the first that are touched."""
    for i in range(move.size[0]):
        levels[move.sites[i]] = move.new[i]
        touch(demand, move.sites[i])


@subkernel
def settle_demand(economics: Economics, demand: Demand, is_kept: bool) -> None:
    source = demand.trial if is_kept else demand.present
    target = demand.present if is_kept else demand.trial
    for index in range(demand.touched_count[0]):
        site = demand.touched[index]
        demand.is_touched[site] = False
        for pair in range(uint64(economics.pair_start[site]), uint64(economics.pair_start[site + 1])):
            target[pair] = source[pair]
    demand.touched_count[0] = 0
