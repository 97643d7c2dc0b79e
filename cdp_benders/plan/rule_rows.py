"""A study's limits and `[[rules]]` as rows of the one system. The stated rules come first, in their order."""

from collections.abc import Iterator
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats, Offsets
from ..study.money import building_costs, closing_costs
from ..study.study import SiteRule, Study
from .rules import Rules

# Costs and shares are sums of floats: a limit that is met exactly must count as met.
ROUNDING = 1e-9
MAX_SITES = "max_sites"
BUDGET = "the budget"
INVESTMENT = "the limit on investment"
MAX_CHANGES = "max_changes"

_NONE = np.empty(0, np.int64)
_known: WeakKeyDictionary[Study, Rules] = WeakKeyDictionary()


class _Rows(NamedTuple):
    """Some rows of one rule, with the fields of `Rules`, numbered from 0."""

    limit: Floats
    weight: Floats
    site: Offsets
    row: Offsets
    use: Floats  # (N, L), or (N, 1) for all levels
    element_row: Offsets = _NONE
    share: Floats = np.empty(0)
    link_entry: Offsets = _NONE
    link_element: Offsets = _NONE


def rules_of(study: Study) -> Rules:
    if study not in _known:
        named = [(rule.name, list(_stated_rows(rule, len(study.sites)))) for rule in study.rules or ()]
        named += [(name, [rows]) for name, rows in _limit_rows(study)]
        _known[study] = _stacked(named, *study.sites.fixed_cost.shape)
    return _known[study]


def _stated_rows(rule: SiteRule, site_count: int) -> Iterator[_Rows]:
    stated = rule.stated
    if stated.apart is not None:
        yield _counting(rule, 1, 1.0)
    if stated.at_most is not None:
        can_bind = np.diff(rule.start) > stated.at_most
        entries = can_bind[rule.owner]
        rows = _counting(rule, stated.at_most, 1.0)
        row = (np.cumsum(can_bind) - 1)[rows.row[entries]]
        yield _Rows(rows.limit[can_bind], rows.weight[can_bind], rows.site[entries], row, rows.use[entries])
    if stated.at_least:
        yield _counting(rule, stated.at_least, -1.0)
    if stated.cover == 1:
        # A plain row for each set bounds better than one row that needs all of its elements.
        assert rule.share is not None
        yield _counting(rule, 1, -1.0)._replace(weight=rule.share)
    elif stated.cover:
        assert rule.share is not None
        keys, link_entry = np.unique(rule.area[rule.owner] * site_count + rule.sites, return_inverse=True)
        yield _Rows(
            limit=np.full(len(rule.areas), -stated.cover * (1 - ROUNDING)),
            weight=np.full(len(rule.areas), 1 / stated.cover),
            site=keys % site_count,
            row=keys // site_count,
            use=np.zeros((len(keys), 1)),
            element_row=rule.area,
            share=rule.share,
            link_entry=link_entry,
            link_element=rule.owner,
        )


def _counting(rule: SiteRule, count: int, sign: float) -> _Rows:
    """At most `count` sites of each set; or at least, with a `sign` of -1."""
    limit = np.full(len(rule.area), sign * count)
    weight = np.full(len(rule.area), 1 / max(count, 1))
    return _Rows(limit, weight, rule.sites, rule.owner, np.full((len(rule.sites), 1), sign))


def _limit_rows(study: Study) -> Iterator[tuple[str, _Rows]]:
    sites = study.sites
    limits = study.limits
    is_level = np.isfinite(sites.fixed_cost)

    def over_all_sites(use: Floats, limit: float, size: float) -> _Rows:
        # A level that is absent never opens, so it may as well use what the site's first does.
        use = np.where(is_level, use, use[:, :1])
        site = np.flatnonzero(use.any(axis=1))
        return _Rows(np.array([float(limit)]), np.array([1 / (size or 1.0)]), site, np.zeros_like(site), use[site])

    if limits.max_sites is not None and limits.max_sites < len(sites):
        yield MAX_SITES, over_all_sites(np.ones(is_level.shape), limits.max_sites, limits.max_sites)
    if limits.budget is not None:
        yield BUDGET, over_all_sites(sites.fixed_cost, limits.budget * (1 + ROUNDING), limits.budget)
    if limits.investment is not None:
        # A site that stays open is spared its closing cost.
        closing = closing_costs(study)
        limit = limits.investment * (1 + ROUNDING) - closing.sum() * (1 - ROUNDING / 1000)
        size = max(limits.investment, closing.sum())
        yield INVESTMENT, over_all_sites(building_costs(study) - closing[:, None], limit, size)
    if (changes := study.change_limit) is not None and changes.most < len(sites):
        # With all sites closed, each that was open is a change. Keeping one open takes that back.
        use = np.where(changes.before[:, None], -1.0, np.ones(is_level.shape))
        yield MAX_CHANGES, over_all_sites(use, changes.most - int(changes.before.sum()), changes.most)


def _stacked(named: list[tuple[str, list[_Rows]]], site_count: int, level_count: int) -> Rules:
    parts = [_Rows(np.empty(0), np.empty(0), _NONE, _NONE, np.empty((0, level_count)))]
    rule = [_NONE]
    row_count = 0
    entry_count = 0
    element_count = 0
    for index, (_, own) in enumerate(named):
        for rows in own:
            renumbered = rows._replace(
                row=rows.row + row_count,
                use=np.broadcast_to(rows.use, (len(rows.site), level_count)),
                element_row=rows.element_row + row_count,
                link_entry=rows.link_entry + entry_count,
                link_element=rows.link_element + element_count,
            )
            parts.append(renumbered)
            rule.append(np.full(len(rows.limit), index))
            row_count += len(rows.limit)
            entry_count += len(rows.site)
            element_count += len(rows.share)
    whole = _Rows._make(map(np.concatenate, zip(*parts, strict=True)))
    entries = np.argsort(whole.site, kind="stable")
    link_entry = np.argsort(entries)[whole.link_entry]
    links = np.argsort(link_entry, kind="stable")
    return Rules(
        names=tuple(name for name, _ in named),
        rule=np.concatenate(rule),
        limit=whole.limit,
        weight=whole.weight,
        site=whole.site[entries],
        row=whole.row[entries],
        use=np.ascontiguousarray(whole.use[entries]),
        element_row=whole.element_row,
        share=whole.share,
        link_entry=link_entry[links],
        link_element=whole.link_element[links],
        site_count=site_count,
    )
