"""The live map in real Chromium."""

import pytest

import cdp_benders
from cdp_benders.report.wording import precise

from ..report.studies import MARKUP, hostile_study
from .serving import serving


@pytest.fixture
def page(browser):
    """It may log no error, and fetch from nowhere else."""
    page, trouble = browser.new_page(viewport={"width": 1280, "height": 800}), []
    page.on("pageerror", trouble.append)
    page.on("console", lambda message: trouble.append(message.text))
    page.on("request", lambda request: request.url.startswith("http://127.0.0.1:") or trouble.append(request.url))
    page.set_default_timeout(120_000)
    yield page
    page.close()
    assert not trouble


def after(page, change):
    page.wait_for_selector(f"#changes li:last-child:has-text('{change}')")
    page.wait_for_selector("#improve:enabled")
    return page.inner_text("#figures td:nth-child(2)")


def test_a_plan_is_edited_by_mouse_and_keyboard_and_saved(page, tmp_path):
    study = hostile_study()
    plan = cdp_benders.evaluate(study, ["s1", "s5"])
    with serving(study, tmp_path, plan=plan) as client:
        page.goto(client.address)
        assert after(page, "The first plan") == precise(plan.savings)
        page.fill("#search", "café")
        page.keyboard.press("Tab")
        page.keyboard.press("Enter")
        page.click("#chosen button:text-is('Close')")
        assert after(page, "Close Café") == precise(cdp_benders.evaluate(study, plan=plan, close=["s5"]).savings)
        page.keyboard.press("Control+z")
        page.wait_for_selector("#redo:enabled")
        page.wait_for_selector("#chosen button:text-is('Close')")
        page.locator(".handle.chosen").drag_to(page.locator("#map"), target_position={"x": 200, "y": 200}, force=True)
        after(page, "Move Café")
        page.click("#map", position={"x": 600, "y": 20})
        page.fill("#new-name", "<b>corner</b>")
        page.click("#chosen .main")
        edited = after(page, "Add <b>corner</b>")
        page.reload()
        assert after(page, "Add <b>corner</b>") == edited
        assert MARKUP in page.inner_text("#sites")
        assert page.locator("aside img, aside b:visible").count() == 0
        page.click("#improve")
        page.click("#accept")
        improved = after(page, "Improve")
        page.click("#save")
        page.wait_for_selector("#message:has-text('is saved')")
        page.goto("about:blank")
    assert improved == precise(cdp_benders.evaluate(study, plan=tmp_path / "edited").savings)


def test_a_study_with_no_coordinates_gets_the_table_alone(page, tmp_path):
    cdp_benders.copy_example("paper-example", tmp_path / "study")
    with serving(cdp_benders.read_study(tmp_path / "study"), tmp_path) as client:
        page.goto(client.address)
        page.click("#sites button")
        page.click("#chosen button:text-is('Close')")
        assert after(page, "Close") != client.plan["figures"][0][1]
        assert page.is_hidden("#map")
        page.goto("about:blank")
