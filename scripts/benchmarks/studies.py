"""The studies that are measured. Each is built from plain arguments, so that a fresh process can build it."""

import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np
import pandas as pd

import cdp_benders

# Changes to the Montreal studies, so that nothing is tuned on one file.
VARIATIONS = {
    "as given": {},
    "stores at half the fee": {"site_types.store.handling_cost": 0.5},
    "scale 0.15": {"choice.scale": 0.15},
    "scale 0.5": {"choice.scale": 0.5},
    "dearer modular lockers": {"site_types.modular.fixed_cost": [70, 130, 180]},
    "at most 12 sites": {"limits.max_sites": 12},
    "budget 3000": {"limits.budget": 3000},
    "types shuffled": {},
}

MIXED = {"choice.model": "mixed_logit", "categories.keen.distance_sd": 0.75, "categories.reluctant.distance_sd": 1.25}
CHOICE_MODELS = {
    "site_nest 0.5": {"choice.model": "nested_logit", "choice.site_nest": 0.5},
    "lognormal mixing": MIXED,
    "normal mixing": MIXED | {"choice.mixing": "normal"},
}

RULES = [
    {"where": {"type": "store"}, "at_most": 40},
    {"where": {"type": "locker"}, "apart": 0.2},
    {"cover": 0.42, "within": 0.5},
]

SHOP_VARIATIONS = {
    "scale 1.5": {"choice.scale": 1.5},
    "stores need 120": {"site_types.store.min_demand": 120},
    "at most 100 sites": {"limits.max_sites": 100},
    "budget 5000": {"limits.budget": 5000},
}


def paper(**settings: object) -> cdp_benders.Study:
    return cdp_benders.generate_study(**{"scale": 1.0, "scenarios": 50, **settings})


def montreal(folder: Path, variation: str = "as given") -> cdp_benders.Study:
    study = cdp_benders.read_study(folder, overrides=(VARIATIONS | SHOP_VARIATIONS | CHOICE_MODELS)[variation])
    if variation != "types shuffled":
        return study
    sites = study.sites
    order = np.random.default_rng(0).permutation(len(study.sites))
    return replace(study, sites=replace(sites, coordinates=sites.coordinates[order]))


def with_rules(folder: Path, rules: list[dict]) -> cdp_benders.Study:
    return cdp_benders.read_study(folder, overrides={"rules": rules})


def listed_twice(folder: Path) -> cdp_benders.Study:
    """Each address as a store and as a locker, of which one may open."""
    sites = pd.read_csv(folder / "sites.csv").assign(address=lambda table: table["site"])
    both = pd.concat(sites.assign(type=kind, site=sites["site"] + f" {kind}") for kind in ("store", "locker"))
    with tempfile.TemporaryDirectory() as scratch:
        both.to_csv(Path(scratch, "sites.csv"), index=False)
        changes = {"data.sites": Path(scratch, "sites.csv"), "rules": [{"per": "address", "at_most": 1}]}
        return cdp_benders.read_study(folder, overrides=changes)


def region(**sizes: int) -> cdp_benders.Study:
    return cdp_benders.study_from_frames(**region_frames(**sizes))


def region_frames(sites: int = 2000, subzones: int = 50_000, scenarios: int = 20, seed: int = 0) -> dict:
    """Towns scattered over a square, with the costs of the paper's case study. Few sites are near any customer."""
    rng = np.random.default_rng(seed)
    side = 5.0 * np.sqrt(sites)
    towns = max(1, sites // 20)
    centres = rng.uniform(0, side, (towns, 2))
    sizes = rng.lognormal(0, 0.6, towns)

    def scatter(count: int) -> np.ndarray:
        town = rng.choice(towns, count, p=sizes / sizes.sum())
        return np.clip(centres[town] + rng.normal(0, 4, (count, 2)) * np.sqrt(sizes[town, None]), 0, side)

    places = scatter(sites)
    homes = scatter(subzones)
    cells, zone = np.unique(homes // 6, axis=0, return_inverse=True)
    home_cost = 2.2 + 2.5 * np.hypot(*(6 * cells + 3 - side / 2).T) / side
    return dict(  # noqa: C408
        sites=pd.DataFrame(places, columns=["x", "y"]).assign(
            site=[f"s{d}" for d in range(sites)], type=np.resize(["store", "regular", "modular"], sites)
        ),
        demand=pd.DataFrame(homes, columns=["x", "y"]).assign(
            subzone=[f"a{a}" for a in range(subzones)],
            zone=[f"z{z}" for z in zone.ravel()],
            parcels=rng.uniform(0.5, 1.5, subzones) * 1500 * sites / subzones,
        ),
        zones=pd.DataFrame({"zone": [f"z{z}" for z in range(len(cells))], "home_cost": home_cost}),
        choice={"scale": 0.25, "scenarios": scenarios, "metric": "manhattan"},
        categories={"keen": {"share": 0.3, "distance": -0.12}, "reluctant": {"share": 0.7, "distance": -0.25}},
        site_types={
            "store": {"capacity": 600, "min_demand": 300, "cost_factor": 0.7, "handling_cost": 0.7},
            "regular": {"capacity": 1200, "fixed_cost": 500, "cost_factor": 0.7},
            "modular": {"capacity": [148, 296, 444], "fixed_cost": [31, 62, 93], "cost_factor": 0.7},
        },
    )
