"""Functions of Lanes that LLVM would otherwise compute one lane at a time."""

import math

import numpy as np

from dismod_py.common.arrays import Floats
from dismod_py.engine.kernels.compiler import inlined
from dismod_py.engine.kernels.jets import Lanes, nearest_whole, power_of_two, spread, where

_LOG2_E = 1.0 / math.log(2.0)
# log 2 in two parts; the first has few enough bits that its multiples are exact.
_LOG_2_HIGH = 0.693145751953125
_LOG_2_LOW = 1.42860682030941723212e-6
_EXP_SERIES = np.array([1.0 / math.factorial(k) for k in range(14)])


@inlined
def clamp(x: Lanes, low: float, high: float) -> Lanes:
    """x limited to [low, high]. A NaN stays."""
    return where(x < low, low, where(x > high, high, x))


@inlined
def polynomial(coefficients: Floats, x: Lanes) -> Lanes:
    """The sum of coefficients[k] x^k, in two chains that the processor can overlap."""
    last, square = len(coefficients) - 1, x * x
    higher, lower = spread(coefficients[last]), spread(coefficients[last - 1])
    for k in range(1, last // 2):
        higher = higher * square + coefficients[last - 2 * k]
        lower = lower * square + coefficients[last - 2 * k - 1]
    total = higher * x + lower
    if last % 2:
        total = total * x + coefficients[1]
    return total * x + coefficients[0]


@inlined
def exp(x: Lanes) -> Lanes:
    """e^x = 2^k e^r with |r| <= log(2) / 2. Applying 2^k in halves lets it overflow gracefully."""
    x = clamp(x, -750.0, 715.0)
    k = nearest_whole(x * _LOG2_E)
    half = nearest_whole(k * 0.5)
    series = polynomial(_EXP_SERIES, x - k * _LOG_2_HIGH - k * _LOG_2_LOW)
    return series * power_of_two(half) * power_of_two(k - half)
