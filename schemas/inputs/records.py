"""Decodes Kafka records into updates."""

from collections.abc import Iterator, Mapping, Sequence
from typing import Any, Protocol

import numpy as np

from schemas.config.monitor import HEADER, MESSAGE_KEY, PARTITION, TOPIC, Monitor
from schemas.inputs.columns.texts import gathered
from schemas.inputs.decoded import Decoded
from schemas.inputs.documents import WHOLE
from schemas.inputs.events.reader import MOST_UNPACKED, Documents, Events, TooManyRecordsError, setting_aside
from schemas.inputs.events.splitting import check_shared
from schemas.inputs.framing import KEY_HEADER, VALUE_HEADER, Framed, SchemaId, with_id
from schemas.inputs.parsed import Known, Parsed, Rows, once
from schemas.inputs.tables.row_ids import paths_in_message_key
from schemas.inputs.updates import Extractor, Memory
from schemas.rejections import RejectedError
from schemas.state import Partition

UNNAMED = Partition("", 0)  # the source of records that come from no topic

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


class Parser:
    """Selects from one topic's records the paths of one or more monitors, which have the same format."""

    def __init__(self, monitors: Sequence[Monitor]) -> None:
        needed = ([*Extractor(monitor).paths, *paths_in_message_key(monitor)] for monitor in monitors)
        paths = list(dict.fromkeys(path for each in needed for path in each))
        self.outside = list(filter(Monitor.is_outside_value, paths))
        self.in_key = [path for path in self.outside if path.startswith(_IN_KEY)]
        self.in_value = [path for path in paths if path not in self.outside]
        as_text = {path for monitor in monitors for path in set(monitor.paths) - monitor.only_numeric_paths}
        self.values = Documents(monitors[0].format, self.in_value, set(self.in_value) - as_text - {WHOLE})
        # A schema's id may mean another under another subject, so keys have a reader of their own.
        self.keys = Documents(monitors[0].format, [path.removeprefix(_IN_KEY) for path in self.in_key])
        self._value_decides = _value_decides(monitors[0])

    def values_of(self, records: Sequence[Content]) -> list[bytes | None]:
        if self.values.framed:
            return [with_id(each.value, each.headers, VALUE_HEADER) if each.headers else each.value for each in records]
        return [each.value for each in records]

    def keys_of(self, records: Sequence[Content]) -> list[bytes | None]:
        return [with_id(each.key, each.headers, KEY_HEADER) if self.keys.framed else each.key for each in records]

    def documents(self, values: Sequence[bytes | None]) -> Parsed:
        """A value is parsed only if a path leads into it. If only fields do, it cannot be rejected or be a batch."""
        if self._value_decides:
            return self.values.read(values)
        columns = _unsplit(self.values, values) if self.in_value else {}
        tombstone = RejectedError("tombstone", "the record has no value")
        return Parsed(len(values), columns, {at: tombstone for at, value in enumerate(values) if value is None})

    def outside_columns(self, records: Sequence[Content], source: Partition) -> dict[str, Sequence[Any]]:
        """A message key that cannot be parsed has no value at any path."""
        keys = _unsplit(self.keys, self.keys_of(records)) if self.in_key else {}
        columns: dict[str, Sequence[Any]] = {}
        for path in self.outside:
            if path == MESSAGE_KEY:
                columns[path] = [_text(record.key) for record in records]
            elif path in (PARTITION, TOPIC):
                columns[path] = [source.topic if path == TOPIC else source.number] * len(records)
            elif path in self.in_key:
                columns[path] = keys[path.removeprefix(_IN_KEY)]
            else:
                columns[path] = [_text(dict(each.headers).get(path.removeprefix(HEADER))) for each in records]
        return columns


def _unsplit(documents: Documents, values: Sequence[bytes | None]) -> dict[str, Sequence[Any]]:
    return setting_aside(lambda some, _: documents.read(some, splits=0), values).columns


def _value_decides(monitor: Monitor) -> bool:
    return monitor.debezium or not all(map(Monitor.is_outside_value, monitor.deciding_paths))


def _can_share(first: Monitor, second: Monitor) -> bool:
    """Unless that would have one of them parse or wait for what it does not need, or take both the slow way."""

    def needs(monitor: Monitor) -> tuple[object, ...]:
        in_value = monitor.debezium or not all(map(Monitor.is_outside_value, monitor.paths))
        in_key = any(path.startswith(_IN_KEY) for path in (*monitor.paths, *paths_in_message_key(monitor)))
        return monitor.format, monitor.debezium, in_value, _value_decides(monitor), in_key

    nested = any(a.startswith(f"{b}.") or b.startswith(f"{a}.") for a in first.paths for b in second.paths)
    return needs(first) == needs(second) and not nested


def record_decoders(monitors: Mapping[str, Monitor]) -> dict[str, "RecordDecoder"]:
    """For monitors of one topic, with as few parsers as will do."""
    sets: list[dict[str, Monitor]] = []
    for name, monitor in monitors.items():
        sharing = next((each for each in sets if all(_can_share(monitor, other) for other in each.values())), {})
        if not sharing:
            sets.append(sharing)
        sharing[name] = monitor
    parsers = [(each, Parser(list(each.values()))) for each in sets]
    return {name: RecordDecoder(monitor, parser) for each, parser in parsers for name, monitor in each.items()}


class RecordDecoder:
    """For one monitor and one topic."""

    def __init__(self, monitor: Monitor, parser: Parser | None = None) -> None:
        self.parser = parser or Parser([monitor])
        self.extractor = Extractor(monitor)
        paths = [path for path in self.extractor.paths if not monitor.is_outside_value(path)]
        self._events = Events(self.parser.values, paths, [path for path in paths if path in monitor.batch_paths])
        self._may_be_batches = _value_decides(monitor)
        self._is_a_row = monitor.is_outside_value(monitor.upsert or "")  # each record is, whatever it holds
        self._timed = monitor.timed

    def unknown_schemas(self, records: Sequence[Content]) -> list[tuple[str, Framed, dict[SchemaId, int]]]:
        """For "value" and for "key": the ids that its reader has not learnt, each with its last record's timestamp."""
        parser = self.parser
        if not ((of_values := parser.values.framed) and (of_keys := parser.keys.framed)):
            return []
        times = [each.timestamp for each in records]
        values = of_values.unknown(zip(parser.values_of(records), times, strict=True) if parser.in_value else ())
        keys = of_keys.unknown(zip(parser.keys_of(records), times, strict=True) if parser.in_key else ())
        return [("value", of_values, values), ("key", of_keys, keys)]

    def _events_in(self, values: Sequence[bytes | None], known: Known) -> Parsed:
        documents = once(known, self.parser, lambda: self.parser.documents(values))
        events = self._events.among(documents) if self._may_be_batches else documents
        if not self._is_a_row or (counts := np.bincount(events.records, minlength=len(values))).all():
            return events
        # An empty batch leaves its row empty, as a tombstone does.
        return self._events_in([value if count else None for value, count in zip(values, counts, strict=True)], {})

    def parsed(self, records: Sequence[Content], known: Known, source: Partition) -> Parsed:
        parser = self.parser
        values = once(known, (parser, "values"), lambda: parser.values_of(records))

        outside = once(known, (parser, "outside"), lambda: parser.outside_columns(records, source))

        def read(some: Sequence[bytes | None], places: Rows) -> Parsed:
            events = self._events_in(some, known if some is values else {})
            for path in outside.keys() & self.extractor.paths if events.owners is not None else ():
                check_shared(outside[path], places[events.records])
            return events

        parsed = setting_aside(read, values)
        for path in outside.keys() - parsed.columns.keys():
            parsed.columns[path] = outside[path] if parsed.owners is None else gathered(outside[path], parsed.owners)
        return parsed

    def decode(
        self,
        records: Sequence[Content],
        memory: Memory | None = None,
        known: Known | None = None,
        source: Partition = UNNAMED,
    ) -> Decoded:
        """`memory` is their partition's, and `known` is shared with other decoders.

        Raises TooManyRecordsError, having changed nothing.
        """
        known = {} if known is None else known
        parsed = self.parsed(records, known, source)
        self.extractor.memory = memory or self.extractor.memory
        arrivals = once(known, "timestamps", lambda: timestamps(records))[parsed.records] if self._timed else None
        decoded = self.extractor.extract(parsed, arrivals)
        decoded.written = written_between(records)
        return decoded

    def runs(
        self,
        records: Sequence[Content],
        memory: Memory | None = None,
        known: Known | None = None,
        source: Partition = UNNAMED,
    ) -> Iterator[tuple[slice, Decoded]]:
        """`decode`, for as many records at a time as can be held once they are unpacked. That is nearly always all."""
        sizes = once({} if known is None else known, "sizes", lambda: [len(each.value or b"") for each in records])
        start = 0
        most = len(records)
        while start < len(records):
            count = min(most, len(records) - start)
            while count > 1 and sum(sizes[start : start + count]) > MOST_UNPACKED:
                count //= 2
            run = slice(start, start + count)
            try:
                is_all = count == len(records)
                decoded = self.decode(records if is_all else records[run], memory, known if is_all else None, source)
            except TooManyRecordsError as error:
                most = error.count
                continue
            yield run, decoded
            start += count


def written_between(records: Sequence[Content]) -> tuple[int, int]:
    return (records[0].timestamp, records[-1].timestamp) if records else (0, 0)


def timestamps(records: Sequence[Content]) -> np.ndarray:
    return np.fromiter([record.timestamp for record in records], np.int64, len(records))
