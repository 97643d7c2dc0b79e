"""Biogeme's estimates for the orders that `python -m tests.fitting.outside FOLDER` writes.

Run it where Biogeme is installed, which needs no cdp_benders: `python with_biogeme.py FOLDER`. It prints the contents
of tests/fitting/biogeme.json. A case has a row for each customer, or else for each order.
"""

import json
import os
import sys
import tempfile
from pathlib import Path

import pandas as pd
from biogeme import models
from biogeme.biogeme import BIOGEME
from biogeme.database import Database
from biogeme.expressions import Beta, Expression, MultipleSum, Variable, exp, log
from biogeme.nests import NestsForNestedLogit, OneNestForNestedLogit
from biogeme.parameters import Parameters
from biogeme.results_processing import EstimateVarianceCovariance

HOME = 0
KEYS = ("distance", "home", "parking")
STARTS = ((-1.5, 0.5, 0.5), (-0.5, -0.5, 0.0))


def _class_log_likelihood(case: dict, index: int, nest: Beta) -> Expression:
    distance, home, parking = (
        Beta(f"{key}{index}", start, None, None, 0) for key, start in zip(KEYS, STARTS[index], strict=True)
    )
    sites = {
        site: distance * Variable(f"distance_to_{site}") + parking * has for site, has in enumerate(case["parking"], 1)
    }
    if case["each"] > 1:
        return _of_a_customer(home, sites, nest if case["nest"] else 1, case["each"])
    utilities = {HOME: home, **sites}
    nests = NestsForNestedLogit(list(utilities), (OneNestForNestedLogit(1 / nest, list(sites), "sites"),))
    total = models.lognested(utilities, None, nests, Variable("choice"))
    if case["rivals"]:
        total -= log(1 - MultipleSum([models.nested(utilities, None, nests, rival) for rival in case["rivals"]]))
    return total


def _of_a_customer(home: Beta, sites: dict[int, Expression], nest: Beta | int, orders: int) -> Expression:
    """Written out, since a copy of Biogeme's own nested model for each order takes many minutes to compile."""
    at_home = Variable(f"orders_to_{HOME}")
    log_sum = log(MultipleSum([exp(utility / nest) for utility in sites.values()]))
    chosen = MultipleSum([Variable(f"orders_to_{site}") * utility / nest for site, utility in sites.items()])
    at_sites = chosen + (orders - at_home) * (nest - 1) * log_sum
    return at_sites + at_home * home - orders * log(exp(home) + exp(nest * log_sum))


def estimate(case: dict) -> dict:
    nest = Beta("site_nest", 0.8, 0.05, 1, 0)
    by_class = [_class_log_likelihood(case, index, nest) for index in range(case["classes"])]
    names = [f"{key}{index}" for index in range(case["classes"]) for key in KEYS]
    formula = by_class[0]
    if case["classes"] == 2:
        share = Beta("share", 0.6, 0.01, 0.99, 0)
        formula = log(share * exp(by_class[0]) + (1 - share) * exp(by_class[1]))
        names.append("share")
    names += ["site_nest"] * case["nest"]
    database = Database("orders", pd.DataFrame(case["rows"]))
    options = {"generate_html": False, "generate_yaml": False, "save_iterations": False, "tolerance": 1e-8}
    results = BIOGEME(database, formula, parameters=Parameters(), **options).estimate()
    kind = EstimateVarianceCovariance.ROBUST if case["each"] > 1 else EstimateVarianceCovariance.RAO_CRAMER
    return {
        "log_likelihood": round(results.final_log_likelihood, 4),
        "estimates": [round(results.get_parameter_value(name), 6) for name in names],
        "errors": [round(results.get_parameter_std_err(name, kind), 6) for name in names],
    }


if __name__ == "__main__":
    cases = {path.stem: json.loads(path.read_bytes()) for path in sorted(Path(sys.argv[1]).glob("*.json"))}
    with tempfile.TemporaryDirectory() as scratch:
        os.chdir(scratch)
        lines = []
        for name, case in cases.items():
            lines.append(f"  {json.dumps(name)}: {json.dumps(estimate(case))}")
            print(lines[-1], file=sys.stderr)
    print("{\n" + ",\n".join(lines) + "\n}")
