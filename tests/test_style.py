"""Rules of style that no linter checks."""

import inspect

import pytest

import cdp_benders

FUNCTIONS = [name for name in cdp_benders.__all__ if name.islower()]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_a_public_function_describes_each_parameter(name):
    function = getattr(cdp_benders, name)
    described = inspect.getdoc(function)
    assert [one for one in inspect.signature(function).parameters if f"\n    {one}: " not in described] == []
