"""Logit with all sites in one nest, over a block of situations. Plain logit has a dissimilarity of 1.

Shapes as in `moments`. Slopes have P + 1 entries: the coefficients', and last the dissimilarity's.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats
from .moments import Situations, scaled_odds


class Nest(NamedTuple):
    """Some sites, as the customers of each situation see them."""

    travel: Floats  # (R, D)
    features: Floats  # (D, P)
    odds: Floats  # (R, D) within the nest, times a factor for each row
    total: Floats  # (R,) of `odds`; 1 where no site is on offer
    inclusive: Floats  # (R,) the nest's utility over home's; 0 where no site is on offer
    is_empty: Flags  # (R,) no site is on offer


class NestOdds(NamedTuple):
    """Enough for the chance of any choice."""

    log_odds: Floats  # (R,) of a site against home
    inclusive: Floats  # (R,)


class Slopes(NamedTuple):
    """Of `NestOdds`, and the sums over situations that the information needs."""

    odds: NestOdds
    of_log_odds: Floats  # (R, P + 1)
    mean: Floats  # (R, P) of the features of the chosen site
    spread: Floats  # (P, P) their covariance, summed over the parcels that are expected at sites
    surprise: Floats  # (P + 1, P + 1) information that vanishes where sites get just the expected parcels
    expected: Floats  # (D,) if all parcels were of this class


class ClassParcels(NamedTuple):
    """Weighted parcels by situation, (R,)."""

    of_class: Floats
    at_sites: Floats  # of the class
    of_all_classes: Floats


def within_nest(coefficients: Floats, dissimilarity: float) -> Floats:
    """(P, P + 1): the slope of coefficients / dissimilarity, on which alone the choice among sites depends."""
    return np.column_stack([np.eye(len(coefficients)), -coefficients / dissimilarity]) / dissimilarity


def _nest(block: Situations, features: Floats, coefficients: Floats, dissimilarity: float) -> Nest:
    odds, top = scaled_odds(block, features, coefficients / dissimilarity, floor=-np.inf)
    total = odds @ np.ones(len(features))
    is_empty = total == 0
    total += is_empty
    return Nest(block.travel, features, odds, total, dissimilarity * (top + np.log(total)), is_empty)


def _nests(
    block: Situations, features: Floats, seen: int, coefficients: Floats, dissimilarity: float
) -> tuple[Nest, Nest, NestOdds]:
    """The first `seen` sites, whose orders are known, and all sites. The others are rivals with unknown orders."""
    everyone = _nest(block, features, coefficients, dissimilarity)
    known = everyone
    if seen < len(features):
        known = _nest(block.first(seen), features[:seen], coefficients, dissimilarity)
    # An order is known only if it went to no such rival, which leaves the known sites their share of the nest.
    log_odds = everyone.inclusive + (known.inclusive - everyone.inclusive) / dissimilarity
    log_odds[known.is_empty] = -np.inf
    return known, everyone, NestOdds(log_odds, known.inclusive)


def block_odds(block: Situations, features: Floats, seen: int, coefficients: Floats, dissimilarity: float) -> NestOdds:
    return _nests(block, features, seen, coefficients, dissimilarity)[2]


class _Averages:
    """Of the features, under the choice within a nest."""

    def __init__(self, nest: Nest, coefficients: Floats, dissimilarity: float) -> None:
        self.nest = nest
        self.travelled = nest.odds * nest.travel
        self.mean = nest.odds @ nest.features
        self.mean[:, 0] = self.travelled @ np.ones(len(nest.features))
        self.mean /= nest.total[:, None]
        entropy = (nest.inclusive - self.mean @ coefficients) / dissimilarity
        self.slope_of_inclusive = np.column_stack([self.mean, entropy])

    def spread(self, parcels: Floats) -> Floats:
        """The covariance, summed over these parcels."""
        nest = self.nest
        per_odds = parcels / nest.total
        by_site = (per_odds @ nest.odds)[:, None] * nest.features
        by_site[:, 0] = per_odds @ self.travelled
        products = nest.features.T @ by_site
        products[0] = products[:, 0]
        products[0, 0] = per_odds @ np.einsum("rd,rd->r", self.travelled, nest.travel)
        return products - self.mean.T @ (parcels[:, None] * self.mean)


def block_slopes(
    block: Situations, features: Floats, seen: int, coefficients: Floats, dissimilarity: float, tally: ClassParcels
) -> Slopes:
    from scipy.special import expit

    known, everyone, odds = _nests(block, features, seen, coefficients, dissimilarity)
    at_sites = expit(odds.log_odds)
    excess = tally.at_sites - tally.of_class * at_sites
    of_known = _Averages(known, coefficients, dissimilarity)
    of_everyone = of_known
    of_log_odds = of_known.slope_of_inclusive
    surprise = np.zeros((len(coefficients) + 1,) * 2)
    if known is not everyone:
        of_everyone = _Averages(everyone, coefficients, dissimilarity)
        lead = everyone.inclusive - known.inclusive
        slope_of_lead = of_everyone.slope_of_inclusive - of_known.slope_of_inclusive
        of_log_odds = of_everyone.slope_of_inclusive - slope_of_lead / dissimilarity
        of_log_odds[:, -1] += lead / dissimilarity**2
        surprise[-1] = -(excess @ slope_of_lead) / dissimilarity**2
        surprise[-1, -1] += (excess @ lead) / dissimilarity**3
        surprise = surprise + surprise.T
    if dissimilarity != 1:
        within = within_nest(coefficients, dissimilarity)
        surprise += (1 - dissimilarity) * within.T @ of_everyone.spread(excess) @ within
    return Slopes(
        odds=odds,
        of_log_odds=of_log_odds,
        mean=of_known.mean,
        spread=of_known.spread(tally.of_class * at_sites),
        surprise=surprise,
        expected=(tally.of_all_classes * at_sites / known.total) @ known.odds,
    )


def joined_odds(parts: list[NestOdds]) -> NestOdds:
    return NestOdds._make(map(np.concatenate, zip(*parts, strict=True)))


def joined_slopes(parts: list[Slopes]) -> Slopes:
    """Those of consecutive blocks."""
    return Slopes(
        odds=joined_odds([part.odds for part in parts]),
        of_log_odds=np.concatenate([part.of_log_odds for part in parts]),
        mean=np.concatenate([part.mean for part in parts]),
        spread=np.sum([part.spread for part in parts], axis=0),
        surprise=np.sum([part.surprise for part in parts], axis=0),
        expected=np.sum([part.expected for part in parts], axis=0),
    )
