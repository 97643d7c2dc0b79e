"""Bounds on one group's own choice of sites. docs/research/methods.md derives them.

A group opens any set S of its sites, each at a tier t, to maximise

    Σ_{d∈S} ( π_dt v_d / W(V) − f_dt ),   V = base + Σ_{d∈S} v_d

It branches on its largest sites, and bounds each case in two ways. The linear bound lets each further site come alone.
The continuous one holds V at c, and relaxes that with a multiplier ν. With w_d = max_t (π_dt v_d / W(c) − f_dt), what
is left is

    g(c, ν) = Σ_{open} w_d + ν (1 − V_open / c) + Σ_{free} (w_d − ν v_d / c)⁺

Between two points (c, ν), replace the concave W by its chord, which can only raise the value, and let ν / c vary
linearly with 1 / W. Then g is convex in 1 / W but for one known term, so the two ends bound the whole interval.
Intervals are split until none beats the best point by more than a tolerance.
"""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ...arrays import Flags, Floats, int64, uint64
from ...plan.odds import denominator
from ...plan.power import power
from ...runtime.kernels import subkernel, vector_subkernel

MOST_TIERS = 3
NEVER = 1e200
# Groups are padded to a multiple of this, since a vectorised loop leaves the rest to slow scalar code.
_STRIDE = 32
# A site whose odds are this many times V is always branched on, and any other only for so many cases.
_DOMINANT = 2.0
_MOST_CASES = 60
_MOST_DEPTH = 16
_MOST_POINTS = 96
_MOST_PASSES = 40

Records = NDArray[Any]
# The best answer so far: its value, its V and W, and a ν to start from.
_ANSWER = np.dtype([("value", "f8"), ("total", "f8"), ("denominator", "f8"), ("nu", "f8")])
# A point of the continuous bound. `bulge` is how far its intervals may rise above their ends.
_POINT = np.dtype([("c", "f8"), ("denominator", "f8"), ("nu", "f8"), ("g", "f8"), ("bulge", "f8")])
_INTERVAL = np.dtype([("low", "i8"), ("high", "i8")])
# A step of the depth-first search: the site that it opened, and then V and the open sites' least earning.
_BRANCH = np.dtype([("site", "i8"), ("total", "f8"), ("earning", "f8")])


class Group(NamedTuple):
    """One group's n entries: its open sites, and then its free ones by falling odds."""

    odds: Floats  # v (n,)
    earning: Floats  # π v (T, n)
    least_earning: Floats  # (n,) over the tiers that can be used
    multiplier: Floats  # f (T, n)
    is_open: Flags  # (n,) in the present case
    bend: Floats  # (n,) W − V, were the site to join the present case alone
    worth: Floats  # (n,) w, or a site's term in the linear bound
    chosen: Floats  # (n,) how far the best answer opens each site
    best: Records  # (1,) of `_ANSWER`
    forced: Floats  # (T + 1, n) bounds if a site must take a tier, or last must close
    points: Records
    intervals: Records
    path: Records  # of `_BRANCH`


class Accuracy(NamedTuple):
    tolerance: float  # for each parcel
    least_branched: float  # smaller odds than this share of V may be opened in part
    saving_scale: float
    probing: bool  # whether to fill `Group.forced`
    usual_parcels: float = 0.0  # a lighter group is bounded more coarsely, so that it errs no more in all


class Outside(NamedTuple):
    """What a group's sites are up against, as in `plan.odds`."""

    base: float
    curve: float
    dissimilarity: float


class _Case(NamedTuple):
    """The sites from `first` to `stop` are free. The others are as in `Group.is_open`."""

    first: int
    stop: int
    total: float  # V with no free site
    outside: Outside


def scratch_group(longest: int, tiers: int) -> Group:
    width = longest + _STRIDE
    return Group(
        odds=np.zeros(width),
        earning=np.zeros((MOST_TIERS, width)),
        least_earning=np.zeros(width),
        multiplier=np.full((MOST_TIERS, width), NEVER),
        is_open=np.zeros(width, bool),
        bend=np.zeros(width),
        worth=np.zeros(width),
        chosen=np.zeros(width),
        best=np.zeros(1, _ANSWER),
        forced=np.zeros((tiers + 1, width)),
        points=np.empty(_MOST_POINTS, _POINT),
        intervals=np.empty(_MOST_POINTS + 2, _INTERVAL),
        path=np.empty(_MOST_DEPTH + 1, _BRANCH),
    )


@subkernel
def padded(size: int) -> int:
    return uint64((int64(size) + _STRIDE - 1) // _STRIDE * _STRIDE)


@subkernel
def _larger(one: float, other: float) -> float:
    return one if one > other else other


@subkernel
def _denominator(case: _Case, total: float) -> float:
    return denominator(total, case.outside.curve, case.outside.dissimilarity)


@vector_subkernel
def _fill_worth(group: Group, case: _Case, inverse: float) -> float:
    """Work out w at this 1 / W, and return its sum over the open sites."""
    total = 0.0
    for j in range(padded(case.stop)):
        is_open = group.is_open[j]
        scale = inverse if is_open | (int64(j) >= case.first) else 0.0
        worth = group.earning[0, j] * scale - group.multiplier[0, j]
        for tier in range(1, MOST_TIERS):
            worth = _larger(worth, group.earning[tier, j] * scale - group.multiplier[tier, j])
        group.worth[j] = worth
        if is_open:
            total += worth
    return total


@vector_subkernel
def _taken(group: Group, case: _Case, price: float) -> tuple[float, float]:
    """Σ worth and Σ v of the free sites that are worth more than `price` × v."""
    worth = 0.0
    odds = 0.0
    for j in range(padded(case.stop)):
        one = group.worth[j]
        value = group.odds[j]
        if (one > price * value) & (int64(j) >= case.first):
            worth = worth + one
            odds = odds + value
    return worth, odds


@subkernel
def _choose(group: Group, case: _Case, over: float, under: float, share: float) -> None:
    """Answer with a mixture of the sites that two prices take."""
    for j in range(padded(case.stop)):
        worth = group.worth[j]
        odds = group.odds[j]
        free = (share if worth > over * odds else 0.0) + (1 - share if worth > under * odds else 0.0)
        group.chosen[j] = free if int64(j) >= case.first else 1.0 * group.is_open[j]


@subkernel
def _crowding(group: Group, case: _Case, earning: float) -> float:
    """F b, for the linear bound: the open sites earn F a parcel, and free odds raise W by at least b each."""
    if case.outside.dissimilarity == 1:
        return earning / case.total
    exponent = 1 - case.outside.dissimilarity
    for j in range(padded(case.stop)):
        group.bend[j] = case.outside.curve * power(case.total + group.odds[j], exponent)
    most = case.total + _sum(group.odds, case.first, case.stop)
    least_denominator = _denominator(case, case.total)
    # The chord of a short range would be lost in rounding, and a longer one is flatter.
    most = max(most, 1.001 * case.total)
    return earning / least_denominator * ((_denominator(case, most) - least_denominator) / (most - case.total))


@subkernel
def _linear_term(group: Group, tier: int, j: int, crowding: float, total: float) -> float:
    gain = _larger(group.earning[tier, j] - crowding * group.odds[j], 0.0)
    return gain * (1 / (total + group.odds[j] + group.bend[j])) - group.multiplier[tier, j]


@vector_subkernel
def _linear_bound(group: Group, case: _Case, crowding: float) -> float:
    """A further site adds at most v (π − `crowding`)⁺ / W(V + v) − f."""
    bound = _fill_worth(group, case, 1 / _denominator(case, case.total))
    for j in range(padded(case.stop)):
        term = _linear_term(group, 0, j, crowding, case.total)
        for tier in range(1, MOST_TIERS):
            term = _larger(term, _linear_term(group, tier, j, crowding, case.total))
        group.worth[j] = term
    gain, odds = _taken(group, case, 0.0)
    bound += gain
    # Where the sites that it takes hardly compete, they are also a good answer.
    if bound > group.best[0].value and odds <= case.total:
        exact = 0.0
        together = _denominator(case, case.total + odds)
        inverse = 1 / together
        for j in range(padded(case.stop)):
            takes = group.is_open[j] | ((group.worth[j] > 0) & (int64(j) >= case.first))
            worth = group.earning[0, j] * inverse - group.multiplier[0, j]
            for tier in range(1, MOST_TIERS):
                worth = _larger(worth, group.earning[tier, j] * inverse - group.multiplier[tier, j])
            if takes:
                exact += worth
        if exact > group.best[0].value:
            group.best[0].value = exact
            group.best[0].total = case.total + odds
            group.best[0].denominator = together
            _choose(group, case, 0.0, 0.0, 1.0)
    return bound


@vector_subkernel
def _pooled_bound(group: Group, case: _Case) -> float:
    """For a case with little open, where sites that come alone would be far overrated.

    Free odds X earn at most the best π times X, and no more than all free sites do. Over W, that is largest at an end.
    """
    open_earning = 0.0
    free_earning = 0.0
    refunds = 0.0
    best_saving = 0.0
    for j in range(uint64(case.stop)):
        earning = group.earning[0, j]
        multiplier = group.multiplier[0, j]
        for tier in range(1, MOST_TIERS):
            earning = _larger(earning, group.earning[tier, j])
            multiplier = -_larger(-multiplier, -group.multiplier[tier, j])
        if int64(j) >= case.first:
            free_earning += earning
            refunds += _larger(-multiplier, 0.0)
            best_saving = _larger(best_saving, earning / group.odds[j])
        elif group.is_open[j]:
            open_earning += earning
            refunds -= multiplier
    with_none = open_earning / _denominator(case, case.total)
    if free_earning <= 0:
        return refunds + with_none
    with_all = (open_earning + free_earning) / _denominator(case, case.total + free_earning / best_saving)
    return refunds + _larger(with_none, with_all)


@subkernel
def _force_linear(group: Group, case: _Case, crowding: float, bound: float) -> None:
    tiers = len(group.forced) - 1
    for j in range(uint64(case.stop)):
        is_free = int64(j) >= case.first
        without = bound - _larger(group.worth[j], 0.0) * is_free
        if not group.is_open[j]:
            group.forced[tiers, j] = _larger(group.forced[tiers, j], without)
        for tier in range(tiers if is_free | group.is_open[j] else 0):
            term = _linear_term(group, tier, j, crowding, case.total) if is_free else 0.0
            group.forced[tier, j] = _larger(group.forced[tier, j], without + term)


@subkernel
def _least_at(group: Group, case: _Case, c: float, at_c: float, nu: float, accuracy: Accuracy) -> tuple[float, float]:
    """Lower g(c, ·) by its tangents, until it is least or can't beat the best answer. `at_c` is W. Return g and ν."""
    sure = _fill_worth(group, case, 1 / at_c)
    room = (c - case.total) / c
    enough = group.best[0].value + accuracy.tolerance * (-20.0 if accuracy.probing else 0.5)
    least = NEVER
    best_nu = nu
    stride = 0.04 * accuracy.saving_scale
    mixed = -NEVER
    share = 1.0
    over_nu = under_nu = nu
    over_worth = under_worth = over_slope = under_slope = 0.0
    for _ in range(_MOST_PASSES):
        worth, odds = _taken(group, case, nu / c)
        worth = worth + sure
        slope = room - odds / c
        if worth + nu * slope < least:
            least = worth + nu * slope
            best_nu = nu
        if abs(slope) < 1e-13:
            mixed = worth
            over_nu = nu
            share = 1.0
            break
        if least <= enough:
            break
        if slope < 0:
            over_nu = nu
            over_worth = worth
            over_slope = slope
        else:
            under_nu = nu
            under_worth = worth
            under_slope = slope
        if over_slope == 0 or under_slope == 0:
            nu = nu - math.copysign(stride, slope)
            stride = 4 * stride
            continue
        # The tangents meet at the value of a mixture that fills c exactly.
        nu = (over_worth - under_worth) / (under_slope - over_slope)
        share = under_slope / (under_slope - over_slope)
        mixed = share * over_worth + (1 - share) * under_worth
        if least - mixed <= 0.3 * accuracy.tolerance:
            break
    if mixed > group.best[0].value:
        group.best[0].value = mixed
        group.best[0].total = c
        group.best[0].denominator = at_c
        group.best[0].nu = best_nu
        _choose(group, case, over_nu / c, under_nu / c, share)
    return least, best_nu


@subkernel
def _interval_bound(points: Records, low: int, high: int) -> tuple[float, float]:
    """The largest g between two points, and the most that g can rise above its chord.

    Let W's chord have the slope b, and let μ = ν W / (c b), which is ν under plain logit. At W = z W_low, a share
    s = (1 − 1/z) / (1 − 1/ρ) of the way in 1 / W, with ρ = W_high / W_low:

        g ≤ g_low + s (g_high − g_low) + (μ_low − μ_high)⁺ (s − (z − 1) / (ρ − 1))
    """
    first = points[low]
    last = points[high]
    steep_fall = first.nu * (first.denominator / first.c) - last.nu * (last.denominator / last.c)
    rise = last.g - first.g
    ends = max(first.g, last.g)
    ratio = last.denominator / first.denominator
    if steep_fall <= 0:
        return ends, 0.0
    bulge = steep_fall * ((last.c - first.c) / first.denominator) / (math.sqrt(ratio) + 1) ** 2
    if ratio < 1 + 1e-6:
        return ends + bulge, bulge
    fall = steep_fall * ((last.c - first.c) / (last.denominator - first.denominator))
    z = min(ratio, math.sqrt(max(1.0, ratio * (1 + rise / fall))))
    s = (z - 1) * ratio / (z * (ratio - 1))
    return max(ends, first.g + s * rise + fall * (s - (z - 1) / (ratio - 1))), bulge


@subkernel
def _force_point(group: Group, case: _Case, index: int) -> None:
    point = group.points[index]
    g = point.g + point.bulge
    inverse = 1 / point.denominator
    price = point.nu / point.c
    _fill_worth(group, case, inverse)
    tiers = len(group.forced) - 1
    for tier in range(tiers):
        for j in range(padded(case.stop)):
            is_free = int64(j) >= case.first
            held = _larger(group.worth[j], price * group.odds[j] if is_free else -NEVER)
            bound = g + (group.earning[tier, j] * inverse - group.multiplier[tier, j] - held)
            group.forced[tier, j] = _larger(group.forced[tier, j], bound if is_free | group.is_open[j] else -NEVER)
    for j in range(padded(case.stop)):
        gain = _larger(group.worth[j] - price * group.odds[j], 0.0)
        bound = g - (gain if int64(j) >= case.first else 0.0)
        group.forced[tiers, j] = _larger(group.forced[tiers, j], -NEVER if group.is_open[j] else bound)


@subkernel
def _continuous_bound(group: Group, case: _Case, c: float, nu: float, accuracy: Accuracy) -> float:
    """Start at (c, ν), go on to both ends of V's range, and then split intervals."""
    points = group.points
    intervals = group.intervals
    count = 0
    waiting = 0
    bound = -NEVER
    low = 0
    high = 0
    most = case.total + _sum(group.odds, case.first, case.stop)
    tolerance = accuracy.tolerance
    c = min(max(c, case.total), most)
    while True:
        points[count].denominator = _denominator(case, c)
        g, nu = _least_at(group, case, c, points[count].denominator, nu, accuracy)
        points[count].c = c
        points[count].nu = nu
        points[count].g = g
        points[count].bulge = 0.0
        count = count + 1
        bound = max(bound, g)
        if count < 3:
            c = case.total if count == 1 else most
            nu = points[0].nu
            continue
        low, middle, high = (1, 0, 2) if count == 3 else (low, count - 1, high)
        intervals[waiting].low = low
        intervals[waiting].high = middle
        intervals[waiting + 1].low = middle
        intervals[waiting + 1].high = high
        waiting = waiting + 2
        splits = False
        while waiting > 0 and not splits:
            waiting -= 1
            low = intervals[waiting].low
            high = intervals[waiting].high
            top, bulge = _interval_bound(points, low, high)
            blurs = accuracy.probing and bulge > max(
                tolerance, 0.3 * (group.best[0].value - max(points[low].g, points[high].g))
            )
            splits = (
                (top > group.best[0].value + tolerance or blurs) and bulge > 0.3 * tolerance and count < _MOST_POINTS
            )
            if not splits:
                bound = max(bound, top)
                points[low].bulge = max(points[low].bulge, bulge)
                points[high].bulge = max(points[high].bulge, bulge)
        if not splits:
            break
        c = math.sqrt(points[low].c) * math.sqrt(points[high].c)
        nu = (points[low].nu + points[high].nu) / 2
    for point in range(count if accuracy.probing else 0):
        _force_point(group, case, point)
    return bound


@vector_subkernel
def _sum(values: Floats, first: int, stop: int) -> float:
    total = 0.0
    for j in range(uint64(first), uint64(stop)):
        total += values[j]
    return total


@subkernel
def bound_group(
    group: Group, opened: int, size: int, outside: Outside, usual_total: float, c: float, nu: float, accuracy: Accuracy
) -> float:
    """A bound on the group's value, by depth-first search. Its best answer is left in the group. (c, ν) is a guess."""
    for j in range(padded(size)):
        group.is_open[j] = int64(j) < opened
        group.chosen[j] = 1.0 * (int64(j) < opened)
    for tier in range(len(group.forced) if accuracy.probing else 0):
        for j in range(padded(size)):
            group.forced[tier, j] = -NEVER
    path = group.path
    first = opened
    depth = 0
    cases = 0
    bound = -NEVER
    path[0].total = outside.base + _sum(group.odds, int64(0), opened)
    path[0].earning = _sum(group.least_earning, int64(0), opened)
    has_little_open = outside.dissimilarity < 1 or group.odds[opened] > _DOMINANT * path[0].total
    may_pool = has_little_open and not accuracy.probing
    group.best[0].value = -NEVER
    group.best[0].total = path[0].total
    group.best[0].denominator = denominator(path[0].total, outside.curve, outside.dissimilarity)
    group.best[0].nu = nu
    while True:
        case = _Case(first, size, path[depth].total, outside)
        earning = path[depth].earning
        cases = cases + 1
        if may_pool and depth == 0 and first > opened:
            pooled = _pooled_bound(group, case)
            if pooled <= group.best[0].value + accuracy.tolerance:
                return max(bound, pooled)
        crowding = _crowding(group, case, earning)
        top = _linear_bound(group, case, crowding)
        if top <= group.best[0].value + accuracy.tolerance or first == size:
            if accuracy.probing:
                _force_linear(group, case, crowding, top)
        else:
            matters = cases < _MOST_CASES and group.odds[first] > accuracy.least_branched * max(case.total, usual_total)
            if depth < _MOST_DEPTH and (matters or (group.odds[first] > _DOMINANT * case.total and depth == 0)):
                depth = depth + 1
                group.is_open[first] = True
                path[depth].site = first
                path[depth].total = case.total + group.odds[first]
                path[depth].earning = earning + group.least_earning[first]
                first += 1
                continue
            top = min(top, _continuous_bound(group, case, c, nu, accuracy))
        bound = max(bound, top)
        if depth == 0:
            return bound
        first = path[depth].site
        depth = depth - 1
        group.is_open[first] = False
        first = first + 1
