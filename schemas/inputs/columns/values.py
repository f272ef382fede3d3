"""Reads one field's value as a key, an increment, a sign or a condition's subject."""

import re
from decimal import MAX_EMAX, MIN_EMIN, Context, Decimal
from fractions import Fraction
from functools import lru_cache
from typing import Any

from cc_core.sketching.amounts import to_units
from cc_core.sketching.batch import key_bytes
from cc_core.sketching.names import name_of
from schemas.config.selection import Condition, Sign
from schemas.errors import excerpt
from schemas.rejections import Reason, RejectedError
from schemas.scalars.numbers import MAX_DIGITS, NUMBER, parse_number
from schemas.scalars.patterns import matcher

_EXACT = Context(prec=2 * MAX_DIGITS, Emin=MIN_EMIN, Emax=MAX_EMAX, traps=[])
_NOTHING = "-", ""  # as logs write a size or a time that there was none of
_BETWEEN_ATTEMPTS = re.compile(", | : ")
_OF_ATTEMPTS = re.compile(r"(?i)upstream|\bu[chr]t$")  # as nginx names them, and its docs shorten that
_SECONDS = re.compile(r"\d+\.\d{3}")
_TINY = re.compile(r"-?(0\.0000\d+|\d(\.\d+)?[eE]-\d+)")  # a number that programs write in either way
_LONGEST_FACTOR = 60  # decimal places before or after the point


def _canonical(value: Any) -> bytes | None:
    """None for what is not text or a number."""
    if isinstance(value, bool):
        return b"true" if value else b"false"
    if isinstance(value, str | bytes | int):
        return key_bytes(value)
    if isinstance(value, Decimal) and value.is_finite():
        # A producer that holds ids in floats writes 42 as 42.0, and 1.5 may come as 1.50.
        whole = value.adjusted() < 40 and value == value.to_integral_value()
        return b"%d" % int(value) if whole else str(value.normalize(_EXACT)).encode()
    return None


def as_text(value: Any) -> str | None:
    data = _canonical(value)
    return None if data is None else data.decode(errors="surrogateescape")


def is_tiny(text: str) -> bool:
    return bool(_TINY.fullmatch(text))


@lru_cache(256)
def _numbers(texts: tuple[str, ...]) -> set[Decimal]:
    return {parse_number(text) for text in texts if NUMBER.fullmatch(text)}


def is_among(value: Any, texts: tuple[str, ...]) -> bool:
    """Return whether a value is one of these texts. A fraction is compared by its size, however it is written."""
    number = parse_number(value) if isinstance(value, str) and is_tiny(value) else value
    return as_text(value) in texts or (isinstance(number, Decimal) and number.is_finite() and number in _numbers(texts))


def fits(value: Any, patterns: tuple[str, ...]) -> bool:
    return bool(patterns) and (text := as_text(value)) is not None and matcher(patterns)(text)


def _number(value: Any, path: str, reason: Reason) -> int | Decimal:
    number = parse_number(value) if isinstance(value, str) and NUMBER.fullmatch(value) else value
    if isinstance(number, bool) or not isinstance(number, int | Decimal) or number != number:
        raise RejectedError(reason, f"{path!r} is {excerpt(value)}, not a number")
    return number


def read_key(value: Any, path: str) -> bytes:
    key = _canonical(value)
    if value is None or key == b"":
        raise RejectedError("no_key", f"there is no value at {path!r}")
    if key is None:
        raise RejectedError("bad_key", f"{path!r} is {excerpt(value)}, not text or a number")
    return key


def read_increment(value: Any, path: str) -> int:
    """In billionths."""
    if value is None or value == "":
        raise RejectedError("no_increment", f"there is no value at {path!r}")
    number = _number(value, path, "bad_increment")
    try:
        units = to_units(number)
    except ValueError as error:
        raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}: {error}") from None
    if number and not units:
        raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}, which is 0 at nine decimal places")
    return units


def read_amount(value: Any, path: str) -> int:
    """Read an increment as a log may have it.

    nginx lists a value for each attempt at a request, and those add up. Such a list is known by its path, or by the
    three decimals of nginx's times.
    """
    if not isinstance(value, str) or len(value) > MAX_DIGITS:
        return read_increment(value, path)
    parts = [part for part in _BETWEEN_ATTEMPTS.split(value) if part not in _NOTHING]
    form = NUMBER if _OF_ATTEMPTS.search(path) else _SECONDS
    if not all(map(form.fullmatch, parts)):
        return read_increment(value, path)
    return sum(read_increment(part, path) for part in parts)


def read_factor(value: Any, path: str) -> Fraction:
    if value is None or value in _NOTHING:
        raise RejectedError("no_increment", f"there is no value at {path!r}")
    number = _number(value, path, "bad_increment")
    if number and not (Decimal(number).is_finite() and abs(Decimal(number).adjusted()) < _LONGEST_FACTOR):
        raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}, which is out of range")
    return Fraction(number or 0)


def read_sign(value: Any, sign: Sign) -> int:
    if not is_among(value, (*sign.plus, *sign.minus)):
        raise RejectedError("bad_sign", f"{sign.field!r} is {excerpt(value)}, which is in neither plus nor minus")
    return 1 if is_among(value, sign.plus) else -1


def meets(value: Any, path: str, condition: Condition) -> bool:
    if is_among(value, condition.not_) or fits(value, condition.not_like):
        return False
    if (condition.is_ or condition.like) and not (is_among(value, condition.is_) or fits(value, condition.like)):
        return False
    if condition.above is None and condition.below is None:
        return True
    if value is None or value in _NOTHING:
        return False
    number = _number(value, path, "bad_filter")
    return (condition.above is None or number > condition.above) and (
        condition.below is None or number < condition.below
    )


def read_group(value: Any) -> str | None:
    """None for what is empty, or neither text nor a number. A long name is cut, as a key's is."""
    data = _canonical(value)
    return str(name_of(data)) if data else None
