"""Reads a time field: ISO 8601, or an epoch in seconds to nanoseconds."""

import re
from collections.abc import Callable
from contextlib import suppress
from datetime import UTC, datetime
from decimal import Decimal
from fractions import Fraction
from functools import partial
from typing import Any

from schemas.errors import excerpt
from schemas.messages import to_milliseconds
from schemas.rejections import RejectedError
from schemas.scalars.numbers import NUMBER, parse_number
from schemas.scalars.zones import split_zone

NANOSECONDS = {"s": 10**9, "ms": 10**6, "us": 10**3, "ns": 1}
EARLIEST, LATEST = -2_208_988_800_000, 221_845_392_000_000  # the years 1900 and 9000
MAX_AHEAD = 3_600_000  # a time this much later than its record's arrival is not believed
EXCEL = "excel"  # the format of a spreadsheet's day numbers
EXCEL_DAYS = 25_569, 73_051  # those of the years 1970 and 2100

_MONTHS = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"]
_ACCESS_LOG = re.compile(r"\[?(\d\d)/([A-Za-z]{3})/(\d{4}):([\d:.]{8,20})(?: ([+-]\d\d:?\d\d))?\]?")
_SPACED_ZONE = re.compile(r" (?:GMT|UTC)?([+-]\d\d:?\d\d)(?: [A-Z]{2,5}| [+-]\d{2,4})?$")
_IN_WORDS = "%a, %d %b %Y %H:%M:%S", "%a, %d %b %Y %H:%M:%S %z", "%a %b %d %H:%M:%S %Y"  # as HTTP and date write it
_UNIT_BELOW = [(10**11, "s"), (10**14, "ms"), (10**17, "us"), (10**30, "ns")]
_DATE_AS_DIGITS = re.compile(r"(19|20)\d\d(0[1-9]|1[0-2])[0-3]\d([0-2]\d[0-5]\d[0-5]\d)?")
_YEAR_FIRST = re.compile(r"(\d{4})[/.-](\d\d?)[/.-](\d\d?)(?:[ T]+(\d\d?)(?=:))?")
_ADVICE = 'Set time_format (--time-format) to s, ms, us, ns or a pattern such as "%d/%m/%Y %H:%M"'


def check_format(time_format: str) -> str:
    if time_format not in (*NANOSECONDS, EXCEL):
        try:
            datetime.strptime(datetime(2000, 1, 2, tzinfo=UTC).strftime(time_format), time_format)
        except (ValueError, re.error):
            raise ValueError("is not a pattern that strptime can read") from None
        if not re.search("%[Yy]", time_format):
            raise ValueError('must be s, ms, us, ns, excel or a strptime pattern with a year, such as "%d/%m/%Y %H:%M"')
    return time_format


def _unit(size: int | Decimal) -> str:
    return next(unit for limit, unit in _UNIT_BELOW if size < limit)


def _from_epoch(number: int | Decimal, unit: str | None) -> int:
    if (
        isinstance(number, Decimal) and not (number.is_finite() and (unit != EXCEL or number.adjusted() > -50))
    ) or not -(10**25) < number < 10**25:
        raise ValueError("which is out of range")
    if unit == EXCEL:
        return round((Fraction(number) - EXCEL_DAYS[0]) * 86_400_000)
    if unit is None and _DATE_AS_DIGITS.fullmatch(str(number)):
        raise ValueError(f"which could be a date or an epoch. {_ADVICE}")
    return int(number * NANOSECONDS[unit or _unit(abs(int(number)))]) // 10**6


def _padded(match: re.Match[str]) -> str:
    return f"{match[1]}-{match[2]:0>2}-{match[3]:0>2}" + (f"T{match[4]:0>2}" if match[4] else "")


def _from_text(text: str, pattern: str | None) -> datetime:
    if (found := _ACCESS_LOG.fullmatch(text)) and (month := found[2].lower()) in _MONTHS:  # whatever the pattern
        return _parsed(f"{found[3]}-{_MONTHS.index(month) + 1:02}-{found[1]}T{found[4]}{found[5] or ''}", None)
    if pattern is None and text.startswith("[") and text.endswith("]"):
        text = text[1:-1]
    with suppress(ValueError):
        if "%Z" not in (pattern or ""):  # strptime would read the name, and ignore it
            return _parsed(text, pattern)
    if named := split_zone(text):
        moment = _parsed(named[0], pattern and re.sub(" ?%Z", "", pattern))
        return moment if moment.tzinfo else moment.replace(tzinfo=named[1])
    return _parsed(text, pattern)


def _parsed(text: str, pattern: str | None) -> datetime:
    parsers: list[Callable[[], datetime]] = [
        lambda: datetime.fromisoformat(text),
        lambda: datetime.fromisoformat(_tidied(text)),
        *(partial(datetime.strptime, text, each) for each in _IN_WORDS if text[:3].isalpha()),
    ]
    for parse in [lambda: datetime.strptime(text, pattern)] if pattern else parsers:
        with suppress(ValueError):
            return parse()
    if re.fullmatch(r"\d\d?:\d\d[\d:.]*", text):
        raise ValueError("which has no date: give the date's field and then this one, as in --time date --time time")
    raise ValueError(f"which does not match {pattern!r}" if pattern else f"not ISO 8601 or an epoch. {_ADVICE}")


def _tidied(text: str) -> str:
    text = _SPACED_ZONE.sub(r"\1", text.strip().upper().removesuffix(" UTC"))
    return _YEAR_FIRST.sub(_padded, text, 1)


def _from_parts(parts: list[Any]) -> int:
    """Read a date and time as Jackson writes them: from the year to the nanosecond, without trailing zeros."""
    try:
        moment = datetime(*parts[:6], *[each // 1000 for each in parts[6:]]).replace(tzinfo=UTC)
    except (ValueError, OverflowError):
        raise ValueError("which is not a year, month, day and time") from None
    return to_milliseconds(moment)


def _milliseconds(value: Any, time_format: str | None) -> int:
    pattern = None if time_format in (*NANOSECONDS, EXCEL) else time_format
    if isinstance(value, list) and 3 <= len(value) <= 7 and all(type(each) is int for each in value):
        return _from_parts(value)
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
