import os
import shutil
from pathlib import Path

import pytest

from cdp_benders.solvers.licence import is_installed

# A false bound fails a test in a subprocess too. pyproject.toml sees to this process.
os.environ["PYTHONWARNINGS"] = "error:The proof is withdrawn:RuntimeWarning"
# Without bytecode, each of the many subprocesses would parse the whole package again.
os.environ.pop("PYTHONDONTWRITEBYTECODE", None)

QUIET = ["--disable-background-networking", "--disable-component-update", "--disable-sync", "--disable-quic"]
NEED_NO_SOLVE = ("tests/study/", "tests/runtime/")


def pytest_collection_modifyitems(items):
    """Start all workers but the first on tests that need few kernels, so that only one compiles those of `solve`.

    Each worker starts with an equal run of consecutive tests.
    """
    workers = int(os.environ.get("PYTEST_XDIST_WORKER_COUNT", 1))
    if workers > 1:
        light = [item for item in items if item.nodeid.startswith(NEED_NO_SOLVE)]
        ordered = [item for item in items if not item.nodeid.startswith(NEED_NO_SOLVE)]
        for worker in range(1, workers):
            start = worker * len(items) // workers
            ordered[start:start] = light[worker - 1 :: workers - 1]
        items[:] = ordered


@pytest.fixture(scope="session")
def shared():
    """The folder of reference cases and third-party data beside the checkout."""
    folder = Path(__file__).resolve().parents[2] / "shared"
    if not (folder / "cases").is_dir():
        pytest.skip("../shared, which holds third-party data, is absent")
    return folder


@pytest.fixture(params=["cplex", "scip"])
def solver(request):
    if not is_installed(request.param):
        pytest.skip(f"{request.param} is not installed")
    return request.param


@pytest.fixture(scope="module")
def browser():
    """Real Chromium: the one on PATH, or the one that CHROMIUM names."""
    names = os.environ.get("CHROMIUM", "chromium"), "chromium-browser", "google-chrome"
    program = next(filter(None, map(shutil.which, names)), None)
    if program is None:
        pytest.skip("no Chromium on PATH; install it, or set CHROMIUM")
    with pytest.importorskip("playwright.sync_api").sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=program, args=QUIET)
