"""The `cdp-benders` command. It imports next to nothing until it can end quietly on Ctrl-C."""

import sys

from ..errors import INTERRUPTED


def main() -> None:
    try:
        from .app import run

        run()
    except KeyboardInterrupt:
        sys.exit(INTERRUPTED)
