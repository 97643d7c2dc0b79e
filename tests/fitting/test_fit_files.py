"""The command, and the folder that it writes."""

import json
import tomllib

import pandas as pd
import pytest

from cdp_benders import InputError, copy_example, fit, read_study, write_fit
from cdp_benders.study.synthetic.writing import as_toml

from ..cli.commands import run
from .carrier import SITE_TYPES, TRUTH, Carrier


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()}


def test_the_towns_orders_give_back_its_coefficients(tmp_path):
    town = copy_example("town", tmp_path / "town")
    before = contents(town)
    assert run("fit", town, "--orders", town / "synthetic-orders.csv", "--out", town / "fitted") == 0
    written = json.loads((town / "fitted" / "fit.json").read_bytes())
    assert (written["format"], written["orders"], written["warnings"]) == (1, 5000, [])
    given, fitted = read_study(town), read_study(town / "fitted")
    assert (fitted.choice.scale, fitted.choice.scenarios) == (1, given.choice.scenarios)
    for name, truth in given.categories.items():
        found, errors = written["categories"][name], written["categories"][name].pop("standard_errors")
        assert fitted.categories[name].model_dump(include={*found, "share"}) == found | {"share": truth.share}
        assert errors["attributes"].keys() == truth.attributes.keys()
        for key in ("distance", "home"):
            assert found[key] == pytest.approx(getattr(truth, key) / given.choice.scale, abs=2.5 * errors[key])
    assert contents(town) == before
    assert not any(b"block-" in text or b"2025-" in text for text in contents(town / "fitted").values())


def test_the_fitted_study_keeps_every_other_key_and_finds_its_tables(tmp_path):
    carrier = Carrier()
    carrier.sites = carrier.sites.rename(columns={"site": 'Code "😀"'})
    keys = {
        "name": "Mine",
        "limits": {"max_sites": 9},
        "report": {"coverage": [0.5, 1]},
        "site_types": SITE_TYPES | {"spare type": {}},
        "columns": {"sites": {"site": 'Code "😀"'}, "orders": {"choice": "Delivered to"}},
        "files": {"orders": {"decimal": ","}},
    }
    study = carrier.folder(tmp_path / "my study", choice={"model": "probit", "scale": 2, "seed": 5}, **keys)
    orders = Carrier().orders().rename(columns={"choice": "Delivered to"})
    orders.assign(parcels=1.125).to_csv(tmp_path / "orders.csv", sep=";", decimal=",", index=False)
    (tmp_path / "deep" / "er").mkdir(parents=True)
    (tmp_path / "link").symlink_to(tmp_path / "deep" / "er")
    fitted = fit(study, tmp_path / "orders.csv")
    write_fit(fitted, tmp_path / "link" / "out")
    written = tomllib.loads((tmp_path / "link" / "out" / "study.toml").read_text(encoding="utf-8"))
    assert {key: written[key] for key in keys} == keys
    assert written["choice"] == {"model": "logit", "scale": 1, "seed": 5, "exact": True}
    assert written["data"]["sites"] == "../../../my study/sites.csv"
    assert read_study(tmp_path / "link" / "out").categories == fitted.study.categories
    assert fitted.parcels == 1500 * 1.125
    assert "the fit is plain logit" in fitted.warnings[0]


@pytest.mark.parametrize("suffix", ["csv", "xlsx", "parquet"])
def test_an_export_with_timestamps_and_no_site_for_home(tmp_path, suffix):
    carrier = Carrier()
    orders = carrier.orders(300).assign(date=pd.date_range("2025-03-01", periods=300, freq="h"))
    carrier.sites["closed"] = orders.groupby("choice")["date"].max()[carrier.sites["site"]].to_numpy()
    export, path = orders.assign(choice=orders["choice"].mask(orders["choice"] == "home")), tmp_path / f"a.{suffix}"
    {"csv": export.to_csv, "xlsx": export.to_excel, "parquet": export.to_parquet}[suffix](path)
    fitted = fit(carrier.folder(tmp_path, defaults={"orders": {"choice": "home"}}), path)
    assert fitted.categories == fit(carrier.study(), orders).categories


def test_toml_keeps_odd_values():
    document = {"a": [float("inf"), 1e-07, True], "😀": {"text": 'a\\"\x7f\x1b\n', "empty": {}}}
    assert tomllib.loads(as_toml(document)) == document


def test_overrides_reach_the_fitted_study(tmp_path):
    town = copy_example("town", tmp_path / "town")
    study = read_study(town, overrides={"choice.distance_term": "log"})
    write_fit(fit(study, town / "synthetic-orders.csv"), tmp_path / "out")
    assert read_study(tmp_path / "out").choice.distance_term == "log"


def two_categories(carrier):
    keen = carrier.orders(1000, TRUTH | {"home": -1}).assign(category="keen")
    return pd.concat([keen, carrier.orders(3000).assign(category="slow")])


@pytest.mark.parametrize("categories", [{}, {"keen": {}, "slow": {"distance": 0}}])
def test_the_orders_give_categories_and_shares_to_a_study_that_lacks_them(tmp_path, categories):
    carrier = Carrier()
    study = fit(carrier.folder(tmp_path, categories=categories), two_categories(carrier)).study
    assert {name: one.share for name, one in study.categories.items()} == {"keen": 0.25, "slow": 0.75}
    assert study.categories["keen"].home < study.categories["slow"].home - 1
    assert study.zone_parcels.sum() == pytest.approx(carrier.demand["parcels"].sum())


def test_categories_that_the_orders_do_not_name_share_their_coefficients(tmp_path):
    carrier = Carrier()
    carrier.demand["category"] = ["keen", "slow"] * 20
    fitted = fit(carrier.folder(tmp_path, categories={}), carrier.orders())
    assert fitted.study.categories["keen"] == fitted.study.categories["slow"]
    assert "'keen', 'slow' get the same coefficients" in fitted.warnings[0]


def test_only_an_untouched_fit_is_replaced(tmp_path, capsys):
    carrier = Carrier()
    study, out = carrier.folder(tmp_path / "study"), tmp_path / "out"
    carrier.sites[["site"]].assign(parcels=carrier.expected_volumes().round()).to_csv(tmp_path / "volumes.csv")

    def fit_to(folder, study=study):
        return run("fit", study, "--volumes", tmp_path / "volumes.csv", "--out", folder)

    assert [fit_to(out), fit_to(out)] == [0, 0]
    assert [fit_to(study), fit_to(out, out), run("solve", out, "--out", out)] == [2, 2, 2]
    with (out / "study.toml").open("a") as file:
        file.write("[limits]\nmax_sites = 8\n")
    before = contents(out)
    assert (fit_to(out), contents(out)) == (2, before)
    assert "study.toml: this is not as a fit left it" in capsys.readouterr().err
    with pytest.raises(InputError, match="estimate it with `fit`"):
        read_study(study)


def test_no_file_quotes_an_order_and_names_stay_text(tmp_path):
    carrier = Carrier()
    carrier.sites["name"] = "<script>alert(1)</script>"
    orders = carrier.orders().assign(address="12 Mill Lane").to_csv(index=False).split("\n")
    # Two stray quotes, of which the reader warns by quoting the cell.
    orders[3], orders[4] = orders[3].replace("12", '"12'), orders[4] + '"'
    (tmp_path / "orders.csv").write_text("\n".join(orders))
    fitted = fit(carrier.folder(tmp_path / "study"), tmp_path / "orders.csv")
    write_fit(fitted, tmp_path / "out")
    assert "Mill Lane" in fitted.warnings[0]
    assert not any(b"Mill Lane" in text for text in contents(tmp_path / "out").values())
    page = (tmp_path / "out" / "report.html").read_text(encoding="utf-8")
    assert "&lt;script&gt;alert" in page
    assert "<script>alert" not in page
