"""Measure how often the interval of `validate` covers the true gap, on logit studies small enough to enumerate."""

import sys
from dataclasses import replace
from pathlib import Path

import numpy as np

import cdp_benders

sys.path.insert(0, str(Path(__file__).resolve().parents[1]))
from tests.expectation import expected_demand, true_saving, true_savings
from tests.instances import map_study

STUDIES = 25
SEEDS = 4


def on_edge(study: cdp_benders.Study) -> cdp_benders.Study:
    """The hard case: the best plan's sites are exactly full, and its stores only just meet their minimum."""
    savings = true_savings(study)
    sites = study.sites
    best = np.array(max(savings, key=savings.get))
    demand = expected_demand(study, best).sum(axis=1)
    capacity = np.where(best[:, None] & (sites.capacity > demand[:, None]), demand[:, None], sites.capacity)
    edge = 0.999 * np.minimum(demand, capacity.max(axis=1))
    minimum = np.where(best & (sites.min_demand > 0), edge, sites.min_demand)
    return replace(study, sites=replace(sites, capacity=capacity, min_demand=minimum))


def measure(scenarios: int, hard: bool) -> str:
    limits = []
    for instance in range(STUDIES):
        study = map_study(instance, sites=6, subzones=10, scenarios=scenarios)
        study = on_edge(study) if hard else study
        optimum = max(true_savings(study).values())
        for seed in range(SEEDS):
            found = cdp_benders.validate(study, seed=seed, gap=0, threads=1)
            saving = true_saving(study, found.result._plan.levels)
            if saving is not None:
                limits.append((found.gap_low, optimum - saving, found.gap_high))
    low, gap, high = np.array(limits).T
    covered = (low <= gap + 1e-7) & (gap <= high + 1e-7)
    cells = len(gap), (gap > 1e-7).sum(), covered.sum(), f"{gap.mean():.1f}", f"{high.mean():.1f}"
    return " | ".join(map(str, ("| On the edge" if hard else "| Random", scenarios, *cells))) + " |"


if __name__ == "__main__":
    print("| Studies | Scenarios | Runs | With a gap | Covered | Mean gap | Mean upper limit |")
    for hard in (False, True):
        for scenarios in (5, 50):
            print(measure(scenarios, hard), flush=True)
