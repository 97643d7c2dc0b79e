"""Given distances against straight lines, in a town of 60 subzones and 12 sites."""

import numpy as np
import pandas as pd
import pytest

from cdp_benders import study_from_frames

RNG = np.random.default_rng(4)
HOMES = RNG.uniform(0, 8, (60, 2))  # km
SITES = np.vstack([HOMES[0] + 0.01, HOMES[1] + [0, 0.2], RNG.uniform(0, 8, (10, 2))])
LINES = np.linalg.norm(HOMES[:, None] - SITES, axis=2)
ROUTES = LINES * RNG.uniform(1.1, 1.7, LINES.shape)
ACROSS = (HOMES[:, 1] > HOMES[1, 1] + 0.1)[:, None] != (SITES[:, 1] > HOMES[1, 1] + 0.1)


def doubts(matrix, unit=None):
    def placed(points):
        return pd.DataFrame({"lat": points[:, 0] / 111.2, "lon": 30 + points[:, 1] / 111.2})

    home, site = np.indices(matrix.shape).reshape(2, -1) + 1
    study = study_from_frames(
        sites=placed(SITES),
        demand=placed(HOMES),
        distances=pd.DataFrame({"subzone": home, "site": site, "distance": matrix.ravel()}),
        categories={"all": {"distance": -1e-4}},
        defaults={"zones": {"home_cost": 4}, "demand": {"parcels": 5}, "sites": {"capacity": 9, "cost_factor": 0.5}},
        files={"distances": {"unit": unit}},
    )
    return [warning for warning in study.warnings if warning.startswith("the distances frame")]


def changed(pairs, value):
    matrix = ROUTES.copy()
    matrix[pairs] = value
    return matrix


LEGITIMATE = {
    "km": (ROUTES, "km"),
    "feet": (ROUTES * 3281, "ft"),
    "unstated metres": (ROUTES * 1000, None),
    "hours": (ROUTES / 40, None),
    "whole minutes by car": (np.floor(ROUTES * 1.5), None),
    "transit": (np.minimum(12 * ROUTES, RNG.uniform(10, 30, LINES.shape) + LINES), None),
    "a ferry": (12 * ROUTES + 45 * ACROSS, None),
    "a far bridge": (ROUTES + 15 * ACROSS, "km"),
    "an island": (changed(ACROSS, np.nan), "km"),
    "a cut-off": (changed(ROUTES + 15 * ACROSS > 3, np.nan), "km"),
    "a railway between neighbours": (changed((ROUTES > 2) | (LINES < 0.02), np.nan), "km"),
    "the nearest three": (changed(ROUTES.argsort().argsort() > 2, np.nan), "km"),
    "nothing within a zone": (changed((LINES.argmin(axis=0), range(12)), 0), "km"),
    "homes off their centroid": (np.linalg.norm((HOMES + RNG.normal(0, 0.5, (60, 2)))[:, None] - SITES, axis=2), "km"),
}
MISREAD = {
    "all zero": (0 * ROUTES, None, "most distances are 0"),
    "km called metres": (ROUTES, "m", "check unit"),
    "metres called km": (ROUTES * 1000, "km", "check unit"),
    "ranks for sites": (np.sort(ROUTES), None, "mixed up"),
    "subzones in another order": (ROUTES[::-1], "km", "mixed up"),
    "zero for no route": (changed((slice(None), 5), 0), None, "and site '6' lie"),
    "a site off the map": (changed((slice(None), 5), 0.3), "km", "shorter than a route can be"),
    "one spot": (changed((0, 0), np.nan), "km", "such as subzone '1' and site '1'"),
    "one vertex": (changed((1, 1), np.nan), None, "such as subzone '2' and site '2'"),
}


@pytest.mark.parametrize("name", LEGITIMATE)
def test_a_legitimate_table_passes(name):
    assert doubts(*LEGITIMATE[name]) == []


@pytest.mark.parametrize("name", MISREAD)
def test_a_misread_table_gets_one_warning(name):
    matrix, unit, expected = MISREAD[name]
    (warning,) = doubts(matrix, unit)
    assert expected in warning
