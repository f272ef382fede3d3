"""Increments in fixed point: whole numbers of billionths, held as base-10⁹ digits."""

from collections.abc import Sequence
from decimal import ROUND_HALF_EVEN, Context, Decimal
from numbers import Integral

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled_unless_small
from cc_core.sketching import wire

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


def digits_to_units(digits: Digits) -> list[int]:
    """Each amount in billionths."""
    units = np.zeros(digits.shape[1], object)
    for row in digits[::-1]:
        units = units * UNIT + row.astype(object)
    return units.tolist()


@compiled_unless_small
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
    return _carry(np.ascontiguousarray(digits, np.int64))


def total_units(digits: Digits) -> int:
    """The sum of carried amounts, in billionths."""
    return sum(int(row.sum()) * UNIT**place for place, row in enumerate(digits))


def side_by_side(parts: Sequence[Digits]) -> Digits:
    """All their amounts, one after another."""
    digits = np.zeros((max(map(len, parts)), sum(part.shape[1] for part in parts)), np.int64)
    at = 0
    for part in parts:
        digits[: len(part), at : at + part.shape[1]] = part
        at += part.shape[1]
    return digits


def padded_sum(arrays: Sequence[NDArray[np.int64]]) -> NDArray[np.int64]:
    total = np.zeros((max(len(array) for array in arrays), max(array.shape[1] for array in arrays)), np.int64)
    for array in arrays:
        total[: array.shape[0], : array.shape[1]] += array
    return total


def net_sum(plus: Sequence[NDArray[np.int64]], minus: Sequence[NDArray[np.int64]]) -> NDArray[np.int64]:
    """Some arrays' sum less that of others, not carried."""
    return padded_sum([*plus, *(-array for array in minus)])


def to_floats(digits: Digits) -> NDArray[np.float64]:
    """Carried amounts as numbers, each to within a rounding or two."""
    whole = np.zeros(digits.shape[1])
    for row in digits[:0:-1]:
        whole = whole * UNIT + row
    return (whole * UNIT + digits[0]) / UNIT if len(digits) and digits[0].any() else whole


def write_digits(digits: Digits) -> bytes:
    """The number of places, then each as a sized field that is empty if the place is not in use."""
    places = [row.astype("<i4").tobytes() if row.any() else b"" for row in digits]
    return bytes([len(places)]) + b"".join(map(wire.sized, places))


def read_digits(reader: wire.Reader, count: int) -> Digits:
    digits = np.zeros((reader.unpack("<B")[0], count), np.int64)
    for row in digits:
        if place := reader.sized():
            if len(place) != 4 * count:
                raise ValueError("a place has not one digit for each amount")
            row[:] = np.frombuffer(place, "<i4")
    if np.abs(digits).max(initial=0) > UNIT // 2:
        raise ValueError("a digit is out of range")
    return digits
