"""Reads records with an app's own function."""

import os
import traceback
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import suppress
from datetime import datetime
from decimal import Decimal
from itertools import islice
from numbers import Integral
from types import NoneType
from typing import Any, NamedTuple

import numpy as np
from msgspec import Struct

from cc_core.sketching.amounts import units_to_digits
from cc_core.sketching.batch import NO_TIME, Batch, hash_keys, joined, key_bytes
from cc_core.sketching.names import as_names, name_of
from schemas.config.function import FunctionMonitor
from schemas.config.monitor import Monitor
from schemas.errors import excerpt
from schemas.inputs.columns import readers
from schemas.inputs.columns.values import read_group, read_increment
from schemas.inputs.decoded import Decoded
from schemas.inputs.field_values import read_field
from schemas.inputs.parsed import Parsed
from schemas.inputs.records import UNNAMED, Content, Parser, RecordDecoder, record_decoders, timestamps, written_between
from schemas.inputs.updates import timed
from schemas.rejections import RejectedError
from schemas.scalars.times import read_time
from schemas.state import Partition

MAX_UPDATES = 1_000_000  # from one record: any more is taken for a loop without end

# Of a time, a group and fields.
_PLAIN_KINDS: list[set[type]] = [{NoneType}, {str, bytes, int, NoneType}, {dict, NoneType}]

KeyPart = str | bytes | int
Key = KeyPart | Sequence[KeyPart]
Increment = int | float | Decimal
Time = datetime | int | float | str


class Record(Struct, frozen=True, gc=False):
    """What a monitor's function is given."""

    value: bytes
    key: bytes | None = None
    headers: Sequence[tuple[str, bytes | None]] = ()
    timestamp: int = 0
    """Milliseconds since 1970."""


class Update(NamedTuple):
    """What it yields. A plain tuple of the first two or more does as well."""

    key: Key
    """One part or several."""
    increment: Increment = 1
    time: Time | None = None
    """A datetime, ISO 8601, or an epoch whose size tells its unit. Left out, the record's timestamp."""
    group: KeyPart | None = None
    """Each group gets reports and alerts of its own."""
    fields: Mapping[str, object] | None = None
    """Its values, by the names in the monitor's `fields`. One that is left out counts as missing."""


Yielded = (
    tuple[Key, Increment]
    | tuple[Key, Increment, Time | None]
    | tuple[Key, Increment, Time | None, KeyPart | None]
    | tuple[Key, Increment, Time | None, KeyPart | None, Mapping[str, object] | None]
)
Function = Callable[[Record], Iterable[Yielded] | None]


class _ReadUpdate(NamedTuple):
    record: int  # its index
    key: list[bytes]
    amount: int  # in billionths
    time: int | None
    group: str | None
    fields: Mapping[str, object] | None


def _batch_of(updates: Sequence[_ReadUpdate], seed: int) -> Batch:
    hashes = hash_keys([joined(each.key) for each in updates], seed)
    times = np.array([NO_TIME if each.time is None else each.time for each in updates], np.int64)
    names = as_names([name_of(each.key[0] if len(each.key) == 1 else tuple(each.key)) for each in updates])
    return Batch(hashes, units_to_digits([each.amount for each in updates]), len(updates), times, names)


def _key(key: Any) -> list[bytes]:
    parts = key if isinstance(key, tuple | list) else [key]
    for part in parts:
        if not isinstance(part, str | bytes | Integral):
            raise RejectedError("bad_key", f"the key is {excerpt(part)}, not text, bytes or an integer")
    found = [str(part).lower().encode() if isinstance(part, bool) else key_bytes(part) for part in parts]
    if not (found and all(found)):
        raise RejectedError("no_key", "the key is empty")
    return found


def _plain(value: Any) -> Any:
    """As JSON would have given it."""
    if isinstance(value, float | np.floating):
        return Decimal(str(value))
    return value.isoformat() if isinstance(value, datetime) else int(value) if isinstance(value, np.integer) else value


def _update(record: int, yielded: Any) -> _ReadUpdate:
    if not (isinstance(yielded, tuple | list) and 2 <= len(yielded) <= len(Update._fields)):
        raise RejectedError("bad_update", f"{excerpt(yielded)} is not an update: yield (key, increment)")
    key, increment, time, group, fields = Update(*yielded)
    if not (fields is None or isinstance(fields, Mapping)):
        raise RejectedError("bad_update", f"the fields are {excerpt(fields)}, not a dict of values by name")
    if not (group is None or isinstance(group, str | bytes | Integral)):
        raise RejectedError("bad_update", f"the group is {excerpt(group)}, not text, bytes or an integer")
    milliseconds = None if time is None else read_time(_plain(time), "time", None)
    amount = read_increment(_plain(increment), "increment")
    return _ReadUpdate(record, _key(key), amount, milliseconds, read_group(_plain(group)), fields)


class FunctionDecoder:
    def __init__(self, monitor: FunctionMonitor) -> None:
        self._monitor = monitor
        self._function = monitor.function
        self._outside = Parser([monitor])  # for the fields that are not in the value
        code = getattr(monitor.function, "__code__", None)
        self._source = code and (code.co_filename, code.co_firstlineno)

    def _call(self, records: Sequence[Content]) -> tuple[list[Any], list[int], dict[int, RejectedError]]:
        """All that the function yielded, how much of it each record gave, and the records that it failed on."""
        function, yielded, ends, rejected = self._function, list[Any](), list[int](), {}
        for each in records:
            try:
                if (value := each.value) is None:
                    rejected[len(ends)] = RejectedError("tombstone", "the record has no value")
                elif (found := function(Record(value, each.key, each.headers, each.timestamp))) is not None:
                    yielded += islice(found, MAX_UPDATES + 1)
            except (Exception, SystemExit) as error:
                del yielded[ends[-1] if ends else 0 :]
                rejected[len(ends)] = self._raised(error)
            ends.append(len(yielded))
            if ends[-1] > MAX_UPDATES and ends[-1] - (start := ends[-2] if len(ends) > 1 else 0) > MAX_UPDATES:
                del yielded[start:]
                ends[-1] = start
                rejected[len(ends) - 1] = RejectedError("over_limit", f"it gave over {MAX_UPDATES:,} updates")
        return yielded, np.diff(ends, prepend=0).tolist(), rejected

    def _raised(self, error: BaseException) -> RejectedError:
        """With the last line that ran in the function's own file."""
        lines = [(frame.f_code.co_filename, line) for frame, line in traceback.walk_tb(error.__traceback__)][1:]
        own = [place for place in lines if self._source and place[0] == self._source[0]]
        said = traceback.format_exception_only(error)[-1].strip()
        place = _at((own or lines)[-1] if lines else self._source)
        return RejectedError("function_raised", said[:300] + place, public=type(error).__name__ + place)

    def _line_of(self, record: Content, count: int) -> str:
        """Where the function yields its update of that number. Asked only after a fault, to keep the rest quick."""
        try:
            found = self._function(Record(record.value or b"", record.key, record.headers, record.timestamp))
            for _ in islice(found, count + 1):
                pass
            return _at((found.gi_frame.f_code.co_filename, found.gi_frame.f_lineno))
        except (Exception, SystemExit):  # it is no generator, or does not do the same twice
            return _at(self._source)

    def _check(
        self, records: Sequence[Content], yielded: list[Any], counts: list[int], rejected: dict[int, RejectedError]
    ) -> list[_ReadUpdate]:
        """Adds to `rejected` each record that gave anything but updates."""
        updates: list[_ReadUpdate] = []
        end = 0
        for index, count in enumerate(counts):
            first, end = len(updates), end + count
            try:
                for each in yielded[end - count : end]:
                    updates.append(_update(index, each))
            except RejectedError as error:
                place = self._line_of(records[index], len(updates) - first)
                rejected[index] = RejectedError(error.reason, error.detail + place)
                del updates[first:]
        return updates

    def decode(self, records: Sequence[Content], source: Partition = UNNAMED) -> Decoded:
        yielded, counts, rejected = self._call(records)
        filtered = counts.count(0) - len(rejected)
        if (plain := _plain_updates(yielded, self._monitor.seed)) is not None:
            batch, groups, given = plain
            sources = np.repeat(np.arange(len(counts)), counts)
        else:
            updates = self._check(records, yielded, counts, rejected)
            batch = _batch_of(updates, self._monitor.seed)
            sources = np.array([each.record for each in updates], int)
            groups = [each.group for each in updates]
            given = [each.fields for each in updates]
        arrivals = timestamps(records) if self._monitor.timed else None
        if arrivals is not None:
            batch = timed(batch, arrivals[sources])
        fields = {}
        outside = self._outside.outside_columns(records, source)
        for field in self._monitor.counted_fields:
            if field.path in outside:
                fields[field.name] = read_field(outside[field.path], field, self._monitor.seed).rows(sources)
            else:
                fields[field.name] = read_field(_values_at(field.path, given), field, self._monitor.seed)
        decoded = Decoded(batch, rejected, filtered, sources, groups, fields, Parsed(len(records), {}))
        decoded.rejected_at = [] if arrivals is None else arrivals[list(rejected)].tolist()
        decoded.written = written_between(records)
        return decoded

    def runs(self, records: Sequence[Content], source: Partition = UNNAMED) -> Iterator[tuple[slice, Decoded]]:
        yield slice(0, len(records)), self.decode(records, source)


def _plain_updates(yielded: list[Any], seed: int) -> tuple[Batch, Sequence[str | None] | None, Sequence[Any]] | None:
    """The same as `_update` gives, for the usual run of updates that have whole increments and no time."""
    if not set(map(type, yielded)) <= {tuple, Update} or set(map(len, yielded)) not in ({2}, {4}, {5}):
        return None
    keys, increments, *rest = ([each[part] for each in yielded] for part in range(len(yielded[0])))
    kinds = set(map(type, keys))
    if not (kinds == {int} or (kinds <= {str, bytes} and all(keys))) or set(map(type, increments)) != {int}:
        return None
    if any(not set(map(type, column)) <= allowed for column, allowed in zip(rest, _PLAIN_KINDS, strict=False)):
        return None
    groups = readers.groups(rest[1]) if rest else None
    fields = rest[2] if rest[2:] else [None] * len(keys)
    with suppress(OverflowError):
        return Batch.of(keys, np.array(increments, np.int64), seed), groups, fields
    return None


def _values_at(path: str, given: Sequence[Mapping[str, object] | None]) -> list[Any]:
    column = [each.get(path) if each else None for each in given]
    return column if set(map(type, column)) <= {str, int, NoneType} else list(map(_plain, column))


def _at(place: tuple[str, int] | None) -> str:
    return f" ({os.path.basename(place[0])}, line {place[1]})" if place else ""


def decoder_for(monitor: Monitor) -> FunctionDecoder | RecordDecoder:
    return FunctionDecoder(monitor) if isinstance(monitor, FunctionMonitor) else RecordDecoder(monitor)


def decoders_for(monitors: Mapping[str, Monitor]) -> dict[str, FunctionDecoder | RecordDecoder]:
    """For all the monitors of one topic."""
    functions = {name: FunctionDecoder(each) for name, each in monitors.items() if isinstance(each, FunctionMonitor)}
    return functions | record_decoders({name: each for name, each in monitors.items() if name not in functions})
