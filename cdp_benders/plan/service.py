"""The share of its customers that each site turns away in each season, and the service promises that this breaks."""

from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Offsets
from ..study.building.rule_sets import promised_shares
from ..study.seasons import promised_seasons, season_shares
from ..study.study import SiteRule, Study
from .curves import CELLS, curves_of

# A share that is worked out from the greatest demand may come out this far above its promise.
_ROUNDING = 1e-8


def turned_away_shares(study: Study, levels: Offsets, demand: Floats) -> Floats:
    """(S, D) on random days, for each site's level and its demand (D,) in a mean period."""
    chosen = np.arange(len(levels)), levels
    shares = []
    for place, season in enumerate(season_shares(study.running)):
        turnover, curve, tables = curves_of(study, place)
        load = season.factor * np.maximum(demand, 0.0) / turnover[chosen]
        cell = np.minimum((CELLS * (load / (1 + load))).astype(np.int64), CELLS - 1)
        intercept, slope = tables[curve[chosen], cell].T
        served = slope + intercept / np.maximum(load, 1e-100)
        shares.append(np.where((levels >= 0) & (load > 0), np.maximum(1 - served, 0.0), 0.0))
    return np.array(shares)


def worst_shares(study: Study, rule: SiteRule, shares: Floats) -> Floats:
    """For each of a promise's sites, its largest share (S, D) in the promise's seasons."""
    return np.asarray(shares[promised_seasons(rule.stated, study.running)].max(axis=0)[rule.sites])


def is_kept(shares: Floats, promised: float) -> Flags:
    return shares <= promised + _ROUNDING


def promises_at(study: Study, site: int) -> list[str]:
    """The names of the promises that concern it."""
    rules = study.rules or ()
    return [rule.name for rule in rules if rule.stated.turned_away_at_most is not None and site in rule.sites]


class Miss(NamedTuple):
    """A site that turns away more than it promised, in the season where it misses most."""

    site: int
    season: int
    share: float
    promised: float


def promise_misses(study: Study, shares: Floats, margins: Floats | float = 0.0) -> list[Miss]:
    """The sites whose shares (S, D) exceed a promise by more than `margins`, the worst first."""
    promised = promised_shares(study).T
    excess = shares - margins - promised - _ROUNDING
    worst = excess.max(axis=0)
    sites = np.argsort(-worst, kind="stable")[: np.count_nonzero(worst > 0)]
    cells = excess.argmax(axis=0)[sites], sites
    return list(map(Miss, sites.tolist(), cells[0].tolist(), shares[cells].tolist(), promised[cells].tolist()))


def miss_in_words(study: Study, miss: Miss, verb: str = "turns away") -> str:
    season = f" in {season_shares(study.running)[miss.season].name}" * bool(study.running.seasons)
    share = percent_apart(miss.share, miss.promised)
    promised = f"{100 * miss.promised:.6g}%"
    return f"site {study.sites.ids[miss.site]!r} {verb} {share}{season}, against a promise of {promised}"


def percent_apart(share: float, limit: float) -> str:
    """With as many decimals as it takes to differ from the limit."""
    digits = next((digits for digits in range(1, 8) if f"{share:.{digits}%}" != f"{limit:.{digits}%}"), 1)
    return f"{share:.{digits}%}"
