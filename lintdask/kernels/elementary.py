"""Elementary functions from +, -, ×, / and sqrt alone.

NumPy and the C library pick an implementation of log, exp and the rest to suit the processor,
and these differ in the last bit. The five operations above are exact to the bit everywhere.
"""

import math
from typing import Any

import numpy as np

from .arithmetic import (
    bits_of,
    from_bits,
    lesser,
    magnitude,
    polynomial,
    root,
    to_float64,
    to_int32,
    where,
    with_sign,
)
from .jit import frozen, inline, kernel

LN2 = 0.6931471805599453
#: Just above the smallest normal float64, below which `log` is wrong.
LEAST_NORMAL = 2.3e-308

# ln 2 in two parts; the first ends in zero bits, so its product with an exponent is exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
# The bits of √½ as a float64.
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD

# Taylor coefficients, highest order first: of exp(x) in x; and of 2 atanh(x) / x, sin(x) / x and
# asin(x) / x in x².
_ATANH = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, -1, -1))
_ASIN = tuple(math.comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(23, -1, -1))


@inline
def log(x: Any) -> Any:
    """Return the natural logarithm of a positive, normal number, or of a vector of them."""
    # x = mantissa × 2^exponent, with a mantissa between √½ and √2, where the series is short.
    bits = bits_of(x)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa = from_bits(bits - (exponent << 52))
    # log(mantissa) = 2 atanh(s).
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return to_float64(to_int32(exponent)) * LN2 + s * polynomial(_ATANH, s * s)


@inline
def exp(x: float) -> float:
    """Return the exponential of a number below 709; zero where that would be subnormal."""
    y = max(x, -708.0)
    # exp(y) = 2^n exp(rest), with a rest of at most ln 2 / 2 in size.
    n = np.floor(y * (1 / LN2) + 0.5)
    # 2^n is made from its bits: the exponent, with its bias of 1023, above 52 zeros.
    power = from_bits((np.int64(np.int32(n)) + 1023) << 52)
    rest = (y - n * _LN2_HIGH) - n * _LN2_LOW
    value = polynomial(_EXP, rest) * power
    return value if x >= -708.0 else 0.0


@inline
def asin(x: Any) -> Any:
    """Return the arcsine of a number or a vector, which is clipped to [-1, 1]."""
    size = lesser(magnitude(x), 1.0)
    # The series is slow near 1. There asin(x) = π/2 - 2 asin(y), with a y that is below 1/2.
    folded = size > 0.5
    y = where(folded, root(0.5 * (1.0 - size)), size)
    angle = y * polynomial(_ASIN, y * y)
    return with_sign(where(folded, math.pi / 2 - 2.0 * angle, angle), x)


@inline
def cbrt(x: float) -> float:
    """Return the cube root of a number that is not negative; zero up to 1e-300."""
    guess = exp(log(max(x, 1e-300)) / 3.0)
    # One step of Newton's method restores the digits that the logarithm lost.
    return (2.0 * guess + x / (guess * guess)) / 3.0 if x > 1e-300 else 0.0


@inline
def accumulate(x: np.ndarray, size: int) -> None:
    """Replace x[:size] by its running sums. They never fall, and a zero repeats the one before."""
    total = 0.0
    # Four terms are summed apart from the total, so that only every fourth addition waits for it.
    for quad in range(size // 4):
        sum1 = x[4 * quad]
        sum2 = sum1 + x[4 * quad + 1]
        sum3 = sum2 + x[4 * quad + 2]
        sum4 = sum3 + x[4 * quad + 3]
        x[4 * quad] = total + sum1
        x[4 * quad + 1] = total + sum2
        x[4 * quad + 2] = total + sum3
        total += sum4
        x[4 * quad + 3] = total
    for i in range(size - size % 4, size):
        total += x[i]
        x[i] = total


def sin(x: np.ndarray) -> np.ndarray:
    """Return the sines of angles in [-π/2, π/2]."""
    square = x * x
    total = np.zeros_like(x)
    for coefficient in _SIN:
        total = total * square + coefficient
    return np.clip(x * total, -1.0, 1.0)


@kernel
def _exp_below(values: np.ndarray, peak: float, out: np.ndarray) -> None:
    for i in range(len(values)):
        out[i] = exp(np.float64(values[i]) - peak)


def exp_below(values: np.ndarray, peak: float) -> np.ndarray:
    """Return exp(values - peak) in float64, for `values` that are at most `peak`."""
    out = np.empty(values.shape)
    _exp_below(frozen(values).reshape(-1), peak, out.reshape(-1))
    return out


@kernel
def natural_log(x: float) -> float:
    """Return `log(x)` to Python, which cannot call an inline helper."""
    return log(x)


@inline
def log_or_least(x: float) -> float:
    """Return `log(x)`, or minus infinity for zero or a subnormal number."""
    return log(x) if x >= LEAST_NORMAL else -np.inf


@kernel
def _logarithms(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        x = values[i]
        # Any subnormal number but zero becomes normal when it is multiplied by 2^64.
        out[i] = log(x) if x >= LEAST_NORMAL else log_or_least(x * 2.0**64) - 64 * LN2


def logarithms(values: np.ndarray) -> np.ndarray:
    """Return the logarithms of finite numbers that are not negative."""
    out = np.empty(np.shape(values))
    flat = frozen(np.asarray(values, np.float64)).reshape(-1)
    _logarithms(flat, out.reshape(-1))
    return out


def below_peak(logs: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(logs - peak), and the peak along `axes`, which keep a length of one."""
    peak = logs.max(axis=axes, keepdims=True).astype(np.float64)
    # Where all are minus infinity, subtracting the peak would give NaN.
    shift = np.where(peak > -np.inf, peak, 0.0)
    return exp_below(logs - shift, 0.0), peak


def log_sum(logs: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return the logarithm of the sum of exp(logs) along `axes`."""
    parts, peak = below_peak(logs, axes)
    return logarithms(parts.sum(axis=axes)) + peak.squeeze(axes)
