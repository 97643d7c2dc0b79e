"""From the parcels that a site holds at once to those that it takes in a period, and back."""

import math
from functools import cache, lru_cache

import numpy as np

from ..arrays import Floats
from .schema import Operations
from .study import Study

# The work grows with the square of the compartments. A larger site is scaled from this one, which errs low.
_LARGEST_CHAIN = 500
_SETTLED = 1e-10
_MOST_ROUNDS = 2000


def mean_stay(operations: Operations) -> float:
    """The days for which a parcel takes up a compartment."""
    return float(_staying(operations.collection).sum())


def day_shares(operations: Operations) -> Floats:
    """Each day's share of a period's parcels."""
    weights = np.array(operations.weekdays or [1.0] * operations.days)
    return weights / weights.sum()


def site_compartments(study: Study) -> Floats:
    """(D, L): as stated, or the fewest that would pass the capacity if parcels came evenly, by Little's law."""
    sites = study.sites
    operations = study.operations or Operations()
    needed = sites.capacity / operations.days * mean_stay(operations)
    # Rounding error must not add a compartment.
    fewest = np.maximum(np.ceil(needed - 1e-9), needed > 0)
    return fewest if sites.compartments is None else np.where(np.isnan(sites.compartments), fewest, sites.compartments)


def capacity_for(compartments: float, operations: Operations) -> float:
    """The largest demand in a period of which the share `service_level` fits, rounded down to four figures."""
    assert operations.service_level is not None
    if compartments == 0 or math.isinf(compartments):
        return compartments
    modelled = min(int(compartments), _LARGEST_CHAIN)
    shares = day_shares(operations)
    cycle = (1.0,) if np.ptp(shares) == 0 else tuple(shares * len(shares))
    level = min(max(operations.service_level, 1e-6), 1 - 1e-9)  # the chain is not more precise than this
    daily = _largest_daily_demand(modelled, tuple(operations.collection), cycle, level)
    capacity = min(daily * operations.days * compartments / modelled, 1e300)
    decimals = 3 - math.floor(math.log10(capacity))
    return round(math.floor(capacity * 10.0**decimals) / 10.0**decimals, decimals)


def _staying(collection: list[float] | tuple[float, ...]) -> Floats:
    """The share of parcels still there on the day of delivery, the next day, and so on."""
    staying = np.cumsum(collection[::-1])[::-1]
    return staying / staying[0]


@lru_cache(maxsize=4096)
def _largest_daily_demand(size: int, collection: tuple[float, ...], cycle: tuple[float, ...], level: float) -> float:
    from scipy.optimize import brentq

    staying = _staying(collection)

    @cache
    def excess(log_demand: float) -> float:
        return _share_turned_away(size, staying, math.exp(log_demand) * np.array(cycle)) - (1 - level)

    least = most = math.log(size / staying.sum() / level)
    while excess(most) <= 0:
        most += 0.5
    while excess(least) > 0:
        least -= 0.5
    return math.exp(brentq(excess, least, most, xtol=1e-7))


def _share_turned_away(size: int, staying: Floats, demand: Floats) -> float:
    """In the long run, by a Markov chain on the compartments in use each morning. `demand` is by day of the cycle.

    All parcels from earlier days are given their mean chance of staying. That is exact for stays of up to two days.
    """
    from scipy.special import pdtrc

    room = size - np.arange(size + 1)
    stays = np.append(staying, [0.0, 0.0])
    # Generating functions on the roots of unity turn sums of binomial counts into products.
    roots = np.exp(-2j * np.pi * np.arange((size + 1) // 2 + 1) / (size + 1))

    def kept(chance: float) -> np.ndarray:
        return np.vander(1 - chance + chance * roots, size + 1, increasing=True).T

    new = kept(stays[1])
    steps = []
    losses = []
    for day, mean in enumerate(demand):
        earlier = demand[(day - np.arange(1, len(staying) + 1)) % len(demand)]
        waiting = float(earlier @ stays[1:-1])
        still_waiting = float(earlier @ stays[2:])
        at_least = np.append(1.0, pdtrc(np.arange(size + 1), mean))
        fitting = -np.diff(at_least)[:, None] * new
        taken = (np.cumsum(fitting, axis=0) - fitting + at_least[:-1, None] * new)[room]
        steps.append(np.fft.irfft(kept(still_waiting / waiting if waiting else 0.0) * taken, size + 1))
        losses.append(mean * at_least[room] - room * at_least[room + 1])
    in_use = np.eye(1, size + 1)[0]
    lost = 0.0
    for _ in range(_MOST_ROUNDS):
        before = in_use
        lost = 0.0
        for step, loss in zip(steps, losses, strict=True):
            in_use, lost = in_use @ step, lost + in_use @ loss
        if np.abs(in_use - before).sum() < _SETTLED:
            break
    return float(lost / demand.sum())
