"""Reads a time field: ISO 8601, or an epoch in seconds to nanoseconds."""

import re
from collections.abc import Callable
from datetime import UTC, datetime
from decimal import Decimal
from typing import Any

import numpy as np

from schemas.errors import excerpt
from schemas.messages import to_milliseconds
from schemas.rejections import RejectedError
from schemas.scalars.numbers import NUMBER, parse_number

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
EARLIEST, LATEST = -2_208_988_800_000, 221_845_392_000_000  # the years 1900 and 9000
MAX_AHEAD = 3_600_000  # a time this much later than its record's arrival is not believed

_UNIT_BELOW = [(10**11, "s"), (10**14, "ms"), (10**17, "us"), (10**30, "ns")]
_DATE_AS_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?")
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)(?:[ T]+(\d\d?)(?=:))?")
_ADVICE = 'Set time_format (--time-format) to s, ms, us, ns or a pattern such as "%d/%m/%Y %H:%M"'


def check_format(time_format: str) -> str:
    if time_format not in NANOSECONDS:
        try:
            datetime.strptime(datetime(2000, 1, 2, tzinfo=UTC).strftime(time_format), time_format)
        except (ValueError, re.error):
            raise ValueError("is not a pattern that strptime can read") from None
        if not re.search("%[Yy]", time_format):
            raise ValueError('must be s, ms, us, ns or a strptime pattern with a year, such as "%d/%m/%Y %H:%M"')
    return time_format


def _unit(size: int | Decimal) -> str:
    return next(unit for limit, unit in _UNIT_BELOW if size < limit)


def _from_epoch(number: int | Decimal, unit: str | None) -> int:
    if (isinstance(number, Decimal) and not number.is_finite()) or not -(10**25) < number < 10**25:
        raise ValueError("which is out of range")
    if unit is None and _DATE_AS_DIGITS.fullmatch(str(number)):
        raise ValueError(f"which could be a date or an epoch. {_ADVICE}")
    return int(number * NANOSECONDS[unit or _unit(abs(int(number)))]) // 10**6


def _padded(match: re.Match[str]) -> str:
    return f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}" + (f"T{match[4]:0>2}" if match[4] else "")


def _from_text(text: str, pattern: str | None) -> datetime:
    parsers: list[Callable[[], datetime]] = [
        lambda: datetime.fromisoformat(text),
        lambda: datetime.fromisoformat(_YEAR_FIRST.sub(_padded, text.strip().upper().removesuffix(" UTC"), 1)),
    ]
    for parse in [lambda: datetime.strptime(text, pattern)] if pattern else parsers:
        try:
            return parse()
        except ValueError:
            continue
    raise ValueError(f"which does not match {pattern!r}" if pattern else f"not ISO 8601 or an epoch. {_ADVICE}")


def _milliseconds(value: Any, time_format: str | None) -> int:
    pattern = None if time_format in NANOSECONDS else time_format
    if isinstance(value, bool) or not isinstance(value, str | int | Decimal):
        raise ValueError("not a time")
    if not pattern and (not isinstance(value, str) or NUMBER.fullmatch(value)):
        return _from_epoch(parse_number(value) if isinstance(value, str) else value, time_format)
    moment = _from_text(str(value), pattern)
    return to_milliseconds(moment if moment.tzinfo else moment.replace(tzinfo=UTC))


def read_time(value: Any, path: str, time_format: str | None) -> int:
    """Milliseconds since 1970. A time with no zone is in UTC."""
    if value is None or value == "":
        raise RejectedError("no_time", f"there is no value at {path!r}")
    try:
        milliseconds = _milliseconds(value, time_format)
        if not EARLIEST <= milliseconds < LATEST:
            raise ValueError("which is not between the years 1900 and 9000")
    except ValueError as error:
        raise RejectedError("bad_time", f"{path!r} is {excerpt(value)}, {error}") from None
    return milliseconds


def read_epochs(epochs: np.ndarray, time_format: str | None) -> np.ndarray | None:
    """`read_time` for a whole column of integers, or None if any of them needs a closer look."""
    least, most = int(epochs.min()), int(epochs.max())
    if time_format is None and _unit(least) == _unit(most) and least > 10**8 and (most < 10**13 or least >= 10**14):
        time_format = _unit(least)
    if time_format not in NANOSECONDS or least < 0 or most * NANOSECONDS[time_format] >= LATEST * 10**6:
        return None
    return epochs * 1000 if time_format == "s" else epochs // (10**6 // NANOSECONDS[time_format])
