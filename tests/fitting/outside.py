"""Seeded orders, and in biogeme.json what Biogeme 3.3.2 estimates from them.

To renew the figures, run `python -m tests.fitting.outside FOLDER`, and then scripts/benchmarks/with_biogeme.py.
"""

import json
import sys
from pathlib import Path

import numpy as np

from .carrier import Carrier, flat

NAMES = ("nest", "nest-unseen-rivals", "customers", "customers-nest", "classes", "classes-nest")
FIGURES = Path(__file__).with_name("biogeme.json")


def case(name):
    """The carrier, its orders and the keywords of `fit`."""
    carrier = Carrier(7, sites=6)
    nest = 0.5 if "nest" in name else 1.0
    if "classes" in name:
        orders = carrier.two_classes(600, nest=nest)
    elif "customers" in name:
        orders = carrier.habits(250, 8, nest)
    else:
        orders = carrier.draw(carrier.places(3000), nest=nest)
    if "rivals" in name:
        carrier.sites.loc[4:, "status"] = "rival"
        orders = orders.query("choice not in ['s4', 's5']")
    return carrier, orders, {"nest": nest < 1, "classes": 2 if "classes" in name else 1}


def figures(fitted):
    """The estimates and their errors: each category's, the first one's share if it is a class, and the nest."""
    parts = [np.array(list(flat(fitted, name))) for name in fitted.categories]
    first = next(iter(fitted.categories.values()))
    if "share" in first:
        parts.append([[first["share"]], [first["standard_errors"]["share"]]])
    if fitted.site_nest is not None:
        parts.append([[fitted.site_nest], [fitted.site_nest_error]])
    return np.hstack(parts)


def write_cases(folder):
    folder.mkdir(parents=True, exist_ok=True)
    for name in NAMES:
        carrier, orders, keys = case(name)
        each = len(orders) // orders["customer"].nunique() if "customer" in orders else 1
        choices = orders["choice"].map(["home", *carrier.sites["site"]].index).to_numpy().reshape(-1, each)
        rows = {f"distance_to_{site}": far.tolist() for site, far in enumerate(carrier.distances(orders[::each]).T, 1)}
        rows |= {f"orders_to_{one}": (choices == one).sum(axis=1).tolist() for one in range(1 + len(carrier.sites))}
        rows["choice"] = choices[:, 0].tolist()
        rivals = (1 + np.flatnonzero(carrier.sites["status"] == "rival")).tolist()
        keys |= {"each": each, "parking": carrier.sites["parking"].tolist(), "rivals": rivals, "rows": rows}
        (folder / f"{name}.json").write_text(json.dumps(keys))


if __name__ == "__main__":
    write_cases(Path(sys.argv[1]))
