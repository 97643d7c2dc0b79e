"""Changes to a plan on the command line, against the same changes made in the study's tables."""

import pandas as pd
import pytest

import cdp_benders

from ..cli.commands import result_in, run
from ..rules.studies import two_towns

STUDY = """
[data]
demand = "demand.csv"
sites = "sites.csv"
[defaults]
zones.home_cost = 4
[choice]
exact = true
[categories.all]
distance = -2.0
[money]
period = "week"
years = 5
[site_types.locker]
capacity = [100, 200]
fixed_cost = [50, 80]
opening_cost = 1000
cost_factor = 0.5
[site_types.store]
capacity = 200
cost_factor = 0.6
"""


@pytest.fixture(autouse=True)
def study(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    frames = two_towns()
    frames["sites"].assign(address=["1, Main St", "1, Main St", "2 Quay", "3 Quay"]).to_csv("sites.csv", index=False)
    frames["demand"].to_csv("demand.csv", index=False)
    (tmp_path / "study.toml").write_text(STUDY)
    (tmp_path / "plan.csv").write_text("site,capacity\na,200\nc,\n")


def sizes(folder):
    return {site["site"]: site["capacity"] for site in result_in(folder)["open_sites"]}


def test_edits_change_only_the_sites_that_they_name(tmp_path):
    assert run("evaluate", ".", "--plan", "plan.csv", "--open", "d", "--size", "c=100", "--out", "one") == 0
    assert sizes(tmp_path / "one") == {"a": 200, "c": 100, "d": 100}
    assert run("evaluate", ".", "--plan", "one/result.xlsx", "--close", "d,a", "--out", "two") == 0
    assert sizes(tmp_path / "two") == {"c": 100}


def test_an_added_site_is_as_one_from_a_second_file_and_stays_with_its_plan(tmp_path):
    assert run("evaluate", ".", "--plan", "plan.csv", "--add", "far=30,0:locker", "--out", "added") == 0
    pd.DataFrame({"Site ID": ["far"], "Y": 0, "X": 30, "type": "locker"}).to_csv("own.csv", index=False, sep=";")
    both = 'data.sites=["sites.csv", "own.csv"]'
    assert run("evaluate", ".", "--set", both, "--plan", "plan.csv", "--open", "far", "--out", "listed") == 0
    assert run("evaluate", ".", "--plan", "added/sites.csv", "--out", "again") == 0
    savings = [result_in(tmp_path / name)["savings"] for name in ("added", "listed", "again")]
    assert savings == pytest.approx([savings[1]] * 3, rel=1e-12)
    study = cdp_benders.read_study(".")
    assert "far" in [site["site"] for site in cdp_benders.solve(study, start="added").open_sites]
    simulation = cdp_benders.simulate(study, plan="added", periods=2)
    assert "far" in [site["site"] for site in cdp_benders.evaluate(study, plan=simulation).open_sites]


def test_a_filter_holds_only_in_the_files_that_have_its_column(tmp_path):
    (tmp_path / "own.csv").write_text("site,x,y,type\nfar,30,0,locker\n")
    keys = {"data.sites": ["sites.csv", "own.csv"], "files.sites.keep": {"town": "east"}}
    assert cdp_benders.read_study(".", overrides=keys).sites.ids == ("c", "d", "far")
    (tmp_path / "own.csv").write_text("site,x,y,type\nc,30,0,locker\n")
    with pytest.raises(cdp_benders.InputError, match=r"row 2 of own\.csv"):
        cdp_benders.read_study(".", overrides=keys)


def test_sites_are_kept_and_refused_by_a_column(tmp_path):
    assert run("solve", ".", "--keep", "d", "--without", "address=1, main st", "--out", "out") == 0
    assert set(sizes(tmp_path / "out")) == {"c", "d"}
    # A site that is kept is still new, and must be paid for.
    assert result_in(tmp_path / "out")["investment"] == 2000


@pytest.mark.parametrize(
    ("edit", "message"),
    [
        (("--close", "d"), "are not open in the plan: 'd'"),
        (("--size", "a=150"), "it may have 100 or 200"),
        (("--size", "d=100"), "open it too"),
        (("--size", "a"), "SITE=NUMBER"),
        (("--add", "a=1,2:locker"), "already has a site of that name"),
        (("--add", "new=1,2:lokker"), "did you mean 'locker'"),
        (("--add", "new=1:locker"), "NAME=LAT,LON:TYPE"),
        (("--add", "new=nan,2:locker"), "its place must be"),
        (("--close", "adress=2 Quay"), "did you mean 'address'"),
        (("--close", "address=9 Quay"), "no site of ours has '9 Quay'"),
    ],
)
def test_a_bad_edit_is_named(edit, message, capsys):
    assert run("evaluate", ".", "--plan", "plan.csv", *edit, "--out", "out") == 2
    assert message in capsys.readouterr().err
