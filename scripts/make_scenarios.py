"""Write the bundled studies: python scripts/make_scenarios.py [FOLDER]. The same seeds give the same files."""

import sys
from pathlib import Path

import numpy as np
import pandas as pd

from cdp_benders import study_from_frames
from cdp_benders.choice.population import Population
from cdp_benders.runtime.files import replacing
from cdp_benders.study.distances import EARTH_RADIUS_KM
from cdp_benders.study.synthetic.writing import study_files

KM_PER_DEGREE = np.radians(EARTH_RADIUS_KM)
TRIAL = pd.DataFrame(
    {"opened": ["2025-03-03"] * 5 + ["2025-03-31"] * 2, "closed": "2025-04-27"},
    index=["bakery", "bookshop", "pharmacy", "station", "town-hall", "pool", "retail-park"],
)


def paper_example() -> dict[str, bytes]:
    # The paper gives choice shares. In z1, A draws 35% alone and 30% beside B, so 5% rank B above A;
    # B draws 20% alone and 15% beside A, so 5% rank A above B. Each zone has 500 parcels.
    percent = [
        ("z1", "A", 25),
        ("z1", "A>B", 5),
        ("z1", "B>A", 5),
        ("z1", "B", 10),
        ("z1", "", 55),
        ("z2", "B", 5),
        ("z2", "", 95),
    ]
    rankings = pd.DataFrame(percent, columns=["zone", "ranking", "parcels"])
    rankings["parcels"] *= 5
    tables = {
        "sites": pd.DataFrame({"site": ["A", "B"], "capacity": [90, 130], "fixed_cost": [170, 200]}),
        "zones": pd.DataFrame({"zone": ["z1", "z2"], "home_cost": [5, 6]}),
        "rankings": rankings,
        "site_costs": pd.DataFrame({"site": list("AABB"), "zone": ["z1", "z2"] * 2, "cost": [3.25, 3.25, 3.5, 3.5]}),
    }
    note = (
        "The Illustrative Example of Pinzon Ulloa, Metnani and Frejinger (arXiv 2411.04200).\n"
        "No site costs 5500, A alone 5512.5, both 5537.5, and B alone, the optimum, 5487.5."
    )
    return study_files({"name": "The paper's example: two zones, two lockers"}, tables, note)


def degrees(km: np.ndarray, lat: float, lon: float) -> dict[str, np.ndarray]:
    """Columns for points given in km east and north of a centre."""
    east, north = km.T / KM_PER_DEGREE
    return {"lat": (lat + north).round(5), "lon": (lon + east / np.cos(np.radians(lat))).round(5)}


def town() -> dict[str, bytes]:
    stream = np.random.default_rng(1)
    districts = pd.DataFrame(
        [
            ("Centre", 0.0, 0.0, 30, 34, 3.4),
            ("Station", 1.3, -0.6, 22, 30, 3.2),
            ("University", -1.2, 1.1, 20, 36, 3.8),
            ("Riverside", -1.5, -1.0, 18, 22, 4.0),
            ("Northfield", 0.7, 2.1, 18, 20, 4.4),
            ("Hillcrest", 3.0, 1.4, 12, 11, 5.2),
        ],
        columns=["zone", "east", "north", "blocks", "parcels", "home_cost"],
    )
    blocks = districts.loc[districts.index.repeat(districts["blocks"])]
    demand = {
        "subzone": [f"block-{number:03d}" for number in range(1, len(blocks) + 1)],
        "zone": blocks["zone"].to_numpy(),
        **degrees(stream.normal(blocks[["east", "north"]], 0.4), 48.0, 10.0),
        "parcels": stream.poisson(blocks["parcels"]),
    }
    sites = pd.DataFrame(
        [
            ("bakery", "Market Square bakery", "store", 0.1, 0.1, 0),
            ("bookshop", "Campus bookshop", "store", -1.1, 1.2, 0),
            ("pharmacy", "Northfield pharmacy", "store", 0.6, 2.0, 1),
            ("farm-shop", "Hillcrest farm shop", "store", 3.3, 1.7, 1),
            ("station", "Railway station", "regular", 1.2, -0.5, 1),
            ("town-hall", "Town hall", "regular", -0.2, -0.1, 0),
            ("retail-park", "Ring road retail park", "regular", 2.6, -1.6, 1),
            ("stadium", "Stadium", "regular", -2.4, 0.1, 1),
            ("residence", "Student residence", "modular", -1.3, 0.9, 0),
            ("pool", "Riverside pool", "modular", -1.4, -1.1, 1),
            ("school", "Northfield school", "modular", 0.9, 2.3, 0),
            ("cemetery", "South cemetery gate", "modular", 0.2, -2.6, 0),
        ],
        columns=["site", "name", "type", "east", "north", "parking"],
    )
    sites = sites.assign(**degrees(sites[["east", "north"]].to_numpy(), 48.0, 10.0))
    sites = sites.join(TRIAL, on="site")
    settings = {
        "name": "A synthetic town",
        "choice": {"model": "logit", "exact": True, "scale": 0.5, "scenarios": 100, "seed": 0, "metric": "euclidean"},
        "categories": {
            "walkers": {"share": 0.6, "distance": -1.5},
            "drivers": {"share": 0.4, "distance": -0.6, "home": 0.8, "attributes": {"parking": 0.5}},
        },
        "site_types": {
            "store": {"capacity": 200, "min_demand": 80, "cost_factor": 0.6, "handling_cost": 0.8},
            "regular": {"capacity": 300, "fixed_cost": 190, "cost_factor": 0.6},
            "modular": {"capacity": [60, 120, 180], "fixed_cost": [55, 90, 125], "cost_factor": 0.6},
        },
    }
    tables = {
        "sites": sites[["site", "name", "type", "lat", "lon", "parking", "opened", "closed"]],
        "zones": districts[["zone", "home_cost"]],
        "demand": pd.DataFrame(demand),
    }
    note = "Synthetic: every place and number is invented. Parcels and money are per week, and distances in km.\n"
    note += (
        "The dates in sites.csv are those of a trial of seven sites. synthetic-orders.csv has orders from that time,\n"
    )
    note += "drawn from the coefficients below."
    orders = trial_orders(tables, settings).to_csv(index=False, lineterminator="\n")
    return study_files(settings, tables, note) | {"synthetic-orders.csv": orders.encode()}


def trial_orders(tables: dict[str, pd.DataFrame], settings: dict, count: int = 5000) -> pd.DataFrame:
    """Each customer takes the best of home and the sites that were there that day."""
    study = study_from_frames(**tables, **settings)
    stream = np.random.default_rng(3)
    population = Population(study)
    row = stream.choice(len(population.parcels), count, p=population.parcels / population.parcels.sum())
    date = np.sort(stream.choice(pd.date_range(TRIAL["opened"].min(), TRIAL["closed"].max()), count))
    opened, closed = TRIAL.reindex(study.sites.ids).apply(pd.to_datetime).to_numpy().T
    utility = stream.gumbel(population.mean_utilities(slice(None))[row], study.choice.scale)
    utility[:, :-1][~((opened <= date[:, None]) & (date[:, None] <= closed))] = -np.inf
    return pd.DataFrame(
        {
            "date": date,
            "subzone": np.array(study.demand.subzones)[population.subzone[row]],
            "category": np.array(list(study.categories))[population.category[row]],
            "choice": np.array([*study.sites.ids, "home"])[utility.argmax(axis=1)],
        }
    )


def city() -> dict[str, bytes]:
    from scipy.cluster.vq import kmeans2

    stream = np.random.default_rng(2)
    subzones = 1081
    zones = 35
    total_parcels = 29_092
    total_cost = 73_301
    hubs = np.array([[0, 0], [-6, 3], [6, 4], [3, -5]])
    spread = np.array([2.6, 2.0, 2.2, 1.8])
    hub = stream.choice(len(hubs), subzones, p=[0.45, 0.2, 0.2, 0.15])
    homes = stream.normal(hubs[hub], spread[hub, None])
    centres, zone = kmeans2(homes, homes[:zones], iter=30, minit="matrix", missing="raise")
    weight = stream.lognormal(0, 0.6, subzones)
    parcels = 1 + stream.multinomial(total_parcels - subzones, weight / weight.sum())
    # Home delivery costs more the farther a zone is from a terminal west of the city.
    home_cost = 1.6 + 0.07 * np.hypot(*(centres - [-12, -2]).T)
    home_cost *= total_cost / (home_cost[zone] @ parcels)
    types = ["store"] * 10 + ["regular"] * 15 + ["modular"] * 15
    x, y = stream.normal(homes[stream.choice(subzones, len(types), replace=False)], 0.2).round(3).T
    zone_ids = np.array([f"z{number + 1}" for number in range(zones)])
    tables = {
        "sites": pd.DataFrame({"site": [f"s{n + 1}" for n in range(len(types))], "type": types, "x": x, "y": y}),
        "zones": pd.DataFrame({"zone": zone_ids, "home_cost": home_cost.round(5)}),
        "demand": pd.DataFrame(
            {
                "subzone": [f"a{number + 1}" for number in range(subzones)],
                "zone": zone_ids[zone],
                "x": homes[:, 0].round(3),
                "y": homes[:, 1].round(3),
                "parcels": parcels,
            }
        ),
    }
    settings = {
        "name": "A synthetic city, with the case study's dimensions",
        "choice": {"model": "logit", "exact": True, "scale": 0.25, "scenarios": 50, "seed": 0, "metric": "manhattan"},
        "categories": {
            "keen": {"share": 0.2, "distance": -0.1},
            "average": {"share": 0.7, "distance": -0.15},
            "reluctant": {"share": 0.1, "distance": -0.25},
        },
        "site_types": {
            "store": {"capacity": 600, "min_demand": 300, "cost_factor": 0.7, "handling_cost": 1.0},
            "regular": {"capacity": 1200, "fixed_cost": 500, "cost_factor": 0.7},
            "modular": {"capacity": [148, 296, 444], "fixed_cost": [31, 62, 93], "cost_factor": 0.7},
        },
    }
    note = (
        "Synthetic: the geography is invented. Its dimensions, weekly totals, costs and preferences are those of the\n"
        "Montreal case study in Pinzon Ulloa, Metnani and Frejinger (arXiv 2411.04200), whose own data is\n"
        "confidential, so the paper's results are not expected here. x and y are in km."
    )
    return study_files(settings, tables, note)


def vans() -> dict[str, bytes]:
    stream = np.random.default_rng(4)
    blocks = 0.25 * np.indices((20, 16)).reshape(2, -1).T
    weight = stream.lognormal(0, 0.4, len(blocks)) * np.exp(-np.hypot(*(blocks - [2, 2]).T) / 2)
    parcels = stream.multinomial(7000, weight / weight.sum())
    types = ["locker"] * 20 + ["store"] * 10
    x, y = stream.normal(blocks[stream.choice(len(blocks), len(types), False, parcels / 7000)], 0.05).round(3).T
    demand = pd.DataFrame({"subzone": [f"block-{n + 1}" for n in range(len(blocks))], "parcels": parcels})
    tables = {
        "sites": pd.DataFrame({"site": [f"s{n + 1}" for n in range(len(types))], "type": types, "x": x, "y": y}),
        "demand": demand.assign(x=blocks[:, 0], y=blocks[:, 1]),
        "depots": pd.DataFrame({"depot": ["west"], "x": [-2.0], "y": [3.0]}),
    }
    settings = {
        "name": "A synthetic district with vans",
        "choice": {"exact": True},
        "money": {"currency": "EUR", "period": "week"},
        "vans": {"days": 5, "shift_hours": 7.5, "load": 250, "cost_per_hour": 32, "cost_per_km": 0.35},
        "categories": {"everyone": {"distance": -2.0, "home": 0.5}},
        "site_types": {
            "locker": {"capacity": [100, 200, 300], "fixed_cost": [35, 55, 70]},
            "store": {"capacity": 250, "min_demand": 40, "handling_cost": 0.45},
        },
    }
    return study_files(settings, tables, "Synthetic: every place and number is invented. x and y are in km.")


STUDIES = {"paper-example": paper_example, "town": town, "city": city, "vans": vans}


def main(folder: Path) -> None:
    for study, make in STUDIES.items():
        for name, content in make().items():
            with replacing(folder / study / name) as draft:
                draft.write_bytes(content)


if __name__ == "__main__":
    main(Path(sys.argv[1]) if len(sys.argv) > 1 else Path(__file__).resolve().parents[1] / "scenarios")
