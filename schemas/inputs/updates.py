"""Turns the fields of records into updates. Files and topics share this code."""

from collections.abc import Callable, Collection, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple, TypeVar

import numpy as np
from numpy.typing import NDArray

from cc_core.sketching.amounts import ones
from cc_core.sketching.batch import NO_TIME, Batch, hashed
from cc_core.sketching.names import Names
from schemas.config.fields import CountedField
from schemas.config.monitor import Monitor
from schemas.errors import excerpt
from schemas.inputs.addresses import address_rule
from schemas.inputs.columns import readers
from schemas.inputs.columns.texts import gathered, listed, taken, without_repeats
from schemas.inputs.columns.values import as_text
from schemas.inputs.culprits import culprits_of
from schemas.inputs.decoded import Decoded
from schemas.inputs.documents import WHOLE
from schemas.inputs.field_values import FieldValues, read_field
from schemas.inputs.parsed import Known, Parsed, Rows, once
from schemas.inputs.tables.debezium import ChangeEvents, Images
from schemas.inputs.tables.repeats import Repeats
from schemas.inputs.tables.row_ids import row_ids
from schemas.inputs.tables.row_store import RowStore
from schemas.inputs.tables.upserts import as_changes
from schemas.rejections import RejectedError
from schemas.scalars.patterns import looks_like_pattern
from schemas.scalars.times import LATEST, MAX_AHEAD
from schemas.state import ChangeLog

T = TypeVar("T")
Memory = Repeats | RowStore  # what a stream of changes to a table has to remember of its past


def timed(batch: Batch, arrivals: np.ndarray) -> Batch:
    """With each update's own time if that can be believed, or its record's timestamp if it has none."""
    return replace(batch, times=_believed(batch.times, arrivals))


def _believed(own: Rows | None, arrivals: np.ndarray) -> Rows:
    times = np.where((arrivals >= 0) & (arrivals < LATEST), arrivals, NO_TIME)
    if own is None:
        return times
    believed = np.where((arrivals < 0) | (own - MAX_AHEAD <= arrivals), own, NO_TIME)
    return np.where(own == NO_TIME, times, believed)


def _times_of(rejected: Collection[int], arrivals: np.ndarray, events: Rows, times: Rows | None) -> list[int]:
    """A rejected event may still have a time of its own. `times` are those that some `events` have."""
    if not rejected:
        return []
    found = arrivals.copy()
    if times is not None:
        found[events[times != NO_TIME]] = times[times != NO_TIME]
    return found[list(rejected)].tolist()


def _without(count: int, errors: dict[int, Any]) -> Rows:
    return np.delete(np.arange(count), list(errors)) if errors else np.arange(count)


_ONLY_KEY = "all"  # of a monitor that has none


class _Selected(NamedTuple):
    """The rows that meet a monitor's conditions, out of all that its records give."""

    columns: Mapping[str, Sequence[Any]]
    records: Rows  # the index that each row came from
    met: Rows
    errors: readers.Errors  # by row
    known: Known  # for the monitors that have the same conditions

    def column(self, path: str) -> Sequence[Any]:
        return once(self.known, path, lambda: taken(self.columns[path], self.met))

    def read(self, errors: readers.Errors, key: object, reader: Callable[[readers.Errors], T]) -> T:
        """What a reader makes of the rows that met them. `key` holds all the settings that this depends on."""
        own: readers.Errors = {}
        found, own = once(self.known, key, lambda: (reader(own), own))
        for at, error in own.items():
            errors.setdefault(int(self.met[at]), error)
        return found


class Extractor:
    """A monitor's rule for reading updates from the values at its `paths`."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self._address = address_rule(monitor)
        self._conditions = tuple(monitor.where.items())
        # Values that look like patterns, and that no row has had yet.
        self._unmet = [
            (path, text)
            for path, each in self._conditions
            for text in (*each.is_, *each.not_)
            if looks_like_pattern(text)
        ]
        self._changes = ChangeEvents(monitor) if monitor.debezium else None
        self.memory: Memory | None = None  # the owner of several partitions sets each one's in turn
        self.paths = [WHOLE, *filter(monitor.is_outside_value, monitor.paths)] if self._changes else monitor.paths

    def extract(self, parsed: Parsed, arrivals: np.ndarray | None = None) -> Decoded:
        """Return the events' updates. An event that makes this raise is rejected.

        `arrivals` are the timestamps of the events' records, if the monitor is timed.
        """

        def attempt(rows: Rows) -> None:
            some = Parsed(len(rows), {path: gathered(column, rows) for path, column in parsed.columns.items()})
            Extractor(self._monitor)._extract(some, None if arrivals is None else arrivals[rows])

        try:
            return self._extract(parsed, arrivals)
        except Exception as error:
            refused = culprits_of(error, attempt, _without(parsed.count, parsed.failures))
        # Rows are stored last, so upserts are as they were. `Repeats` is not, but then the rejection breaks the report.
        columns: dict[str, Sequence[Any]] = dict(parsed.columns)
        for path in filter(lambda path: not Monitor.is_outside_value(path), columns):
            columns[path] = [None if at in refused else columns[path][at] for at in range(parsed.count)]
        return self._extract(replace(parsed, columns=columns, failures=parsed.failures | refused, known={}), arrivals)

    def _extract(self, parsed: Parsed, arrivals: np.ndarray | None) -> Decoded:
        monitor = self._monitor
        rejected = dict(parsed.failures)
        if monitor.is_table and not self.memory:
            self.memory = RowStore() if monitor.upsert else Repeats(ChangeLog(), ordered=False)
        if self._changes:
            images = self._changes.table(parsed, self.memory if isinstance(self.memory, Repeats) else None, rejected)
            selected = self._select(images)
        else:
            images = Images(parsed.columns, np.arange(parsed.count), _without(parsed.count, rejected), None)
            selected = once(parsed.known, self._conditions, lambda: self._select(images))
        self._unmet = [each for each in self._unmet if not readers.among(selected.columns[each[0]], each[1:]).any()]
        if not monitor.is_table:
            return self._updates(images, selected, parsed, rejected, arrivals)
        decoded = self._updates(images, selected, parsed, rejected, None)  # a change is timed by its event
        times = None if arrivals is None else self._times_of_changes(images, parsed, arrivals)
        if isinstance(self.memory, RowStore):
            ids = row_ids(monitor, _by_event(images, str(monitor.upsert), parsed), parsed, self.memory, rejected)
            decoded = as_changes(monitor, decoded, ids, times, self.memory)
        elif times is not None:
            decoded.batch = replace(decoded.batch, times=times[decoded.records])
        decoded.rejected_at = [] if times is None else times[list(rejected)].tolist()
        return decoded

    def _updates(
        self,
        images: Images,
        selected: _Selected,
        parsed: Parsed,
        rejected: dict[int, RejectedError],
        arrivals: np.ndarray | None,
    ) -> Decoded:
        """One for each row that can be read. So an old row is taken out exactly if it was once counted."""
        errors = dict(selected.errors)
        batch = self._batch(selected, errors)
        if images.signs is not None:
            batch = replace(batch, digits=batch.digits * images.signs[selected.met])
        groups = None
        if path := self._monitor.group_by:
            groups = selected.read(errors, ("groups", path), lambda _: readers.groups(selected.column(path)))
        fields = {each.name: self._field(selected, each) for each in self._monitor.counted_fields}
        for row in sorted(errors):
            rejected.setdefault(int(selected.records[row]), errors[row])
        sources = selected.records[selected.met]
        rejected_at = [] if arrivals is None else _times_of(rejected, arrivals, sources, batch.times)
        if arrivals is not None:
            batch = timed(batch, arrivals[sources])
        decoded = Decoded(batch, rejected, 0, sources, groups, fields, parsed, rejected_at)
        if errors:
            decoded = decoded.rows(np.flatnonzero(~np.isin(selected.met, list(errors))))
        decoded.filtered = len(images.counted) - len(errors) - decoded.batch.updates
        return decoded

    def _times_of_changes(self, images: Images, parsed: Parsed, arrivals: np.ndarray) -> Rows:
        """By event. A change whose time cannot be read must still count, and is in no window."""
        if not self._monitor.time_paths:
            return _believed(None, arrivals)
        own = np.full(parsed.count, NO_TIME)
        own[images.events] = self._times([images.columns[path] for path in self._monitor.time_paths], {})
        times = _believed(own, arrivals)
        is_undated = own == NO_TIME
        is_undated[[at for at, error in parsed.failures.items() if error.reason == "tombstone"]] = False
        return np.where(is_undated, NO_TIME, times)

    def advice(self) -> list[str]:
        """On the conditions, after some rows have been read."""
        return [
            f"no value of {excerpt(path)} is {excerpt(text)}. If that is a pattern or a network, test it with "
            "like or not_like, which on the command line are ~ and !~"
            for path, text in self._unmet
        ]

    def _field(self, selected: _Selected, field: CountedField) -> FieldValues:
        seed = self._monitor.seed
        return once(selected.known, (field, seed), lambda: read_field(selected.column(field.path), field, seed))

    def _select(self, images: Images) -> _Selected:
        columns, records, rows, _ = images
        errors: readers.Errors = {}
        for path, condition in self._conditions:
            own: readers.Errors = {}
            met = readers.meeting(taken(columns[path], rows), path, condition, own)
            errors |= {int(rows[at]): error for at, error in own.items()}
            rows = rows[met]
        return _Selected(columns, records, rows, errors, {})

    def _batch(self, selected: _Selected, errors: readers.Errors) -> Batch:
        monitor = self._monitor
        column = selected.column
        keying = "keys", monitor.key, monitor.seed, monitor.drop_port, monitor.ipv4_prefix, monitor.ipv6_prefix
        hashes, names = selected.read(errors, keying, lambda own: self._keys(selected, own))
        if delta := monitor.delta:
            digits = selected.read(errors, ("delta", delta), lambda own: readers.increments(column(delta), delta, own))
        else:
            digits = ones(len(names))
        if scale := monitor.scale_by:
            digits = selected.read(
                errors, ("scaled", delta, scale), lambda own: readers.scaled(digits, column(scale), scale, own)
            )
        if sign := monitor.sign:
            digits = digits * selected.read(errors, sign, lambda own: readers.signs(column(sign.field), sign, own))
        times = None
        if (paths := monitor.time_paths) and not monitor.is_table:
            timing = "time", paths, monitor.time_format
            times = selected.read(errors, timing, lambda own: self._times(list(map(column, paths)), own))
        return Batch(hashes, digits, len(names), times, names)

    def _times(self, columns: list[Sequence[Any]], errors: readers.Errors) -> NDArray[np.int64]:
        column = columns[0] if len(columns) == 1 else _joined(list(map(listed, columns)))
        return readers.times(column, " ".join(self._monitor.time_paths), self._monitor.time_format, errors)

    def _keys(self, selected: _Selected, errors: readers.Errors) -> tuple[NDArray[np.uint64], Names]:
        """A key of one part is read once however often it comes, where that saves time."""
        columns = list(map(selected.column, self._monitor.key))
        if not columns:
            return hashed([[_ONLY_KEY] * len(selected.met)], self._monitor.seed)
        if len(columns) > 1 or not (repeating := without_repeats(columns[0])):
            return self._hashed(columns, errors)
        distinct, places = repeating
        own: readers.Errors = {}
        hashes, names = self._hashed([distinct], own)
        if own:
            errors |= {row: own[places[row]] for row in np.flatnonzero(np.isin(places, list(own))).tolist()}
        return hashes[places], names[places]

    def _hashed(self, columns: list[Sequence[Any]], errors: readers.Errors) -> tuple[NDArray[np.uint64], Names]:
        parts = [readers.keys(column, path, errors) for column, path in zip(columns, self._monitor.key, strict=True)]
        if self._address:
            parts = [list(map(self._address, part)) for part in parts]
        return hashed(parts, self._monitor.seed)


def _by_event(images: Images, path: str, parsed: Parsed) -> Sequence[Any]:
    if path in parsed.columns:
        return parsed.columns[path]
    found = dict(zip(images.events.tolist(), listed(images.columns[path]), strict=True))
    return list(map(found.get, range(parsed.count)))


def _joined(columns: list[Sequence[Any]]) -> list[str | None]:
    texts = ([each if type(each) is str else as_text(each) for each in column] for column in columns)
    return [" ".join(parts) if all(parts) else None for parts in zip(*texts, strict=True)]
