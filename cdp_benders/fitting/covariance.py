"""How sure a fit to orders is, and whether the orders call for a nest."""

import math

import numpy as np

from ..arrays import Floats
from ..study.schema import LEAST_DISSIMILARITY
from .estimate import NestTest
from .maximum import inverse
from .peaks import Solution, joint_places, joint_sum


class Uncertainty:
    """Of all groups' parameters, and after them of the classes' shares, which only a lone group has.

    With customers, weights or classes it is the sandwich estimate, clustered by unit. Otherwise it is the inverse of
    the information.
    """

    def __init__(self, solution: Solution) -> None:
        self._solution = solution
        self.places = joint_places(solution.likelihoods)
        workings = [peak.workings for peak in solution.peaks]
        self._gradient = joint_sum((one.gradient for one in workings), self.places)
        self._observed = joint_sum((one.information for one in workings), self.places)
        self._expected = self._observed - joint_sum((one.surprise for one in workings), self.places)
        orders = solution.likelihoods[0].blocks.orders
        is_robust = orders.customer is not None or orders.is_weighted or solution.classes > 1
        self._scatter = self._scatter_of_units() if is_robust else None

    def covariance(self) -> Floats:
        """A dissimilarity that was not free has none."""
        solution = self._solution
        count = len(self._gradient)
        # On a bound the likelihood is not level, and may even curve upward.
        information = (
            self._expected if solution.nest and solution.dissimilarity in (LEAST_DISSIMILARITY, 1) else self._observed
        )
        free = slice(None if solution.nest else -1)
        response = np.zeros((count, count))
        response[free, free] = inverse(information[free, free])
        if self._scatter is None:
            return response
        if solution.classes > 1:
            of_shares = solution.peaks[0].workings.slope_of_shares @ response
            response = np.block([[response, np.zeros(of_shares.T.shape)], [of_shares, np.eye(solution.classes)]])
        return response @ self._scatter @ response.T

    def design_effect(self) -> float:
        """How many parcels here are worth one independent parcel, on average over the coefficients."""
        if self._scatter is None:
            return 1.0
        free = slice(len(self._gradient) - 1)
        ratios = np.diag(inverse(self._observed[free, free]) @ self._scatter[free, free])
        return max(1.0, float(ratios.mean()))

    def nest_test(self) -> NestTest:
        """The score test of a dissimilarity of 1, at a solution that has it."""
        information = self._expected
        # The part of the dissimilarity's score that the other parameters can't take up.
        contrast = np.append(-inverse(information[:-1, :-1]) @ information[:-1, -1], 1.0)
        curvature = float(contrast @ information @ contrast)
        if not curvature > 0:
            return NestTest(0.0, math.inf)
        variance = curvature
        if self._scatter is not None:
            # The score has a long tail, so the scatter of a few units tends to fall short.
            count = len(contrast)
            variance = max(variance, float(contrast @ self._scatter[:count, :count] @ contrast))
        return NestTest(float(contrast @ self._gradient) / math.sqrt(variance), math.sqrt(variance) / curvature)

    def _scatter_of_units(self) -> Floats:
        """The sum of the outer products of the units' scores. A customer may have orders in several groups."""
        from scipy.sparse import coo_array

        solution = self._solution
        values = []
        rows = []
        columns = []
        units = 0
        for likelihood, peak, place in zip(solution.likelihoods, solution.peaks, self.places, strict=True):
            workings = peak.workings
            scores = likelihood.unit_weight[:, None] * workings.scores
            if solution.classes > 1:
                part = likelihood.unit_parcels / likelihood.weighted.sum()
                scores = np.column_stack([scores, part[:, None] * (workings.membership - workings.shares)])
                place = np.arange(scores.shape[1])
            unit = units + np.arange(len(scores)) if likelihood.customers is None else likelihood.customers
            units += len(scores)
            values.append((np.sqrt(likelihood.copies)[:, None] * scores).ravel())
            rows.append(np.repeat(unit, len(place)))
            columns.append(np.tile(place, len(unit)))
        by_unit = coo_array((np.concatenate(values), (np.concatenate(rows), np.concatenate(columns)))).tocsr()
        scatter: Floats = (by_unit.T @ by_unit).toarray()
        if customers := solution.likelihoods[0].blocks.orders.customers:
            scatter *= customers / (customers - 1)
        return scatter
