"""From the parcels that a site holds at once to those that it takes in a period, and back."""

import math
from functools import cache, lru_cache

import numpy as np

from ..arrays import Floats, Offsets
from .chain import LARGEST_CHAIN, Rhythm
from .schema import Operations
from .seasons import season_names, stated_seasons
from .study import Study


def mean_stay(operations: Operations) -> float:
    """The days for which a parcel takes up a compartment."""
    return float(Rhythm.of(operations).staying.sum())


def day_shares(operations: Operations) -> Floats:
    """Each day's share of a period's parcels."""
    weights = np.array(operations.weekdays or [1.0] * operations.days)
    return weights / weights.sum()


def site_compartments(study: Study) -> Floats:
    """(D, L): as stated, or the fewest that would pass the capacity if parcels came evenly, by Little's law."""
    sites = study.sites
    operations = study.running
    needed = sites.capacity / operations.days * mean_stay(operations)
    # Rounding error must not add a compartment.
    fewest = np.maximum(np.ceil(needed - 1e-9), needed > 0)
    return fewest if sites.compartments is None else np.where(np.isnan(sites.compartments), fewest, sites.compartments)


def seasonal_compartments(study: Study) -> Floats:
    """(D, L, S): a level's own, and those that it rents."""
    own = site_compartments(study)[:, :, None]
    rented = study.sites.rented
    return (
        np.broadcast_to(own, (*own.shape[:2], len(stated_seasons(study.running)))) if rented is None else own + rented
    )


def rented_compartments(study: Study, levels: Offsets) -> dict[str, Floats]:
    """For each season in which modules are on offer, those that these levels rent (D,)."""
    rented = study.sites.rented
    if rented is None:
        return {}
    chosen = rented[np.arange(len(levels)), levels] * (levels >= 0)[:, None]
    names = season_names(study.running)
    return {name: chosen[:, place] for place, name in enumerate(names) if rented[:, :, place].any()}


def rented_by_site(study: Study, levels: Offsets) -> list[dict[str, int]]:
    """For each site, the compartments that it rents in each season in which it rents any."""
    seasons = rented_compartments(study, levels)
    return [{name: int(own[site]) for name, own in seasons.items() if own[site]} for site in range(len(levels))]


def rented_columns(study: Study, levels: Offsets) -> dict[str, Floats]:
    return {f"rented_{name}": own for name, own in rented_compartments(study, levels).items()}


def capacity_for(compartments: float, operations: Operations) -> float:
    """The largest demand in a period of which the share `service_level` fits, rounded down to four figures.

    With no service level, it is the most that the site could ever pass.
    """
    if compartments == 0 or math.isinf(compartments):
        return compartments
    if operations.service_level is None:
        return _rounded_down(compartments * operations.days / mean_stay(operations))
    modelled = min(int(compartments), LARGEST_CHAIN)
    level = min(max(operations.service_level, 1e-6), 1 - 1e-9)  # the chain is not more precise than this
    daily = _largest_daily_demand(modelled, Rhythm.of(operations), level)
    return _rounded_down(daily * operations.days * compartments / modelled)


def _rounded_down(capacity: float) -> float:
    capacity = min(capacity, 1e300)
    decimals = 3 - math.floor(math.log10(capacity))
    return round(math.floor(capacity * 10.0**decimals) / 10.0**decimals, decimals)


@lru_cache(maxsize=4096)
def _largest_daily_demand(size: int, rhythm: Rhythm, level: float) -> float:
    from scipy.optimize import brentq

    @cache
    def excess(log_demand: float) -> float:
        return rhythm.share_turned_away(size, math.exp(log_demand)) - (1 - level)

    least = most = math.log(size / rhythm.staying.sum() / level)
    while excess(most) <= 0:
        most += 0.5
    while excess(least) > 0:
        least -= 0.5
    return math.exp(brentq(excess, least, most, xtol=1e-7))
