"""A power function that vectorises. Numba calls the C library's, one number at a time, which is ten times slower."""

import math

import numpy as np

from ..runtime.kernels import fused_subkernel

_MANTISSA = np.uint64((1 << 52) - 1)
_SHIFT = np.uint64(52)
_BITS_OF_ROOT_HALF = np.uint64(0x3FE6A09E667F3BCD)
_TO_ONE = np.uint64(0x3FF0000000000000) - _BITS_OF_ROOT_HALF
# The low bits of 2^52 + n are those of n.
_BITS_OF_WHOLE = np.uint64(0x4330000000000000)
_BIASED_WHOLE = 2.0**52 + 1023
_ATANH_SERIES = tuple(2 / math.log(2) / (2 * term + 1) for term in reversed(range(9)))
_EXP2_SERIES = tuple(math.log(2) ** term / math.factorial(term) for term in reversed(range(13)))


@fused_subkernel
def power(base: float, exponent: float) -> float:
    """To within 10⁻¹², for a positive normal `base` and an `exponent` from 0 to 1."""
    bits = np.float64(base).view(np.uint64) + _TO_ONE
    whole_log = float(np.uint64(bits >> _SHIFT | _BITS_OF_WHOLE).view(np.float64)) - _BIASED_WHOLE
    near_one = float(np.uint64((bits & _MANTISSA) + _BITS_OF_ROOT_HALF).view(np.float64))
    ratio = (near_one - 1) / (near_one + 1)
    series = 0.0
    for coefficient in _ATANH_SERIES:
        series = series * (ratio * ratio) + coefficient
    log = exponent * (whole_log + ratio * series)
    whole = np.rint(log)
    series = 0.0
    for coefficient in _EXP2_SERIES:
        series = series * (log - whole) + coefficient
    return series * float(np.uint64(np.float64(whole + _BIASED_WHOLE).view(np.uint64) << _SHIFT).view(np.float64))
