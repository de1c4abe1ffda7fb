"""Elementary functions from +, -, ×, / and sqrt alone.

NumPy and the C library pick an implementation of log, exp and the rest to suit the processor,
and these differ in the last bit. The five operations above are exact to the bit everywhere.
"""

import math
from typing import Any

import numpy as np

from .jit import frozen, inline, kernel

LN2 = 0.6931471805599453
# ln 2 in two parts; the first ends in zero bits, so its product with an exponent is exact.
_LN2_HIGH = 0.693147180369123816490
_LN2_LOW = 1.90821492927058770002e-10
_SQRT_HALF_BITS = 0x3FE6A09E667F3BCD

# Taylor coefficients, highest order first.
_ATANH = tuple(2 / (2 * n + 1) for n in range(10, -1, -1))
_EXP = tuple(1 / math.factorial(n) for n in range(13, -1, -1))
_SIN = tuple((-1) ** n / math.factorial(2 * n + 1) for n in range(11, -1, -1))
_ASIN = tuple(math.comb(2 * n, n) / (4**n * (2 * n + 1)) for n in range(23, -1, -1))
# In halves: the compiler does not unroll so long a loop, and then vectorises nothing around it.
_ASIN_HIGH, _ASIN_LOW = _ASIN[:12], _ASIN[12:]


@inline
def _horner(total: float, coefficients: tuple[float, ...], x: float) -> float:
    for i in range(len(coefficients)):
        total = total * x + coefficients[i]
    return total


@inline
def _polynomial(coefficients: tuple[float, ...], x: float) -> float:
    return _horner(0.0, coefficients, x)


@inline
def log(x: float) -> float:
    """Natural logarithm of a positive, normal number."""
    bits: Any = np.float64(x).view(np.int64)
    exponent = (bits - _SQRT_HALF_BITS) >> 52
    mantissa: Any = np.int64(bits - (exponent << 52)).view(np.float64)
    s = (mantissa - 1.0) / (mantissa + 1.0)
    return np.int32(exponent) * LN2 + s * _polynomial(_ATANH, s * s)


@inline
def exp(x: float) -> float:
    """Exponential of a number below 709; zero where the result would be subnormal."""
    y = max(x, -708.0)
    n = np.floor(y * (1 / LN2) + 0.5)
    power: Any = np.int64((np.int64(np.int32(n)) + 1023) << 52).view(np.float64)
    value = _polynomial(_EXP, (y - n * _LN2_HIGH) - n * _LN2_LOW) * power
    return value if x >= -708.0 else 0.0


@inline
def asin(x: float) -> float:
    """Arcsine, of an argument that is clipped to [-1, 1]."""
    size = min(abs(x), 1.0)
    folded = size > 0.5
    y = math.sqrt(0.5 * (1.0 - size)) if folded else size
    angle = y * _horner(_polynomial(_ASIN_HIGH, y * y), _ASIN_LOW, y * y)
    return math.copysign(math.pi / 2 - 2.0 * angle if folded else angle, x)


@inline
def cbrt(x: float) -> float:
    """Cube root of a number that is not negative."""
    root = exp(log(max(x, 1e-300)) / 3.0)
    return (2.0 * root + x / (root * root)) / 3.0 if x > 1e-300 else 0.0


@inline
def accumulate(x: np.ndarray, size: int) -> None:
    """Replace x[:size] by its running sums. They never fall, and a zero repeats the one before."""
    total = 0.0
    # Four terms are summed apart from the total, so that only every fourth addition waits for it.
    for quad in range(size // 4):
        a = x[4 * quad]
        b = a + x[4 * quad + 1]
        c = b + x[4 * quad + 2]
        d = c + x[4 * quad + 3]
        x[4 * quad], x[4 * quad + 1], x[4 * quad + 2] = total + a, total + b, total + c
        total = x[4 * quad + 3] = total + d
    for i in range(size - size % 4, size):
        total = x[i] = total + x[i]


def sin(x: np.ndarray) -> np.ndarray:
    """Sine of angles in [-π/2, π/2]."""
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
    return log(x)


@inline
def log_or_least(x: float) -> float:
    """As `log`, and minus infinity for zero or a subnormal number."""
    return log(x) if x >= 2.3e-308 else -np.inf


@kernel
def _logarithms(values: np.ndarray, out: np.ndarray) -> None:
    for i in range(len(values)):
        x = values[i]
        out[i] = log(x) if x >= 2.3e-308 else log_or_least(x * 2.0**64) - 64 * LN2


def logarithms(values: np.ndarray) -> np.ndarray:
    """Return the logarithms of finite numbers that are not negative."""
    out = np.empty(np.shape(values))
    _logarithms(frozen(np.asarray(values, np.float64)).reshape(-1), out.reshape(-1))
    return out


def below_peak(logs: np.ndarray, axes: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
    """Return exp(logs - peak), and the peak along `axes`, which keep a length of one."""
    peak = logs.max(axis=axes, keepdims=True).astype(np.float64)
    return exp_below(logs - np.where(peak > -np.inf, peak, 0.0), 0.0), peak


def log_sum(logs: np.ndarray, axes: tuple[int, ...]) -> np.ndarray:
    """Return the logarithm of the sum of exp(logs) along `axes`."""
    parts, peak = below_peak(logs, axes)
    return logarithms(parts.sum(axis=axes)) + peak.squeeze(axes)
