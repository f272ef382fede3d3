"""Whole JSON documents, and paths into any document. Numbers keep their exact decimal value."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from datetime import date, time
from decimal import Decimal
from itertools import accumulate
from typing import Any
from uuid import UUID

import msgspec

from schemas.rejections import RejectedError
from schemas.scalars.numbers import MAX_DIGITS, parse_number

MAX_RECORD_BYTES = 16 * 2**20
MAX_DEPTH = 100
WHOLE = ""  # the path of the document itself


_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
STRICT_ERRORS = (msgspec.MsgspecError, ValueError, TypeError, RecursionError)


def _parse_integer(text: str) -> int | Decimal:
    return int(text) if len(text) <= MAX_DIGITS else Decimal("NaN")


_LENIENT = json.JSONDecoder(parse_float=parse_number, parse_int=_parse_integer, parse_constant=Decimal)
_STRICT = msgspec.json.Decoder(float_hook=parse_number)


def check_size(value: bytes) -> None:
    if len(value) > MAX_RECORD_BYTES:
        raise RejectedError("over_limit", f"the record has {len(value):,} bytes; the limit is {MAX_RECORD_BYTES:,}")


def _check(value: bytes | None) -> bytes:
    """What must hold before a parser sees the value, so that no verdict depends on the depth of the stack."""
    if value is None:
        raise RejectedError("tombstone", "the record has no value")
    check_size(value)
    if not value.isascii():
        try:
            value.decode()
        except UnicodeDecodeError as error:
            raise RejectedError("not_utf8", f"byte {error.start} is not UTF-8") from None
    if value.count(b"[") + value.count(b"{") > MAX_DEPTH:
        outside_strings = b"".join(re.sub(rb"(?s)\\.", b"", value).split(b'"')[::2])
        steps = (1 if bracket in b"[{" else -1 for bracket in outside_strings.translate(None, _NOT_BRACKETS))
        if any(depth > MAX_DEPTH for depth in accumulate(steps)):
            raise RejectedError("over_limit", f"the JSON is nested more than {MAX_DEPTH} deep")
    return value


def parse(value: bytes | None) -> Any:
    """The whole document. NaN and Infinity are read, since Python writes them, though no field accepts them."""
    value = _check(value)
    try:
        return _STRICT.decode(value)
    except STRICT_ERRORS:
        pass
    try:
        return _LENIENT.decode(value.decode("utf-8-sig"))
    except json.JSONDecodeError as error:
        hint = ' (it starts like Schema Registry framing: set format = "registry")' if value[:1] == b"\0" else ""
        raise RejectedError("not_json", f"not JSON: {error.msg} at character {error.pos}{hint}") from None


def _opened(value: Any) -> Any:
    """A string may hold JSON, as in the output of kcat and in Docker's logs."""
    if isinstance(value, str) and value.lstrip()[:1] in ("{", "["):
        with suppress(RejectedError):
            return parse(value.encode(errors="surrogatepass"))
    return value


def lookup(document: Any, path: str) -> Any:
    """The value at a dotted path, or None. A name may itself hold dots, and a number indexes an array."""
    if path == WHOLE:
        return document
    if type(document) is dict and "." not in path:
        return document.get(path)
    document = _opened(document)
    if isinstance(document, list):
        head, _, rest = path.partition(".")
        if not (head.isdecimal() and len(head) < 10 and int(head) < len(document)):
            return None
        return lookup(document[int(head)], rest)
    if not isinstance(document, dict):
        return None
    dot = path.find(".")
    while 0 <= dot < len(path) - 1:
        if path[:dot] in document and (value := lookup(document[path[:dot]], path[dot + 1 :])) is not None:
            return value
        dot = path.find(".", dot + 1)
    return document.get(path)


def paths_in(document: Any, prefix: str = "") -> Iterator[str]:
    """The path of every value in a document, with only the first item of each array."""
    document = _opened(document)
    if isinstance(document, dict):
        for name, value in document.items():
            yield from paths_in(value, f"{prefix}{name}.")
    elif isinstance(document, list) and document:
        yield from paths_in(document[0], f"{prefix}0.")
    elif prefix:
        yield prefix[:-1]


def plain(value: Any) -> Any:
    """One of a document's values, as JSON would give it."""
    if type(value) is str or type(value) is int:
        return value
    if isinstance(value, float):
        return Decimal(repr(value))
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, UUID) else value
