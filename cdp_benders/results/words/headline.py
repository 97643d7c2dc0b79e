"""The figure with which the summary and the report lead, and of which they give every gap as a share."""

from typing import NamedTuple

import numpy as np

from ..figures.figures import Figures, solution_of


class Headline(NamedTuple):
    figure: float
    is_gain: bool  # over today's network; or else the saving against having no site

    @property
    def name(self) -> str:
        return "the gain over today" if self.is_gain else "the saving"

    def share(self, amount: float) -> float | None:
        """None unless the figure is positive."""
        return amount / self.figure if self.figure > 0 else None


def expected_savings(result: Figures) -> float:
    """Free of the sample's luck, wherever that is known."""
    return result.savings if result.out_of_sample is None else result.out_of_sample.savings


def expected_gain(result: Figures) -> float:
    """Over the network as it stands."""
    estimate = result.out_of_sample_added_savings
    return result.added_savings if estimate is None else estimate


def headline(result: Figures) -> Headline:
    """The gain where the plan changes today's network, and otherwise the saving."""
    if solution_of(result).today is None or np.array_equal(
        solution_of(result).plan.levels, result.study.sites.levels_today
    ):
        return Headline(expected_savings(result), is_gain=False)
    return Headline(expected_gain(result), is_gain=True)
