"""Decodes Kafka records into updates."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any, Protocol

import numpy as np

from schemas.config.monitor import HEADER, MESSAGE_KEY, Monitor
from schemas.inputs import lines
from schemas.inputs.documents import parse
from schemas.inputs.fields import Fields
from schemas.inputs.framing import Framed
from schemas.inputs.json_values import JsonSelector
from schemas.inputs.repeats import Repeats
from schemas.inputs.updates import Decoded, Extractor
from schemas.rejections import RejectedError

_IN_KEY = f"{MESSAGE_KEY}."


class Content(Protocol):
    """What a decoder needs of a record."""

    @property
    def timestamp(self) -> int: ...
    @property
    def key(self) -> bytes | None: ...
    @property
    def value(self) -> bytes | None: ...
    @property
    def headers(self) -> Sequence[tuple[str, bytes | None]]: ...


class KafkaRecord(Content, Protocol):
    offset: int


def _text(data: bytes | None) -> str | bytes | None:
    """Text where it is UTF-8. As a key, it hashes the same either way."""
    try:
        return data and data.decode()
    except UnicodeDecodeError:
        return data


def _selector(monitor: Monitor, framed: Framed | None, paths: list[str]) -> Callable[[list[bytes | None]], Fields]:
    if monitor.format in lines.PARSERS:
        return partial(lines.select, lines.PARSERS[monitor.format], paths)
    return partial(framed.select, paths) if framed else JsonSelector(paths, monitor.only_numeric_paths).select


class RecordDecoder:
    """For one topic."""

    def __init__(self, monitor: Monitor) -> None:
        self.extractor = Extractor(monitor)
        self.framed = Framed() if monitor.format == "registry" else None
        self._framed_keys = Framed() if self.framed else None  # an id may mean another schema under another subject
        self.parse: Callable[[bytes | None], Any] = self.framed.parse if self.framed else parse
        if monitor.format in lines.PARSERS:
            self.parse = partial(lines.parse_line, lines.PARSERS[monitor.format])
        self._timed = monitor.timed
        self._outside = [path for path in self.extractor.paths if monitor.is_outside_value(path)]
        self._in_key = [path for path in self._outside if path.startswith(_IN_KEY)]
        self._in_value = [path for path in self.extractor.paths if path not in self._outside]
        self._from_values = _selector(monitor, self.framed, self._in_value)
        self._from_keys = _selector(monitor, self._framed_keys, [path.removeprefix(_IN_KEY) for path in self._in_key])

    def unknown_schemas(self, records: Sequence[Content]) -> list[tuple[str, Framed, dict[int, int]]]:
        """For "value" and for "key": the ids that its reader has not learnt, each with its last record's timestamp."""
        if not (self.framed and self._framed_keys):
            return []
        values = self.framed.unknown((each.value, each.timestamp) for each in (records if self._in_value else ()))
        keys = self._framed_keys.unknown((each.key, each.timestamp) for each in (records if self._in_key else ()))
        return [("value", self.framed, values), ("key", self._framed_keys, keys)]

    def fields(self, records: Sequence[Content]) -> Fields:
        """A value is parsed only if a path leads into it."""
        values = [record.value for record in records]
        if self._in_value:
            fields = self._from_values(values)
        else:
            tombstone = RejectedError("tombstone", "the record has no value")
            fields = Fields(len(values), {}, {at: tombstone for at, value in enumerate(values) if value is None})
        # A message key that cannot be parsed has no value at any path.
        keys = self._from_keys([record.key for record in records]).columns if self._in_key else {}
        for path in self._outside:
            if path == MESSAGE_KEY:
                fields.columns[path] = [_text(record.key) for record in records]
            elif path in self._in_key:
                fields.columns[path] = keys[path.removeprefix(_IN_KEY)]
            else:
                fields.columns[path] = [_text(dict(each.headers).get(path.removeprefix(HEADER))) for each in records]
        return fields

    def decode(self, records: Sequence[Content], repeats: Repeats | None = None) -> Decoded:
        """`repeats` is what their partition has seen, for change events."""
        self.extractor.repeats = repeats or self.extractor.repeats
        arrivals = (
            np.fromiter([record.timestamp for record in records], np.int64, len(records)) if self._timed else None
        )
        return self.extractor.extract(self.fields(records), arrivals)
