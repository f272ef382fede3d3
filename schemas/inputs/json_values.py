"""Selects fields from JSON documents. Numbers keep their exact decimal value."""

import json
import re
from collections.abc import Sequence
from contextlib import suppress
from decimal import Decimal
from itertools import accumulate, repeat
from operator import attrgetter
from typing import Any

import msgspec

from schemas.inputs.fields import WHOLE, Fields, lookup
from schemas.rejections import RejectedError
from schemas.scalars.numbers import MAX_DIGITS, parse_number

MAX_RECORD_BYTES = 16 * 2**20
MAX_DEPTH = 100


_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))
_FAST_PATH_ERRORS = (msgspec.MsgspecError, ValueError)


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


def _check_all(values: Sequence[bytes]) -> None:
    """`_check` for each, with the usual records cleared in bulk."""
    joined, longest = b"\n".join(values), max(map(len, values))
    if not joined.isascii():
        joined.decode()
    if longest > 2 * MAX_DEPTH:  # any shorter cannot be nested too deep
        openings = sum(max(map(bytes.count, values, repeat(each))) for each in (b"[", b"{") if each in joined)
        if longest > MAX_RECORD_BYTES or openings > MAX_DEPTH:
            for value in values:
                _check(value)


def parse(value: bytes | None) -> Any:
    """The whole document. NaN and Infinity are read, since Python writes them, though no field accepts them."""
    value = _check(value)
    try:
        return _STRICT.decode(value)
    except _FAST_PATH_ERRORS:
        pass
    try:
        return _LENIENT.decode(value.decode("utf-8-sig"))
    except json.JSONDecodeError as error:
        hint = ' (it starts like Schema Registry framing: set format = "registry")' if value[:1] == b"\0" else ""
        raise RejectedError("not_json", f"not JSON: {error.msg} at character {error.pos}{hint}") from None


def _struct(paths: dict[str, list[str]]) -> tuple[type, dict[str, str]]:
    """A type that holds only these paths, and each path's attribute in it."""
    fields: list[Any] = []
    names: dict[str, str] = {}
    attributes: dict[str, str] = {}
    for number, head in enumerate(dict.fromkeys(parts[0] for parts in paths.values())):
        name = f"field{number}"
        names[name] = head
        below = {path: parts[1:] for path, parts in paths.items() if parts[0] == head}
        if all(below.values()):
            inner, inner_attributes = _struct(below)
            fields.append((name, inner))
            attributes |= {path: f"{name}.{attribute}" for path, attribute in inner_attributes.items()}
        elif len(below) == 1:
            fields.append((name, Any, None) if "." not in next(iter(below)) else (name, Any))
            attributes |= dict.fromkeys(below, name)
        else:
            raise ValueError("one path lies inside another")
    return msgspec.defstruct("Selected", fields, rename=names, kw_only=True, gc=False), attributes


class JsonSelector:
    """Reads only the wanted fields where it can, and the whole document where it must."""

    def __init__(self, paths: Sequence[str]) -> None:
        self._paths = paths
        self._decode: Any = None
        if WHOLE not in paths:
            with suppress(ValueError):
                struct, attributes = _struct({path: path.split(".") for path in paths})
                self._decode = msgspec.json.Decoder(struct, float_hook=parse_number).decode
                self._getters = [attrgetter(attributes[path]) for path in paths]

    def select(self, values: Sequence[Any]) -> Fields:
        """`values` are bytes, or None for tombstones. No record's result depends on its neighbours."""
        if self._decode and values and all(values):
            try:
                _check_all(values)
                rows = list(map(self._decode, values))
            except (RejectedError, *_FAST_PATH_ERRORS):
                pass
            else:
                columns = (list(map(getter, rows)) for getter in self._getters)
                return Fields(len(rows), dict(zip(self._paths, columns, strict=True)))
        return Fields.by_record(values, self._paths, self._select_one)

    def _select_one(self, value: bytes | None) -> list[Any]:
        if self._decode:
            try:
                row = self._decode(_check(value))
                return [getter(row) for getter in self._getters]
            except _FAST_PATH_ERRORS:
                pass
        document = parse(value)
        return [lookup(document, path) for path in self._paths]
