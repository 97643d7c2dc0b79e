"""The synthetic studies of the paper's Experimental Setup."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
import pandas as pd
from pydantic import Field, ValidationError

from ...arrays import Floats
from ...errors import InputError
from ..faults import quoted, suggestion
from ..frames import study_from_frames
from ..limits import MAX_NUMBER, MAX_ROWS
from ..schema import NonNegative, Positive, Section
from ..settings import plain
from ..study import Study
from .writing import check_unused, study_files, write_new_folder

SIDE = 30.0
MAX_CUSTOMERS = 10_000_000
_TYPES = ("store", "regular", "modular")
_CATEGORIES = ("keen", "reluctant")
_KEEN_SHARE = 0.25

_LARGE = {"customers": 100_000, "zones": 16, "capacity": 550.0}
PRESETS: dict[str, dict[str, Any]] = {
    "uncertainty": {},
    "s-class": _LARGE | {"subzones": 144},
    "z-class": _LARGE | {"subzones": 384, "zones": 32},
    "a-class": _LARGE | {"subzones": 192},
    "d-class": _LARGE | {"subzones": 256, "sites": 21},
}


class _Recipe(Section):
    """The defaults are those of the paper's study of uncertainty."""

    sites: Annotated[int, Field(ge=1, le=MAX_ROWS["sites"])] = 15
    zones: Annotated[int, Field(ge=1, le=MAX_ROWS["zones"])] = 4
    subzones: Annotated[int, Field(ge=1, le=MAX_ROWS["demand"] // len(_CATEGORIES))] = 64
    customers: Annotated[int, Field(ge=1, le=MAX_CUSTOMERS)] = 4000
    distribution: Literal["uniform", "centred"] = "uniform"
    capacity: Annotated[Positive, Field(le=MAX_NUMBER / 6)] = 20.0
    alpha: Annotated[float, Field(lt=0)] = -0.1
    scale: Positive = 1.0
    scenarios: Annotated[int, Field(ge=1)] = 50
    cost_rate: NonNegative = 0.1
    seed: Annotated[int, Field(ge=0, lt=2**63)] = 0


def generate_study(
    folder: str | Path | None = None,
    *,
    preset: str | None = None,
    sites: int | None = None,
    zones: int | None = None,
    subzones: int | None = None,
    customers: int | None = None,
    distribution: str | None = None,
    capacity: float | None = None,
    alpha: float | None = None,
    scale: float | None = None,
    scenarios: int | None = None,
    cost_rate: float | None = None,
    seed: int | None = None,
) -> Study:
    """Make one of the paper's synthetic studies. An option left as None takes the preset's value.

    Args:
        folder: A new or empty folder to write it to, if any.
        preset: "uncertainty" (the default), "s-class", "z-class", "a-class" or "d-class".
        sites: The number of candidates.
        zones: The number of zones.
        subzones: Their total number, a multiple of `zones`.
        customers: The number of customers in all.
        distribution: Of customers over the map: `uniform` or `centred`.
        capacity: Of each site.
        alpha: The first category's distance coefficient.
        scale: The paper's β, the scale of the random term.
        scenarios: The size of the study's sample.
        cost_rate: The cost of home delivery for each unit of distance.
        seed: Fixes the layout, and is also the seed of the choice model.
    """
    options = {
        "sites": sites,
        "zones": zones,
        "subzones": subzones,
        "customers": customers,
        "distribution": distribution,
        "capacity": capacity,
        "alpha": alpha,
        "scale": scale,
        "scenarios": scenarios,
        "cost_rate": cost_rate,
        "seed": seed,
    }
    recipe = _recipe(preset, plain(options))
    target = None if folder is None else Path(folder).expanduser()
    if target is not None:
        check_unused(target)
    # Streams of their own keep the sites in place whatever the customers, and the reverse.
    site_stream, customer_stream = np.random.default_rng(recipe.seed).spawn(2)
    tables = {"sites": _sites(recipe, site_stream), **_zones_and_demand(recipe, customer_stream)}
    settings = _settings(recipe, preset)
    study = study_from_frames(**tables, **settings)  # type: ignore[arg-type]
    if target is not None:
        command = " ".join(f"--{key.replace('_', '-')} {value}" for key, value in recipe.model_dump().items())
        write_new_folder(
            target, study_files(settings, tables, f"Synthetic. Made by: cdp-benders generate DIR {command}")
        )
    return study


def _recipe(preset: str | None, given: dict[str, Any]) -> _Recipe:
    if preset is not None and preset not in PRESETS:
        raise InputError(f"unknown preset {quoted(preset)}{suggestion(str(preset), PRESETS)}")
    try:
        recipe = _Recipe.model_validate(PRESETS[preset or "uncertainty"] | given)
    except ValidationError as error:
        causes = (f"{e['loc'][0]} = {e['input']!r}: {e['msg'].replace('Input should', 'must')}" for e in error.errors())
        raise InputError("; ".join(causes)) from error
    if preset == "d-class" and "capacity" not in given:
        # The same total capacity as the 15 sites of the other classes.
        recipe = recipe.model_copy(update={"capacity": float(round(recipe.capacity * 15 / recipe.sites))})
    if recipe.subzones % recipe.zones:
        enough = math.ceil(recipe.subzones / recipe.zones) * recipe.zones
        if "subzones" in given:
            raise InputError(
                f"subzones = {recipe.subzones} is the total count and must be a multiple of zones = {recipe.zones}, "
                f"such as {enough}"
            )
        recipe = recipe.model_copy(update={"subzones": enough})
    return recipe


def _settings(recipe: _Recipe, preset: str | None) -> dict[str, Any]:
    size = recipe.capacity
    levels = [size, 2 * size, 3 * size]
    return {
        "name": f"Synthetic{f' ({preset})' if preset else ''}: {recipe.sites} sites, {recipe.subzones} subzones",
        "choice": {
            "model": "logit",
            "scale": recipe.scale,
            "scenarios": recipe.scenarios,
            "seed": recipe.seed,
            "metric": "manhattan",
        },
        "categories": {"keen": {"distance": recipe.alpha}, "reluctant": {"distance": 5 * recipe.alpha}},
        "site_types": {
            "store": {"capacity": size, "min_demand": size / 2, "cost_factor": 0.9},
            "regular": {"capacity": size, "fixed_cost": 2 * size, "cost_factor": 0.8},
            "modular": {"capacity": levels, "fixed_cost": [2 * level for level in levels], "cost_factor": 0.8},
        },
    }


def _sites(recipe: _Recipe, stream: np.random.Generator) -> pd.DataFrame:
    x, y = stream.uniform(0, SIDE, (recipe.sites, 2)).round(4).T
    numbers = range(recipe.sites)
    return pd.DataFrame(
        {"site": [f"s{n + 1}" for n in numbers], "type": [_TYPES[n % 3] for n in numbers], "x": x, "y": y}
    )


def _most_square(cells: int) -> tuple[int, int]:
    """The shorter and the longer side of the most nearly square grid."""
    shorter = next(side for side in range(math.isqrt(cells), 0, -1) if cells % side == 0)
    return shorter, cells // shorter


def _customers(recipe: _Recipe, stream: np.random.Generator) -> tuple[Floats, np.ndarray]:
    """Each customer's place and category."""
    points = stream.uniform(0, SIDE, (recipe.customers, 2))
    category = (stream.permutation(recipe.customers) >= round(_KEEN_SHARE * recipe.customers)).astype(np.int64)
    if recipe.distribution == "centred":
        half = recipe.customers // 2
        points[:half] = stream.normal(SIDE / 2, 3, (half, 2)).clip(0, SIDE)
    return points, category


def _zones_and_demand(recipe: _Recipe, stream: np.random.Generator) -> dict[str, pd.DataFrame]:
    # Shapes are (across, up). A zone is cut most often along its longer side, to keep subzones near square.
    zone_shape = np.array(_most_square(recipe.zones)[::-1])
    inner_shape = np.array(_most_square(recipe.subzones // recipe.zones))
    shape = zone_shape * inner_shape
    zone_cells = np.indices(tuple(zone_shape)).reshape(2, -1).T
    cells = (zone_cells[:, None] * inner_shape + np.indices(tuple(inner_shape)).reshape(2, -1).T).reshape(-1, 2)

    points, category = _customers(recipe, stream)
    across, up = np.minimum((points / SIDE * shape).astype(np.int64), shape - 1).T
    counts = np.bincount((across * shape[1] + up) * 2 + category, minlength=2 * recipe.subzones).reshape(*shape, 2)

    zone_ids = [f"z{number + 1}" for number in range(recipe.zones)]
    from_depot = np.hypot(*((zone_cells + 0.5) * SIDE / zone_shape).T)
    x, y = ((cells + 0.5) * SIDE / shape).round(6).repeat(2, axis=0).T
    demand = {
        "subzone": np.repeat([f"a{number + 1}" for number in range(recipe.subzones)], 2),
        "zone": np.repeat(zone_ids, 2 * inner_shape.prod()),
        "category": _CATEGORIES * recipe.subzones,
        "x": x,
        "y": y,
        "parcels": counts[cells[:, 0], cells[:, 1]].ravel(),
    }
    zones = {"zone": zone_ids, "home_cost": recipe.cost_rate * from_depot}
    return {"zones": pd.DataFrame(zones), "demand": pd.DataFrame(demand)}
