"""The model under which the orders are most likely, and how it compares with simpler ones."""

from collections.abc import Sequence

import numpy as np

from ..arrays import Flags, Floats
from ..errors import InputError
from ..runtime.threads import Workers
from ..study.schema import Fitted
from .covariance import Uncertainty
from .estimate import USELESS_NEST_ERROR, Estimate, Estimation, Group, Preferences, Usage, other_term, use_by_distance
from .held_out import compare_models, predict_held_out
from .likelihood import OrdersLikelihood, Workings
from .maximum import TOLERANCE, Peak, check_peak
from .moments import centred, site_features
from .order_blocks import OrderBlocks, SortedOrders
from .order_checks import check_choices, check_for_classes, strays
from .peaks import Solution, plain_logit, solve_from, with_classes
from .records import HOME, Orders

# A pilot on so many situations starts the fit close to its end, and is enough to compare models and distance terms.
_PILOT_SITUATIONS = 20_000
_LEAST_PILOT_SITUATIONS = 1000
_PILOT_CELLS = 10_000_000
# With more pairs of a situation and a site than this, each pass works out its distances anew. Passes are then dear,
# and the step that `maximise` adds for free is left to do more.
_KEPT_CELLS = 50_000_000
_LOOSE_TOLERANCE = 0.1


class _Fitting:
    """The orders of all groups, and the pilot drawn from them."""

    def __init__(self, orders: Orders, groups: Sequence[tuple[Group, Flags]], classes: int, workers: Workers) -> None:
        self.groups = [group for group, _ in groups]
        self.term = orders.market.study.choice.distance_term
        self.uncentrings: list[Floats] = []
        self.pilots: list[OrdersLikelihood] = []
        self.wholes: list[OrdersLikelihood] = []
        sites = len(orders.offer.sites)
        all_choices = [SortedOrders.of(orders, chosen & orders.counts) for _, chosen in groups]
        kept = sites * sum(len(choices.place) for choices in all_choices) <= _KEPT_CELLS
        self.tolerance = TOLERANCE if kept else _LOOSE_TOLERANCE
        pilot_size = min(_PILOT_SITUATIONS, max(_PILOT_CELLS // (sites * len(groups)), _LEAST_PILOT_SITUATIONS))
        for group, choices in zip(self.groups, all_choices, strict=True):
            check_choices(orders, choices, group, classes)
            features = site_features(orders.offer.sites, group.attributes)
            features, uncentring = centred(features, features[: len(orders.market.sites)])
            some = OrderBlocks(orders, choices.pilot(orders, pilot_size), features, self.term, workers, kept=True)
            pilot = OrdersLikelihood(some, some.spans())
            whole = pilot
            if some.choices is not choices:
                blocks = OrderBlocks(orders, choices, features, self.term, workers, kept=kept)
                whole = OrdersLikelihood(blocks, pilot.feature_spans)
            self.uncentrings.append(uncentring)
            self.pilots.append(pilot)
            self.wholes.append(whole)

    def on_all_orders(self, pilot: Solution) -> Solution:
        """Refuses a solution that would mean nothing."""
        solution = pilot
        if self.wholes != self.pilots:
            likelihoods = [one.with_classes(pilot.classes) for one in self.wholes]
            solution = solve_from(likelihoods, pilot.parameters, nest=pilot.nest, tolerance=self.tolerance)
        for group, whole, peak in zip(self.groups, self.wholes, solution.peaks, strict=True):
            if solution.classes == 1:
                check_peak(peak, group.attributes, whole.feature_spans, group.culprit)
            elif not solution.is_usable:
                raise InputError(
                    f"{group.culprit}: the orders do not support {solution.classes} classes: no start led to a best "
                    "fit; fit fewer classes"
                )
        return solution

    def under_other_term(self, plain: Solution, model: Solution) -> Solution:
        """The pilot's `model`, from a start that is moved as the other term moves `plain` logit."""
        all_blocks = [one.blocks.under(other_term(self.term)) for one in self.pilots]
        other = plain_logit([OrdersLikelihood(blocks, blocks.spans()) for blocks in all_blocks])
        if model is plain:
            return other
        starts = [parameters.copy() for parameters in model.parameters]
        for likelihood, start, old, new in zip(
            model.likelihoods, starts, plain.parameters, other.parameters, strict=True
        ):
            coefficients = likelihood.coefficients(start)
            coefficients[:, 0] *= new[0] / old[0]
            coefficients[:, 1] += new[1] - old[1]
        return solve_from([one.with_classes(model.classes) for one in other.likelihoods], starts, nest=model.nest)


def estimate_from_orders(
    orders: Orders, groups: Sequence[tuple[Group, Flags]], workers: Workers, *, nest: bool, classes: int
) -> Estimation:
    """`groups` gives each one's orders. With several classes there is one group, whose categories they are."""
    if classes > 1:
        check_for_classes(orders, classes)
    fitting = _Fitting(orders, groups, classes, workers)
    models = [plain_logit(fitting.pilots)]
    solution = fitting.on_all_orders(models[0])
    if nest:
        _check_for_nest(solution, orders)
        models.append(solve_from(fitting.pilots, models[0].parameters, nest=True))
    pooled = models[-1]
    models += [with_classes(pooled, count) for count in range(2, classes + 1)]
    if len(models) > 1:
        solution = fitting.on_all_orders(models[-1])
    other = fitting.under_other_term(models[0], models[-1])
    predictions = [predict_held_out(model) for model in models]

    uncertainty = Uncertainty(solution)
    values, covariance = _as_in_a_study(solution, uncertainty, fitting.uncentrings)
    preferences = _preferences(fitting.groups, classes, values, np.sqrt(np.diag(covariance)))
    doubts = [
        doubt
        for group, whole in zip(fitting.groups, fitting.wholes, strict=True)
        for doubt in strays(whole.blocks, group)
    ]
    return Estimation(
        estimates=[
            _estimate(group, preferences[index], solution, other, index) for index, group in enumerate(fitting.groups)
        ],
        log_likelihood=solution.log_likelihood,
        fitted=_fitted(solution, [one for own in preferences for one in own], values, covariance),
        terms={fitting.term: predictions[-1].trial, other_term(fitting.term): predict_held_out(other).trial},
        models=compare_models(predictions) if len(models) > 1 else (),
        site_nest=solution.dissimilarity if nest else None,
        site_nest_error=float(np.sqrt(covariance[-1, -1])) if nest else None,
        nest_test=None if nest else uncertainty.nest_test()._replace(is_sound=not doubts),
        customers=orders.customers or None,
        doubts=doubts,
        dispersion=uncertainty.design_effect(),
    )


def _check_for_nest(plain: Solution, orders: Orders) -> None:
    if not Uncertainty(plain).nest_test().error < USELESS_NEST_ERROR:
        raise InputError(
            f"{orders.table.source}: site_nest can't be estimated, since hardly any customer had two sites to choose "
            "between. Fit without a nest, and expect a dense plan to save less than it promises"
        )


def _as_in_a_study(solution: Solution, uncertainty: Uncertainty, uncentrings: list[Floats]) -> tuple[Floats, Floats]:
    """The estimates in the order of `Fitted`, and their covariance. The largest class comes first."""
    covariance = uncertainty.covariance()
    values = np.concatenate([*(one[:-1] for one in solution.parameters), [solution.dissimilarity]])
    picks = np.eye(len(covariance))
    count = len(values)
    shares = solution.peaks[0].workings.shares
    by_size = np.argsort(-shares, kind="stable")
    rows = [
        uncentring @ picks[own]
        for likelihood, place, uncentring in zip(solution.likelihoods, uncertainty.places, uncentrings, strict=True)
        for own in likelihood.among_coefficients(place)[by_size]
    ]
    if solution.classes > 1:
        values = np.append(values, shares)
        rows.append(picks[count + by_size])
    if solution.nest:
        rows.append(picks[[count - 1]])
    turn = np.concatenate(rows)
    return turn @ values, turn @ covariance @ turn.T


def _preferences(groups: Sequence[Group], classes: int, values: Floats, errors: Floats) -> list[list[Preferences]]:
    """Those of each group."""
    found = []
    first = 0
    for group in groups:
        size = 2 + len(group.attributes)
        own = []
        for index in range(classes):
            part = slice(first, first + size)
            first += size
            one = Preferences(group.name, group.categories, group.attributes, values[part], errors[part])
            if classes > 1:
                name = group.categories[index]
                share = classes * size + index
                one = one._replace(
                    name=name, categories=(name,), share=float(values[share]), share_error=float(errors[share])
                )
            own.append(one)
        found.append(own)
    return found


def _fitted(
    solution: Solution, preferences: Sequence[Preferences], values: Floats, covariance: Floats
) -> dict[str, Fitted]:
    """One table, or one for each group where their errors are independent."""
    if solution.nest or solution.classes > 1 or solution.likelihoods[0].customers is not None:
        categories = [name for one in preferences for name in one.categories]
        joint = Fitted(
            categories=categories,
            estimates=values.tolist(),
            covariance=covariance.tolist(),
            separate=len(preferences) > 1 or None,
            shares=solution.classes > 1 or None,
            site_nest=solution.nest or None,
        )
        return {categories[0]: joint}
    tables = {}
    first = 0
    for one in preferences:
        own = slice(first, first + len(one.coefficients))
        first = own.stop
        tables[one.categories[0]] = Fitted(
            categories=list(one.categories), estimates=values[own].tolist(), covariance=covariance[own, own].tolist()
        )
    return tables


def _usage(likelihood: OrdersLikelihood, peak: Peak[Workings]) -> Usage:
    return Usage(likelihood.blocks.nearest, likelihood.by_situation, peak.workings.shares @ peak.workings.at_sites)


def _estimate(
    group: Group, preferences: Sequence[Preferences], solution: Solution, other: Solution, index: int
) -> Estimate:
    likelihood = solution.likelihoods[index]
    peak = solution.peaks[index]
    choices = likelihood.blocks.choices
    fitted = _usage(likelihood, peak)
    at_sites = choices.by_situation(likelihood.weighted * (choices.site != HOME))
    return Estimate(
        group=group,
        preferences=preferences,
        parcels=float(choices.parcels.sum()),
        observed=likelihood.observed(),
        expected=peak.workings.shares @ peak.workings.expected,
        use=use_by_distance(
            fitted=fitted,
            other_term=_usage(other.likelihoods[index], other.peaks[index]),
            observed=fitted._replace(share=at_sites / fitted.parcels),
        ),
    )
