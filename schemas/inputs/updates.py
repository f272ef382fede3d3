"""Turns the fields of records into updates. Files and topics share this code."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from cc_core.sketching.amounts import ones
from cc_core.sketching.batch import NO_TIME, Batch, hashed
from cc_core.sketching.names import Names
from schemas.config.monitor import Monitor
from schemas.inputs.addresses import address_rule
from schemas.inputs.columns import readers
from schemas.inputs.columns.texts import Texts, listed, taken
from schemas.inputs.columns.values import as_text
from schemas.inputs.debezium import ChangeEvents
from schemas.inputs.documents import WHOLE
from schemas.inputs.fields import Fields
from schemas.inputs.repeats import Repeats
from schemas.rejections import RejectedError
from schemas.scalars.times import LATEST, MAX_AHEAD
from schemas.state import ChangeLog

Rows = NDArray[np.int64]


@dataclass
class Decoded:
    batch: Batch  # one row for each update
    rejected: dict[int, RejectedError]  # by the record's index
    filtered: int = 0  # rows that `where` left out
    records: Rows = field(default_factory=lambda: np.zeros(0, np.int64))  # the index that each update came from
    groups: Sequence[str | None] | None = None  # of each update, if any may have one


def timed(batch: Batch, arrivals: np.ndarray) -> Batch:
    """With each update's own time if that can be believed, or its record's timestamp if it has none."""
    times = np.where((arrivals >= 0) & (arrivals < LATEST), arrivals, NO_TIME)
    if (own := batch.times) is not None:
        believed = np.where((arrivals < 0) | (own - MAX_AHEAD <= arrivals), own, NO_TIME)
        times = np.where(own == NO_TIME, times, believed)
    return replace(batch, times=times)


def _without(count: int, errors: dict[int, Any]) -> Rows:
    return np.delete(np.arange(count), list(errors)) if errors else np.arange(count)


class Extractor:
    """A monitor's rule for reading updates from the values at its `paths`. A record counts whole or not at all."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor, self._address = monitor, address_rule(monitor)
        self._changes = ChangeEvents(monitor) if monitor.debezium else None
        self.repeats = Repeats(ChangeLog(), ordered=False)  # the owner of several partitions sets each one's in turn
        self.paths = [WHOLE, *filter(monitor.is_outside_value, monitor.paths)] if self._changes else monitor.paths

    def extract(self, fields: Fields, arrivals: np.ndarray | None = None) -> Decoded:
        """`arrivals` are the records' own timestamps, if the monitor is timed."""
        rejected, signs = dict(fields.failures), None
        if self._changes:
            columns, records, signs = self._changes.table(fields, self.repeats, rejected)
            rows = np.arange(len(records))
        else:
            columns, records, rows = fields.columns, np.arange(fields.count), _without(fields.count, rejected)
        errors: readers.Errors = {}
        met = self._meeting(columns, rows, errors)
        left_out = np.ones(len(records), bool)
        left_out[met] = False
        own: readers.Errors = {}
        batch = self._batch({path: taken(columns[path], met) for path in self._monitor.counted_paths}, own)
        if signs is not None:
            batch = replace(batch, digits=batch.digits * signs[met])
        errors |= {int(met[at]): error for at, error in own.items()}
        for row, error in sorted(errors.items()):
            rejected.setdefault(int(records[row]), error)
        sources = records[met]
        if rejected:
            sound = ~np.isin(records, list(rejected))
            batch, sources, left_out = batch.rows(np.flatnonzero(sound[met])), sources[sound[met]], left_out & sound
            met = met[sound[met]]
        groups = readers.groups(taken(columns[path], met)) if (path := self._monitor.group_by) else None
        batch = batch if arrivals is None else timed(batch, arrivals[sources])
        return Decoded(batch, rejected, int(left_out.sum()), sources, groups)

    def _meeting(self, columns: dict[str, Sequence[Any]], rows: Rows, errors: readers.Errors) -> Rows:
        for path, condition in self._monitor.where.items():
            own: readers.Errors = {}
            met = readers.meeting(taken(columns[path], rows), path, condition, own)
            errors |= {int(rows[at]): error for at, error in own.items()}
            rows = rows[met]
        return rows

    def _batch(self, columns: dict[str, Sequence[Any]], errors: readers.Errors) -> Batch:
        monitor = self._monitor
        hashes, names = self._keys([columns[path] for path in monitor.key], errors)
        digits = (
            readers.increments(columns[monitor.delta], monitor.delta, errors) if monitor.delta else ones(len(names))
        )
        if monitor.sign:
            digits = digits * readers.signs(columns[monitor.sign.field], monitor.sign, errors)
        times = None
        if paths := monitor.time_paths:
            column = columns[paths[0]] if len(paths) == 1 else _joined([listed(columns[path]) for path in paths])
            times = readers.times(column, " ".join(paths), monitor.time_format, errors)
        return Batch(hashes, digits, len(names), times, names)

    def _keys(self, columns: list[Sequence[Any]], errors: readers.Errors) -> tuple[NDArray[np.uint64], Names]:
        """A key that is still text in its buffer is read once, however often it comes."""
        if len(columns) == 1 and isinstance(texts := columns[0], Texts) and not (texts.load or texts.known):
            (once, places), own = texts.distinct(), readers.Errors()
            hashes, names = self._keys([listed(once)], own)
            errors |= {row: own[places[row]] for row in np.flatnonzero(np.isin(places, list(own))).tolist()}
            return hashes[places], names[places]
        parts = [readers.keys(column, path, errors) for column, path in zip(columns, self._monitor.key, strict=True)]
        if self._address:
            parts = [list(map(self._address, part)) for part in parts]
        return hashed(parts, self._monitor.seed)


def _joined(columns: list[Sequence[Any]]) -> list[str | None]:
    texts = ([each if type(each) is str else as_text(each) for each in column] for column in columns)
    return [" ".join(parts) if all(parts) else None for parts in zip(*texts, strict=True)]
