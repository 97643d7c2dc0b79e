"""Rules of style that no linter checks."""

import ast
import inspect
from collections import Counter
from pathlib import Path

import pytest

import cdp_benders

FUNCTIONS = [name for name in cdp_benders.__all__ if name.islower()]


def test_no_two_classes_share_a_name():
    modules = [ast.parse(path.read_text("utf-8")) for path in Path(cdp_benders.__file__).parent.rglob("*.py")]
    names = Counter(node.name for module in modules for node in module.body if isinstance(node, ast.ClassDef))
    assert [name for name, count in names.items() if count > 1] == []


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_each_parameter(name):
    function = getattr(cdp_benders, name)
    described = inspect.getdoc(function)
    assert [one for one in inspect.signature(function).parameters if f"\n    {one}: " not in described] == []
