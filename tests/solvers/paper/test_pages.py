import re
import shlex
from functools import reduce
from importlib import import_module
from pathlib import Path

import h5py

from ...cli.commands import run
from ...paper import needs_cplex

DOCS = Path(__file__).parents[3] / "docs/research"
PAPER = (DOCS / "paper.md").read_text(encoding="utf-8")
SAMPLES = (DOCS / "choice-models.md").read_text(encoding="utf-8").partition("## Stored samples")[2]


def test_the_code_that_the_equations_map_to_exists():
    places = re.findall(r"`([\w/]+)\.py`: ((?:`[\w.]+`(?:, )?)+)", PAPER)
    assert len(places) == PAPER.count(".py`:")
    assert sum(len(names.split(",")) for _, names in places) >= 28
    for path, names in places:
        module = import_module(f"cdp_benders.{path.replace('/', '.')}")
        for name in re.findall(r"[\w.]+", names):
            assert reduce(getattr, name.split("."), module)


@needs_cplex
def test_the_examples_run_and_every_dataset_is_documented(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    # The comparison of methods takes 20 minutes.
    pages = PAPER + SAMPLES.replace(" town ", " small ")
    for command in re.findall(r"^cdp-benders (?!batch)(.*)", pages, re.MULTILINE):
        assert run(*shlex.split(command)) == 0
    for code in re.findall(r"```python\n(.*?)```", PAPER + SAMPLES, re.DOTALL):
        exec(code, {})
    assert "beats home in" in capsys.readouterr().out
    with h5py.File("full.h5") as file:
        names = list(file.attrs)
        file.visititems(lambda name, item: names.append(name) if isinstance(item, h5py.Dataset) else None)
    assert [name for name in names if f"`{name.removeprefix('full/')}`" not in SAMPLES] == []
