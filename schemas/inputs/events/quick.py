"""Takes the wanted values from many plain JSON documents at once. The reader has the last word on any other."""

from collections.abc import Callable, Collection, Sequence
from contextlib import suppress
from itertools import pairwise
from typing import Any

import msgspec
import numpy as np

from schemas.inputs.columns.scanners import deeply_nested
from schemas.inputs.columns.texts import Texts
from schemas.inputs.documents import MAX_DEPTH, MAX_RECORD_BYTES, STRICT_ERRORS, WHOLE, parse
from schemas.inputs.paths import DECIMAL
from schemas.rejections import RejectedError
from schemas.scalars.numbers import parse_number

_NULL = msgspec.Raw(b"null")
_ENVELOPE = b'{"schema":'


def _struct(paths: dict[str, list[str]], raw: Collection[str]) -> tuple[Any, dict[str, str]]:
    """A type that holds only these paths, and each path's attribute in it."""
    fields: list[Any] = []
    names: dict[str, str] = {}
    attributes: dict[str, str] = {}
    for number, head in enumerate(dict.fromkeys(parts[0] for parts in paths.values())):
        name = f"field{number}"
        names[name] = head
        below = {path: parts[1:] for path, parts in paths.items() if parts[0] == head}
        if all(below.values()):
            inner, inner_attributes = _struct(below, raw)
            fields.append((name, inner, inner()))
            attributes |= {path: f"{name}.{attribute}" for path, attribute in inner_attributes.items()}
        elif len(below) == 1:
            fields.append((name, msgspec.Raw, _NULL) if below.keys() <= {*raw} else (name, Any, None))
            attributes |= dict.fromkeys(below, name)
        else:
            raise ValueError("one path lies inside another")
    return msgspec.defstruct("Selected", fields, rename=names, frozen=True, gc=False), attributes


def _column_getter(attribute: str) -> Callable[[list[Any]], list[Any]]:
    """Twice as fast as `attrgetter`, since Python specialises it. `_struct` makes the name, so it is no user's text."""
    return eval(f"lambda rows: [row.{attribute} for row in rows]")


def _suspects(values: Sequence[Any]) -> list[int]:
    """Those that msgspec would let through, though they are too large, too deep or not UTF-8."""
    try:
        joined = b"\n".join(values)
    except TypeError:
        joined = b"\n".join(values := [value or b"" for value in values])
    found = []
    if len(joined) > MAX_DEPTH:
        lengths = np.fromiter(map(len, values), np.int64, len(values))
        deep = deeply_nested(np.frombuffer(joined, np.uint8), np.cumsum(lengths + 1) - 1, MAX_DEPTH)
        found = np.flatnonzero(deep | (lengths > MAX_RECORD_BYTES)).tolist()
    if not (joined.isascii() or _is_utf8(joined)):
        found += [at for at, value in enumerate(values) if not (value.isascii() or _is_utf8(value))]
    return found


def _is_utf8(data: bytes) -> bool:
    try:
        data.decode()
    except UnicodeDecodeError:
        return False
    return True


class _Envelope(msgspec.Struct, forbid_unknown_fields=True, gc=False):
    schema: msgspec.Raw
    payload: Any


class QuickJson:
    """The paths in `numeric` are left as text for the scanners."""

    def __init__(self, paths: Sequence[str], numeric: Collection[str] = ()) -> None:
        self._paths = paths
        self._raw = {*numeric} & {*paths}
        self._decode: Any = None
        self._getters: list[Callable[[list[Any]], list[Any]]] = []
        self._blank: Any = None
        self._schemas: dict[bytes, Any] = {}
        self._whole = msgspec.json.Decoder(dict[str, Any], float_hook=parse_number).decode
        self._envelope = msgspec.json.Decoder(_Envelope, float_hook=parse_number).decode
        if list(paths) == [WHOLE]:
            self._decode = self._document
            self._getters = [list]
        elif WHOLE not in paths:
            with suppress(ValueError):
                struct, attributes = _struct({path: path.split(".") for path in paths}, self._raw)
                self._decode = msgspec.json.Decoder(struct, float_hook=parse_number).decode
                self._blank = struct()
                self._getters = [_column_getter(attributes[path]) for path in paths]

    def _document(self, value: bytes) -> Any:
        """Kafka Connect sends the same schema with every payload, so that is parsed once."""
        if value[:10] == _ENVELOPE:
            with suppress(msgspec.ValidationError):
                envelope = self._envelope(value)
                if (text := bytes(envelope.schema)) not in self._schemas:
                    self._schemas = {**dict(list(self._schemas.items())[-15:]), text: parse(text)}
                return {"schema": self._schemas[text], "payload": envelope.payload}
        return self._whole(value)

    def select(self, values: Sequence[Any]) -> tuple[dict[str, Sequence[Any]], Collection[int]]:
        """A column for each path, and the rows that it cannot vouch for. `values` are bytes, or None."""
        if not (self._decode and values):
            return {path: [None] * len(values) for path in self._paths}, range(len(values))
        odd = _suspects(values)
        if any(path.startswith("payload.") for path in self._paths):
            odd += [at for at, value in enumerate(values) if value and DECIMAL.encode() in value]
        rows: list[Any] = []
        remaining = iter(values)
        decode = self._decode
        if decode == self._document and not (values[0] or b"").startswith(_ENVELOPE):
            decode = self._whole
        while len(rows) < len(values):
            try:
                rows.extend(map(decode, remaining))
            except (*STRICT_ERRORS, RejectedError):
                odd.append(len(rows))
                rows.append(self._blank)
        cells = {path: getter(rows) for path, getter in zip(self._paths, self._getters, strict=True)}
        unsure = {*odd, *self._maybe_dotted(cells, values)}
        columns: dict[str, Sequence[Any]] = {}
        for path, column in cells.items():
            for at in unsure:
                column[at] = _NULL if path in self._raw else None
            columns[path] = Texts.joined(column, parse) if path in self._raw else column
        return columns, unsure

    def _maybe_dotted(self, cells: dict[str, list[Any]], values: Sequence[Any]) -> list[int]:
        """Rows that lack a nested path, and may have it under a name that holds a dot."""
        found = []
        for path, column in cells.items():
            missing = _NULL if path in self._raw else None
            if "." in path and missing in column:
                parts = [part.encode(errors="replace") for part in path.split(".")]
                signs = [b"\\", *(b"%s.%s" % pair for pair in pairwise(parts))]
                lacking = (at for at, cell in enumerate(column) if cell == missing and values[at])
                found += [at for at in lacking if any(map(values[at].__contains__, signs))]
        return found
