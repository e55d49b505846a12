"""`log` and `exp` for kernels. Unlike the C library's, they let a loop work on four values at once.

Each splits its argument into a power of two and a small rest, and sums a series in the rest.
"""

import math

import numpy as np

from npmle.framework.jit import inlined

_LOG_2 = math.log(2)
_LOG_2_HEAD = math.ldexp(round(math.ldexp(_LOG_2, 32)), -32)  # its multiples are exact
_LOG_2_TAIL = -4.2009150726810846e-11
_ONE, _ROOT_HALF = np.sqrt([1, 0.5]).view(np.int64).tolist()
_FRACTION = 2**52 - 1
_ODD_RECIPROCALS = tuple(2 / k for k in range(19, 1, -2))
_INVERSE_FACTORIALS = tuple(1 / math.factorial(k) for k in range(13, 0, -1))


@inlined
def log(x: float) -> float:
    """For a positive, finite `x`."""
    subnormal = x < 1e-300
    bits = np.float64(x * 2.0**64 if subnormal else x).view(np.int64) + (_ONE - _ROOT_HALF)
    power = np.float64(np.int32(bits >> 52)) - (1023.0 + 64 if subnormal else 1023.0)
    rest = np.int64((bits & _FRACTION) + _ROOT_HALF).view(np.float64)
    s = (rest - 1) / (rest + 1)
    series = 0.0
    for coefficient in _ODD_RECIPROCALS:
        series = series * (s * s) + coefficient
    return power * _LOG_2 + (2 * s + s * (s * s) * series)


@inlined
def exp(x: float) -> float:
    """For `x` up to 709. Below -708 it is zero."""
    scale, excess = _exp_parts(x)
    return scale + scale * excess


@inlined
def expm1(x: float) -> float:
    scale, excess = _exp_parts(x)
    return (scale - 1) + scale * excess


@inlined
def _exp_parts(x: float) -> tuple[float, float]:
    bounded = x if x > -708 else -708.0
    power = np.floor(bounded * (1 / _LOG_2) + 0.5)
    rest = (bounded - power * _LOG_2_HEAD) - power * _LOG_2_TAIL
    series = 0.0
    for coefficient in _INVERSE_FACTORIALS:
        series = series * rest + coefficient
    scale = np.int64(np.int64(np.int32(power) + 1023) << 52).view(np.float64)
    return scale if x > -708 else 0.0 if x == x else x, series * rest
