"""A rule's value in each of its areas."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from ...arrays import Flags, Floats
from ...plan.rule_constraints import ROUNDING
from ...plan.service import is_kept, worst_shares
from ...study.building.rule_sets import too_close
from ...study.study import SiteRule, Study
from .solution import Solution

_COLUMNS = ["name", "area", "value", "limit", "met"]
_WIDENINGS = 12


class AreaValues(NamedTuple):
    """Each has an entry for each area."""

    value: Floats  # NaN for a spacing that concerns no two open sites
    limit: Floats  # of two, the nearer
    met: Flags

    @property
    def tightest(self) -> int:
        """The area that has least to spare."""
        spare = np.abs(self.value - self.limit) * np.where(self.met, 1, -1)
        return int(np.lexsort((self.limit, np.nan_to_num(spare, nan=np.inf)))[0])


def area_values(solution: Solution, rule: SiteRule) -> AreaValues:
    stated = rule.stated
    is_open = solution.plan.is_open
    each = np.ones(len(rule.areas))
    if stated.cover is not None:
        shares = np.minimum(rule.covered(is_open), 1.0)
        return AreaValues(shares, stated.cover * each, shares >= stated.cover * (1 - ROUNDING))
    if stated.apart is not None:
        is_met = np.ones(len(rule.areas), bool)
        # Two sites that must stay are exempt.
        has_new = rule.open_counts(is_open & ~solution.study.sites.kept) > 0
        is_met[rule.area[has_new & (rule.open_counts(is_open) > 1)]] = False
        return AreaValues(_least_distances(solution.study, rule, is_open), stated.apart * each, is_met)
    if stated.turned_away_at_most is not None:
        shares = np.zeros(len(rule.areas))
        np.maximum.at(shares, rule.owner, worst_shares(solution.study, rule, solution.turned_away_shares))
        return AreaValues(shares, stated.turned_away_at_most * each, is_kept(shares, stated.turned_away_at_most))
    counts = rule.open_counts(is_open).astype(np.float64)
    most = np.inf if stated.at_most is None else stated.at_most
    least = -np.inf if stated.at_least is None else stated.at_least
    nearer = np.where(most - counts < counts - least, most, least)
    return AreaValues(counts, nearer, (least <= counts) & (counts <= most))


def _least_distances(study: Study, rule: SiteRule, is_open: Flags) -> Floats:
    assert rule.site_area is not None
    assert rule.stated.apart is not None
    least = np.full(len(rule.areas), np.nan)
    area = np.where(is_open, rule.site_area, -1)
    for widening in range(_WIDENINGS):
        if np.bincount(area + 1)[1:].max(initial=0) < 2:
            break
        pairs = too_close(study, area, rule.stated.apart * 1.5 * 3**widening)
        np.fmin.at(least, area[pairs.first], pairs.distance)
        area = np.where(np.isnan(least[area]), area, -1)
    return least


def area_table(solution: Solution) -> pd.DataFrame:
    rows = [
        (rule.name, *row)
        for rule in solution.study.rules or ()
        for row in zip(rule.areas, *(part.tolist() for part in area_values(solution, rule)), strict=True)
    ]
    return pd.DataFrame(rows, columns=_COLUMNS)
