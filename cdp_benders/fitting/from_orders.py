"""The coefficients under which a group's orders are most likely."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..errors import InputError
from ..runtime.threads import Workers
from ..study.distances import distance_term
from ..study.faults import quoted
from .estimate import PARTS, TERMS, Estimate, Group, TermTrial, Usage, other_term, use_by_distance
from .maximum import TOLERANCE, Peak, Point, check_attributes, check_peak, feature_spans, maximise
from .moments import Moments, Situations, block_slices, moments, site_features, situations, summed
from .records import HOME, Orders

_FEWEST_PARCELS = 50
_FEWEST_A_COEFFICIENT = 10
# A pilot on so many situations starts the fit close to its end, and is enough to compare the distance terms.
_PILOT_SITUATIONS = 20_000
_PILOT_CELLS = 10_000_000
# With more pairs of a situation and a site than this, each pass works out its distances anew. Passes are then dear,
# and the step that `maximise` adds for free is left to do more.
_KEPT_CELLS = 50_000_000
_LOOSE_TOLERANCE = 0.1
_FAR_OUT = 25


@dataclass(frozen=True, eq=False, kw_only=True)
class _Choices:
    """N orders in R situations, sorted so that the order of the file's rows changes nothing."""

    place: Offsets  # (R,)
    spell: Offsets  # (R,)
    situation: Offsets  # (N,) ascending
    order: Offsets  # (N,) positions in `Orders`
    site: Offsets  # (N,)
    parcels: Floats  # (N,)

    @classmethod
    def of(cls, orders: Orders, chosen: Flags) -> "_Choices":
        spells = len(orders.offered)
        key = orders.place * spells + orders.spell
        order = np.flatnonzero(chosen)
        order = order[np.lexsort((orders.parcels[order], orders.site[order], key[order]))]
        keys, situation = np.unique(key[order], return_inverse=True)
        return cls(
            place=keys // spells,
            spell=keys % spells,
            situation=situation,
            order=order,
            site=orders.site[order],
            parcels=orders.parcels[order],
        )

    def pilot(self, orders: Orders) -> "_Choices":
        count = min(_PILOT_SITUATIONS, _PILOT_CELLS // len(orders.market.sites))
        if len(self.place) <= count:
            return self
        drawn = np.random.default_rng(0).permutation(len(self.place)) < count
        chosen = np.zeros(len(orders.site), bool)
        chosen[self.order] = drawn[self.situation]
        return self.of(orders, chosen)

    def by_situation(self, parcels: Floats) -> Floats:
        return np.bincount(self.situation, parcels, len(self.place)).astype(np.float64)

    def by_site(self, parcels: Floats, sites: int) -> Floats:
        at_site = self.site != HOME
        return np.bincount(self.site[at_site], parcels[at_site], sites).astype(np.float64)


class _OrdersLikelihood:
    """Of some choices under one distance term. `known` is their distances, by block, if those are at hand."""

    def __init__(
        self,
        orders: Orders,
        choices: _Choices,
        features: Floats,
        term: str,
        workers: Workers,
        known: list[Floats] | None = None,
    ) -> None:
        self.orders = orders
        self.choices = choices
        self.features = features
        self.term = term
        self.workers = workers
        self.slices = block_slices(len(choices.place), len(features))
        self.parcels = choices.by_situation(choices.parcels)
        self.observed = choices.by_site(choices.parcels, len(features))
        # Filled as the blocks are made.
        self.nearest = np.empty(len(choices.place))
        self.travelled = np.zeros(len(choices.site))
        self.distances = known
        self.blocks = None
        if len(choices.place) * len(features) <= _KEPT_CELLS:
            self.distances = known or list(workers.map(self._distances, self.slices))
            self.blocks = list(map(self._block, self.slices, self.distances))
            self._check_reach()

    def _distances(self, rows: slice) -> Floats:
        return self.orders.distances(self.choices.place[rows], self.choices.spell[rows])

    def _block(self, rows: slice, distance: Floats) -> Situations:
        choices = self.choices
        first, stop = choices.situation.searchsorted([rows.start, rows.stop])
        at_site = first + np.flatnonzero(choices.site[first:stop] != HOME)
        self.travelled[at_site] = distance[choices.situation[at_site] - rows.start, choices.site[at_site]]
        self.nearest[rows] = distance.min(axis=1)
        return situations(distance_term(distance, self.term), self.parcels[rows])

    def _check_reach(self) -> None:
        self.orders.refuse_out_of_reach(self.choices.order[np.isinf(self.travelled)])

    def _moments(self, coefficients: Floats) -> Moments:
        if self.blocks is not None:
            return summed(self.workers.map(lambda block: moments(block, self.features, coefficients), self.blocks))

        def anew(rows: slice) -> Moments:
            return moments(self._block(rows, self._distances(rows)), self.features, coefficients)

        total = summed(self.workers.map(anew, self.slices))
        self._check_reach()
        return total

    def _travel(self) -> float:
        return float(self.choices.parcels @ distance_term(self.travelled, self.term))

    def at(self, coefficients: Floats) -> Point:
        expected = self._moments(coefficients)
        chosen = self.observed @ self.features
        chosen[0] = self._travel()
        log_likelihood = float(chosen @ coefficients) - expected.log_odds
        return Point(coefficients, log_likelihood, chosen - expected.features, expected.information, expected)

    def spans(self) -> Floats:
        return feature_spans(self.features, self._travel() / self.observed.sum() if self.observed.any() else 0.0)

    def usage(self, peak: Peak) -> Usage:
        return Usage(self.nearest, self.parcels, peak.moments.at_sites)

    def varied(self, term: str, parcels: Floats) -> "_OrdersLikelihood":
        choices = replace(self.choices, parcels=parcels)
        return _OrdersLikelihood(self.orders, choices, self.features, term, self.workers, self.distances)


def estimate_from_orders(orders: Orders, chosen: Flags, group: Group, workers: Workers) -> Estimate:
    term = orders.market.study.choice.distance_term
    features = site_features(orders.market.sites, group.attributes)
    choices = _Choices.of(orders, chosen)
    _check_choices(orders, choices, features, group)
    some = choices.pilot(orders)
    whole = pilot = _OrdersLikelihood(orders, some, features, term, workers)
    spans = pilot.spans()
    pilots = {term: pilot, other_term(term): pilot.varied(other_term(term), some.parcels)}
    peaks = {name: _from_scratch(likelihood) for name, likelihood in pilots.items()}
    peak = peaks[term]
    if some is not choices:
        whole = _OrdersLikelihood(orders, choices, features, term, workers)
        peak = maximise(whole.at, peak.coefficients, spans, TOLERANCE if whole.blocks else _LOOSE_TOLERANCE)
    check_peak(peak, group.attributes, spans, group.culprit)
    at_sites = choices.by_situation(choices.parcels * (choices.site != HOME))
    return Estimate(
        group=group,
        peak=peak,
        parcels=float(choices.parcels.sum()),
        observed=whole.observed,
        use=use_by_distance(
            fitted=whole.usage(peak),
            other_term=pilots[other_term(term)].usage(peaks[other_term(term)]),
            observed=Usage(whole.nearest, whole.parcels, at_sites / whole.parcels),
        ),
        trials={name: _trial(pilots[name], peaks[name]) for name in TERMS},
        doubts=tuple(_strays(whole, group)),
    )


def _from_scratch(likelihood: _OrdersLikelihood) -> Peak:
    spans = likelihood.spans()
    start = np.zeros(len(spans))
    start[0] = -2 / spans[0]
    return maximise(likelihood.at, start, spans)


def _trial(likelihood: _OrdersLikelihood, peak: Peak) -> TermTrial:
    """Fit again without a random part of the parcels, and predict that part. A row of many parcels is split."""
    parcels = likelihood.choices.parcels
    sites = len(likelihood.features)
    pieces = np.ceil(parcels).astype(np.int64)
    held_out = parcels * (np.random.default_rng(0).binomial(pieces, 1 / PARTS) / pieces)
    rest = maximise(
        likelihood.varied(likelihood.term, parcels - held_out).at, peak.coefficients, likelihood.spans(), 1.0
    )
    unseen = likelihood.varied(likelihood.term, held_out).at(rest.coefficients)
    return TermTrial(
        log_likelihood=peak.log_likelihood,
        parcels=float(parcels.sum()),
        held_out_log_likelihood=unseen.log_likelihood,
        held_out_parcels=float(held_out.sum()),
        observed=likelihood.choices.by_site(held_out, sites),
        predicted=unseen.moments.expected,
    )


def _check_choices(orders: Orders, choices: _Choices, features: Floats, group: Group) -> None:
    fewest = max(_FEWEST_PARCELS, _FEWEST_A_COEFFICIENT * features.shape[1])
    if (parcels := choices.parcels.sum()) < fewest:
        raise InputError(
            f"{group.culprit}: too few orders: {parcels:g} parcels, and {features.shape[1]} coefficients need at least "
            f"{fewest}. A useful fit takes thousands"
        )
    if (choices.site != HOME).all():
        raise InputError(
            f"{group.culprit}: nobody chose home, so its appeal is unknown; add the parcels that were delivered home, "
            "with the choice home. If only the sites' parcels are known, fit their volumes"
        )
    if (choices.site == HOME).all():
        raise InputError(f"{group.culprit}: nobody chose a site, so the effect of distance is unknown")
    offered = features[orders.offered[np.unique(choices.spell)].any(axis=0)]
    check_attributes(offered, group.attributes, group.culprit)
    chosen = features[np.unique(choices.site[choices.site != HOME])]
    for column, name in enumerate(group.attributes, 2):
        value = chosen[0, column]
        if (chosen[:, column] == value).all() and value in (offered[:, column].min(), offered[:, column].max()):
            raise InputError(
                f"{group.culprit}: the attribute {quoted(name)} never varies among the sites that were chosen, where "
                f"it is {value:g}, so its effect has no bound; take it out of the category's attributes"
            )


def _strays(likelihood: _OrdersLikelihood, group: Group) -> Iterator[str]:
    """The fit matches the mean distance travelled, so one address placed on another continent can ruin it."""
    travelled = likelihood.travelled
    choices = likelihood.choices
    if not travelled.any():
        return
    travel = choices.parcels * distance_term(travelled, likelihood.term)
    far = travelled > _FAR_OUT * np.median(travelled[travelled > 0])
    if travel[far].sum() > 0.05 * travel.sum():
        table = likelihood.orders.table
        yield (
            f"{group.culprit}: {far.sum():,} order(s) went to a site over {_FAR_OUT} times as far as is usual, the "
            f"first in {table.row_name(choices.order[far].min())}. They weaken the distance coefficient; "
            "take them out if their places are wrong"
        )
