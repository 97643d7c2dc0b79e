"""Kernels that draw utilities and rank sites.

Every random number is a hash of (seed, subzone, category, scenario, alternative). So a sample doesn't depend on
threads or row order, more scenarios extend it, and studies that share a site share its draws.

Shapes: R rows (a subzone and a category each), S scenarios, D sites. Column D of a utility array is home.
"""

import math
from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Indices, Keys, Offsets
from ..runtime.kernels import kernel, subkernel

# Streams of one customer. A site's or a nest's stream is the hash of its name.
_HOME, _TASTE, _SECOND = np.uint64(0xA0761D6478BD642F), np.uint64(0xE7037ED1A0B428DB), np.uint64(0x8EBC6AF09C88C6E3)
# Uniforms have 52 bits, so a site this many scales below home can never be drawn above it.
_HOPELESS = -41.0


class Rows(NamedTuple):
    key: Keys  # (R,)
    mean: Floats  # (R, D + 1) mean utilities; -inf out of reach
    first_scenario: int
    scenarios: int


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
def _customer(rows: Rows, row: int, scenario: int) -> np.uint64:
    return _mix(_mix(rows.key[row]) + np.uint64(rows.first_scenario + scenario) * np.uint64(0x9E3779B97F4A7C15))


@subkernel
def _uniform(stream: np.uint64) -> float:
    """A number strictly between 0 and 1."""
    return (float(np.int64(_mix(stream) >> np.uint64(12))) + 0.5) * 2.0**-52


@subkernel
def _exponential(stream: np.uint64) -> float:
    return -math.log(1 - _uniform(stream))


@subkernel
def _normal(stream: np.uint64) -> float:
    return math.sqrt(2 * _exponential(stream)) * math.cos(2 * math.pi * _uniform(stream ^ _SECOND))


@subkernel
def _nest_term(stream: np.uint64, dissimilarity: float) -> float:
    """λ ln S, with S positive stable of index λ (Kanter's form). Added to λ × Gumbel, it gives nested logit."""
    angle, rest = math.pi * _uniform(stream), 1 - dissimilarity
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
def _insert(sites: Indices, first: int, utilities: Floats, length: int, site: int, utility: float) -> None:
    """Add a site to the list that starts at `sites[first]`, which stays sorted, best first."""
    place = length
    while place > 0 and utilities[place - 1] < utility:
        utilities[place], sites[first + place] = utilities[place - 1], sites[first + place - 1]
        place -= 1
    utilities[place], sites[first + place] = utility, site


@kernel
def draw_utilities(rows: Rows, noise: Noise, travel: Floats, taste: Floats, taste_sd: Floats) -> Floats:
    """Utilities (R, S, D + 1). `travel` (R, D) is what the distance coefficient `taste` (R,) multiplies."""
    home = len(noise.site_key)
    utilities, nest_term = np.empty((len(rows.key), rows.scenarios, home + 1)), np.empty(len(noise.nest_key))
    for row in range(len(rows.key)):
        for scenario in range(rows.scenarios):
            customer = _customer(rows, row, scenario)
            shift = _taste_shift(customer ^ _TASTE, taste[row], taste_sd[row], noise.lognormal) if taste_sd[row] else 0
            for nest in range(len(nest_term)):
                nest_term[nest] = _nest_term(customer ^ noise.nest_key[nest], noise.dissimilarity[nest])
            for d in range(home + 1):
                utility = rows.mean[row, d]
                if utility > -math.inf:
                    stream = customer ^ (_HOME if d == home else noise.site_key[d])
                    error = _normal(stream) if noise.normal else -math.log(_exponential(stream))
                    if d < home:
                        utility += shift * travel[row, d]
                        if noise.nest[d] >= 0:
                            error = error * noise.dissimilarity[noise.nest[d]] + nest_term[noise.nest[d]]
                    utility += noise.scale * error
                utilities[row, scenario, d] = utility
    return utilities


@kernel
def rank_above_home(utilities: Floats) -> tuple[Offsets, Indices]:
    """The preference list of each customer, from utilities (customers, D + 1)."""
    count, home = utilities.shape[0], utilities.shape[1] - 1
    start, sites, ranked = np.zeros(count + 1, np.int64), np.empty(count * home, np.int32), np.empty(home)
    for customer in range(count):
        length = 0
        for d in range(home):
            if utilities[customer, d] > utilities[customer, home]:
                _insert(sites, start[customer], ranked, length, d, utilities[customer, d])
                length += 1
        start[customer + 1] = start[customer] + length
    return start, sites[: start[count]]


@kernel
def draw_logit_lists(rows: Rows, site_key: Keys, scale: float) -> tuple[Offsets, Indices]:
    """The lists of `rank_above_home(draw_utilities(...))` for logit, with no logarithm for most sites.

    Site d beats home only if its exponential draw, and so the uniform behind it, is below odds_d times home's.
    """
    home = len(site_key)
    count = len(rows.key) * rows.scenarios
    start, sites, ranked = np.zeros(count + 1, np.int64), np.empty(count * home, np.int32), np.empty(home)
    near, near_key, odds = np.empty(home, np.int32), np.empty(home, np.uint64), np.empty(home)
    hopeful, drawn = np.empty(home + 1, np.int32), np.empty(home + 1)
    for row in range(len(rows.key)):
        near_count = 0
        for d in range(home):
            advantage = (rows.mean[row, d] - rows.mean[row, home]) / scale
            if advantage > _HOPELESS:
                near[near_count], near_key[near_count] = d, site_key[d]
                odds[near_count] = math.exp(advantage) * (1 + 1e-6)  # rounding must not reject a winner
                near_count += 1
        for scenario in range(rows.scenarios):
            customer = _customer(rows, row, scenario)
            home_draw = _exponential(customer ^ _HOME)
            hopeful_count = 0
            for i in range(near_count):
                uniform = _uniform(customer ^ near_key[i])
                hopeful[hopeful_count], drawn[hopeful_count] = near[i], uniform
                hopeful_count += uniform < odds[i] * home_draw
            home_utility = rows.mean[row, home] - scale * math.log(home_draw)
            for i in range(hopeful_count):
                drawn[i] = rows.mean[row, hopeful[i]] - scale * math.log(-math.log(1 - drawn[i]))
            index, length = row * rows.scenarios + scenario, 0
            for i in range(hopeful_count):
                if drawn[i] > home_utility:
                    _insert(sites, start[index], ranked, length, hopeful[i], drawn[i])
                    length += 1
            start[index + 1] = start[index] + length
    return start, sites[: start[count]]
