"""`values`, for whole columns. Each adds to `errors` the rows that it refuses, unless they are there already."""

import math
import re
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import suppress
from decimal import Decimal
from fractions import Fraction
from functools import cache, partial
from typing import Any, TypeVar

import numpy as np
from numpy.typing import NDArray

from cc_core.sketching.amounts import LIMIT, UNIT, Digits, carried, digits_to_units, padded_sum, units_to_digits
from cc_core.sketching.batch import NO_TIME
from cc_core.sketching.names import LONGEST
from schemas.config.selection import Condition, Sign
from schemas.inputs.columns import values
from schemas.inputs.columns.scanners import EXACT, ODD
from schemas.inputs.columns.texts import Texts, listed
from schemas.rejections import RejectedError
from schemas.scalars.times import LATEST, NANOSECONDS, read_time

T = TypeVar("T")
Column = Sequence[Any]
Errors = dict[int, RejectedError]
Mask = NDArray[np.bool_]

_EPOCH_SIZES = {"s": (10**8, 10**11), "ms": (10**11, 10**13), "us": (10**14, 10**17), "ns": (10**17, 2**63 - 1)}


def _carefully(
    column: Column, rows: Iterable[int], read: Callable[[Any], T], errors: Errors
) -> Iterator[tuple[int, T]]:
    """Yield what `read` makes of each row that it does not refuse. Text that repeats is read once, and so is None."""

    def outcome(value: Any) -> T | RejectedError:
        try:
            return read(value)
        except RejectedError as error:
            return RejectedError(error.reason, error.detail)  # with nothing of the reader's kept alive

    remembered = cache(outcome)
    for at in rows:
        value = column[at]
        found = remembered(value) if value is None or type(value) is str else outcome(value)
        if isinstance(found, RejectedError):
            errors.setdefault(at, found)
        else:
            yield at, found


def _where(mask: Mask) -> list[int]:
    return np.flatnonzero(mask).tolist()


def keys(column: Column, path: str, errors: Errors) -> Column:
    """Strings, bytes or integers. A row that is refused gets a stand-in."""
    column = listed(column)
    kinds = set(map(type, column))
    if kinds == {int} or (kinds == {str} and all(column)):
        return column
    usual, stand_in = (str, "?") if str in kinds or int not in kinds else (int, 0)
    found = list(column)
    if kinds <= {usual, type(None)}:
        odd = _where(~np.fromiter(map(bool, found), bool, len(found)))
    else:
        odd = [at for at, value in enumerate(found) if type(value) is not usual or not value]
    for at in odd:
        found[at] = stand_in
    for at, key in _carefully(column, odd, partial(values.read_key, path=path), errors):
        found[at] = key.decode() if key.isascii() else key
    return found


def groups(column: Column) -> Sequence[str | None]:
    """No row is refused. Each value is read once."""
    column = listed(column)
    with suppress(TypeError):  # from an object or a list
        if all(each is None or _is_plain(each) for each in set(column)):
            return column
    kinds = set(map(type, column)) - {type(None)}
    if kinds not in ({str}, {int}, {bytes}):
        return list(map(values.read_group, column))
    return list(map({value: values.read_group(value) for value in set(column)}.__getitem__, column))


def _is_plain(value: Any) -> bool:
    return type(value) is str and 0 < len(value) <= LONGEST and value.isascii()


def increments(column: Column, path: str, errors: Errors) -> Digits:
    whole, fraction, state = Texts.of(column).numbers
    digits = np.stack([fraction, whole % UNIT, whole // UNIT]) * (state != ODD)
    if read := list(_carefully(column, _where(state == ODD), partial(values.read_amount, path=path), errors)):
        others = units_to_digits([units for _, units in read])
        digits = padded_sum([digits, np.zeros((len(others), 0), np.int64)])
        digits[:, [at for at, _ in read]] = padded_sum([others, np.zeros((len(digits), 0), np.int64)])
    return carried(digits)


def scaled(digits: Digits, column: Column, path: str, errors: Errors) -> Digits:
    """Increments, each times its row's value."""
    whole, fraction, state = Texts.of(column).numbers
    if (state == EXACT).all() and not fraction.any() and len(digits) <= 3 and abs(whole).max(initial=0) < UNIT:
        return carried(digits * whole)
    units = digits_to_units(digits)
    for at, factor in _carefully(column, range(len(column)), partial(values.read_factor, path=path), errors):
        units[at] = round(units[at] * factor)
        if abs(units[at]) >= LIMIT * UNIT:
            errors.setdefault(at, RejectedError("bad_increment", f"times {path!r}, the increment is 1e30 or more"))
    return units_to_digits(units)


def times(column: Column, path: str, time_format: str | None, errors: Errors) -> NDArray[np.int64]:
    found = np.full(len(column), NO_TIME, np.int64)
    if time_format is None or time_format in NANOSECONDS:
        texts = Texts.of(column)
        found = texts.times.copy()
        if (found == NO_TIME).any():
            whole, fraction, state = texts.numbers
            sizes = (
                {time_format: (0, min(LATEST * 10**6 // NANOSECONDS[time_format], 2**63 - 1))}
                if time_format
                else _EPOCH_SIZES
            )
            for unit, (least, most) in sizes.items():
                if (fits := (whole >= least) & (whole < most) & (state == EXACT)).any():
                    scaled = whole * 1000 + fraction // 10**6 if unit == "s" else whole // (10**6 // NANOSECONDS[unit])
                    found[fits] = scaled[fits]
    read = partial(read_time, path=path, time_format=time_format)
    for at, time in _carefully(column, _where(found == NO_TIME), read, errors):
        found[at] = time
    return found


def among(column: Column, texts: tuple[str, ...]) -> Mask:
    """Whether each value, as text, is one of these."""
    column, wanted = listed(column), set[Any](texts)
    kinds = set(map(type, column)) - {str, type(None)}
    if kinds == {bool}:
        wanted |= {text == "true" for text in texts if text in ("true", "false")}
    elif kinds == {int}:
        wanted |= {int(text) for text in texts if re.fullmatch(r"0|-?[1-9][0-9]{0,999}", text)}
    elif kinds or any(map(values.is_tiny, texts)):
        return np.array([values.is_among(each, texts) for each in column], bool)
    return np.fromiter(map(wanted.__contains__, column), bool, len(column))


def _chosen(column: Column, texts: tuple[str, ...], patterns: tuple[str, ...]) -> Mask:
    found = among(column, texts) if texts else np.zeros(len(column), bool)
    if patterns:
        for at, fits in _carefully(listed(column), range(len(column)), partial(values.fits, patterns=patterns), {}):
            found[at] |= fits
    return found


def _beyond(whole: NDArray[np.int64], fraction: NDArray[np.int64], limit: Decimal, above: bool) -> Mask:
    billionths = Fraction(min(max(limit, Decimal(-(2**63))), Decimal(2**63 - 1))) * UNIT
    own, part = divmod(math.floor(billionths) if above else math.ceil(billionths), UNIT)
    return (
        (whole > own) | ((whole == own) & (fraction > part))
        if above
        else (whole < own) | ((whole == own) & (fraction < part))
    )


def meeting(column: Column, path: str, condition: Condition, errors: Errors) -> Mask:
    met = np.ones(len(column), bool)
    if condition.is_ or condition.like:
        met = _chosen(column, condition.is_, condition.like)
    if condition.not_ or condition.not_like:
        met &= ~_chosen(column, condition.not_, condition.not_like)
    if condition.above is not None or condition.below is not None:
        whole, fraction, state = Texts.of(column).numbers
        odd, met = _where(met & (state != EXACT)), met & (state == EXACT)
        for limit, above in ((condition.above, True), (condition.below, False)):
            if limit is not None:
                met &= _beyond(whole, fraction, limit, above)
        for at, meets in _carefully(column, odd, partial(values.meets, path=path, condition=condition), errors):
            met[at] = meets
    return met


def signs(column: Column, sign: Sign, errors: Errors) -> NDArray[np.int64]:
    found = among(column, sign.plus).astype(np.int64) - among(column, sign.minus)
    for at, each in _carefully(column, _where(found == 0), partial(values.read_sign, sign=sign), errors):
        found[at] = each
    return found
