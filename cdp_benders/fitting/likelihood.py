"""The one likelihood of a group's orders: latent classes, each of which chooses by logit with one nest.

Plain logit is one class at a dissimilarity of 1. The M parameters are the P coefficients of each of the K classes, the
log odds of each later class against the first, and last the dissimilarity.

Orders fall into U units that are independent of each other, and each unit belongs to one class. A unit is a customer.
Where customers are unknown it is a parcel, and a row of the file stands for as many copies of it as it has parcels.
"""

from typing import NamedTuple

import numpy as np

from ..arrays import Floats, Offsets
from .maximum import Point
from .nests import ClassParcels, NestOdds, block_odds, block_slopes, joined_odds, joined_slopes, within_nest
from .order_blocks import OrderBlocks
from .records import HOME

# The deviation, in utility, of a normal prior on how far classes differ. It is too weak to move an estimate, but it
# keeps finite the coefficients of a class that never uses a site.
_PRIOR_DEVIATION = 5.0


class Workings(NamedTuple):
    """What an evaluation finds on its way."""

    penalty: float  # of the prior, which the point's log-likelihood includes
    gradient: Floats  # (M,)
    information: Floats  # (M, M)
    surprise: Floats  # (M, M) the part of `information` whose expectation is 0
    by_unit: Floats  # (U,) the log-likelihood
    scores: Floats  # (U, M) its slope
    membership: Floats  # (U, K) given the unit's choices
    shares: Floats  # (K,) of parcels, which differ from those of customers where one class orders more
    slope_of_shares: Floats  # (K, M)
    expected: Floats  # (K, D) parcels, if all were of one class
    at_sites: Floats  # (K, R) the share that chooses any site


class _ClassTerms(NamedTuple):
    log_chances: Floats  # (N,)
    scores: Floats  # (N, P + 1)
    information: Floats  # (P + 1, P + 1) less the surprise
    surprise: Floats
    expected: Floats
    at_sites: Floats


class OrdersLikelihood:
    """`parcels` replaces those of the orders, to leave some out. `spans` is the size of each coefficient's feature."""

    def __init__(self, blocks: OrderBlocks, spans: Floats, classes: int = 1, parcels: Floats | None = None) -> None:
        from scipy.sparse import csr_array

        choices = blocks.choices
        self.blocks = blocks
        self.feature_spans = spans
        self.classes = classes
        self.parcels = choices.parcels if parcels is None else parcels
        self.weighted = self.parcels * choices.weight
        self.by_situation = choices.by_situation(self.weighted)
        self._at_site = choices.site != HOME
        orders = np.arange(len(choices.site))
        if choices.customer is None:
            self.customers = None
            self._unit = orders
            self.copies = self.parcels
            self.unit_weight = choices.weight
            repeats = np.ones(len(orders))
        else:
            self.customers, self._unit = np.unique(choices.customer, return_inverse=True)
            self.copies = np.sign(np.bincount(self._unit, self.parcels))
            self.unit_weight = np.bincount(self._unit, choices.weight) / np.bincount(self._unit)
            repeats = self.weighted / self.unit_weight[self._unit]
        self._over_units = csr_array((repeats, (self._unit, orders)))
        # Weighted, in one copy of each unit.
        self.unit_parcels = self.unit_weight * np.bincount(self._unit, repeats)
        # Of each parameter but the dissimilarity.
        self.spans = np.concatenate([np.tile(spans, classes), np.ones(classes - 1)])
        self._prior = self._prior_information()

    def with_classes(self, classes: int) -> "OrdersLikelihood":
        if classes == self.classes:
            return self
        return OrdersLikelihood(self.blocks, self.feature_spans, classes, self.parcels)

    def with_parcels(self, parcels: Floats) -> "OrdersLikelihood":
        return OrdersLikelihood(self.blocks, self.feature_spans, self.classes, parcels)

    def coefficients(self, parameters: Floats) -> Floats:
        """(K, P)"""
        return parameters[: -self.classes].reshape(self.classes, -1)

    def among_coefficients(self, places: Offsets) -> Offsets:
        """(K, P): of the `places` of all parameters, those of the coefficients."""
        return places[: -self.classes].reshape(self.classes, -1)

    def observed(self) -> Floats:
        return self.blocks.choices.by_site(self.weighted, self.blocks.seen)

    def at(self, parameters: Floats) -> Point[Workings]:
        from scipy.special import log_softmax

        coefficients = self.coefficients(parameters)
        dissimilarity = float(parameters[-1])
        log_sizes = log_softmax(np.append(0.0, parameters[-self.classes : -1]))
        sizes = np.exp(log_sizes)
        membership = self._membership(coefficients, dissimilarity, log_sizes)
        terms = [
            self._class_terms(own, dissimilarity, self.weighted * belongs[self._unit])
            for own, belongs in zip(coefficients, membership.T, strict=True)
        ]
        by_unit = np.logaddexp.reduce(self._in_each_class([one.log_chances for one in terms], log_sizes), axis=1)
        mass = self.copies * self.unit_weight

        # First as if each unit's class were known.
        count = len(parameters)
        of_sizes = slice(-self.classes, -1)
        class_scores = np.zeros((self.classes, len(mass), count))
        information = np.zeros((count, count))
        surprise = np.zeros((count, count))
        for index, (one, own) in enumerate(zip(terms, self.among_coefficients(np.arange(count)), strict=True)):
            own = np.append(own, count - 1)
            class_scores[index][:, own] = self._over_units @ one.scores
            class_scores[index][:, of_sizes] = (np.eye(self.classes)[index] - sizes)[1:]
            information[np.ix_(own, own)] += one.information + one.surprise
            surprise[np.ix_(own, own)] += one.surprise
        information[of_sizes, of_sizes] = mass.sum() * (np.diag(sizes) - np.outer(sizes, sizes))[1:, 1:]

        # Less what is lost by not knowing it (Louis's formula).
        scores = np.einsum("uk,kum->um", membership, class_scores)
        class_scores -= scores
        parcel_share = self.copies * self.unit_parcels / (self.weighted.sum() or 1.0)
        for deviations, belongs in zip(class_scores, membership.T, strict=True):
            information -= deviations.T @ ((mass * belongs)[:, None] * deviations)

        pull = self._prior @ parameters
        workings = Workings(
            penalty=float(parameters @ pull) / 2,
            gradient=mass @ scores - pull,
            information=information + self._prior,
            surprise=surprise,
            by_unit=by_unit,
            scores=scores,
            membership=membership,
            shares=parcel_share @ membership,
            slope_of_shares=np.einsum("uk,kum->km", parcel_share[:, None] * membership, class_scores),
            expected=np.array([one.expected for one in terms]),
            at_sites=np.array([one.at_sites for one in terms]),
        )
        log_likelihood = float(mass @ by_unit) - workings.penalty
        return Point(parameters, log_likelihood, workings.gradient, workings.information, workings)

    def _prior_information(self) -> Floats:
        """Of each class's coefficients and log size about their means over the classes; 0 for one class."""
        from scipy.linalg import block_diag

        about_mean = np.eye(self.classes) - 1 / self.classes
        information = np.zeros((len(self.spans) + 1,) * 2)
        information[:-1, :-1] = block_diag(np.kron(about_mean, np.diag(self.feature_spans**2)), about_mean[1:, 1:])
        return information / _PRIOR_DEVIATION**2

    def _in_each_class(self, log_chances: list[Floats], log_sizes: Floats) -> Floats:
        """(U, K): the log chance that a unit is of a class, and chooses as it did."""
        return self._over_units @ np.column_stack(log_chances) + log_sizes

    def _membership(self, coefficients: Floats, dissimilarity: float, log_sizes: Floats) -> Floats:
        from scipy.special import softmax

        if self.classes == 1:
            return np.ones((len(self.copies), 1))  # which spares a pass
        blocks = self.blocks

        def log_chances(own: Floats) -> Floats:
            parts = blocks.map(lambda block, _: block_odds(block, blocks.features, blocks.seen, own, dissimilarity))
            return self._log_chances(joined_odds(parts), blocks.chosen_features() @ own, dissimilarity)

        return softmax(self._in_each_class(list(map(log_chances, coefficients)), log_sizes), axis=1)

    def _log_chances(self, odds: NestOdds, advantage: Floats, dissimilarity: float) -> Floats:
        situation = self.blocks.choices.situation
        over_home = odds.log_odds[situation] + (advantage - odds.inclusive[situation]) / dissimilarity
        return np.where(self._at_site, over_home, 0.0) - np.logaddexp(0.0, odds.log_odds)[situation]

    def _class_terms(self, coefficients: Floats, dissimilarity: float, parcels: Floats) -> _ClassTerms:
        """`parcels` are those of each order that are likely to be of this class, weighted."""
        from scipy.special import expit

        blocks = self.blocks
        choices = blocks.choices
        tally = ClassParcels(
            choices.by_situation(parcels), choices.by_situation(parcels * self._at_site), self.by_situation
        )
        slopes = joined_slopes(
            blocks.map(
                lambda block, rows: block_slopes(
                    block,
                    blocks.features,
                    blocks.seen,
                    coefficients,
                    dissimilarity,
                    ClassParcels._make(column[rows] for column in tally),
                )
            )
        )
        chosen = blocks.chosen_features()
        at_sites = expit(slopes.odds.log_odds)
        within = within_nest(coefficients, dissimilarity)
        over_mean = (chosen - slopes.mean[choices.situation]) * self._at_site[:, None]
        scores = over_mean @ within
        # `within` itself changes with the dissimilarity.
        bend = np.zeros_like(slopes.surprise)
        bend[-1] = parcels @ scores / dissimilarity
        scores += (self._at_site - at_sites[choices.situation])[:, None] * slopes.of_log_odds[choices.situation]
        variance = tally.of_class * at_sites * (1 - at_sites)
        of_home_or_site = slopes.of_log_odds.T @ (variance[:, None] * slopes.of_log_odds)
        return _ClassTerms(
            log_chances=self._log_chances(slopes.odds, chosen @ coefficients, dissimilarity),
            scores=scores,
            information=of_home_or_site + within.T @ slopes.spread @ within,
            surprise=slopes.surprise + bend + bend.T,
            expected=slopes.expected,
            at_sites=at_sites,
        )
