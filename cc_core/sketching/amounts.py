"""Increments in fixed point: whole numbers of billionths, held as base-10⁹ digits."""

from collections.abc import Sequence
from decimal import ROUND_HALF_EVEN, Context, Decimal
from numbers import Integral

import numpy as np
from numba import njit
from numpy.typing import NDArray

Increment = int | float | Decimal
Increments = Sequence[Increment] | NDArray[np.number]
Digits = NDArray[np.int64]  # digits[place, i]; amount i is Σ digits[place, i] · UNIT^place billionths

UNIT = 10**9
LIMIT = 10**30  # every increment is smaller than this

_BILLIONTH = Decimal("1e-9")
_EXACT = Context(prec=40, rounding=ROUND_HALF_EVEN)


def to_units(increment: Increment) -> int:
    """An increment in billionths. Rounding is symmetric, so a deletion undoes its insertion.

    A float stands for its shortest decimal form.

    >>> to_units(0.1) + to_units(0.2) == to_units(0.3)
    True
    """
    if isinstance(increment, float | np.floating):
        increment = Decimal(str(increment))
    elif isinstance(increment, Integral):
        increment = int(increment)
    elif not isinstance(increment, Decimal):
        raise TypeError(f"an increment must be an int, float or Decimal, not {type(increment).__name__}")
    if isinstance(increment, Decimal) and not increment.is_finite():
        raise ValueError(f"an increment must be finite, not {increment}")
    if not -LIMIT < increment < LIMIT:
        raise ValueError("an increment must be between -1e30 and 1e30")
    if isinstance(increment, int):
        return increment * UNIT
    return int(increment.quantize(_BILLIONTH, context=_EXACT).scaleb(9, _EXACT))


def from_units(units: int) -> int | float:
    """Billionths as a number: an exact int if whole, else the nearest float."""
    return units // UNIT if units % UNIT == 0 else units / UNIT


def to_digits(increments: Increments) -> Digits:
    """The increments as digits, none larger than UNIT."""
    array = np.asarray(increments)
    if array.ndim != 1:
        raise TypeError("increments must be a flat sequence of numbers")
    if array.dtype.kind in "iu":
        high, low = np.divmod(array if array.dtype == np.uint64 else array.astype(np.int64), UNIT)
        return carried(np.stack([np.zeros_like(low), low, high]).astype(np.int64))
    if array.dtype == np.float64 and (np.abs(array) < 1e6).all():
        scaled = array * UNIT
        units = np.rint(scaled).astype(np.int64)
        # Below 10¹⁵ the product is within 1/4 of the decimal's, so only near-ties can round wrongly.
        for near_tie in np.flatnonzero(np.abs(scaled - units) > 0.25).tolist():
            units[near_tie] = to_units(increments[near_tie])
        return carried(units[None])
    return units_to_digits([to_units(increment) for increment in increments])


def ones(count: int) -> Digits:
    return np.repeat(np.array([[0], [1]], np.int64), count, axis=1)


def units_to_digits(units: Sequence[int]) -> Digits:
    """Billionths of any size as digits, none larger than UNIT."""
    rest = np.array(units, dtype=object)
    places = []
    while len(rest) and max(rest.max(), -rest.min()) >= 2**62:
        places.append((rest % UNIT).astype(np.int64))
        rest = rest // UNIT
    return carried(np.stack([*places, rest.astype(np.int64)]))


@njit(cache=True, nogil=True)
def _carry(digits: Digits) -> Digits:
    places, count = digits.shape
    out = np.zeros((places + 2, count), np.int64)
    top = 0
    for i in range(count):
        value = 0
        for place in range(places + 2):
            if place < places:
                value += digits[place, i]
            if value:
                over = (value + UNIT // 2) // UNIT
                out[place, i] = value - over * UNIT
                value, top = over, max(top, place + 1)
    return out[:top].copy()


def carried(digits: Digits) -> Digits:
    """The one form whose digits lie in [−UNIT/2, UNIT/2) and whose top place is in use."""
    return _carry(np.ascontiguousarray(digits))


def total_units(digits: Digits) -> int:
    """The sum of carried amounts, in billionths."""
    return sum(int(row.sum()) * UNIT**place for place, row in enumerate(digits))
