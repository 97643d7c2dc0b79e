"""Install the lowest versions that setup.cfg allows into .venv-lowest, and run a few tests that use each library.

Run it with a Python that has uv, such as the one in .venv-test. Further arguments go to pytest.
"""

import configparser
import os
import sys

from environment import PROJECT, run

FOLDER = PROJECT / ".venv-lowest"
# The readers, both solvers in both kinds of method, HDF5, the commands, pages, workbooks, plots, SciPy, submitit
# and the server.
SMOKE_TESTS = [
    "tests/study",
    "tests/cli/test_solving.py",
    "tests/cli/test_paper.py",
    "tests/solvers/paper/test_export.py",
    "tests/report/test_geopackage.py",
    "tests/report/test_plots.py",
    "tests/report/test_workbook.py",
    "tests/simulation/test_command.py",
    "tests/vans/test_routing.py",
    "tests/exploring/test_server.py",
    "tests/fitting/test_fit_files.py",
    "tests/batch/test_slurm.py",
    "tests/test_stored.py",
    "tests/test_surface.py",
]


def requirements() -> list[str]:
    """What users install, with every extra but those for contributors."""
    setup = configparser.ConfigParser()
    setup.read(PROJECT / "setup.cfg", encoding="utf-8")
    extras = [lines for name, lines in setup["options.extras_require"].items() if name not in ("test", "dev")]
    return [line for lines in (setup["options"]["install_requires"], *extras) for line in lines.splitlines() if line]


if __name__ == "__main__":
    uv = (sys.executable, "-m", "uv")
    python = FOLDER / ("Scripts/python.exe" if os.name == "nt" else "bin/python")
    run(*uv, "venv", "--quiet", "--clear", "--python", sys.executable, FOLDER)
    # What these need in turn comes at its newest, as it does for a user. docplex builds with no compiler.
    wheels = ("--only-binary", ":all:", "--no-binary", "docplex")
    run(*uv, "pip", "install", "--python", python, "--resolution", "lowest-direct", *wheels, *requirements())
    run(*uv, "pip", "install", "--python", python, "--quiet", "pytest")
    os.environ["PYTHONPATH"] = str(PROJECT)
    run(python, "-m", "pytest", "--quiet", "--disable-warnings", *(sys.argv[1:] or SMOKE_TESTS))
