"""What pages, workbooks, plots and summaries say of rules and money."""

import html
import io
import json
import re
import tomllib

import openpyxl
import pytest
from matplotlib.figure import Figure

import cdp_benders
from cdp_benders.batch.page import batch_page
from cdp_benders.report.page import ranked_sites, render_report
from cdp_benders.results.words.money_units import MoneyUnits
from cdp_benders.simulation.page import render_simulation

from .test_rules import MONEY, study_with, with_one_off_costs

ODD_NAME = "=1+1 <b>: far\x1b[2J"


def text_of(page, section="main"):
    part = re.search(rf'<(?:section|table) id="{section}".*?</(?:section|table)>|<{section}>.*</{section}>', page, re.S)
    return " ".join(html.unescape(re.sub("<[^>]*>", " ", part[0])).split())


@pytest.fixture(scope="module")
def ruled():
    rules = [{"name": "Spacing", "apart": 1}, {"name": ODD_NAME, "cover": 0.81, "within": 0.5}]
    return cdp_benders.solve(study_with(*rules, limits={"budget": 500}, money={"currency": "<i>\a", "period": "day"}))


@pytest.fixture(scope="module")
def invested():
    return cdp_benders.solve(with_one_off_costs(money=MONEY, limits={"investment": 7000}))


@pytest.mark.parametrize(
    ("money", "rate", "heading"),
    [
        (MoneyUnits(), "-1,200.00", "Cost"),
        (MoneyUnits("EUR", "week"), "-1,200.00 EUR a week", "Cost (EUR a week)"),
        (MoneyUnits("CA$"), "-CA$1,200.00", "Cost (CA$)"),
        (MoneyUnits(period="day"), "-1,200.00 a day", "Cost (a day)"),
    ],
)
def test_a_figure_takes_the_currency_and_the_period(money, rate, heading):
    assert (money.rate(-1200), money.heading("Cost")) == (rate, heading)


def test_the_report_gives_each_rule_and_the_sites_that_it_holds(ruled):
    page = render_report(ruled)
    assert "Spacing 4 at least 1 Yes" in text_of(page, "rules")
    assert re.search("Budget for fixed costs 130 .* at most 500 .* a day No", text_of(page, "rules"))
    assert f"needed for “{ODD_NAME}”" in text_of(page, "open-sites")
    assert re.search(r"<title>d\n[^<]*Loses [^<]* itself. Dropping it would break the rule: =1", page)
    assert ranked_sites(ruled)[0][-1]["site"] == "d"
    assert "Adding it would break the rule: Spacing." in text_of(page, "left-out")
    assert "only once 3 of its 3 new sites are open" in text_of(page, "rollout")
    assert "and the 2 rules above" in text_of(page, "assumptions")


def test_users_text_stays_text(ruled, tmp_path):
    cdp_benders.write_result(ruled, tmp_path)
    pages = (tmp_path / "report.html").read_text("utf-8") + render_simulation(
        cdp_benders.simulate(ruled.study, plan=ruled, periods=2)
    )
    assert not re.search("<b>:|<i>(\a|.x07)", pages)
    assert ruled.summary().replace("\n", "").isprintable()
    cell = openpyxl.load_workbook(tmp_path / "result.xlsx")["rules"]["A3"]
    assert (cell.data_type, cell.value[:8]) == ("s", ODD_NAME[:8])


def test_the_payback_is_in_the_summary_the_page_and_the_workbook(invested, tmp_path):
    assert f"investment of 6,020.00 EUR is paid back in {invested.payback_years:.1f} years" in invested.summary()
    cdp_benders.write_result(invested, tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert f"{invested.yearly_savings:,.0f} EUR Less the investment" in text_of(page, "payback")
    assert f"{52 * invested.added_savings:,.0f} EUR Investment 6,020 EUR" in text_of(page, "payback")
    assert "spread over 5 years. Enlarging" in text_of(page, "assumed")
    assert "Opening cost, once Closing cost, once" in text_of(page, "assumptions")
    book = openpyxl.load_workbook(tmp_path / "result.xlsx")
    assert list(book["rules"].values)[1][:4] == ("investment", 6020, 7000, False)
    assert dict(book["money"].values)["payback_years"] == pytest.approx(invested.payback_years)


def test_a_plan_that_loses_money_never_pays_back():
    result = cdp_benders.evaluate(with_one_off_costs(money=MONEY), ["d"])
    assert "less than today. It needs no investment" in result.summary()
    result = cdp_benders.evaluate(with_one_off_costs(money=MONEY), [])
    assert "1,300.00 EUR is never paid back" in result.summary()


def test_a_plot_draws_four_costs_and_takes_dollars_for_text():
    result = cdp_benders.evaluate(with_one_off_costs(money=MONEY | {"currency": "$^$"}), ["a", "b"])
    axes = cdp_benders.plot_costs(result, ax=Figure().subplots())
    axes.figure.savefig(io.BytesIO(), format="svg")
    assert axes.get_xlabel() == "Cost ($^$ a week)"
    assert len({bars[0].get_facecolor() for bars in axes.containers}) == 4


def test_simulate_names_the_limit_that_holds_a_change_back():
    study = with_one_off_costs(money=MONEY, limits={"investment": 0})
    simulation = cdp_benders.simulate(study, ["a", "d"], periods=8)
    for text in (simulation.summary(), render_simulation(simulation)):
        assert "The limit on investment holds back 1 change." in text
        assert "EUR a week" in text


def test_validate_uses_the_currency():
    study = study_with(money=MONEY, choice={"scenarios": 5})
    assert "EUR a week out of sample" in cdp_benders.validate(study, replications=2).summary()


def test_a_batch_uses_the_units_on_which_its_runs_agree(tmp_path, monkeypatch):
    monkeypatch.setattr("cdp_benders.batch.page.outcomes_against", lambda *_: b"")
    grid = 'studies = ["example:paper-example"]\nreports = false\n[grid]\n"money.period" = "week"\n"money.currency" = '
    (tmp_path / "grid.toml").write_text(grid + '["EUR", "CHF"]')
    assert "differ in currency" in cdp_benders.run_batch(tmp_path / "grid.toml", tmp_path / "out", jobs=1).summary()
    (tmp_path / "grid.toml").write_text(grid + '"EUR"')
    batch = cdp_benders.run_batch(tmp_path / "grid.toml", tmp_path / "out", jobs=1)
    assert "are in EUR, for one week" in batch.summary()
    assert "Saving (EUR a week)" in batch_page(batch, tmp_path / "out")
    assert batch.table["yearly_savings"][0] == pytest.approx(52 * batch.table["savings"][0])

    record = tmp_path / "out" / batch.table["run"][0] / "run.json"
    stored = json.loads(record.read_text())
    for key in ("investment", "yearly_savings", "payback_years", "currency", "period"):
        del stored["figures"][key]
    record.write_text(json.dumps(stored))
    resumed = cdp_benders.run_batch(tmp_path / "grid.toml", tmp_path / "out", jobs=1)
    assert resumed.table["investment"].isna().all()
    assert "EUR" not in resumed.summary()


def test_rules_and_money_survive_a_fit(tmp_path):
    town = cdp_benders.copy_example("town", tmp_path / "town")
    added = '[money]\ncurrency = "€"\n[[rules]]\nwhere = { type = ["store"] }\nat_most = 1\n[[rules]]\napart = 0.5\n'
    with open(town / "study.toml", "a", encoding="utf-8") as file:
        file.write(added)
    cdp_benders.write_fit(cdp_benders.fit(town, town / "synthetic-orders.csv"), tmp_path / "fitted")
    written = tomllib.loads((tmp_path / "fitted" / "study.toml").read_text("utf-8"))
    assert {key: written[key] for key in ("money", "rules")} == tomllib.loads(added)
    assert cdp_benders.solve(cdp_benders.read_study(tmp_path / "fitted")).rules[0]["value"] == 1
