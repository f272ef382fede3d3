"""Turns the fields of records into updates. Files and topics share this code."""

import re
from collections.abc import Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from cc_core.sketching.amounts import UNIT, Digits, ones, to_digits, units_to_digits
from cc_core.sketching.batch import NO_TIME, Batch, hash_keys, joined
from cc_core.sketching.names import as_names, name_of, shortened
from schemas.config.monitor import Monitor
from schemas.inputs.debezium import ChangeEvents
from schemas.inputs.fields import WHOLE, Fields
from schemas.inputs.repeats import Repeats
from schemas.inputs.values import meets, read_increment, read_key, read_sign
from schemas.rejections import RejectedError
from schemas.scalars.times import LATEST, MAX_AHEAD, read_epochs, read_time
from schemas.state import ChangeLog


@dataclass
class Decoded:
    batch: Batch  # one row for each update
    rejected: dict[int, RejectedError]  # by the record's index
    filtered: int = 0  # rows that `where` left out


class ReadUpdate(NamedTuple):
    record: int  # its index
    key: list[bytes]  # one part for each path
    amount: int  # in billionths
    time: int | None


def whole_numbers(column: Sequence[Any]) -> np.ndarray | None:
    """The column as 64-bit integers, if that is all it holds."""
    kinds = set(map(type, column))
    with suppress(OverflowError, ValueError):
        if kinds == {int}:
            return np.array(column, np.int64)
        if kinds == {str} and re.fullmatch(r"[0-9-]+", "".join(column)) and max(map(len, column)) < 20:
            return np.fromiter(map(int, column), np.int64, len(column))
    return None


def batch_of(updates: Sequence[ReadUpdate], seed: int) -> Batch:
    """It has times if any update has one, with NO_TIME for the others."""
    keys = [joined(each.key) for each in updates]
    times = None
    if any(each.time is not None for each in updates):
        times = np.array([NO_TIME if each.time is None else each.time for each in updates], np.int64)
    names = as_names([name_of(key[0] if len(key) == 1 else tuple(key)) for _, key, _, _ in updates])
    return Batch(hash_keys(keys, seed), units_to_digits([each.amount for each in updates]), len(keys), times, names)


def timed(batch: Batch, arrivals: np.ndarray) -> Batch:
    """With each update's own time if that can be believed, or its record's timestamp if it has none."""
    times = np.where((arrivals >= 0) & (arrivals < LATEST), arrivals, NO_TIME)
    if (own := batch.times) is not None:
        believed = np.where((arrivals < 0) | (own - MAX_AHEAD <= arrivals), own, NO_TIME)
        times = np.where(own == NO_TIME, times, believed)
    return replace(batch, times=times)


class Extractor:
    """A monitor's rule for reading updates from the values at its `paths`."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.repeats = Repeats(ChangeLog(), ordered=False)  # the owner of several partitions sets each one's in turn
        self._changes = ChangeEvents(monitor) if monitor.debezium else None
        self._plain = len(monitor.key) == 1 and not (monitor.where or monitor.sign or monitor.debezium)
        self.paths = [WHOLE, *filter(monitor.is_outside_value, monitor.paths)] if self._changes else monitor.paths

    def extract(self, fields: Fields, arrivals: np.ndarray | None = None) -> Decoded:
        """`arrivals` are the records' own timestamps, if the monitor is timed."""
        decoded, sources = (self._all_at_once(fields) if self._plain else None) or self._one_by_one(fields)
        if arrivals is not None:
            decoded.batch = timed(decoded.batch, arrivals[sources])
        return decoded

    def _all_at_once(self, fields: Fields) -> tuple[Decoded, slice] | None:
        """The same result as `_one_by_one`, for the usual run of clean records."""
        monitor = self._monitor
        keys = fields.columns[monitor.key[0]]
        kinds = set(map(type, keys))
        if fields.failures or not kinds or not (kinds == {int} or (kinds <= {str, bytes} and all(keys))):
            return None
        try:
            digits = self._digits(fields.columns[monitor.delta], monitor.delta) if monitor.delta else ones(len(keys))
            times = self._times(fields.columns[monitor.time], monitor.time) if monitor.time else None
        except RejectedError:
            return None
        batch = Batch(hash_keys(keys, monitor.seed), digits, len(keys), times, as_names(shortened(keys)))
        return Decoded(batch, {}), slice(None)

    @staticmethod
    def _digits(column: Sequence[Any], path: str) -> Digits:
        whole = whole_numbers(column)
        return units_to_digits([read_increment(each, path) for each in column]) if whole is None else to_digits(whole)

    def _times(self, column: Sequence[Any], path: str) -> np.ndarray:
        epochs, time_format = whole_numbers(column), self._monitor.time_format
        times = None if epochs is None else read_epochs(epochs, time_format)
        return np.array([read_time(each, path, time_format) for each in column], np.int64) if times is None else times

    def _one_by_one(self, fields: Fields) -> tuple[Decoded, list[int]]:
        """Also returns the record that each update came from."""
        updates, rejected, filtered = self.updates(fields)
        batch = batch_of(updates, self._monitor.seed)
        return Decoded(batch, rejected, filtered), [each.record for each in updates]

    def updates(self, fields: Fields) -> tuple[list[ReadUpdate], dict[int, RejectedError], int]:
        """With the rejected records and the number of rows left out. A record counts whole or not at all."""
        changes, paths = self._changes, list(fields.columns)
        updates: list[ReadUpdate] = []
        rejected = {at: error for at, error in fields.failures.items() if not (changes and error.reason == "tombstone")}
        filtered = 0
        for index, row in enumerate(zip(*fields.columns.values(), strict=True)):
            if index not in fields.failures:
                values = dict(zip(paths, row, strict=True))
                try:
                    if changes:
                        found = [
                            self._read(index, values | each, sign)
                            for sign, each in changes.rows(values[WHOLE], self.repeats)
                        ]
                    else:
                        found = [self._read(index, values, 1)]
                except RejectedError as error:
                    rejected[index] = error.with_traceback(None)
                else:
                    updates += filter(None, found)
                    filtered += found.count(None)
        return updates, rejected, filtered

    def _read(self, record: int, values: Mapping[str, Any], sign: int) -> ReadUpdate | None:
        monitor = self._monitor
        for path, condition in monitor.where.items():
            if not meets(values[path], path, condition):
                return None
        key = [read_key(values[path], path) for path in monitor.key]
        amount = read_increment(values[monitor.delta], monitor.delta) if monitor.delta else UNIT
        if monitor.sign:
            sign *= read_sign(values[monitor.sign.field], monitor.sign)
        time = read_time(values[monitor.time], monitor.time, monitor.time_format) if monitor.time else None
        return ReadUpdate(record, key, sign * amount, time)
