"""Choice probabilities and true savings of small studies, from formulas that share no code with the package."""

import itertools
import math

import numpy as np

from .instances import _site_saving


def mean_utilities(study):
    """Distances (A, D), and for each category its settings and the mean utilities (A, D + 1), home last."""
    distance = np.linalg.norm(study.demand.coordinates[:, None] - study.sites.coordinates, axis=2)
    term = np.log(1 + distance) if study.choice.distance_term == "log" else distance
    means = []
    for category in study.categories.values():
        extra = sum(weight * study.sites.attributes[name] for name, weight in category.attributes.items())
        sites = np.where(distance <= (study.choice.max_distance or math.inf), category.distance * term + extra, -np.inf)
        means.append(np.column_stack([sites, np.full(len(sites), category.home)]))
    return distance, term, means


def _logit(utility):
    odds = np.exp(utility - utility.max(axis=1, keepdims=True))
    return odds / odds.sum(axis=1, keepdims=True)


def _nested(utility, dissimilarity, nests):
    shares, total = np.zeros(utility.shape), 0
    for nest in set(nests):
        members = np.array(nests) == nest
        odds = np.exp(utility[:, members] / dissimilarity.get(nest, 1))
        within = odds.sum(axis=1, keepdims=True)
        weight = within ** dissimilarity.get(nest, 1)
        shares[:, members] = weight * odds / np.where(within > 0, within, 1)
        total += weight
    return shares / total


def probabilities(study, is_open):
    """(A, K, D): the chance that a customer picks each site. Integrals are by Gauss-Hermite quadrature."""
    choice, (_, term, means) = study.choice, mean_utilities(study)
    nodes, weights = np.polynomial.hermite_e.hermegauss(40)
    weights, shares = weights / weights.sum(), []
    for category, mean in zip(study.categories.values(), means, strict=True):
        utility = np.where(np.append(is_open, True), mean / choice.scale, -np.inf)
        if choice.model == "logit":
            share = _logit(utility)
        elif choice.site_nest is not None:
            share = _nested(utility, {"sites": choice.site_nest}, ["sites"] * len(study.sites) + ["(home)"])
        elif choice.model == "nested_logit":
            share = _nested(utility, choice.nests, [*study.sites.types, "(home)"])
        elif choice.model == "mixed_logit":
            spread = math.sqrt(math.log(1 + (category.distance_sd / category.distance) ** 2))
            tastes = {
                "normal": category.distance + category.distance_sd * nodes,
                "lognormal": -np.exp(math.log(-category.distance) - spread**2 / 2 + spread * nodes),
            }[choice.mixing]
            slope = np.column_stack([term, np.zeros(len(term))]) / choice.scale
            share = sum(
                w * _logit(utility + (t - category.distance) * slope) for t, w in zip(tastes, weights, strict=True)
            )
        else:
            from scipy.special import ndtr

            share = np.zeros(utility.shape)
            for d in np.flatnonzero(is_open):
                others = np.delete(utility, d, axis=1)
                share[:, d] = ndtr(utility[:, d, None, None] + nodes - others[:, :, None]).prod(axis=1) @ weights
        shares.append(share[:, :-1])
    return np.stack(shares, axis=1)


def expected_demand(study, is_open):
    """(D, Z)."""
    by_subzone = (probabilities(study, is_open) * study.demand.parcels[:, :, None]).sum(axis=1)
    return by_subzone.T @ (study.demand.zone[:, None] == np.arange(len(study.zones)))


def true_saving(study, levels):
    """The saving of these levels (-1 is closed) under the choice model; None if a site misses its minimum."""
    demand = expected_demand(study, np.array(levels) >= 0)
    savings = [_site_saving(study, site, level, demand[site]) for site, level in enumerate(levels) if level >= 0]
    return None if None in savings else sum(savings)


def true_savings(study):
    """The saving of every feasible set of open sites at its best levels, for a study without limits."""
    savings = {}
    for is_open in itertools.product((False, True), repeat=len(study.sites)):
        demand, levels = expected_demand(study, np.array(is_open)), range(study.sites.capacity.shape[1])
        options = [[_site_saving(study, d, level, demand[d]) for level in levels] for d in np.flatnonzero(is_open)]
        best = [max((saving for saving in site if saving is not None), default=None) for site in options]
        if None not in best:
            savings[is_open] = sum(best)
    return savings


def levels_of(result):
    return (result.sites["level"] - 1).tolist()
