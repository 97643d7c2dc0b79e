"""The coefficients under which the sites' volumes are most likely.

A site's parcels are Poisson about the demand that logit gives it. Of a full site it is only known that its demand was
at least its parcels. Real volumes scatter more than Poisson counts, so parcels are counted in bunches whose size, the
dispersion, is estimated too. Merely widening the errors afterwards would leave the full sites' part biased.
"""

from functools import partial

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..runtime.memory import require_memory
from ..runtime.threads import Workers
from ..study.distances import distance_term
from ..study.faults import listed
from ..study.schema import Fitted
from .estimate import (
    PARTS,
    SCATTERED,
    TERMS,
    Estimate,
    Estimation,
    Group,
    HeldOutTrial,
    Preferences,
    Usage,
    other_term,
    use_by_distance,
)
from .market import FULL, Market
from .maximum import Peak, Point, check_attributes, check_peak, feature_spans, maximise
from .moments import Moments, block_slices, centred, moments, site_features, situations, summed

# The likelihood may have several peaks. These are utilities of the typical distance to the nearest site.
_STARTS = (-0.3, -1.5, -6.0)
_MOST_ROUNDS = 10


def count_likelihood(counts: Floats, mean: Floats, at_least: Flags) -> tuple[Floats, Floats, Floats]:
    """The log-probability of each count, or of at least that count; its slope in ln(mean); and minus its curvature."""
    from scipy.special import gammainc, gammaln, hyp1f1

    exactly = counts * np.log(mean) - mean - gammaln(counts + 1)
    value = exactly.copy()
    slope = counts - mean
    weight = mean.copy()
    # Far below its count the tail underflows, so there it is taken as a multiple of its first term.
    low = at_least & (mean < np.maximum(counts - 10 * np.sqrt(counts), counts / 2))
    value[low] += np.log(hyp1f1(1, counts[low] + 1, mean[low]))
    value[at_least & ~low] = np.log(gammainc(counts[at_least & ~low], mean[at_least & ~low]))
    slope[at_least] = (counts * np.exp(exactly - value))[at_least]
    weight[at_least] = np.maximum(slope * (slope + mean - counts), 0)[at_least]
    return value, slope, weight


class _VolumesLikelihood:
    def __init__(
        self,
        volumes: Floats,
        full: Flags,
        usage: Usage,
        distances: list[Floats],
        features: Floats,
        term: str,
        workers: Workers,
    ) -> None:
        self.volumes = volumes
        self.full = full
        self.features = features
        self.workers = workers
        parcels = np.split(usage.parcels, np.cumsum([len(block) for block in distances[:-1]], dtype=np.int64))
        self.blocks = [
            (situations(distance_term(block, term)), own) for block, own in zip(distances, parcels, strict=True)
        ]
        apart = np.isfinite(usage.nearest) & (usage.nearest > 0)
        typical = np.median(distance_term(usage.nearest[apart], term)) if apart.any() else 0.0
        self.spans = feature_spans(features, float(typical))
        self.dispersion = 1.0

    def _in_bunches(self, counted: Flags, mean: Floats, dispersion: float) -> tuple[Floats, Floats, Floats]:
        # "At least n bunches" starts half a bunch below n, and should start half a parcel below it.
        counts = self.volumes / dispersion + self.full * max(0.5 - 0.5 / dispersion, 0)
        value, slope, weight = count_likelihood(counts[counted], mean / dispersion, self.full[counted])
        return value - ~self.full[counted] * np.log(dispersion), slope, weight

    def at(self, counted: Flags, coefficients: Floats) -> Point[Moments]:
        total = summed(self.workers.map(lambda block: moments(*block, self.features, coefficients), self.blocks))
        mean = total.expected[counted]
        value, slope, weight = self._in_bunches(counted, mean, self.dispersion)
        by_coefficient = total.slope[counted] / mean[:, None]
        information = by_coefficient.T @ (weight[:, None] * by_coefficient)
        return Point(coefficients, float(value.sum()), slope @ by_coefficient, information, total)

    def peak(self, counted: Flags) -> Peak[Moments]:
        starts = np.zeros((len(_STARTS), len(self.spans)))
        starts[:, 0] = np.array(_STARTS) / self.spans[0]
        peaks = [maximise(partial(self.at, counted), start, self.spans) for start in starts]
        return max(peaks, key=lambda peak: peak.log_likelihood)

    def peak_with_dispersion(self, counted: Flags) -> Peak[Moments]:
        """Fit the coefficients and the dispersion in turn."""
        peak = self.peak(counted)
        for _ in range(_MOST_ROUNDS):
            before = self.dispersion
            self.dispersion = self._best_dispersion(counted, peak.workings.expected[counted])
            peak = maximise(partial(self.at, counted), peak.coefficients, self.spans)
            if abs(self.dispersion - before) < 0.01 * before:
                break
        return peak if self.dispersion < SCATTERED else self._with_robust_errors(counted, peak)

    def _with_robust_errors(self, counted: Flags, peak: Peak[Moments]) -> Peak[Moments]:
        """Busy sites may scatter more than bunches explain. So errors grow to the sandwich's, where that is larger."""
        mean = peak.workings.expected[counted]
        (values, axes) = np.linalg.eigh(peak.covariance)
        _, slope, weight = self._in_bunches(counted, mean, self.dispersion)
        axes = axes * np.sqrt(np.maximum(values, 0))
        in_errors = peak.workings.slope[counted] / mean[:, None] @ axes
        # The fit leans toward each site, and so hides a part of its miss.
        leverage = np.minimum(weight * np.square(in_errors).sum(axis=1), 0.9)
        scores = in_errors * (slope / np.sqrt(1 - leverage))[:, None]
        ratios, turn = np.linalg.eigh(scores.T @ scores)
        axes = axes @ turn * np.sqrt(np.maximum(ratios, 1))
        return peak._replace(covariance=axes @ axes.T)

    def _best_dispersion(self, counted: Flags, mean: Floats) -> float:
        """At least 1, and allowing for the scatter that the coefficients have absorbed."""
        from scipy.optimize import minimize_scalar

        exact = int((counted & ~self.full).sum())

        def loss(logarithm: float) -> float:
            return -self._in_bunches(counted, mean, np.exp(logarithm))[0].sum()

        best = np.exp(minimize_scalar(loss, bounds=(-3, 30), method="bounded").x)
        return max(1.0, float(best) * exact / (exact - len(self.spans)))

    def trial(self, counted: Flags, peak: Peak[Moments]) -> HeldOutTrial:
        """Predict each part of the sites from a fit to the others' volumes."""
        part = np.full(len(counted), -1)
        part[counted] = np.random.default_rng(0).permutation(counted.sum()) % PARTS
        observed = np.where(counted, self.volumes, 0.0)
        predicted = np.zeros(len(counted))
        held_out = 0.0
        for held in (part == number for number in range(part.max() + 1)):
            rest = maximise(partial(self.at, counted & ~held), peak.coefficients, self.spans, 1e-2)
            unseen = self.at(held, rest.coefficients)
            held_out += unseen.log_likelihood
            predicted[held] = unseen.workings.expected[held]
        predicted = np.where(self.full, np.minimum(predicted, observed), predicted)
        return HeldOutTrial(peak.log_likelihood, observed.sum(), held_out, observed.sum(), observed, predicted)


def full_sites(market: Market, volumes: Floats) -> Flags:
    return (volumes >= FULL * market.capacity) & (volumes > 0)


def estimate_from_volumes(
    market: Market, volumes: Floats, parcels: Floats, group: Group, workers: Workers
) -> Estimation:
    """`volumes` is by site, and NaN where it is not known. `parcels` is by subzone."""
    study = market.study
    features = site_features(market.sites, group.attributes)
    require_memory(26.0 * len(parcels) * len(volumes), "Fitting these volumes", "Use fewer subzones.")
    slices = block_slices(len(parcels), len(volumes))
    distances = list(workers.map(market.from_subzones(), (np.arange(rows.start, rows.stop) for rows in slices)))
    reached = np.any([parcels[rows] @ np.isfinite(block) for rows, block in zip(slices, distances, strict=True)], 0)
    if (unreached := (volumes > 0) & ~reached).any():
        raise InputError(
            f"{group.culprit}: these sites have parcels, but are out of every customer's reach: "
            f"{listed(market.sites.only(unreached).ids)}; check max_distance and the distances"
        )
    counted = ~np.isnan(volumes) & reached
    full = full_sites(market, volumes)
    exact = counted & ~full
    _check_volumes(volumes[counted], int(exact.sum()), float(parcels.sum()), group)
    check_attributes(features[counted], group.attributes, group.culprit)
    features, uncentring = centred(features, features[counted])

    usage = Usage(np.concatenate([block.min(axis=1) for block in distances]), parcels, np.empty(0))
    likelihoods = {term: _VolumesLikelihood(volumes, full, usage, distances, features, term, workers) for term in TERMS}
    term = study.choice.distance_term
    other = other_term(study.choice.distance_term)
    peak = likelihoods[term].peak_with_dispersion(counted)
    likelihoods[other].dispersion = likelihoods[term].dispersion
    peaks = {term: peak, other: likelihoods[other].peak(counted)}
    check_peak(peak, group.attributes, likelihoods[term].spans, group.culprit)
    coefficients = uncentring @ peak.coefficients
    covariance = uncentring @ peak.covariance @ uncentring.T
    errors = np.sqrt(np.diag(covariance))
    estimate = Estimate(
        group=group,
        preferences=[Preferences(group.name, group.categories, group.attributes, coefficients, errors)],
        parcels=float(volumes[counted].sum()),
        observed=volumes,
        expected=peak.workings.expected,
        use=use_by_distance(
            fitted=usage._replace(share=peak.workings.at_sites),
            other_term=usage._replace(share=peaks[other].workings.at_sites),
            observed=None,
        ),
    )
    fitted = Fitted(categories=list(group.categories), estimates=coefficients.tolist(), covariance=covariance.tolist())
    return Estimation(
        estimates=[estimate],
        log_likelihood=peak.log_likelihood,
        fitted={group.categories[0]: fitted},
        terms={name: likelihoods[name].trial(counted, peaks[name]) for name in TERMS},
        dispersion=likelihoods[term].dispersion,
    )


def _check_volumes(volumes: Floats, not_full: int, demand: float, group: Group) -> None:
    if not volumes.any():
        raise InputError(f"{group.culprit}: nobody chose a site: every volume is 0")
    if volumes.sum() >= demand:
        raise InputError(
            f"{group.culprit}: the sites have {volumes.sum():,.10g} parcels and the study's demand is {demand:,.10g}, "
            "so nobody chose home; give the volumes for the same period as the demand"
        )
    if not_full <= (coefficients := 2 + len(group.attributes)):
        raise InputError(
            f"{group.culprit}: too few sites: {coefficients} coefficients need the volumes of at least "
            f"{coefficients + 1} sites that were not full, and there are {not_full}"
        )
