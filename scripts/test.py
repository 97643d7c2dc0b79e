"""Install into .venv-test and run the tests. Further arguments go to pytest."""

import sys

from environment import prepare, run

if __name__ == "__main__":
    run(prepare(".venv-test", "test,dev"), "-m", "pytest", *sys.argv[1:])
