"""A study in closed form as sparse arrays, with no sample.

Customer group i is a subzone and a taste, with m_i parcels. Under plan S its total is V_i = base_i + Σ_{e∈S} v_ie, and
site d gets m_i v_id / W_i of the parcels, where the denominator is W_i = V_i + curve_i V_i^(1−λ). Under plain logit,
home is part of the base and the curve is 0. Shapes: G groups, E entries (a group and a site), and those of `problem`.
"""

import math
import threading
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ..arrays import Flags, Floats, Indices, Offsets
from ..choice.lists import joined
from ..choice.logit import TiledMarket, logit_demand
from ..choice.utilities import dissimilarity_of
from ..runtime.kernels import kernel, subkernel
from ..runtime.memory import require_memory
from ..runtime.threads import Workers
from ..study.schema import LEAST_DISSIMILARITY
from ..study.study import Rankings, Study
from .power import power
from .problem import Lists, Problem, build_problem
from .rules import Rules

_BLOCK_CELLS = 1 << 18
_PILOT_BLOCKS = 48
_PILOT_SUBZONES = 400
# Odds this far below the best, in logarithms, vanish in rounding.
_VANISHING = 40.0
# A large study keeps its largest odds: this many for each group, within these limits, and all that come this near the
# best in logarithms.
_ENTRIES_A_GROUP = 120
_ENTRIES = (1_000_000, 8_000_000)
_USUALLY_KEPT = 12.0
# If those are over this many, it keeps fewer, though never less than these.
_MANY_ENTRIES = 30_000_000
_ALWAYS_KEPT = 9.0
_BYTES_AN_ENTRY = 120
# A group with few parcels drops more of its odds, but no more than this many times as large.
_MOST_LIGHTNESS = 1000.0
# A group's odds may span e^this, so that they and their products with costs fit in a float.
_WIDEST_SPAN = 1100.0
# In a nest, ln v goes no lower than minus this, and a group with no rival has that for its base, so that W is never 0.
_NEST_DEPTH = 400.0


class Odds(NamedTuple):
    """Group i has the entries `start[i]` to `start[i + 1] - 1`, largest odds first."""

    parcels: Floats  # m (G,)
    unit: Floats  # (G,) 1, unless the group's odds were too large and are scaled by this
    base: Floats  # (G,)
    curve: Floats  # (G,)
    dissimilarity: float  # λ
    start: Offsets  # (G + 1,)
    site: Indices  # (E,)
    pair: Indices  # (E,)
    odds: Floats  # v (E,)


class Columns(NamedTuple):
    """The same entries by site."""

    start: Offsets  # (D + 1,)
    group: Indices  # (E,)
    pair: Indices  # (E,)
    odds: Floats  # (E,)


@dataclass(frozen=True, eq=False)
class LogitProblem:
    """`odds` leave out far sites. What that changes is bounded by the last three fields."""

    problem: Problem  # its lists are empty
    odds: Odds
    far_odds: Floats  # (G,) the sum of those left out
    surplus: Floats  # (P,) how far true demand can exceed that under `odds`
    far_parcels: Floats  # (D,) the part of the surplus that comes from far groups, and counts as the site's best zone

    @cached_property
    def columns(self) -> Columns:
        return by_site(self.odds, self.problem.site_count)

    @cached_property
    def main_groups(self) -> Offsets:
        """(D,): the group of which each site gets the largest share if all are open; -1 if it has none."""
        groups = np.full(self.problem.site_count, -1)
        _find_main_groups(self.odds, groups)
        return groups


@subkernel
def denominator(total: float, curve: float, dissimilarity: float) -> float:
    return total if dissimilarity == 1 else total + curve * power(total, 1 - dissimilarity)


@subkernel
def group_denominator(odds: Odds, group: int, total: float) -> float:
    return total if odds.dissimilarity == 1 else denominator(total, odds.curve[group], odds.dissimilarity)


def denominators(total: Floats, curve: Floats, dissimilarity: float) -> Floats:
    """As `denominator`, for arrays and outside kernels."""
    return total if dissimilarity == 1 else total + curve * total ** (1 - dissimilarity)


def shares_alone(odds: Odds, groups: Offsets, values: Floats) -> Floats:
    """What sites with these odds get of these groups if no other is open."""
    return values / denominators(odds.base[groups] + values, odds.curve[groups], odds.dissimilarity)


def least_odds(odds: Odds, total: Floats, share: Floats | float) -> Floats:
    """(G,): a site with smaller odds gets less than `share` of a group whose total is at least `total`."""
    beside_others = share * denominators(total, odds.curve, odds.dissimilarity)
    return np.maximum(beside_others, odds.unit * share ** (1 / odds.dissimilarity))


class _Block(NamedTuple):
    zone: Indices
    parcels: Floats
    unit: Floats
    base: Floats
    curve: Floats
    length: Offsets
    far_odds: Floats
    error: Floats
    site: Indices
    odds: Floats


def why_not_exact(study: Study) -> str:
    """What keeps the study's choice model from the closed form, and how to change it; "" if nothing does."""
    if study.choice.nests:
        return (
            "an exact run takes one nest of all sites, and this study has nests by site type. "
            "Give site_nest under [choice] in place of nests"
        )
    if study.choice.model == "probit":
        return "'probit' has no closed form. Choose a logit model"
    if dissimilarity_of(study) < LEAST_DISSIMILARITY:
        return f"an exact run needs a site_nest of {LEAST_DISSIMILARITY} or more. Raise it"
    return ""


def closed_form_problem(study: Study, is_open: Flags, workers: Workers, rules: Rules | None = None) -> Problem:
    """A problem that costs this one plan, with every site however far."""
    return build_problem(study, logit_demand(study, is_open, workers).lists(len(is_open)), rules)


def logit_problem(study: Study, workers: Workers, stop: threading.Event | None = None) -> LogitProblem | None:
    """None if `stop` is set before it is done."""
    assert study.demand is not None
    market = TiledMarket(study, _BLOCK_CELLS)
    floor = _least_log_odds(study, market, workers)
    # Any site may be one of those that a tile leaves out.
    far_parcels = np.full(len(study.sites), float(study.zone_parcels.sum()) * math.exp(market.beyond))
    parts: list[_Block] = []
    for part, sites, theirs in workers.map(lambda subzones: _block(study, market, subzones, floor), market.tiles):
        if parts and stop is not None and stop.is_set():
            return None
        parts.append(part)
        far_parcels[sites] += theirs
    groups = _Block._make(map(np.concatenate, zip(*parts, strict=True)))
    del parts
    start = np.append(0, np.cumsum(groups.length))
    entries = Rankings(zone=groups.zone, parcels=groups.parcels, start=start, sites=groups.site)
    problem, pair, surplus = _with_far_pairs(study, entries, far_parcels)
    if groups.error.any():
        surplus += np.bincount(pair, np.repeat(groups.parcels * groups.error, groups.length), len(surplus))
    odds = Odds(
        parcels=groups.parcels,
        unit=groups.unit,
        base=groups.base,
        curve=groups.curve,
        dissimilarity=dissimilarity_of(study),
        start=start,
        site=groups.site,
        pair=pair,
        odds=groups.odds,
    )
    return LogitProblem(problem, odds, groups.far_odds, surplus, far_parcels)


def without_odds(study: Study) -> LogitProblem:
    """For a run that may cost some plans, and has no time to search."""
    none = np.empty(0)
    nobody = np.empty(0, np.int32)
    odds = Odds(none, none, none, none, dissimilarity_of(study), np.zeros(1, np.int64), nobody, nobody, none)
    return LogitProblem(build_problem(study, joined([])), odds, none, none, np.zeros(len(study.sites)))


def repriced_odds(logit: LogitProblem, study: Study, factor: float) -> LogitProblem:
    """For a study whose customers are the same, but for this factor on all parcels."""
    economics = logit.problem.economics
    count = len(economics.saving)
    pairs = Rankings(
        zone=logit.problem.pair_zone, parcels=np.ones(count), start=np.arange(count + 1), sites=economics.pair_site
    )
    far_parcels = factor * logit.far_parcels
    problem, new_pair, surplus = _with_far_pairs(study, pairs, far_parcels)
    surplus[new_pair] += factor * np.maximum(logit.surplus - _at_best_pairs(logit.problem, logit.far_parcels), 0.0)
    odds = logit.odds._replace(parcels=factor * logit.odds.parcels, pair=new_pair[logit.odds.pair])
    return LogitProblem(problem, odds, logit.far_odds, surplus, far_parcels)


def _with_far_pairs(study: Study, entries: Rankings, far_parcels: Floats) -> tuple[Problem, Indices, Floats]:
    """A problem with the pairs of these entries and of the far parcels, each entry's pair, and the surplus."""
    far_sites = np.flatnonzero(far_parcels > 0).astype(np.int32)
    count = len(far_sites)
    far = Rankings(
        zone=_best_zones(study, far_sites), parcels=np.ones(count), start=np.arange(count + 1), sites=far_sites
    )
    problem = build_problem(study, joined([entries, far]))
    no_lists = Lists(np.empty(0), np.zeros(1, np.int64), np.empty(0, np.int32))
    return (
        replace(problem, lists=no_lists),
        problem.lists.pair[: len(entries.sites)],
        _at_best_pairs(problem, far_parcels),
    )


def _at_best_pairs(problem: Problem, parcels: Floats) -> Floats:
    """(P,), from each site's parcels (D,)."""
    by_pair = np.zeros(len(problem.pair_zone))
    by_pair[problem.economics.pair_start[:-1][parcels > 0]] = parcels[parcels > 0]
    return by_pair


def lightness(parcels: Floats, usual_parcels: float) -> Floats:
    """How many times as large a share of each group may be passed over as of a usual one, to err no more."""
    return np.clip(usual_parcels / np.maximum(parcels, 1e-100), 1.0, _MOST_LIGHTNESS)


def _least_log_odds(study: Study, market: TiledMarket, workers: Workers) -> float:
    """For a usual group, from a pilot sample of the subzones."""
    assert study.demand is not None
    tiles = market.tiles[:: max(1, len(market.tiles) // _PILOT_BLOCKS)]
    every = max(1, sum(map(len, tiles)) // _PILOT_SUBZONES)
    pilot = [subzones[::every] for subzones in tiles]
    sampled_share = sum(map(len, pilot)) / len(study.demand.subzones)

    def log_odds(subzones: Offsets) -> Floats:
        found = market.advantages(subzones)
        return (found.of_sites - np.log(lightness(found.parcels, market.usual_parcels))[:, :, None]).ravel()

    logs = np.sort(np.concatenate([[-np.inf], *workers.map(log_odds, pilot)]))
    best = min(0.0, float(logs[-1])) if logs[-1] > -math.inf else 0.0

    def keeping(entries: float) -> float:
        return float(logs[max(0, len(logs) - 1 - int(entries * sampled_share))])

    floor = max(
        best - _VANISHING,
        -_NEST_DEPTH * dissimilarity_of(study),
        min(keeping(np.clip(_ENTRIES_A_GROUP * market.group_count, *_ENTRIES)), best - _USUALLY_KEPT),
        min(keeping(_MANY_ENTRIES), best - _ALWAYS_KEPT),
    )
    entries = (len(logs) - int(logs.searchsorted(floor))) / sampled_share
    require_memory(_BYTES_AN_ENTRY * entries, "logit in closed form", "Use fewer subzones, or set max_distance.")
    return floor


def _block(study: Study, market: TiledMarket, subzones: Offsets, floor: float) -> tuple[_Block, Offsets, Floats]:
    """The groups of these subzones, the sites around them, and the most that each could draw of far groups.

    A site is far from a usual group where its advantage is under `floor`. It draws at most e^advantage of the group,
    also in a nest.
    """
    assert study.demand is not None
    dissimilarity = dissimilarity_of(study)
    around, parcels, logs, of_rivals = market.advantages(subzones)
    has_parcels = parcels > 0
    zone = study.demand.zone[subzones][np.nonzero(has_parcels)[0]]
    parcels = parcels[has_parcels]
    # Most of a region's sites are far from the whole block. Each group takes their largest odds for its own.
    top = logs.max(axis=(0, 1))
    is_remote = top < min(floor, -_VANISHING)
    remote = _rounded_up(top, floor) * is_remote
    others = np.flatnonzero(~is_remote)
    logs = logs.take(others, axis=2)[has_parcels]
    own_floor = floor + np.log(lightness(parcels, market.usual_parcels))[:, None]
    is_near = logs >= own_floor
    far = _rounded_up(logs, own_floor) * ~is_near
    far_parcels = parcels.sum() * remote
    far_parcels[others] = np.einsum("i,id->d", parcels, far)
    if dissimilarity < 1:
        logs /= dissimilarity
        remote = _rounded_up(top / dissimilarity, floor / dissimilarity) * is_remote
        far = _rounded_up(logs, own_floor / dissimilarity) * ~is_near
    ranked, sites = _ranked(logs, is_near, around[others])
    is_filled = ranked > -np.inf
    unit = np.ones(len(parcels))
    error = np.zeros(len(parcels))
    if len(wide := np.flatnonzero(ranked.max(axis=1, initial=0.0) > 4 * _VANISHING)):
        ranked[wide], unit[wide], gap = _narrowed(ranked[wide], _NEST_DEPTH * (dissimilarity < 1))
        error[wide] = (1 + logs.shape[1]) * np.exp(-gap)
    # The sites and rivals that the tile leaves out raise the total by no more than this.
    left_out = len(study.with_rivals.sites) * math.exp(market.beyond / dissimilarity)
    base = unit
    curve = np.zeros(len(parcels))
    if dissimilarity < 1:
        of_rivals = of_rivals[has_parcels]
        base = unit * np.exp(-np.minimum(np.logaddexp(0.0, -of_rivals) / dissimilarity, _NEST_DEPTH))
        curve = unit**dissimilarity * np.exp(-np.logaddexp(0.0, of_rivals))
        # For a base that is not quite 0, and for gaps that are narrowed where home draws next to nothing.
        error += 2 * math.exp(-dissimilarity * _NEST_DEPTH)
    block = _Block(
        zone=zone,
        parcels=parcels,
        unit=unit,
        base=base,
        curve=curve,
        length=is_near.sum(axis=1),
        far_odds=(far.sum(axis=1) + remote.sum() + left_out) * unit,
        error=error,
        site=sites[is_filled],
        odds=np.exp(ranked[is_filled]),
    )
    return block, around, far_parcels


def _rounded_up(logs: Floats, floor: Floats | float) -> Floats:
    """The exponentials of those under `floor`, but never tiny, since exp is slow where it underflows."""
    return np.exp(np.clip(logs, floor - 30, floor)) * (logs > -np.inf)


def _ranked(logs: Floats, is_near: Flags, sites: Offsets) -> tuple[Floats, Indices]:
    """Each group's near log odds, falling and padded with -inf, and their sites."""
    group, column = np.nonzero(is_near)
    length = is_near.sum(axis=1)
    is_filled = np.arange(length.max(initial=0)) < length[:, None]
    ranked = np.full(is_filled.shape, -np.inf)
    ranked[is_filled] = logs[group, column]
    site = np.zeros(is_filled.shape, np.int32)
    site[is_filled] = sites[column]
    order = np.argsort(-ranked, axis=1)
    return np.take_along_axis(ranked, order, 1), np.take_along_axis(site, order, 1)


def _narrowed(ranked: Floats, depth: float) -> tuple[Floats, Floats, Floats]:
    """Log odds whose exponentials fit in a float, their unit, and the widest gap left between two neighbours.

    Customers hardly ever choose across a wide gap, so narrowing it to g moves at most (D + 1) e^-g of them. In a nest,
    the size of the odds also decides against home, so those from -`depth` to `depth` stay as they are.
    """
    gaps = -np.diff(np.maximum(ranked, depth), axis=1, append=depth)
    widest = np.full((len(gaps), 1), 1.25 * _VANISHING)
    span = max(_WIDEST_SPAN - 2 * depth, _WIDEST_SPAN / 4)
    while (too_wide := np.minimum(gaps, widest).sum(axis=1) > span).any():
        widest[too_wide] *= 0.95
    above = np.cumsum(np.minimum(gaps, widest)[:, ::-1], axis=1)[:, ::-1]
    middle = above[:, :1] / 2
    return np.where(ranked > depth, depth + above, ranked) - middle, np.exp(-middle[:, 0]), widest[:, 0]


def _best_zones(study: Study, sites: Indices) -> Indices:
    """The zone from which a parcel saves most at each of these sites."""
    zones = np.arange(len(study.zones), dtype=np.int32)
    best = [np.empty(0, np.int64)]
    if study.site_costs is None:
        # The saving is then linear in the cost of home delivery.
        zones = zones[[study.zones.home_cost.argmin(), study.zones.home_cost.argmax()]]
    for some in np.array_split(sites, 1 + len(sites) * len(zones) // 1_000_000):
        cost = study.parcel_cost(np.repeat(some, len(zones)), np.tile(zones, len(some))).reshape(-1, len(zones))
        best.append(zones[(study.zones.home_cost[zones] - cost).argmax(axis=1)])
    return np.concatenate(best).astype(np.int32)


def by_site(odds: Odds, site_count: int) -> Columns:
    size = len(odds.site)
    start = np.append(0, np.cumsum(np.bincount(odds.site, minlength=site_count)))
    columns = Columns(start, np.empty(size, np.int32), np.empty(size, np.int32), np.empty(size))
    _transpose(odds, columns, start.copy())
    return columns


@kernel
def _transpose(odds: Odds, columns: Columns, cursor: Offsets) -> None:
    for group in range(len(odds.parcels)):
        for entry in range(odds.start[group], odds.start[group + 1]):
            place = cursor[odds.site[entry]]
            columns.group[place] = group
            columns.pair[place] = odds.pair[entry]
            columns.odds[place] = odds.odds[entry]
            cursor[odds.site[entry]] += 1


@kernel
def _find_main_groups(odds: Odds, groups: Offsets) -> None:
    largest = np.zeros(len(groups))
    for group in range(len(odds.parcels)):
        total = odds.base[group]
        for entry in range(odds.start[group], odds.start[group + 1]):
            total += odds.odds[entry]
        for entry in range(odds.start[group], odds.start[group + 1]):
            site = odds.site[entry]
            if groups[site] < 0 or odds.odds[entry] / total > largest[site]:
                largest[site] = odds.odds[entry] / total
                groups[site] = group
