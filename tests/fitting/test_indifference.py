import numpy as np
import pandas as pd
import pytest

import cdp_benders


def test_a_class_may_ignore_distance_and_a_word_gets_a_constant(tmp_path):
    random = np.random.default_rng(5)
    sites = pd.DataFrame(random.uniform(0, 3, (6, 2)), columns=["x", "y"])
    sites = sites.assign(site=range(101, 107), kind=["box", "shop"] * 3, capacity=1e6, status="open", cost_factor=0.5)
    homes = pd.DataFrame(random.uniform(0, 3, (300, 2)), columns=["x", "y"]).assign(subzone=range(300), parcels=5)
    distance = np.linalg.norm(homes[["x", "y"]].to_numpy()[:, None] - sites[["x", "y"]].to_numpy(), axis=2)
    # A quarter even lean to farther sites, so their best allowed coefficient is 0.
    is_keen = np.arange(300) % 4 > 0
    utility = np.where(is_keen, -2.5, 0.3)[:, None] * distance - 0.8 * (sites["kind"] == "shop").to_numpy()
    utility = np.column_stack([utility, np.where(is_keen, -1.0, 1.5)]).repeat(8, axis=0)
    choice = np.array([*(f"{site}.0" for site in sites["site"]), "home"])[random.gumbel(utility).argmax(axis=1)]
    customer = np.arange(300).repeat(8)
    pd.DataFrame({"subzone": customer, "customer": customer, "choice": choice}).to_csv(tmp_path / "orders.csv")
    sites.to_csv(tmp_path / "sites.csv", index=False)
    homes.to_csv(tmp_path / "demand.csv", index=False)
    (tmp_path / "study.toml").write_text(
        'data = { sites = "sites.csv", demand = "demand.csv" }\ndefaults.zones.home_cost = 4\n'
        'choice.exact = true\ncategories.all.attributes = ["kind"]\n'
    )

    fitted = cdp_benders.fit(tmp_path, orders=tmp_path / "orders.csv", classes=2)

    keen, indifferent = fitted.categories.values()
    assert [keen["distance"], keen["attributes"]["kind=shop"]] == pytest.approx([-2.5, -0.8], abs=0.25)
    assert [indifferent["distance"], indifferent["share"]] == [pytest.approx(-1e-6), pytest.approx(0.25, abs=0.04)]
    assert any("ignores distance" in warning for warning in fitted.warnings)
    cdp_benders.write_fit(fitted, tmp_path / "fitted")
    result = cdp_benders.solve(cdp_benders.read_study(tmp_path / "fitted"))
    assert result.captured_share == pytest.approx((choice != "home").mean(), abs=0.02)
