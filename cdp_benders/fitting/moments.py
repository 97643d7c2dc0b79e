"""Situations and the sites' features, on which both likelihoods are built, and the volumes that plain logit expects.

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
    longest: float  # of `travel`

    def first(self, sites: int) -> "Situations":
        barred = None if self.barred is None else self.barred[:, :sites]
        return Situations(self.travel[:, :sites], barred, self.longest)


class Moments(NamedTuple):
    expected: Floats  # (D,) parcels
    slope: Floats  # (D, P) of `expected`
    at_sites: Floats  # (R,) the share that chooses any site


def site_features(sites: Sites, attributes: Sequence[str]) -> Floats:
    """(D, P): what each coefficient multiplies in a site's advantage over home. Distance varies, and has 0."""
    constant = [np.zeros(len(sites)), np.full(len(sites), -1.0)]
    return np.column_stack([*constant, *(sites.attributes[name] for name in attributes)])


def centred(features: Floats, usual: Floats) -> tuple[Floats, Floats]:
    """Attributes less their median in the `usual` rows, since one far from 0 can't be told from `home` in rounding.

    Also gives the matrix that turns coefficients of these features into those of the given ones.
    """
    centre = np.median(usual, axis=0)
    centre[:2] = 0
    uncentring = np.eye(len(centre))
    uncentring[1] += centre
    return features - centre, uncentring


def block_slices(rows: int, sites: int) -> list[slice]:
    step = max(1, _BLOCK_CELLS // sites)
    return [slice(first, min(first + step, rows)) for first in range(0, rows, step)]


def situations(travel: Floats) -> Situations:
    """From a distance term that is infinite where a site is not on offer."""
    if (longest := travel.max()) < np.inf:
        return Situations(travel, None, longest)
    barred = np.isinf(travel)
    travel = np.where(barred, 0.0, travel)
    return Situations(travel, barred, travel.max())


def scaled_odds(block: Situations, features: Floats, coefficients: Floats, floor: float) -> tuple[Floats, Floats]:
    """exp(advantage - top), and each row's `top`: its best advantage or `floor`, or 0 where nothing can overflow."""
    travel, barred, longest = block
    appeal = features @ coefficients
    odds = coefficients[0] * travel
    top = np.zeros(len(travel))
    odds += appeal
    if abs(coefficients[0]) * longest + np.abs(appeal).max() > _SAFE_EXPONENT:
        if barred is not None:
            np.putmask(odds, barred, -np.inf)
        top = odds.max(axis=1, initial=floor)
        top[np.isinf(top)] = 0.0
        odds -= top[:, None]
        np.maximum(odds, -_SAFE_EXPONENT, out=odds)
    np.exp(odds, out=odds)
    if barred is not None:
        np.putmask(odds, barred, 0.0)
    return odds, top


def moments(block: Situations, parcels: Floats, features: Floats, coefficients: Floats) -> Moments:
    odds, top = scaled_odds(block, features, coefficients, floor=0.0)
    weighted = odds * block.travel
    mean = odds @ features
    total = np.exp(-top) - mean[:, 1]  # home's feature is -1 at every site
    mean[:, 0] = weighted @ np.ones(len(features))
    mean /= total[:, None]
    per_odds = parcels / total
    expected = per_odds @ odds
    by_site = expected[:, None] * features
    by_site[:, 0] = per_odds @ weighted
    return Moments(expected=expected, slope=by_site - odds.T @ (per_odds[:, None] * mean), at_sites=-mean[:, 1])


def summed(parts: Iterable[Moments]) -> Moments:
    """The moments of consecutive blocks."""
    parts = iter(parts)
    expected, slope, first = next(parts)
    at_sites = [first]
    for part in parts:
        expected = expected + part.expected
        slope = slope + part.slope
        at_sites.append(part.at_sites)
    return Moments(expected, slope, np.concatenate(at_sites))
