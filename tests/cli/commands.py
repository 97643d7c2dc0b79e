import json
import sys

import pytest

from cdp_benders.cli.main import main


def run(*arguments):
    """Run the command in this process and return its exit code."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(sys, "argv", ["cdp-benders", *map(str, arguments)])
        with pytest.raises(SystemExit) as stop:
            main()
    return stop.value.code


def result_in(folder):
    return json.loads((folder / "result.json").read_text(encoding="utf-8"))
