"""Make the manual's pictures of the bundled city: its report and its live map. It needs the test extra and Chromium."""

import io
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import Page, sync_playwright

import cdp_benders

PROJECT = Path(__file__).resolve().parents[1]
CITY = PROJECT / "scenarios" / "city"
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]


def save(screenshot: bytes, name: str) -> None:
    picture = Image.open(io.BytesIO(screenshot))
    picture.convert("RGB").quantize(256).save(PROJECT / "docs" / name, optimize=True)


def top_of_report(page: Page, folder: Path) -> bytes:
    page.goto((folder / "report.html").as_uri())
    plan = page.locator("#plan").bounding_box()
    sites = page.locator("#changes").bounding_box()
    top = {"x": plan["x"] - 24, "y": 0, "width": plan["width"] + 48, "height": sites["y"] + sites["height"] + 16}
    return page.screenshot(clip=top, full_page=True)


def live_map(page: Page, folder: Path) -> bytes:
    command = ["explore", str(CITY), "--plan", str(folder), "--no-browser", "--out", str(folder / "explored")]
    with subprocess.Popen([sys.executable, "-m", "cdp_benders", *command], stdout=subprocess.PIPE, text=True) as server:
        try:
            page.goto(server.stdout.readline().strip())
            page.click("#sites button")
            page.click("#chosen button:text-is('Close')")
            page.wait_for_selector("#chosen button:text-is('Open')")
            page.wait_for_selector("#improve:enabled")
            return page.screenshot(animations="disabled")
        finally:
            server.terminate()


if __name__ == "__main__":
    program = shutil.which(os.environ.get("CHROMIUM", "chromium")) or sys.exit("Install Chromium, or set CHROMIUM.")
    result = cdp_benders.solve(cdp_benders.read_study(CITY), gap=0)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        cdp_benders.write_result(result, folder)
        page = playwright.chromium.launch(executable_path=program, args=QUIET).new_page()
        save(top_of_report(page, Path(folder)), "report.png")
        save(live_map(page, Path(folder)), "explore.png")
