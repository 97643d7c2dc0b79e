"""The state of a solve, and the gaps that describe it."""

from dataclasses import dataclass


def relative_gap(total_cost: float, lower_bound: float | None, base: float) -> float | None:
    """The distance from the bound as a share of `base`; None without a bound or a positive base."""
    if lower_bound is None:
        return None
    if total_cost <= lower_bound:
        return 0.0
    return (total_cost - lower_bound) / base if base > 0 else None


@dataclass(frozen=True)
class Progress:
    """The state of a solve, `elapsed` seconds in."""

    stage: str
    elapsed: float
    total_cost: float | None = None
    lower_bound: float | None = None
    baseline_cost: float | None = None  # where the costs are sums over several years or futures

    @property
    def gap(self) -> float | None:
        return None if self.total_cost is None else relative_gap(self.total_cost, self.lower_bound, self.total_cost)
