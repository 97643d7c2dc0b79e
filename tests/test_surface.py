"""Each release's public names, arguments, commands, flags, keys and columns are still there."""

import json
from pathlib import Path

import pytest

from .surface import surface

REQUIRED = "<class 'inspect._empty'>"
# Defaults that gave a wrong result. With this gap, a plan far from the best could count as optimal.
CORRECTED = {("gap", "0.0001"): "None"}


def corrected(name, default):
    return CORRECTED.get((name.removeprefix("--"), default), default)


@pytest.fixture(scope="module")
def today(tmp_path_factory):
    return surface(tmp_path_factory.mktemp("surface"))


@pytest.mark.parametrize(
    "path", sorted(Path(__file__).parent.glob("stored/surface-*.json")), ids=lambda path: path.stem
)
def test_a_program_written_for_a_release_still_works(path, today):
    released = json.loads(path.read_bytes())
    for name, given in released["functions"].items():
        arguments = [[argument, kind, corrected(argument, default)] for argument, kind, default in given]
        now, positional = today["functions"][name], [one for one in arguments if one[1] != "KEYWORD_ONLY"]
        assert [one[:2] for one in now[: len(positional)]] == [one[:2] for one in positional], name
        # A required argument may become optional.
        assert all(one in now or (one[2] == REQUIRED and one[:2] in [new[:2] for new in now]) for one in arguments), (
            name
        )
        assert all(one in arguments or one[2] != REQUIRED for one in now), name
    for name, flags in released["commands"].items():
        now = today["commands"][name]
        assert all(
            flag in now and corrected(flag, default) in ("required", now[flag]) for flag, default in flags.items()
        ), name
        assert all(flags.get(flag) == "required" for flag in now if now[flag] == "required"), name
    for part in ("classes", "keys", "columns"):
        for name, members in released[part].items():
            assert set(members) - set(today[part][name]) == set(), name
    # Scripts also read the columns of a result by position.
    for name, columns in released["columns"].items():
        assert name.startswith("batch/") or today["columns"][name][: len(columns)] == columns, name
