"""A study's limits and `[[rules]]` as constraints of the one system. The stated rules come first, in their order."""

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


class _Block(NamedTuple):
    """Some constraints of one rule, with the fields of `Rules`, numbered from 0."""

    limit: Floats
    weight: Floats
    site: Offsets
    constraint: Offsets
    use: Floats  # (N, L), or (N, 1) for all levels
    element_constraint: Offsets = _NONE
    share: Floats = np.empty(0)
    link_entry: Offsets = _NONE
    link_element: Offsets = _NONE


def rules_of(study: Study) -> Rules:
    if study not in _known:
        named = [(rule.name, list(_stated_constraints(rule, len(study.sites)))) for rule in study.rules or ()]
        named += [(name, [constraints]) for name, constraints in _limit_constraints(study)]
        _known[study] = _stacked(named, *study.sites.fixed_cost.shape)
    return _known[study]


def _stated_constraints(rule: SiteRule, site_count: int) -> Iterator[_Block]:
    stated = rule.stated
    if stated.apart is not None:
        yield _counting(rule, 1, 1.0)
    if stated.at_most is not None:
        can_bind = np.diff(rule.start) > stated.at_most
        entries = can_bind[rule.owner]
        constraints = _counting(rule, stated.at_most, 1.0)
        constraint = (np.cumsum(can_bind) - 1)[constraints.constraint[entries]]
        yield _Block(
            constraints.limit[can_bind],
            constraints.weight[can_bind],
            constraints.site[entries],
            constraint,
            constraints.use[entries],
        )
    if stated.at_least:
        yield _counting(rule, stated.at_least, -1.0)
    if stated.cover == 1:
        # A plain constraint for each set bounds better than one constraint that needs all of its elements.
        assert rule.share is not None
        yield _counting(rule, 1, -1.0)._replace(weight=rule.share)
    elif stated.cover:
        assert rule.share is not None
        keys, link_entry = np.unique(rule.area[rule.owner] * site_count + rule.sites, return_inverse=True)
        yield _Block(
            limit=np.full(len(rule.areas), -stated.cover * (1 - ROUNDING)),
            weight=np.full(len(rule.areas), 1 / stated.cover),
            site=keys % site_count,
            constraint=keys // site_count,
            use=np.zeros((len(keys), 1)),
            element_constraint=rule.area,
            share=rule.share,
            link_entry=link_entry,
            link_element=rule.owner,
        )


def _counting(rule: SiteRule, count: int, sign: float) -> _Block:
    """At most `count` sites of each set; or at least, with a `sign` of -1."""
    limit = np.full(len(rule.area), sign * count)
    weight = np.full(len(rule.area), 1 / max(count, 1))
    return _Block(limit, weight, rule.sites, rule.owner, np.full((len(rule.sites), 1), sign))


def _limit_constraints(study: Study) -> Iterator[tuple[str, _Block]]:
    sites = study.sites
    limits = study.limits
    is_level = np.isfinite(sites.fixed_cost)

    def over_all_sites(use: Floats, limit: float, size: float) -> _Block:
        # A level that is absent never opens, so it may as well use what the site's first does.
        use = np.where(is_level, use, use[:, :1])
        site = np.flatnonzero(use.any(axis=1))
        return _Block(np.array([float(limit)]), np.array([1 / (size or 1.0)]), site, np.zeros_like(site), use[site])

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


def _stacked(named: list[tuple[str, list[_Block]]], site_count: int, level_count: int) -> Rules:
    parts = [_Block(np.empty(0), np.empty(0), _NONE, _NONE, np.empty((0, level_count)))]
    rule = [_NONE]
    constraint_count = 0
    entry_count = 0
    element_count = 0
    for index, (_, own) in enumerate(named):
        for constraints in own:
            renumbered = constraints._replace(
                constraint=constraints.constraint + constraint_count,
                use=np.broadcast_to(constraints.use, (len(constraints.site), level_count)),
                element_constraint=constraints.element_constraint + constraint_count,
                link_entry=constraints.link_entry + entry_count,
                link_element=constraints.link_element + element_count,
            )
            parts.append(renumbered)
            rule.append(np.full(len(constraints.limit), index))
            constraint_count += len(constraints.limit)
            entry_count += len(constraints.site)
            element_count += len(constraints.share)
    whole = _Block._make(map(np.concatenate, zip(*parts, strict=True)))
    entries = np.argsort(whole.site, kind="stable")
    link_entry = np.argsort(entries)[whole.link_entry]
    links = np.argsort(link_entry, kind="stable")
    return Rules(
        names=tuple(name for name, _ in named),
        rule=np.concatenate(rule),
        limit=whole.limit,
        weight=whole.weight,
        site=whole.site[entries],
        constraint=whole.constraint[entries],
        use=np.ascontiguousarray(whole.use[entries]),
        element_constraint=whole.element_constraint,
        share=whole.share,
        link_entry=link_entry[links],
        link_element=whole.link_element[links],
        site_count=site_count,
    )
