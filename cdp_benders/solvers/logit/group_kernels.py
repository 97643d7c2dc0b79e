"""Kernels that move the groups' multipliers and gather their answers. Shapes are those of `plan.odds`, with T tiers."""

import math
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Floats, Offsets, Singles, uint32, uint64
from ...plan.odds import Odds, group_denominator
from ...runtime.kernels import kernel, subkernel
from .group_problem import MOST_TIERS, NEVER, Accuracy, Group, Outside, bound_group, padded

MOMENTUM = 0.6
_LIKELY = 0.7


class Copies(NamedTuple):
    """Each group's copy of the plan. A group lists its open sites first, and its free ones from `first_free` on."""

    first_free: Offsets  # (G,)
    multiplier: Singles  # f (T, E)
    opened: Singles  # (T, E) how often it did lately
    weight: Singles  # (E,) the length of its steps
    usual_total: Floats  # V (G,)
    best_total: Floats  # (G,) the last best c
    best_nu: Floats  # (G,)
    bound: Floats  # (G,) the last, for all of the group's parcels


class GroupStep(NamedTuple):
    """Each multiplier moves by weight × (length × opened − shift)."""

    reduced_saving: Floats  # π (T, P)
    usable: Flags  # (T, D)
    length: Floats  # (D,)
    shift: Floats  # (T, D)


class GroupTotals(NamedTuple):
    """Sums over groups, weighted by their parcels."""

    bound: Floats  # (1,)
    multipliers: Floats  # (T, D)
    opened: Floats  # (T, D) also weighted by `Copies.weight`
    demand: Floats  # (T, P)
    losses: Floats  # (T + 1, D) how far the bound falls if a site must take a tier, or last must close


@subkernel
def _move_multipliers(
    odds: Odds, copies: Copies, step: GroupStep, index: int, group: Group, totals: GroupTotals
) -> None:
    first = uint64(odds.start[index])
    size = uint64(odds.start[index + 1] - odds.start[index])
    parcels = odds.parcels[index]
    for j in range(size):
        group.odds[j] = odds.odds[first + j]
        group.least_earning[j] = np.inf
    for j in range(size, padded(size)):
        group.odds[j] = 0.0
    for tier in range(len(step.usable)):
        for j in range(padded(size)):
            group.earning[tier, j] = 0.0
            group.multiplier[tier, j] = NEVER
        for j in range(size):
            entry = first + j
            site = uint32(odds.site[entry])
            if step.usable[tier, site]:
                opened = copies.opened[tier, entry]
                move = step.length[site] * opened - step.shift[tier, site]
                multiplier = np.float32(copies.multiplier[tier, entry] + copies.weight[entry] * move)
                # Cut off, since the processor is slow with the tiniest numbers.
                copies.multiplier[tier, entry] = multiplier
                copies.opened[tier, entry] = opened * MOMENTUM * (opened > 1e-6)
                totals.multipliers[tier, site] += parcels * multiplier
                earning = step.reduced_saving[tier, uint32(odds.pair[entry])] * group.odds[j]
                group.earning[tier, j] = earning
                group.multiplier[tier, j] = multiplier
                group.least_earning[j] = min(group.least_earning[j], earning)
    for j in range(size):
        group.least_earning[j] = group.least_earning[j] if group.least_earning[j] < np.inf else 0.0


@subkernel
def _respond(odds: Odds, copies: Copies, index: int, group: Group, totals: GroupTotals) -> None:
    """Record the group's best answer, which is the subgradient."""
    inverse = 1 / group.best[0].denominator
    first = uint64(odds.start[index])
    for j in range(uint64(odds.start[index + 1] - odds.start[index])):
        if group.chosen[j] > 0:
            entry = first + j
            tier = 0
            top = -NEVER
            parcels = odds.parcels[index] * group.chosen[j]
            for other in range(MOST_TIERS):
                worth = group.earning[other, j] * inverse - group.multiplier[other, j]
                tier = other if worth > top else tier
                top = max(top, worth)
            copies.opened[tier, entry] += (1 - MOMENTUM) * group.chosen[j]
            totals.opened[tier, uint32(odds.site[entry])] += parcels * copies.weight[entry]
            totals.demand[tier, uint32(odds.pair[entry])] += parcels * (group.odds[j] * inverse)


@subkernel
def _for_group(accuracy: Accuracy, parcels: float) -> Accuracy:
    lightness = max(1.0, accuracy.usual_parcels / max(parcels, 1e-100))
    tolerance = accuracy.tolerance * lightness
    least_branched = accuracy.least_branched * math.sqrt(lightness)
    return Accuracy(tolerance, least_branched, accuracy.saving_scale, accuracy.probing, accuracy.usual_parcels)


@kernel
def bound_groups(
    odds: Odds,
    copies: Copies,
    step: GroupStep,
    accuracy: Accuracy,
    first_group: int,
    stop_group: int,
    group: Group,
    totals: GroupTotals,
) -> None:
    """Move the groups' multipliers, bound each group under them, and add the answers to `totals`."""
    for index in range(first_group, stop_group):
        start = odds.start[index]
        size = odds.start[index + 1] - start
        opened = copies.first_free[index] - start
        _move_multipliers(odds, copies, step, index, group, totals)
        bound = bound_group(
            group,
            opened,
            size,
            Outside(odds.base[index], odds.curve[index], odds.dissimilarity),
            copies.usual_total[index],
            copies.best_total[index],
            copies.best_nu[index],
            _for_group(accuracy, odds.parcels[index]),
        )
        _respond(odds, copies, index, group, totals)
        copies.best_total[index] = group.best[0].total
        copies.best_nu[index] = group.best[0].nu
        copies.bound[index] = odds.parcels[index] * bound
        totals.bound[0] += copies.bound[index]
        for tier in range(len(group.forced) if accuracy.probing else 0):
            for j in range(size):
                totals.losses[tier, odds.site[start + j]] += odds.parcels[index] * max(
                    0.0, bound - group.forced[tier, j]
                )


@subkernel
def _largest_usual(odds: Odds, x: Floats, group: int, first_free: int) -> float:
    """The total of a group's base and open sites. In a nest that may be about 0, so add the likely best free site."""
    largest = odds.base[group]
    for entry in range(odds.start[group], first_free):
        largest += odds.odds[entry]
    opened = 0.0
    for entry in range(first_free, odds.start[group + 1] if odds.dissimilarity < 1 else first_free):
        for tier in range(len(x)):
            opened += x[tier, odds.site[entry]]
        if opened > _LIKELY or entry + 1 == odds.start[group + 1]:
            return max(largest, odds.odds[entry])
    return largest


@kernel
def start_copies(
    odds: Odds, copies: Copies, x: Floats, reduced_saving: Floats, fresh: bool, weights: Floats, multipliers: Floats
) -> None:
    """Weigh each entry by the share of its group that it would get, if sites opened independently by `x` (T, D).

    A `fresh` multiplier is what the site would then add. Sum weights (D,) and multipliers (T, D) by site.
    """
    for group in range(len(odds.parcels)):
        first = odds.start[group]
        free = copies.first_free[group]
        stop = odds.start[group + 1]
        largest = _largest_usual(odds, x, group, free)
        # Larger odds count as `largest`, or a site that seldom opens would pass for a large part of V.
        total = odds.base[group]
        earning = 0.0
        dominant = 0.0
        for entry in range(first, stop):
            for tier in range(len(x)):
                expected = min(odds.odds[entry], largest) * x[tier, uint32(odds.site[entry])]
                total = total + expected
                earning = earning + expected * reduced_saving[tier, uint32(odds.pair[entry])]
        usual = group_denominator(odds, group, total)
        bend = usual - total
        # What the open sites lose of each parcel that a further site draws.
        crowding = earning / usual * (1 + (1 - odds.dissimilarity) * bend / total)
        copies.usual_total[group] = total
        copies.best_total[group] = total
        copies.best_nu[group] = crowding * total / usual
        from_home = max(0.2, (odds.base[group] + odds.dissimilarity * bend) / usual)
        for entry in range(uint64(first), uint64(stop)):
            site = uint32(odds.site[entry])
            value = odds.odds[entry]
            opened = 0.0
            for tier in range(len(x)):
                opened += x[tier, site]
            with_site = max(value, total - opened * min(value, largest) + value * (1 + dominant))
            share = value / group_denominator(odds, group, with_site)
            dominant += opened * (value > largest)
            copies.weight[entry] = share * from_home
            weights[site] += odds.parcels[group] * copies.weight[entry]
            for tier in range(len(x)):
                if fresh:
                    copies.multiplier[tier, entry] = share * (reduced_saving[tier, odds.pair[entry]] - crowding)
                copies.opened[tier, entry] = x[tier, site]
                multipliers[tier, site] += odds.parcels[group] * copies.multiplier[tier, entry]
