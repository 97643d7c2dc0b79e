"""Make docs/report.png, the top of the report for the bundled city. It needs the test extra, and Chromium on PATH."""

import io
import os
import shutil
import sys
import tempfile
from pathlib import Path

from PIL import Image
from playwright.sync_api import sync_playwright

import cdp_benders

PROJECT = Path(__file__).resolve().parents[1]
QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]

if __name__ == "__main__":
    program = shutil.which(os.environ.get("CHROMIUM", "chromium")) or sys.exit("Install Chromium, or set CHROMIUM.")
    result = cdp_benders.solve(cdp_benders.read_study(PROJECT / "scenarios" / "city"), gap=0)
    with tempfile.TemporaryDirectory() as folder, sync_playwright() as playwright:
        cdp_benders.write_result(result, folder)
        page = playwright.chromium.launch(executable_path=program, args=QUIET).new_page()
        page.goto(Path(folder, "report.html").as_uri())
        plan = page.locator("#plan").bounding_box()
        sites = page.locator("#changes").bounding_box()
        top = {"x": plan["x"] - 24, "y": 0, "width": plan["width"] + 48, "height": sites["y"] + sites["height"] + 16}
        picture = Image.open(io.BytesIO(page.screenshot(clip=top, full_page=True)))
    picture.convert("RGB").quantize(256).save(PROJECT / "docs" / "report.png", optimize=True)
