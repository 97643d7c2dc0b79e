"""Simulated annealing on a patch. A move costs two dot products for each open site, on vector instructions.

Shapes are those of `patch`, and `search.moves` explains settings.
"""

import math

import numpy as np

from ...arrays import Floats, Offsets, int64
from ...plan.power import power
from ...plan.problem import Economics
from ...runtime.kernels import kernel, subkernel, vector_subkernel
from ..search.moves import Freedom, Walk, accepts, book, empty_move, open_ledger, pick, propose, revalue, undo, uniform
from .patch import BANDS, Patch, Reals

# The chances that a move changes a second site, and then a third.
_SECOND = 0.75
_THIRD = 0.25
_MEAN_RANK = 4.0


@vector_subkernel
def _add(total: Reals, odds: Reals, site: int, opens: bool) -> None:
    for row in range(len(total)):
        total[row] += odds[site, row] if opens else -odds[site, row]


@subkernel
def _sum_totals(patch: Patch, setting: Offsets, total: Reals) -> None:
    for row in range(len(total)):
        total[row] = patch.base_total[row]
    for site in range(len(setting)):
        if setting[site] >= 0:
            _add(total, patch.odds, site, setting[site] >= 0)


@subkernel
def _weigh(patch: Patch, total: Reals, weight: Reals) -> None:
    """m / W."""
    if patch.dissimilarity == 1:
        for row in range(len(total)):
            weight[row] = patch.parcels[row] / total[row]
    else:
        exponent = 1 - patch.dissimilarity
        for row in range(len(total)):
            weight[row] = patch.parcels[row] / (total[row] + patch.curve[row] * power(total[row], exponent))


@vector_subkernel
def _attract(
    patch: Patch, setting: Offsets, total: Reals, weight: Reals, economics: Economics, demand: Floats
) -> float:
    """Give each open site its demand, and scale its bands' savings to their true mean. Return what outside sites earn.

    demand_d = Σ_i m_i v_id / W_i,   mean saving_d = Σ_i m_i s_id v_id / W_i / demand_d
    """
    zero = total.dtype.type(0)
    outside = 0.0
    _weigh(patch, total, weight)
    for row in range(len(total)):
        outside += weight[row] * patch.base_earning[row]
    for site in range(len(setting)):
        if setting[site] >= 0:
            parcels = saving = zero
            for row in range(len(total)):
                parcels += patch.odds[site, row] * weight[row]
                saving += patch.earning[site, row] * weight[row]
            attracted = parcels + patch.far_parcels[site]
            scale = (saving + patch.far_saving[site]) / max(attracted * patch.mean_saving[site], 1e-200)
            for pair in range(site * BANDS, (site + 1) * BANDS):
                given = patch.economics.saving[pair]
                demand[pair] = attracted / BANDS
                economics.saving[pair] = given * scale if given > 0 else given
    return outside


@subkernel
def _partner(neighbours: Offsets, freedom: Freedom, walk: Walk, site: int) -> int:
    """A neighbour in the other state to change along with `site`, or -1."""
    skipped = int(-_MEAN_RANK * math.log(1 - uniform(walk.random)) * (1.0 if walk.setting[site] >= 0 else 0.5))
    for turn in range(neighbours.shape[1]):
        other = neighbours[site, turn]
        if not freedom.kept[other] and (walk.setting[other] >= 0) != (walk.setting[site] >= 0):
            if skipped == 0:
                return other
            skipped -= 1
    return -1


@kernel
def anneal(
    patch: Patch, economics: Economics, neighbours: Offsets, freedom: Freedom, walk: Walk, temperatures: Floats
) -> Floats:
    """Try one move at each temperature, and keep the best feasible plan in `walk`. Return what each would gain.

    `economics` is a copy of the patch's to write in. `neighbours` lists movable sites, the closest to each first.
    """
    setting = walk.setting
    demand = np.zeros(len(economics.saving))
    gains = np.zeros(len(temperatures))
    total = np.empty_like(patch.parcels)
    trial = np.empty_like(patch.parcels)
    weight = np.empty_like(patch.parcels)
    _sum_totals(patch, setting, total)
    outside = _attract(patch, setting, total, weight, economics, demand)
    ledger = open_ledger(economics, freedom, demand, walk, outside)
    everyone = np.arange(len(setting))
    move = empty_move()
    sites, old, new = move
    for turn in range(len(temperatures)):
        sites[0] = freedom.movable[pick(walk.random, 0, len(freedom.movable))]
        moved = int64(1)
        while moved < 3 and uniform(walk.random) < (_SECOND if moved == 1 else _THIRD):
            sites[moved] = _partner(neighbours, freedom, walk, sites[0])
            if sites[moved] < 0 or sites[moved] == sites[moved - 1]:
                break
            moved += 1
        moved = propose(economics, freedom, walk, ledger, move, moved)
        if moved == 0:
            continue
        for row in range(len(total)):
            trial[row] = total[row]
        for i in range(moved):
            setting[sites[i]] = new[i]
            if (old[i] >= 0) != (new[i] >= 0):
                _add(trial, patch.odds, sites[i], new[i] >= 0)
        if patch.sums_anew:
            _sum_totals(patch, setting, trial)
        new_outside = _attract(patch, setting, trial, weight, economics, demand)
        gains[turn] = revalue(economics, freedom, demand, walk, ledger, everyone, len(setting)) + new_outside - outside
        if accepts(ledger, walk, gains[turn], temperatures[turn]):
            ledger.total[0] += new_outside - outside
            book(freedom, walk, ledger, everyone, len(setting))
            _sum_totals(patch, setting, total)
            outside = new_outside
        else:
            undo(freedom.rules, walk, ledger, move, moved)
    return gains
