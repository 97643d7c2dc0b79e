import numpy as np
import pandas as pd
import pytest

import cdp_benders

OR_LIBRARY = [f"cap{group}{number}" for group in (7, 10, 13) for number in (1, 2, 3, 4)]


def or_library_study(path):
    """Each customer is a zone with one parcel, who ranks sites by cost. Home delivery is too dear to be used."""
    words = path.read_text().split()
    sites, customers = int(words[0]), int(words[1])
    fixed_cost = np.array(words[3 : 2 + 2 * sites : 2], float)
    cost = np.array(words[2 + 2 * sites :], float).reshape(customers, sites + 1)[:, 1:]
    ids, zones = np.array([f"s{d}" for d in range(sites)]), [f"z{z}" for z in range(customers)]
    return cdp_benders.study_from_frames(
        sites=pd.DataFrame({"site": ids, "capacity": customers, "fixed_cost": fixed_cost}),
        zones=pd.DataFrame({"zone": zones, "home_cost": cost.max(axis=1) + fixed_cost.max() + 1}),
        rankings=pd.DataFrame({"zone": zones, "parcels": 1, "ranking": [">".join(ids[row.argsort()]) for row in cost]}),
        site_costs=pd.DataFrame(
            {"site": np.tile(ids, customers), "zone": np.repeat(zones, sites), "cost": cost.ravel()}
        ),
    )


@pytest.mark.parametrize(("case", "optimum"), [("paper-example", 5487.5), ("awkward", 5780.57), ("cap71", 932615.75)])
def test_reference_cases(shared, solver, case, optimum):
    result = cdp_benders.solve(cdp_benders.read_study(shared / "cases" / case), solver=solver, gap=0)
    assert (result.status, result.solver, result.gap) == ("optimal", solver, 0)
    assert result.total_cost == pytest.approx(optimum, abs=1e-6)


@pytest.mark.parametrize("name", OR_LIBRARY)
def test_or_library(shared, solver, name):
    optima = pd.read_csv(shared / "data/orlib/optima.csv", index_col="instance")["optimum"]
    result = cdp_benders.solve(or_library_study(shared / f"data/orlib/{name}.txt"), solver=solver, gap=0)
    assert (result.status, result.solver) == ("optimal", solver)
    assert result.total_cost == pytest.approx(optima[name], abs=1e-3)


def test_the_heuristic_reaches_the_best_known_saving_of_central_montreal(shared):
    study = cdp_benders.read_study(shared / "studies/montreal-central")
    found = cdp_benders.solve(study, method="heuristic", time_limit=np.inf)
    exact = cdp_benders.evaluate(study, [site["site"] for site in found.open_sites], exact=True)
    assert exact.savings == pytest.approx(5618.47, abs=0.01)
