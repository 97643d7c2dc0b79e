"""Kernels that draw utilities and rank sites.

Every random number is a hash of (seed, subzone, category, scenario, alternative). So a sample doesn't depend on
threads or row order, more scenarios extend it, and studies that share a site share its draws.

Shapes: R rows (a subzone and a category each), N customers, row by row, and D sites.
Column D of a utility array is home.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Keys, Offsets
from ..runtime.kernels import kernel, subkernel

# Streams of one customer. A site's or a nest's stream is the hash of its name.
_HOME = np.uint64(0xA0761D6478BD642F)
_TASTE = np.uint64(0xE7037ED1A0B428DB)
_SECOND = np.uint64(0x8EBC6AF09C88C6E3)
_BITS_OF_ONE = np.uint64(0x3FF0000000000000)
# Uniforms have 52 bits, so a site this many scales below home can never be drawn above it.
_HOPELESS = -41.0
# This many scales above home, odds over a draw could overflow, so sites are ranked by its logarithm.
_OVERFLOWING = 600.0


class Rows(NamedTuple):
    key: Keys  # (R,)
    mean: Floats  # (R, D + 1) mean utilities; -inf out of reach
    first_scenario: Offsets  # (R,)
    start: Offsets  # (R + 1,) a row's customers are its scenarios from the first on


class Noise(NamedTuple):
    site_key: Keys  # (D,)
    scale: float
    normal: bool  # probit, otherwise Gumbel
    nest: Offsets  # (D,) -1 outside any nest
    nest_key: Keys  # (nests,)
    dissimilarity: Floats  # (nests,)
    lognormal: bool  # the law of a random distance coefficient


@subkernel
def _mix(value: np.uint64) -> np.uint64:
    """The SplitMix64 finaliser."""
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@subkernel
def _customer(rows: Rows, row: int, index: int) -> np.uint64:
    scenario = rows.first_scenario[row] + index - rows.start[row]
    return _mix(_mix(rows.key[row]) + np.uint64(scenario) * np.uint64(0x9E3779B97F4A7C15))


@subkernel
def _uniform(stream: np.uint64) -> float:
    """A number strictly between 0 and 1: (52 random bits + 1/2) / 2^52, by way of a float in [1, 2)."""
    return float(np.uint64(_mix(stream) >> np.uint64(12) | _BITS_OF_ONE).view(np.float64)) - (1 - 2.0**-53)


@subkernel
def _exponential(stream: np.uint64) -> float:
    return -math.log(1 - _uniform(stream))


@subkernel
def _normal(stream: np.uint64) -> float:
    return math.sqrt(2 * _exponential(stream)) * math.cos(2 * math.pi * _uniform(stream ^ _SECOND))


@subkernel
def _nest_term(stream: np.uint64, dissimilarity: float) -> float:
    """λ ln S, with S positive stable of index λ (Kanter's form). Added to λ × Gumbel, it gives nested logit."""
    angle = math.pi * _uniform(stream)
    rest = 1 - dissimilarity
    return (
        dissimilarity * math.log(math.sin(dissimilarity * angle))
        - math.log(math.sin(angle))
        + rest * math.log(math.sin(rest * angle) / _exponential(stream ^ _SECOND))
    )


@subkernel
def _taste_shift(stream: np.uint64, mean: float, deviation: float, lognormal: bool) -> float:
    """A customer's distance coefficient less its mean."""
    if not lognormal:
        return deviation * _normal(stream)
    variance = math.log1p((deviation / mean) ** 2)
    return mean * math.expm1(math.sqrt(variance) * _normal(stream) - variance / 2)


@subkernel
def _write_ranked(chosen: Indices, merit: Floats, count: int, floor: float, sites: Indices, first: int) -> int:
    """Write the `count` chosen sites from `sites[first]` on, best first. Return how many have merit above `floor`.

    Counting each site's betters is quicker than sorting, since it never mispredicts a branch.
    """
    above = 0
    for i in range(count):
        place = 0
        for j in range(count):
            place += (merit[j] > merit[i]) | ((merit[j] == merit[i]) & (j < i))
        sites[np.uint64(first + place)] = chosen[i]
        above += merit[i] > floor
    return above


@subkernel
def _error_at_most(stream: np.uint64, normal: bool) -> float:
    """A bound on a stream's error with no logarithm: a uniform's binary exponent bounds that, and 0.7 is over ln 2."""
    uniform = 1 - _uniform(stream) if normal else _uniform(stream)
    bound = 0.7 * (1023 - np.int64(np.float64(uniform).view(np.uint64) >> np.uint64(52)))
    return math.sqrt(2 * bound) if normal else bound


@subkernel
def _error(stream: np.uint64, normal: bool) -> float:
    return _normal(stream) if normal else -math.log(_exponential(stream))


@kernel
def draw_utilities(
    rows: Rows, noise: Noise, travel: Floats, taste: Floats, taste_sd: Floats, contenders_only: bool
) -> Floats:
    """Utilities (N, D + 1). `travel` (R, D) is what the distance coefficient `taste` (R,) multiplies.

    With `contenders_only`, most sites that are below home get -inf, which is far quicker.
    """
    home = len(noise.site_key)
    normal = noise.normal
    scale = noise.scale
    utilities = np.empty((rows.start[-1], home + 1))
    nest_term = np.empty(len(noise.nest_key))
    weight = np.ones(home)
    shared = np.zeros(home)
    mean = np.empty(home)
    for d in range(home):
        if noise.nest[d] >= 0:
            weight[d] = noise.dissimilarity[noise.nest[d]]
    for row in range(len(rows.key)):
        for index in range(rows.start[row], rows.start[row + 1]):
            customer = _customer(rows, row, index)
            own = utilities[index]
            shift = _taste_shift(customer ^ _TASTE, taste[row], taste_sd[row], noise.lognormal) if taste_sd[row] else 0
            for nest in range(len(nest_term)):
                nest_term[nest] = _nest_term(customer ^ noise.nest_key[nest], noise.dissimilarity[nest])
            for d in range(home if len(nest_term) else 0):
                shared[d] = nest_term[noise.nest[d]] if noise.nest[d] >= 0 else 0.0
            own[home] = rows.mean[row, home] + scale * _error(customer ^ _HOME, normal)
            floor = own[home] if contenders_only else -math.inf
            # This loop vectorises. A site out of reach may get NaN, which is never above the floor.
            for d in range(home):
                mean[d] = rows.mean[row, d] + shift * travel[row, d]
                own[d] = mean[d] + scale * (
                    _error_at_most(customer ^ noise.site_key[d], normal) * weight[d] + shared[d]
                )
            for d in range(home):
                if own[d] > floor:
                    own[d] = mean[d] + scale * (_error(customer ^ noise.site_key[d], normal) * weight[d] + shared[d])
                else:
                    own[d] = -math.inf
    return utilities


@kernel
def rank_above_home(utilities: Floats) -> tuple[Offsets, Indices]:
    """The preference list of each customer, from utilities (customers, D + 1)."""
    count = utilities.shape[0]
    home = utilities.shape[1] - 1
    start = np.zeros(count + 1, np.int64)
    sites = np.empty(count * home, np.int32)
    chosen = np.empty(home, np.int32)
    merit = np.empty(home)
    for customer in range(count):
        length = 0
        floor = utilities[customer, home]
        for d in range(home):
            chosen[length] = d
            merit[length] = utilities[customer, d]
            length += utilities[customer, d] > floor
        start[customer + 1] = start[customer] + _write_ranked(chosen, merit, length, floor, sites, start[customer])
    return start, sites[: start[count]]


@kernel
def draw_logit_lists(rows: Rows, site_key: Keys, scale: float) -> tuple[Offsets, Indices]:
    """The lists of `rank_above_home(draw_utilities(...))` for logit, with no logarithm for most sites.

    Utility falls with E_d / odds_d, where E_d is the site's exponential draw, and home's odds are 1. E_d exceeds the
    uniform behind it, so that alone rejects most sites.
    """
    home = len(site_key)
    count = rows.start[-1]
    start = np.zeros(count + 1, np.int64)
    sites = np.empty(count * home, np.int32)
    chosen = np.empty(home, np.int32)
    near = np.empty(home, np.int32)
    near_key = np.empty(home, np.uint64)
    advantage = np.empty(home)
    odds = np.empty(home)
    uniform = np.empty(home)
    hopeful = np.empty(home + 1, np.uint32)
    merit = np.empty(home)
    for row in range(len(rows.key)):
        near_count = 0
        overflows = False
        for d in range(home):
            lead = (rows.mean[row, d] - rows.mean[row, home]) / scale
            if lead > _HOPELESS:
                near[near_count] = d
                near_key[near_count] = site_key[d]
                advantage[near_count] = lead
                odds[near_count] = math.exp(lead)
                near_count = near_count + 1
                overflows = overflows or lead > _OVERFLOWING
        for index in range(rows.start[row], rows.start[row + 1]):
            customer = _customer(rows, row, index)
            home_draw = _exponential(customer ^ _HOME)
            # Loops of one job each, with unsigned indices, so that they vectorise or at least don't branch.
            for i in range(near_count):
                uniform[i] = _uniform(customer ^ near_key[i])
            hopeful_count = 0
            for i in range(near_count):
                hopeful[np.uint32(hopeful_count)] = i
                hopeful_count += uniform[i] < odds[i] * home_draw
            for j in range(hopeful_count):
                chosen[j] = near[hopeful[j]]
                draw = -math.log(1 - uniform[hopeful[j]])
                merit[j] = advantage[hopeful[j]] - math.log(draw) if overflows else odds[hopeful[j]] / draw
            home_merit = -math.log(home_draw) if overflows else 1 / home_draw
            start[index + 1] = start[index] + _write_ranked(
                chosen, merit, hopeful_count, home_merit, sites, start[index]
            )
    return start, sites[: start[count]]
