"""Follows paths into a document, and on into any text in it that holds JSON or lines of a log."""

import base64
from contextlib import suppress
from decimal import Decimal
from functools import lru_cache
from typing import Any

from msgspec import Raw

from schemas.errors import excerpt
from schemas.inputs import lines
from schemas.inputs.documents import WHOLE, parse, top_level
from schemas.rejections import RejectedError
from schemas.scalars.numbers import scaled_decimal

DECIMAL = "org.apache.kafka.connect.data.Decimal"

_PAYLOAD = "payload."
_LONGEST_REMEMBERED = 2**16  # characters


def opened(value: Any) -> Any:
    """An object or an array, if the value is one or holds one. Its own values may be `Raw`, and so still to parse."""
    if type(value) is Raw:
        value = top_level(value) or _parsed(value)
    if type(value) is str:
        return _in_text(value) if len(value) <= _LONGEST_REMEMBERED else _in_text.__wrapped__(value)
    return value


def _parsed(value: Raw) -> Any:
    with suppress(RejectedError):
        return parse(bytes(value))
    return None


@lru_cache(8)  # each of a record's paths asks in turn
def _in_text(text: str) -> Any:
    """Several lines that hold values are an array. One may have others after it, as a stack trace does."""
    text = text.strip()
    if text.startswith(("{", "[")):
        with suppress(RejectedError):
            return parse(text.encode(errors="surrogatepass"))
    if "\n" not in text:
        return lines.parse_any(text)
    each = [line for line in text.split("\n") if line.strip()]
    holding = (line for line in each if line.startswith("{") or lines.recognised(line.strip()))
    return each if next(holding, None) and next(holding, None) else _in_text(each[0])


def lookup(document: Any, path: str) -> Any:
    """The value at a dotted path, or None. A name may itself hold dots, and a number indexes an array."""
    found = _find(document, path)
    return _parsed(found) if type(found) is Raw else found


def is_enveloped(document: Any) -> bool:
    """Return whether it is a payload beside its schema, as Kafka Connect's JSON converter writes it."""
    return isinstance(document, dict) and document.keys() == {"schema", "payload"}


def declared(schema: Any, path: str) -> Any:
    """Return the part of Kafka Connect's schema that describes a column."""
    for name in path.split("."):
        fields = lookup(schema, "fields")
        if isinstance(fields, list):
            schema = next((each for each in fields if lookup(each, "field") == name), None)
        else:
            schema = lookup(schema, "items")
    return schema


def declared_scale(schema: Any, path: str) -> Any:
    """Return the digits after the point of a column of encoded decimals, or None for any other column."""
    column = declared(schema, path)
    return lookup(column, "parameters.scale") if lookup(column, "name") == DECIMAL else None


def decoded_decimal(unscaled: Any, scale: Any, path: str) -> Decimal:
    try:
        data = unscaled if isinstance(unscaled, bytes) else base64.b64decode(unscaled, validate=True)
        return scaled_decimal(data, int(str(scale)))
    except (ValueError, TypeError):
        raise RejectedError("bad_change", f"{path!r} is {excerpt(unscaled)}, not an encoded decimal") from None


def _find(document: Any, path: str) -> Any:
    if path == WHOLE:
        return document
    if type(document) is not dict:
        document = opened(document)
    if isinstance(document, list):
        head, _, rest = path.partition(".")
        if not (head.isdecimal() and len(head) < 10 and int(head) < len(document)):
            return None
        return _find(document[int(head)], rest)
    if not isinstance(document, dict):
        return None
    if path.startswith(_PAYLOAD) and is_enveloped(document):
        value = lookup(document["payload"], column := path.removeprefix(_PAYLOAD))
        scale = declared_scale(document["schema"], column) if isinstance(value, str) else None
        return value if scale is None else decoded_decimal(value, scale, path)
    dot = path.find(".")
    while 0 <= dot < len(path) - 1:
        inner = document.get(path[:dot])
        if inner is not None and (value := lookup(inner, path[dot + 1 :])) is not None:
            return value
        dot = path.find(".", dot + 1)
    return document.get(path)
