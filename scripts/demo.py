"""Install into .venv and solve the bundled town exactly. Further arguments, such as --sampled, go to `solve`."""

import sys

from environment import prepare, run

if __name__ == "__main__":
    command = "solve", "scenarios/town", "--out", "out/town"
    run(prepare(".venv"), "-m", "cdp_benders", *command, *sys.argv[1:])
