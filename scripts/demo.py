"""Install into .venv and solve the bundled town. Further arguments go to `cdp-benders solve`."""

import sys

from environment import prepare, run

if __name__ == "__main__":
    run(prepare(".venv"), "-m", "cdp_benders", "solve", "scenarios/town", "--out", "out/town", *sys.argv[1:])
