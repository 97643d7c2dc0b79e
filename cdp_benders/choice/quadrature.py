"""Mixed logit as a few tastes for each category, by a quadrature rule that is fitted to the study.

Gauss-Hermite does well for a narrow lognormal coefficient. But shares change abruptly where a normal one passes 0, and
it can then be off by percents with a dozen nodes. So the demand of some trial plans is integrated on a fine grid, and
few nodes and weights are fitted to give the same. That is generalised Gaussian quadrature. It depends on no cost.

The few customers who hardly mind distance spread over all sites, and are most of the work. Their choices differ little
between neighbouring subzones, so a large study also takes them from only some subzones of each zone.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np

from ..arrays import Floats, Indices, Offsets
from ..study.distances import distance_block, distance_term
from ..study.schema import Category
from ..study.study import Study
from .utilities import Taste, choices, over_home

_GRID_NODES = 241
_MOST_GRID_NODES = 1000
_GRID_DEVIATIONS = 6.5
_TRIAL_PLANS = 16
_TRIAL_CELLS = 60_000  # pairs of a subzone and an open site, over all trial plans
_FEWEST_SUBZONES = 40
_FEW_FLOWS = 200
_NODE_COUNTS = (2, 3, 4, 5, 6, 7, 8, 10, 12, 14, 17, 20, 24, 28, 34, 40, 50, 60, 80)
# A rule may miss a trial plan's demand by these shares: if it is cheap, or else.
_FINE_TOLERANCE = 1e-7
_TOLERANCE = 2e-4
_CHEAP_ENTRIES = 200_000
# With more entries than this, a taste is taken from one subzone in so many, if it has no more than this share of its
# category, and minds distance no more than this share as much as the category's mean.
_MANY_ENTRIES = 5_000_000
_THINNING = 12
_RARE = 0.05
_INDIFFERENT = 0.25


class QuadratureRule(NamedTuple):
    distance: Floats  # coefficients
    weight: Floats


class _Tastes(NamedTuple):
    usual: tuple[Taste, ...]
    finer: tuple[Taste, ...]
    thinned: Mapping[Taste, Floats]  # (A,) the factor on each subzone's parcels of a usual taste


_known: WeakKeyDictionary[Study, _Tastes] = WeakKeyDictionary()


def is_mixed(study: Study) -> bool:
    return any(category.distance_sd for category in study.categories.values())


def tastes_of(study: Study, finer: bool = False) -> tuple[Taste, ...]:
    """One for each category, unless its coefficient is random. The `finer` ones serve to measure the error."""
    if study not in _known:
        usual: list[Taste] = []
        check: list[Taste] = []
        for index, category in enumerate(study.categories.values()):
            for tastes, rule in zip((usual, check), _rules(study, index, category), strict=True):
                tastes += [Taste(index, float(weight), float(value)) for value, weight in zip(*rule, strict=True)]
        _known[study] = _Tastes(tuple(usual), tuple(check), _thinned(study, usual))
    return _known[study].finer if finer else _known[study].usual


def taste_parcels(study: Study, tastes: Sequence[Taste], subzones: Offsets, thins: bool = True) -> Floats:
    """(subzones, tastes), for tastes of `tastes_of`. With `thins`, some come from only a few subzones of each zone."""
    assert study.demand is not None
    parcels = study.demand.parcels[subzones][:, [taste.category for taste in tastes]]
    parcels *= [taste.weight for taste in tastes]
    thinned = _known[study].thinned if thins else {}
    for place, taste in enumerate(tastes):
        if taste in thinned:
            parcels[:, place] *= thinned[taste][subzones]
    return parcels


def _thinned(study: Study, tastes: Sequence[Taste]) -> dict[Taste, Floats]:
    assert study.demand is not None
    if len(study.demand.subzones) * len(study.sites) * len(tastes) <= _MANY_ENTRIES:
        return {}
    means = [category.distance for category in study.categories.values()]
    rare = [one for one in tastes if one.weight <= _RARE and one.distance >= _INDIFFERENT * means[one.category]]
    # Golden steps give each taste other subzones.
    return {
        taste: _systematic_sample(study.demand.parcels[:, taste.category], study.demand.zone, 0.618034 * turn % 1)
        for turn, taste in enumerate(rare, 1)
    }


def _systematic_sample(parcels: Floats, zone: Indices, offset: float) -> Floats:
    """Factors (A,) that put each zone's parcels on a few of its subzones, which are drawn by their parcels."""
    total = np.bincount(zone, parcels)
    draws = np.ceil(np.bincount(zone, parcels > 0) / _THINNING)
    parcels_a_draw = (total / np.maximum(draws, 1.0))[zone]
    progress = np.cumsum(np.divide(parcels, parcels_a_draw, np.zeros(len(zone)), where=parcels > 0))
    times_drawn = np.diff(np.floor(progress + offset), prepend=0.0)
    return np.divide(times_drawn * parcels_a_draw, parcels, np.zeros(len(zone)), where=parcels > 0)


def share_tastes(known: Study, study: Study) -> None:
    """Spare `study` the fitting. Its customers must be those of `known`, but for a factor on all parcels."""
    if known in _known:
        _known[study] = _known[known]


def _rules(study: Study, index: int, category: Category) -> tuple[QuadratureRule, QuadratureRule]:
    """The rule to use, and a finer one."""
    assert study.demand is not None
    parcels = study.demand.parcels[:, index]
    if not category.distance_sd or not parcels.any():
        fixed = QuadratureRule(np.array([category.distance]), np.ones(1))
        return fixed, fixed
    market = study.with_rivals
    plans = list(_trial_plans(len(study.sites), len(market.sites)))
    subzones, trial_parcels = _trial_subzones(parcels, max(_FEWEST_SUBZONES, _TRIAL_CELLS // sum(map(len, plans))))
    distance = np.concatenate([distance_block(market, subzone, subzone + 1) for subzone in subzones])
    travel = distance_term(distance, study.choice.distance_term)
    longest_travel = float(travel.max(where=travel < np.inf, initial=0.0))
    grid = _grid(study, category, longest_travel, _GRID_NODES)
    tastes = [Taste(index, 1.0, coefficient) for coefficient in grid.distance]
    demands = []
    for plan in plans:
        advantages = over_home(market, tastes, distance[:, plan], plan)
        chances = (choices(advantage, 1.0).of_sites[:, plan < len(study.sites)] for advantage in advantages)
        demands.append(np.array([_figures(one * trial_parcels[:, None]) for one in chances]))
        demands[-1] /= max(float(grid.weight @ demands[-1][:, 0]), 1e-100)
    entries_a_node = int(np.count_nonzero(parcels)) * len(study.sites)
    figures = np.hstack(demands) / math.sqrt(len(plans))
    if _GRID_NODES * entries_a_node <= _CHEAP_ENTRIES and _has_steps(grid, figures):
        # A fitted rule would match only the trial plans' own steps.
        nodes = min(_MOST_GRID_NODES, _CHEAP_ENTRIES // entries_a_node)
        return _grid(study, category, longest_travel, nodes), _grid(study, category, longest_travel, 3 * nodes + 1)
    return _fitted_rules(grid, figures, entries_a_node)


def _has_steps(grid: QuadratureRule, demands: Floats) -> bool:
    """Whether a grid of half the nodes gives other demands, as it does where customers leave little to chance."""
    halved = grid.weight[::2] @ demands[::2] / grid.weight[::2].sum()
    return bool(np.linalg.norm(halved - grid.weight @ demands) > _TOLERANCE)


def _figures(flows: Floats) -> Floats:
    """What a rule must get right of a plan's flows (subzones, sites): their sum, and each site's.

    A few sums by site would be matched by luck, so a small study adds the flows themselves.
    """
    by_site = flows.sum(axis=0)
    return np.concatenate([[by_site.sum()], by_site, flows.ravel() if flows.size <= _FEW_FLOWS else []])


def _trial_plans(ours: int, with_rivals: int) -> Iterator[Offsets]:
    """Random sites beside the rivals, from all of them down to a few."""
    random = np.random.default_rng(0)
    for size in np.geomspace(ours, max(1, ours / 16), _TRIAL_PLANS if ours < 50 else 5):
        chosen = random.choice(ours, round(size), replace=False)
        yield np.append(np.sort(chosen), np.arange(ours, with_rivals))


def _trial_subzones(parcels: Floats, most: int) -> tuple[Offsets, Floats]:
    """A systematic sample by parcels, and what each subzone in it stands for."""
    if np.count_nonzero(parcels) <= most:
        return np.flatnonzero(parcels), parcels[parcels > 0]
    picks = np.cumsum(parcels).searchsorted((np.arange(most) + 0.5) / most * parcels.sum())
    subzones, times = np.unique(picks, return_counts=True)
    return subzones, times.astype(np.float64)


def _grid(study: Study, category: Category, longest_travel: float, nodes: int) -> QuadratureRule:
    """The trapezoid rule, which converges very fast for a smooth function under a normal density."""
    normal = np.linspace(-_GRID_DEVIATIONS, _GRID_DEVIATIONS, nodes)
    if study.choice.mixing == "lognormal":
        variance = math.log1p((category.distance_sd / category.distance) ** 2)
        coefficient = category.distance * np.exp(math.sqrt(variance) * normal - variance / 2)
        weight = np.exp(-(normal**2) / 2)
        return QuadratureRule(coefficient, weight / weight.sum())
    steepness = longest_travel / study.choice.scale

    def stretched(deviate: Floats) -> Floats:
        """Even steps in this are short where the coefficient is near 0."""
        return deviate + np.arcsinh(steepness * (category.distance + category.distance_sd * deviate))

    wanted = np.linspace(stretched(normal)[0], stretched(normal)[-1], nodes)
    normal = np.zeros(nodes)
    for halving in range(1, 54):
        normal += np.sign(wanted - stretched(normal)) * _GRID_DEVIATIONS / 2**halving
    coefficient = category.distance + category.distance_sd * normal
    slope = 1 + steepness * category.distance_sd / np.hypot(1.0, steepness * coefficient)
    weight = np.exp(-(normal**2) / 2) / slope
    return QuadratureRule(coefficient, weight / weight.sum())


def _fitted_rules(grid: QuadratureRule, demands: Floats, entries_a_node: int) -> tuple[QuadratureRule, QuadratureRule]:
    """The smallest rule that integrates `demands` (nodes of the grid, any) well enough, and a far better one."""
    from scipy.optimize import nnls

    # Coordinates in which the first columns matter most. The constant one makes the weights sum to 1.
    centred = demands - grid.weight @ demands
    axes = np.linalg.svd(centred * np.sqrt(grid.weight)[:, None], full_matrices=False)[2]
    moments = np.column_stack([np.ones(len(centred)), centred @ axes[: 2 * _NODE_COUNTS[-1]].T])
    exact = grid.weight @ moments
    usual = None
    for count in _NODE_COUNTS:
        # Scaled, so that likely nodes are picked first.
        scale = np.sqrt(grid.weight)
        weight = scale * nnls((moments[:, :count] * scale[:, None]).T, exact[:count], maxiter=100 * _GRID_NODES)[0]
        place = np.flatnonzero(weight).astype(np.float64)
        error = float(np.linalg.norm(weight @ moments - exact))
        weight = weight[weight > 0]
        is_cheap = count * entries_a_node <= _CHEAP_ENTRIES
        if usual is None and not is_cheap and error > _TOLERANCE:
            place, weight, error = _moved_nodes(moments, exact, place, weight)
        rule = QuadratureRule(_between(grid.distance, place), weight / weight.sum())
        if usual is None and error <= (_FINE_TOLERANCE if is_cheap else _TOLERANCE):
            usual = rule
            if is_cheap:
                return usual, grid
        elif usual is not None and error <= _TOLERANCE / 20:
            return usual, rule
    return usual or (grid if is_cheap else rule), grid


def _moved_nodes(moments: Floats, exact: Floats, place: Floats, weight: Floats) -> tuple[Floats, Floats, float]:
    """Nodes that may lie between those of the grid need be only about half as many. Return them and their error."""
    from scipy.interpolate import CubicSpline
    from scipy.optimize import least_squares

    count = len(place)
    spline = CubicSpline(np.arange(len(moments)), moments[:, : 6 * count])
    wanted = exact[: 6 * count]

    def residuals(values: Floats) -> Floats:
        return np.exp(values[count:]) @ spline(values[:count]) - wanted

    def jacobian(values: Floats) -> Floats:
        weights = np.exp(values[count:, None])
        return np.vstack([weights * spline(values[:count], 1), weights * spline(values[:count])]).T

    bounds = np.repeat([[0.0, -np.inf], [len(moments) - 1.0, 0.1]], count, axis=1)
    start = np.clip(np.append(place, np.log(weight)), *bounds)
    steps = np.repeat([10.0, 1.0], count)
    best = least_squares(residuals, start, jacobian, bounds, x_scale=steps, gtol=1e-12, max_nfev=100).x
    weight = np.exp(best[count:])
    error = np.linalg.norm(weight @ _between(moments, best[:count]) - exact)
    return best[:count], weight, float(error)


def _between(values: Floats, place: Floats) -> Floats:
    from scipy.interpolate import CubicSpline

    return np.asarray(CubicSpline(np.arange(len(values)), values)(place))
