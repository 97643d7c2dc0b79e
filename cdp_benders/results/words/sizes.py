"""The sizes of sites in the unit in which the study gives them."""

import math
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ...arrays import Flags, Offsets
from ...study.compartments import rented_by_site
from ...study.study import Study


class StatedSize(NamedTuple):
    amount: float
    in_compartments: bool  # or else in parcels a period
    rented: tuple[tuple[str, int], ...] = ()  # each season and its compartments

    @property
    def figure(self) -> str:
        return "no limit" if self.amount == math.inf else f"{self.amount:,.10g}"

    @property
    def unit(self) -> str:
        """What follows the figure. A capacity goes bare."""
        if not self.in_compartments or self.amount == math.inf:
            return ""
        return " compartment" if self.amount == 1 else " compartments"

    @property
    def modules(self) -> str:
        """As in " + 12 rented in December"."""
        return "".join(f" + {amount:,} rented in {season}" for season, amount in self.rented)

    @property
    def cell(self) -> str:
        return self.figure + self.unit + self.modules

    @property
    def words(self) -> str:
        """As in "48 compartments" or "size 200"."""
        return self.cell if self.in_compartments or self.amount == math.inf else f"size {self.cell}"


def in_compartments(study: Study, *, on_days: bool = False) -> Flags:
    """(D, L). A level that states both sizes goes by its compartments on random days, where only they count."""
    sites = study.sites
    if sites.compartments is not None and (on_days or study.plans_for_days):
        return ~np.isnan(sites.compartments)
    if sites.sized_for_service is None:
        return np.zeros(sites.capacity.shape, bool)
    return np.broadcast_to(sites.sized_for_service[:, None], sites.capacity.shape)


def stated_sizes(study: Study, levels: Offsets, *, on_days: bool = False) -> list[StatedSize]:
    """Of every site at its level, and 0 where that is -1."""
    sites = study.sites
    chosen = np.arange(len(sites)), np.maximum(levels, 0)
    flags = in_compartments(study, on_days=on_days)[chosen]
    amounts = sites.capacity[chosen]
    if sites.compartments is not None:
        amounts = np.where(flags, sites.compartments[chosen], amounts)
    amounts = np.where(levels >= 0, amounts, 0.0)
    rented = (tuple(modules.items()) for modules in rented_by_site(study, levels))
    return list(map(StatedSize, amounts.tolist(), flags.tolist(), rented))


def sizes_of_levels(study: Study, site: int) -> list[StatedSize]:
    """Each level that one site has."""
    alone = replace(study, sites=study.sites.only(np.arange(len(study.sites)) == site))
    levels = np.flatnonzero(np.isfinite(alone.sites.fixed_cost[0]))
    return [stated_sizes(alone, levels[[place]])[0] for place in range(len(levels))]
