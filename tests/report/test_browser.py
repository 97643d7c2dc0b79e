"""The report in real Chromium."""

import re
from dataclasses import replace

import pytest

import cdp_benders
from cdp_benders.report.wording import number
from cdp_benders.study.schema import Operations

from ..instances import map_frames
from ..study.geography.towns import river_town, walk
from .studies import MARKUP, hostile_study

DESKTOP, PHONE = {"width": 1280, "height": 800}, {"width": 390, "height": 844}
both_widths = pytest.mark.parametrize("viewport", [DESKTOP, PHONE], ids=["desktop", "phone"])


@pytest.fixture
def show(browser, tmp_path):
    """Open the page of a result or a simulation. It may log no error and fetch nothing."""
    pages, trouble = [], []

    def opened(result, viewport=DESKTOP, **options):
        simulated = isinstance(result, cdp_benders.Simulation)
        (cdp_benders.write_simulation if simulated else cdp_benders.write_result)(result, tmp_path / "out")
        address = (tmp_path / "out" / ("simulation.html" if simulated else "report.html")).as_uri()
        page = browser.new_page(viewport=viewport, **options)
        pages.append(page)
        page.on("pageerror", trouble.append)
        page.on("console", lambda message: trouble.append(message.text))
        page.on("request", lambda request: request.url == address or trouble.append(request.url))
        page.goto(address)
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        return page

    yield opened
    for page in pages:
        page.close()
    assert not trouble


@both_widths
def test_a_comparison_links_its_map_with_its_rows(browser, tmp_path, viewport):
    study = hostile_study()
    comparison = cdp_benders.compare(*(cdp_benders.evaluate(study, [site]) for site in ("s0", "s1")))
    cdp_benders.write_comparison(comparison, tmp_path)
    with browser.new_page(viewport=viewport) as page:
        page.goto((tmp_path / "comparison.html").as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") <= viewport["width"]
        page.locator("#changes tbody tr").nth(1).click()
        assert page.locator("#tip").text_content().startswith(f"{MARKUP}\nOnly in B")


def example(name, folder):
    cdp_benders.copy_example(name, folder / name)
    return cdp_benders.read_study(folder / name)


@pytest.fixture(scope="module")
def town(tmp_path_factory):
    return cdp_benders.solve(example("town", tmp_path_factory.mktemp("study")), exact=False, gap=0)


def bottom(locator):
    box = locator.bounding_box()
    return box["y"] + box["height"]


@both_widths
def test_the_first_two_screens_answer_the_four_questions(show, town, viewport):
    page = show(town, viewport)
    which, why, how_much, how_sure = page.locator(".answer").all_inner_texts()
    assert f"Open 8 of 12 sites and save {number(town.out_of_sample.savings)}" in page.inner_text("h1")
    assert "regular: 2 of size 300" in which
    assert number(town.sites.loc[town.sites["open"], "flip_cost"].max()) in why
    assert number(town.savings) in how_much
    assert "Proven best" in how_sure
    assert page.locator("#open-sites tbody tr").count() == page.locator("#map .site.open").count() == 8
    for part in ("#answers", "#map"):
        assert bottom(page.locator(part)) < 2 * viewport["height"]


@both_widths
def test_montreal_answers_on_its_first_two_screens(show, shared, viewport):
    study = cdp_benders.read_study(shared / "studies" / "montreal-island")
    page = show(
        cdp_benders.evaluate(study, [site for site in study.sites.ids if "metro" in site], scenarios=5), viewport
    )
    assert bottom(page.locator("#open-sites tbody tr").nth(2)) < 2 * viewport["height"]
    assert page.locator("#map .site").count() == 119


@both_widths
def test_users_text_is_shown_as_typed(show, viewport):
    page = show(cdp_benders.evaluate(hostile_study(), ["s1", "s2", "s5"]), viewport, has_touch=viewport is PHONE)
    assert page.title() == page.inner_text(".study") == MARKUP
    for table in ("#open-sites", "#zones", "#categories"):
        assert MARKUP in page.locator(f"{table} .name").all_inner_texts()
    marker = page.locator('#map [data-site="1"]')
    marker.tap() if viewport is PHONE else marker.hover()
    assert page.locator("#tip").is_visible()
    assert page.inner_text("#tip").startswith(f"{MARKUP} (s1)\nOpen")
    assert page.locator("img").count() == 0


def test_the_map_tells_of_a_site_left_out_and_zooms(show, town):
    page = show(town)
    page.hover(f'#map [data-site="{town.study.sites.ids.index("farm-shop")}"]')
    assert "too few for its minimum" in page.inner_text("#tip")
    marker, scale = page.locator("#map .site.open").last, float(page.inner_text(".scale span"))
    before = marker.bounding_box()
    page.get_by_label("Zoom in").click()
    assert float(page.inner_text(".scale span")) == scale / 2
    assert marker.bounding_box()["width"] == pytest.approx(before["width"], abs=1)
    assert marker.bounding_box()["x"] != pytest.approx(before["x"], abs=5)


def test_a_large_map_draws_what_is_in_view(show, monkeypatch):
    monkeypatch.setattr("cdp_benders.report.page.MOST_MARKERS", 100)
    frames = map_frames(sites=700, subzones=30)
    frames["sites"] = frames["sites"].assign(min_demand=0, name=MARKUP)
    study = cdp_benders.study_from_frames(**frames)
    page = show(cdp_benders.evaluate(study, study.sites.ids[:650], exact=True))
    page.wait_for_selector("#map.ready")
    dots = page.locator("#map .dots").evaluate_all("paths => paths.map((path) => path.getAttribute('d')).join('')")
    assert 600 < dots.count("M") <= 650
    assert page.locator("#markers .site").count() == 0
    row = page.locator("#open-sites tbody tr").first
    row.locator(".name").click()
    assert page.locator("#map .chosen").get_attribute("data-site") == row.get_attribute("data-site")
    assert page.inner_text("#tip").startswith(MARKUP)
    assert 1 < page.locator("#markers .site").count() < 200
    assert page.locator("img").count() == 0


def test_a_double_click_zooms_in_on_its_place(show, town):
    page = show(town)
    marker = page.locator("#map .site.open").last
    marker.scroll_into_view_if_needed()
    scale = float(page.inner_text(".scale span"))
    before = marker.bounding_box()
    page.mouse.dblclick(before["x"] - 10, before["y"] - 10)
    assert float(page.inner_text(".scale span")) == scale / 4
    assert marker.bounding_box()["x"] - before["x"] == pytest.approx(3 * (10 + before["width"] / 2), abs=4)


def test_the_boards_part_fits_two_pages_and_has_no_terms_of_ours(show, town):
    # The text of a Letter page, within the margins.
    page = show(town, {"width": 710, "height": 950})
    page.emulate_media(media="print")
    assert bottom(page.locator("#terms")) < 950
    assert bottom(page.locator("#assumed")) - bottom(page.locator("#terms")) < 950
    text = page.inner_text("body").partition("The sites to open")[0].partition("Check before you decide")[0]
    assert re.search("How sure.*The money.*Who is served.*Rules.*Where they are.*What it assumes", text, re.S)
    assert not re.search("level|feasible|closed.form|logit|scenario|subzone|flip|bound", text, re.I)


def test_long_tables_unfold_and_print_whole(show, tmp_path):
    page = show(cdp_benders.evaluate(example("city", tmp_path), [], seed=0))
    rows = page.locator("#left-out tbody tr:visible")
    assert rows.count() == 6
    page.emulate_media(media="print")
    assert rows.count() == 40
    assert page.locator("button:visible, input:visible").count() == 0
    page.emulate_media(media="screen")
    page.click("#left-out button")
    assert rows.count() == 40


def cells(page, table, column):
    return page.locator(f"{table} tbody tr:visible td:nth-child({column})").all_inner_texts()


def test_tables_sort_and_search_all_their_rows(show, tmp_path):
    result = cdp_benders.evaluate(example("city", tmp_path), [], seed=0)
    page, sites = show(result), result.sites.dropna(subset="flip_cost").sort_values("flip_cost")
    heading, at_first = page.locator("#left-out th", has_text="Cost if added"), cells(page, "#left-out", 3)
    heading.click()
    assert cells(page, "#left-out", 3) == [number(cost, "+") for cost in sites["flip_cost"][::-1][:6]]
    heading.click()
    assert cells(page, "#left-out", 3) == [number(cost, "+") for cost in sites["flip_cost"][:6]]
    heading.click()
    assert cells(page, "#left-out", 3) == at_first
    last = sites.iloc[-1]
    page.fill("#left-out input", last["site"].upper())
    assert cells(page, "#left-out", 1) == [last["name"] or last["site"]]
    page.fill("#left-out input", "no such site")
    assert (cells(page, "#left-out", 1), page.inner_text("#left-out caption")) == ([], "0 found")


def test_a_click_links_a_row_and_its_marker(show, tmp_path):
    result = cdp_benders.evaluate(example("city", tmp_path), [], seed=0)
    page, farthest = show(result), result.sites["flip_cost"].idxmax()
    row = page.locator(f'#left-out tr[data-site="{farthest}"]')
    page.fill("#left-out input", "no such site")
    page.click(f'#map [data-site="{farthest}"]')
    assert row.is_visible()
    assert 0 < bottom(row) <= DESKTOP["height"] + 1
    other = page.locator("#left-out tbody tr").first
    other.click()
    marker = page.locator("#map .chosen")
    assert marker.get_attribute("data-site") == other.get_attribute("data-site") != str(farthest)
    assert 0 < bottom(marker) < DESKTOP["height"]
    assert page.inner_text("#tip").startswith(other.locator(".name").inner_text())


@both_widths
def test_the_page_shows_changes_rivals_and_the_homes_left_out(show, viewport):
    result = cdp_benders.evaluate(hostile_study(network=True), ["s2", "s4", "s5"])
    page = show(result, viewport)
    assert page.inner_text("h1").startswith("Open 2 sites, enlarge 1 and close 1, and save")
    assert cells(page, "#open-sites", 4) == ["open", "open", "enlarge", "close"]
    assert cells(page, "#open-sites", 5)[2:] == ["20 → 500", "20 → 0"]
    assert [page.locator(f"#map {shape}").count() for shape in (".rival", ".closing", "rect")] == [2, 1, 1]
    assert MARKUP in cells(page, "#rivals", 1)
    assert cells(page, "#far-places", 1) == [MARKUP]
    for distance in (1, 3, 20):
        page.select_option("#far", f"{distance} km")
        dots = sum(path.get_attribute("d").count("M") for path in page.locator("#map .far:not(.off)").all())
        assert dots == (result.subzones["nearest_distance"] > distance).sum()
    assert page.locator("img").count() == 0


def test_without_coordinates_the_rest_remains(show, tmp_path):
    page = show(cdp_benders.solve(example("paper-example", tmp_path)), PHONE)
    assert page.locator("#map").count() == 0
    assert "Open 1 of 2 sites" in page.inner_text("h1")
    assert page.locator("#open-sites tbody tr").count() == page.locator("#left-out tbody tr").count() == 1


@both_widths
def test_a_simulation_maps_its_overflow_and_keeps_users_text_as_text(show, viewport):
    study = replace(hostile_study(), operations=Operations(overflow="next", peak=4.0))
    run = cdp_benders.simulate(study, plan=cdp_benders.solve(study, method="heuristic"), periods=8)
    page = show(run, viewport)
    assert page.title() == f"{MARKUP}, day by day"
    assert page.locator("img").count() == 0
    assert page.locator(".route").count() == len(run.overflow) > 0
    assert page.locator("#figures .total td").all_inner_texts()[1:] == [
        number(saving, figures=3) for saving in (run.planned_savings, run.ordinary.savings, run.savings)
    ]
    assert page.locator(".answer strong").last.inner_text() == f"+{number(run.resizing_gain, figures=3)} at the peak"
    page.locator("#sites tbody tr").first.click()
    worst = run.sites.loc[(run.sites.turned_away + run.sites.passed_on).idxmax()]
    assert f"turns away {number(worst.turned_away)}, passes on" in page.locator("#tip").inner_text()


@pytest.mark.parametrize("width", [920, 1280])
def test_names_keep_their_room_beside_actions_and_compartments(show, width):
    study = hostile_study(network=True)
    study = replace(study, sites=replace(study.sites, compartments=study.sites.capacity))
    page = show(cdp_benders.evaluate(study, ["s2", "s4", "s5"]), DESKTOP | {"width": width})
    assert page.locator("#open-sites tbody td").nth(1).bounding_box()["width"] > 90


def test_the_report_converts_compartments_to_sizes(show, tmp_path):
    cdp_benders.copy_example("town", tmp_path / "town")
    stated = {"modular.capacity": None, "modular.compartments": [16, 32, 48], "regular.compartments": 70}
    overrides = {f"site_types.{key}": value for key, value in stated.items()} | {"operations.service_level": 0.975}
    study = cdp_benders.read_study(tmp_path / "town", overrides=overrides)
    rows = show(cdp_benders.solve(study, method="heuristic")).locator("#compartments tbody tr").all_inner_texts()
    size = study.sites.capacity[study.sites.types.index("modular"), 0]
    assert rows[0].split("\t") == ["modular", "16", f"{size:g}", "The largest demand of which 97.5% fits"]
    assert rows[3:] == ["regular\t70\t300\tBoth are given"]


@both_widths
def test_the_map_draws_the_extract_and_sites_link_to_it(show, tmp_path, viewport):
    keys = {"data.sites": "town.osm.pbf", "files.sites.keep": {"shop": "kiosk"}}
    study = walk(tmp_path, river_town(), [(0, -20), (1000, 400)], [], keys)
    page = show(cdp_benders.evaluate(study, study.sites.ids, exact=True), viewport)
    streets, pond, kiosk = (
        page.locator(one).first.bounding_box() for one in (".streets", ".water", '.site[data-site="0"]')
    )
    # The kiosk stands 300 m along a street of 1 km, and the pond is 120 m wide.
    assert (kiosk["x"] + kiosk["width"] / 2 - streets["x"]) / streets["width"] == pytest.approx(0.3, abs=0.03)
    assert pond["width"] / streets["width"] == pytest.approx(0.12, abs=0.01)
    name = page.locator(".backdrop text")
    assert (name.text_content(), name.evaluate("name => getComputedStyle(name).opacity")) == ("Ford <b>", "1")
    assert page.get_by_text("© OpenStreetMap contributors").is_visible()
    link = page.locator('#open-sites tr[data-site="0"] a').get_attribute("href")
    assert link == f"https://www.openstreetmap.org/{study.sites.ids[0]}"


def test_many_rules_leave_the_board_two_printed_pages(show):
    frames = map_frames(0, 12)
    plan = cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), ["s0"])
    frames["rules"] = [{"at_most": most} for most in range(10, -1, -1)]
    frames["money"] = {"currency": "EUR", "period": "week", "years": 5}
    frames["site_types"] = {name: kind | {"opening_cost": 900} for name, kind in frames["site_types"].items()}
    frames["operations"] = {"plan_for": "days"}
    page = show(cdp_benders.evaluate(cdp_benders.study_from_frames(**frames), plan=plan))
    assert page.locator("#rules tbody tr").first.inner_text().endswith("Not kept")
    page.add_style_tag(content="#assumed ~ *, #plan ~ *, footer { display: none !important }")
    assert len(re.findall(rb"/Type /Page\b", page.pdf(format="Letter"))) == 2
