"""Elementary functions that give the same bits on every machine.

One worker inserts what another deletes, so the variates cannot depend on libm or on NumPy's
SIMD routines. These use only IEEE + − × ÷, one rounding at a time. They are part of the stored
format: changing a term changes every sketch.
"""

from math import factorial

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.float64]

LN2 = 0.6931471805599453
_ATANH = [1 / (2 * n + 1) for n in range(18)]
_EXP = [1 / factorial(n) for n in range(15)]
_SIN = [(-1) ** n / factorial(2 * n + 1) for n in range(12)]


def _series(coefficients: list[float], x: Floats) -> Floats:
    total = np.zeros_like(x)
    for coefficient in reversed(coefficients):
        total = total * x + coefficient
    return total


def log1p(x: Floats) -> Floats:
    """ln(1 + x), for −1/2 ≤ x ≤ 1."""
    z = x / (2 + x)
    return 2 * z * _series(_ATANH, z * z)


def log2(x: ArrayLike) -> Floats:
    """log₂ x, for x > 0."""
    fraction, exponent = np.frexp(np.asarray(x, dtype=np.float64))
    return (exponent - 1) + log1p(2 * fraction - 1) / LN2


def exp2(x: Floats) -> Floats:
    """2 to the power x."""
    whole = np.rint(x)
    return np.ldexp(_series(_EXP, (x - whole) * LN2), whole.astype(np.int32))


def sinpi(anchor: float, offset: ArrayLike) -> Floats:
    """sin(π (anchor + offset)), keeping the precision of an offset far smaller than the anchor."""
    small = np.asarray(offset, dtype=np.float64)
    turns = np.rint(anchor + small)
    angle = ((anchor - turns) + small) * np.pi
    return (1 - 2 * (turns % 2)) * angle * _series(_SIN, angle * angle)
