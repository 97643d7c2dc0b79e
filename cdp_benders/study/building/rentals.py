"""Rented modules as further levels: each of a site's own, with each choice of one module or none for every season."""

from dataclasses import replace
from itertools import product

import numpy as np

from ...arrays import Floats
from ...errors import InputError
from .. import limits
from ..faults import quoted
from ..schema import Operations, Rental, SiteType
from ..seasons import season_shares
from ..study import Sites


def with_rentals(sites: Sites, kinds: list[SiteType], operations: Operations, source: str) -> Sites:
    """`kinds` (D,) are the sites' types. The user's levels keep their places, and rent nothing."""
    choices = {tuple(kind.rented): np.empty(0) for kind in kinds}
    own_count = sites.fixed_cost.shape[1]
    for rentals in choices:
        choices[rentals] = _choices(rentals, operations, limits.MAX_LEVELS // own_count, source)
    count = max(map(len, choices.values()))
    table = np.zeros((len(sites), count, 1 + len(season_shares(operations))))
    table[:, :, 0] = np.inf
    for site, kind in enumerate(kinds):
        own = choices[tuple(kind.rented)]
        table[site, : len(own)] = own
    table = table.repeat(own_count, axis=1)
    fixed_cost = np.tile(sites.fixed_cost, count) + table[:, :, 0]
    is_level = np.isfinite(fixed_cost)
    rented = table[:, :, 1:] * is_level[:, :, None]
    if not rented.any():
        return sites

    def for_all_levels(values: Floats | None, absent: float) -> Floats | None:
        return None if values is None else np.where(is_level, np.tile(values, count), absent)

    return replace(
        sites,
        capacity=np.where(is_level, np.tile(sites.capacity, count), 0.0),
        fixed_cost=fixed_cost,
        compartments=for_all_levels(sites.compartments, np.nan),
        opening_cost=for_all_levels(sites.opening_cost, 0.0),
        rented=rented,
    )


def _choices(rentals: tuple[Rental, ...], operations: Operations, most: int, source: str) -> Floats:
    """A row for each: the mean rent in a period, and then each season's compartments. The first rents nothing."""
    by_season = [
        [(0.0, 0), *((season.weight * one.cost, one.compartments) for one in rentals if one.season == season.name)]
        for season in season_shares(operations)
    ]
    rows = []
    for chosen in product(*by_season):
        rents, compartments = zip(*chosen, strict=True)
        rows.append([sum(rents), *compartments])
        if len(rows) > most:
            seasons = ", ".join(map(quoted, dict.fromkeys(one.season for one in rentals)))
            raise InputError(
                f"{source}: the modules rented in {seasons} combine with a site's levels in more than "
                f"{limits.MAX_LEVELS} ways, which is the limit; offer fewer modules, or join seasons"
            )
    return np.array(rows, np.float64)
