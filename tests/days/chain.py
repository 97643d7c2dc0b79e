"""What a site serves and saves on random days, by an exact chain on each waiting parcel's day of collection."""

import itertools
import math
from functools import cache

import numpy as np
from scipy.stats import poisson


@cache
def _moves(size, collection):
    """The states, and for each number of parcels taken the chance of going from one state to another."""
    nights = len(collection) - 1
    states = [state for state in itertools.product(range(size + 1), repeat=nights) if sum(state) <= size]
    moves = np.zeros((size + 1, len(states), len(states)))
    for number, state in enumerate(states):
        for split in itertools.product(range(size - sum(state) + 1), repeat=nights + 1):
            if sum(split) + sum(state) <= size:
                chance = math.prod(
                    share**count / math.factorial(count) for share, count in zip(collection, split, strict=True)
                )
                after = tuple(np.add((*state[1:], 0), split[1:]))
                moves[sum(split), number, states.index(after)] += chance * math.factorial(sum(split))
    return size - np.sum(states, axis=1), moves


def served_a_period(size, demand, collection, weekdays):
    room, moves = _moves(size, collection)
    taken = np.arange(size + 1)[:, None]
    steps, means = [], []
    for mean in demand * np.array(weekdays) / sum(weekdays):
        chance = np.where(taken < room, poisson.pmf(taken, mean), poisson.sf(taken - 1, mean) * (taken == room))
        steps.append(np.einsum("ks,kst->st", chance, moves))
        means.append((chance * taken).sum(axis=0))
    cycle = np.linalg.multi_dot([np.eye(len(room)), *steps])
    state = np.linalg.matrix_power(cycle, 256)[0]
    served = 0.0
    for step, mean in zip(steps, means, strict=True):
        served += state @ mean
        state = state @ step
    return served


def day_saving(study, site, level, demand):
    """As `instances._site_saving`. `demand` is that of a mean period."""
    sites, operations = study.sites, study.operations
    if math.isinf(sites.fixed_cost[site, level]):
        return None
    size, total = int(sites.compartments[site, level]), max(demand.sum(), 1e-100)
    seasons = [(one.periods, one.demand) for one in operations.seasons] or [(1, 1)]
    weights, factors = np.array(seasons, float).T
    rhythm = tuple(operations.collection), operations.weekdays or [1] * operations.days
    totals = total * factors / np.average(factors, weights=weights)
    served = np.average([served_a_period(size, own, *rhythm) for own in totals], weights=weights)
    if served < sites.min_demand[site]:
        return None
    zones = np.arange(len(demand))
    saving = demand @ (study.zones.home_cost - study.parcel_cost(np.full(len(zones), site), zones)) / total
    return served * saving - operations.turn_away_cost * (total - served) - sites.fixed_cost[site, level]
