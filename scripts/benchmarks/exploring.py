"""The live map, from a click in Chromium to the new figures."""

import argparse
import shutil
import subprocess
import sys
import tempfile
from collections.abc import Iterator
from statistics import median

from .measuring import Row, timed

# The study, how it is costed, and the seconds for its first plan.
RUNS = (
    ("montreal-shops", ["--exact"], 10),
    ("montreal-shops", [], 10),
    ("montreal-corners", ["--exact"], 10),
    ("united-states", ["--exact"], 40),
)
_PAN = """async () => {
    const map = document.querySelector("#map"), began = performance.now();
    map.focus();
    let frames = 0;
    for (; performance.now() - began < 2000; frames++) {
        map.dispatchEvent(new KeyboardEvent("keydown", { keyCode: frames % 120 < 60 ? 39 : 37, bubbles: true }));
        await new Promise(requestAnimationFrame);
    }
    return frames / 2;
}"""


def _measured(page, improves: bool) -> Row:
    def seconds(selector: str) -> float:
        steps = page.locator("#changes li").count()
        page.wait_for_selector(selector)
        done = f"#changes li:nth-child({steps + 1}), #accept:visible, #message:has-text('No better')"
        return timed(lambda: (page.click(selector), page.wait_for_selector(done)))[1]

    page.wait_for_selector("#improve:enabled")
    closing = []
    for _ in range(3):
        page.click("#sites button")
        page.wait_for_selector("#chosen h2:has-text('(open)')")
        closing.append(seconds("#chosen button:text-is('Close')"))
    page.click("#add-at-centre")
    row = {"close": median(closing), "add": seconds("#chosen .main")}
    page.wait_for_selector("#chosen h2:has-text('(open)')")
    row["frames_a_second"] = page.evaluate(_PAN)
    if improves:
        page.select_option("#seconds", "3")
        row |= {"improve": seconds("#improve"), "gain": page.inner_text("#figures td:nth-child(3)")}
    return row


def exploring(options: argparse.Namespace) -> Iterator[Row]:
    from playwright.sync_api import sync_playwright

    for name, flags, limit in RUNS:
        if not (folder := options.studies / name).is_dir() or not shutil.which("chromium"):
            print(f"Skipped: {folder} or Chromium is absent")
            continue
        with tempfile.TemporaryDirectory() as out, sync_playwright() as playwright:
            command = ["explore", str(folder), *flags, "--no-browser", "--time-limit", str(limit), "--out", out]
            with subprocess.Popen(
                [sys.executable, "-m", "cdp_benders", *command], stdout=subprocess.PIPE, text=True
            ) as server:
                try:
                    page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
                    page.set_default_timeout(300_000)
                    page.goto(server.stdout.readline().strip())
                    yield {"study": name, "exact": bool(flags)} | _measured(page, improves=limit <= 10)
                finally:
                    server.terminate()
