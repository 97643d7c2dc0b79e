import numba
import numpy as np
import pytest

from cdp_benders.plan.power import power


def test_it_agrees_with_the_library_over_all_floats():
    rng = np.random.default_rng(0)
    bases = np.append(np.exp(rng.uniform(-700, 700, 5000)), [1.0, 0.5**0.5, 2.0**0.5, 2.3e-308, 1e308])
    exponents = np.append(rng.random(len(bases) - 2), [0.0, 0.95])
    compiled = numba.njit(lambda base, exponent: power(base, exponent))
    found = [compiled(base, exponent) for base, exponent in zip(bases, exponents, strict=True)]
    assert found == pytest.approx(bases**exponents, rel=1e-12, abs=0)
