"""An invented carrier. Its customers choose by logit, worked out here with none of the package's code."""

import numpy as np
import pandas as pd

from cdp_benders import study_from_frames
from cdp_benders.study.synthetic.writing import as_toml

TRUTH = {"distance": -1.2, "home": 0.4, "parking": 0.7}
KEEN = {"distance": -0.7, "home": -1.2, "parking": 0.1}
SLOW = {"distance": -1.6, "home": 0.8, "parking": 0.9}
SITE_TYPES = {"locker": {"capacity": 1e6, "fixed_cost": 10, "cost_factor": 0.5}}


class Carrier:
    def __init__(self, seed=0, sites=8, subzones=40):
        self.rng = np.random.default_rng(seed)
        x, y = self.rng.uniform(0, 6, (2, sites))
        ids = [f"s{number}" for number in range(sites)]
        self.sites = pd.DataFrame(
            {"site": ids, "type": "locker", "status": "open", "x": x, "y": y, "parking": np.arange(sites) % 2}
        )
        x, y = self.rng.uniform(0, 6, (2, subzones))
        ids = [f"block{number}" for number in range(subzones)]
        parcels = self.rng.integers(50, 500, subzones)
        self.demand = pd.DataFrame({"subzone": ids, "zone": "z", "x": x, "y": y, "parcels": parcels})
        self.zones = pd.DataFrame({"zone": ["z"], "home_cost": [4.0]})

    def distances(self, places):
        return np.hypot(*(places[axis].to_numpy()[:, None] - self.sites[axis].to_numpy() for axis in "xy"))

    def utilities(self, travel, truth=TRUTH):
        sites = truth["distance"] * travel + truth["parking"] * self.sites["parking"].to_numpy()
        return np.column_stack([sites, np.full(len(travel), truth["home"])])

    def places(self, count):
        return self.demand[["subzone", "x", "y"]].sample(count, replace=True, random_state=self.rng, ignore_index=True)

    def choose(self, places, travel=None, truth=TRUTH):
        utilities = self.utilities(self.distances(places) if travel is None else travel, truth)
        return places.assign(choice=np.append(self.sites["site"], "home")[self.rng.gumbel(utilities).argmax(axis=1)])

    def orders(self, count=1500, truth=TRUTH):
        return self.choose(self.places(count), truth=truth)[["subzone", "choice"]]

    def chances(self, places, truth=TRUTH, nest=1.0):
        """Of each site and then of home, with all sites in one nest."""
        utilities = self.utilities(self.distances(places), truth)
        weights = np.exp((utilities[:, :-1] - utilities[:, -1:]) / nest)
        total = weights.sum(axis=1, keepdims=True)
        odds = np.column_stack([weights * total ** (nest - 1), np.ones(len(places))])
        return odds / odds.sum(axis=1, keepdims=True)

    def draw(self, places, truth=TRUTH, nest=1.0):
        so_far = self.chances(places, truth, nest).cumsum(axis=1)[:, :-1]
        chosen = (so_far < self.rng.random((len(places), 1))).sum(axis=1)
        return places.assign(choice=np.append(self.sites["site"], "home")[chosen])

    def customers(self, count):
        return self.places(count).assign(customer=[f"c{number}" for number in range(count)])

    def habits(self, customers, each, nest=1.0):
        """Each customer has a favourite, and takes it four times in five."""
        orders = self.draw(self.customers(customers), nest=nest)
        orders = orders.loc[orders.index.repeat(each)].reset_index(drop=True)
        anew = self.rng.random(len(orders)) < 0.2
        orders.loc[anew, "choice"] = self.draw(orders[anew], nest=nest)["choice"]
        return orders

    def two_classes(self, customers, each=(6, 6), nest=1.0):
        """Three customers in ten are KEEN, and the others SLOW. `each` is the orders of one of either class."""
        people = self.customers(customers)
        is_keen = self.rng.random(customers) < 0.3
        parts = zip((people[is_keen], people[~is_keen]), each, (KEEN, SLOW), strict=True)
        orders = [self.draw(part.loc[part.index.repeat(count)], truth, nest) for part, count, truth in parts]
        return pd.concat(orders, ignore_index=True)

    def expected_volumes(self):
        odds = np.exp(self.utilities(self.distances(self.demand)))
        return (self.demand["parcels"].to_numpy() @ (odds / odds.sum(axis=1, keepdims=True)))[:-1]

    def study(self, **keys):
        keys = {"categories": {"all": {"distance": -9, "attributes": {"parking": 0}}}} | keys
        return study_from_frames(sites=self.sites, zones=self.zones, demand=self.demand, site_types=SITE_TYPES, **keys)

    def folder(self, folder, **keys):
        """A study with no coefficients."""
        folder.mkdir(exist_ok=True)
        data = {name: f"{name}.csv" for name in ("sites", "zones", "demand")}
        for name, file in data.items():
            getattr(self, name).to_csv(folder / file, index=False)
        keys = {"data": data, "categories": {"all": {"attributes": ["parking"]}}, "site_types": SITE_TYPES} | keys
        (folder / "study.toml").write_text(as_toml(keys), encoding="utf-8")
        return folder


def flat(fitted, category="all"):
    """The estimates and their errors, each in the order of TRUTH."""
    one = fitted.categories[category]
    return (
        np.array([part["distance"], part["home"], *part["attributes"].values()])
        for part in (one, one["standard_errors"])
    )
