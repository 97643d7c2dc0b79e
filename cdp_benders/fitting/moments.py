"""What logit expects of customers, and how that moves with the coefficients. Both likelihoods are built on it.

The P coefficients are `distance`, `home` and the attributes', in that order. Shapes: R situations, D sites.
A situation is a place and the sites that were on offer there.
"""

from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from ..study.study import Sites

# Small enough to stay in the processor's cache.
_BLOCK_CELLS = 1 << 16
# Beyond exp() of this, odds could overflow, or slow the arithmetic as they underflow.
_SAFE_EXPONENT = 200.0


class Situations(NamedTuple):
    travel: Floats  # (R, D) the distance term; 0 where a site is not on offer
    barred: Flags | None  # (R, D) not on offer; None if all sites are
    parcels: Floats  # (R,)
    longest: float  # of `travel`


class Moments(NamedTuple):
    log_odds: float  # the sum over parcels of ln(1 + the sites' odds against home)
    expected: Floats  # (D,) parcels
    slope: Floats  # (D, P) of `expected`
    features: Floats  # (P,) expected, summed over parcels
    information: Floats  # (P, P) the covariance of the features, summed over parcels
    at_sites: Floats  # (R,) the share that chooses any site


def site_features(sites: Sites, attributes: Sequence[str]) -> Floats:
    """(D, P): what each coefficient multiplies in a site's advantage over home. Distance varies, and has 0."""
    constant = [np.zeros(len(sites)), np.full(len(sites), -1.0)]
    return np.column_stack([*constant, *(sites.attributes[name] for name in attributes)])


def block_slices(rows: int, sites: int) -> list[slice]:
    step = max(1, _BLOCK_CELLS // sites)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def situations(travel: Floats, parcels: Floats) -> Situations:
    """From a distance term that is infinite where a site is not on offer."""
    if (longest := travel.max()) < np.inf:
        return Situations(travel, None, parcels, longest)
    barred = np.isinf(travel)
    travel = np.where(barred, 0.0, travel)
    return Situations(travel, barred, parcels, travel.max())


def moments(block: Situations, features: Floats, coefficients: Floats) -> Moments:
    travel, barred, parcels, longest = block
    appeal = features @ coefficients
    odds = coefficients[0] * travel
    top = np.zeros(len(travel))
    odds += appeal
    if abs(coefficients[0]) * longest + np.abs(appeal).max() > _SAFE_EXPONENT:
        if barred is not None:
            np.putmask(odds, barred, -np.inf)
        top = odds.max(axis=1, initial=0.0)
        odds -= top[:, None]
        np.maximum(odds, -_SAFE_EXPONENT, out=odds)
    np.exp(odds, out=odds)
    if barred is not None:
        np.putmask(odds, barred, 0.0)
    weighted = odds * travel
    mean = odds @ features
    total = np.exp(-top) - mean[:, 1]  # home's feature is -1 at every site
    mean[:, 0] = weighted @ np.ones(len(features))
    mean /= total[:, None]
    per_odds = parcels / total
    expected = per_odds @ odds
    by_site = expected[:, None] * features
    by_site[:, 0] = per_odds @ weighted
    products = features.T @ by_site
    products[0] = products[:, 0]
    products[0, 0] = per_odds @ np.einsum("rd,rd->r", weighted, travel)
    return Moments(
        log_odds=float(parcels @ (top + np.log(total))),
        expected=expected,
        slope=by_site - odds.T @ (per_odds[:, None] * mean),
        features=by_site.sum(axis=0),
        information=products - mean.T @ (parcels[:, None] * mean),
        at_sites=-mean[:, 1],
    )


def summed(parts: Iterable[Moments]) -> Moments:
    """The moments of consecutive blocks."""
    parts = iter(parts)
    *sums, first = next(parts)
    at_sites = [first]
    for part in parts:
        sums = [so_far + more for so_far, more in zip(sums, part, strict=False)]  # type: ignore[operator]
        at_sites.append(part.at_sites)
    return Moments._make([*sums, np.concatenate(at_sites)])
