"""The sites' half of a Benders cut, in closed form.

Relax each site's capacity with a multiplier λ_d, its capacity price. A parcel of zone z then brings the reduced saving
π_dz = (s_dz − λ_d)⁺. With ψ_dz(x) the parcels that choose the site under plan x, for any λ

    saving ≤ Σ_dl h_dl r_dl + Σ_dz π_dz ψ_dz(x)

where h_dl is what is left to the site. On random days π is (α_d s_dz − λ_d)⁺, and `days` gives h.
Shapes are those of `plan.problem`.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import ClassVar, NamedTuple, Self

import numpy as np

from ...arrays import Flags, Floats, Offsets
from ...plan.problem import Economics


class DemandBounds(NamedTuple):
    """Bounds on each pair's demand (P,) that hold whenever its site is open."""

    sure: Floats
    possible: Floats


class Prices(NamedTuple):
    """Of shape (D,), or (T, D) with a row for each tier."""

    room: Floats  # λ
    credit: Floats  # α, which stays 1 where sites fill to their capacity

    @classmethod
    def of_room(cls, room: Floats) -> "Prices":
        return cls(room, np.ones(room.shape))


@dataclass(frozen=True)
class SiteValue(ABC):
    """The sites of `economics`, whose demand is within `bounds`."""

    economics: Economics
    bounds: DemandBounds
    # If so, a site serves its best zones first, and further customers never lower its value.
    picks_parcels: ClassVar[bool]

    def at_levels(self, levels: Flags) -> Self:
        """The same sites, which may open only at these levels (D, L)."""
        fixed_cost = np.where(levels, self.economics.fixed_cost, np.inf)
        return replace(self, economics=self.economics._replace(fixed_cost=fixed_cost))

    @abstractmethod
    def best_values(self) -> Floats:
        """(D, L): the largest net saving over all demand within the bounds."""

    @abstractmethod
    def reduced_saving(self, prices: Prices) -> Floats:
        """π (..., P)."""

    @abstractmethod
    def terms(self, prices: Prices) -> Floats:
        """h (D, L), or -inf where the site can't open."""

    @abstractmethod
    def linear_terms(self, room: Floats) -> tuple[Floats, Floats]:
        """For several prices λ (D, N): an h (D, L, N) that need not use the bounds, and the parcels that it pays on."""

    @abstractmethod
    def highest_prices(self) -> Floats:
        """(D, L): no higher λ gives a better bound."""

    @abstractmethod
    def moved_prices(self, prices: Prices, point: Floats, demand: Floats, step_size: float, scale: Floats) -> Prices:
        """After a step toward those that fit a relaxation's point (D, L) and demand (P,). `scale` (D,) is λ's size."""

    @abstractmethod
    def prices_toward(self, prices: Prices, levels: Offsets, demand: Floats, scale: Floats) -> Prices:
        """About halfway to those that make the cut exact at a plan's levels (D,) and demand (P,)."""
