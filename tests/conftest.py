from pathlib import Path

import pytest

from cdp_benders.solvers.licence import is_installed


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
