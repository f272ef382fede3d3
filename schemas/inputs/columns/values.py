"""Reads one field's value as a key, an increment, a sign or a condition's subject."""

from decimal import Decimal
from typing import Any

from cc_core.sketching.amounts import to_units
from cc_core.sketching.batch import key_bytes
from cc_core.sketching.names import name_of
from schemas.config.selection import Condition, Sign
from schemas.errors import excerpt
from schemas.rejections import Reason, RejectedError
from schemas.scalars.numbers import NUMBER, parse_number


def _canonical(value: Any) -> bytes | None:
    """None for what is not text or a number."""
    if isinstance(value, bool):
        return b"true" if value else b"false"
    if isinstance(value, str | bytes | int):
        return key_bytes(value)
    if isinstance(value, Decimal) and value.is_finite():
        # A producer that holds ids in floats writes 42 as 42.0.
        whole = value.adjusted() < 40 and value == value.to_integral_value()
        return b"%d" % int(value) if whole else str(value).encode()
    return None


def as_text(value: Any) -> str | None:
    data = _canonical(value)
    return None if data is None else data.decode(errors="surrogateescape")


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


def read_sign(value: Any, sign: Sign) -> int:
    text = as_text(value)
    if text not in sign.plus and text not in sign.minus:
        raise RejectedError("bad_sign", f"{sign.field!r} is {excerpt(value)}, which is in neither plus nor minus")
    return 1 if text in sign.plus else -1


def meets(value: Any, path: str, condition: Condition) -> bool:
    text = as_text(value)
    if text in condition.not_ or (condition.is_ and text not in condition.is_):
        return False
    if condition.above is None and condition.below is None:
        return True
    if value is None or value == "":
        return False
    number = _number(value, path, "bad_filter")
    return (condition.above is None or number > condition.above) and (
        condition.below is None or number < condition.below
    )


def read_group(value: Any) -> str | None:
    """None for what is empty, or neither text nor a number. A long name is cut, as a key's is."""
    data = _canonical(value)
    return str(name_of(data)) if data else None
