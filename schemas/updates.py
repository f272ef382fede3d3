"""Turns the fields of records into updates. Files and topics share this code."""

import re
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from decimal import Decimal
from typing import Any

import numpy as np

from cc_core.amounts import UNIT, to_units, units_to_digits
from cc_core.batch import NO_TIME, Batch, hash_keys, key_bytes
from schemas.errors import excerpt
from schemas.fields import Fields
from schemas.json_values import NUMBER, parse_number
from schemas.monitor import Monitor
from schemas.rejections import RejectedError
from schemas.times import LATEST, MAX_AHEAD, read_epochs, read_time


@dataclass
class Decoded:
    batch: Batch  # one row for each update
    rejected: dict[int, RejectedError]  # by the record's index


def read_key(value: Any, path: str) -> bytes:
    if value is None or value in ("", b""):
        raise RejectedError("no_key", f"there is no value at {path!r}")
    if isinstance(value, bool):
        return b"true" if value else b"false"
    if isinstance(value, str | bytes | int):
        return key_bytes(value)
    if isinstance(value, Decimal) and value.is_finite():
        # A producer that holds ids in floats writes 42 as 42.0.
        whole = value.adjusted() < 40 and value == value.to_integral_value()
        return b"%d" % int(value) if whole else str(value).encode()
    raise RejectedError("bad_key", f"{path!r} is {excerpt(value)}, not text or a number")


def read_increment(value: Any, path: str) -> int:
    """In billionths."""
    if value is None or value == "":
        raise RejectedError("no_increment", f"there is no value at {path!r}")
    number = parse_number(value) if isinstance(value, str) and NUMBER.fullmatch(value) else value
    if isinstance(number, bool) or not isinstance(number, int | float | Decimal):
        raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}, not a number")
    try:
        units = to_units(number)
    except ValueError as error:
        raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}: {error}") from None
    if number and not units:
        raise RejectedError("bad_increment", f"{path!r} is {excerpt(value)}, which is 0 at nine decimal places")
    return units


def _whole_numbers(column: Sequence[Any]) -> np.ndarray | None:
    """The column as 64-bit integers, if that is all it holds."""
    kinds = set(map(type, column))
    with suppress(OverflowError, ValueError):
        if kinds == {int}:
            return np.array(column, np.int64)
        if kinds == {str} and re.fullmatch(r"[0-9-]+", "".join(column)) and max(map(len, column)) < 20:
            return np.fromiter(map(int, column), np.int64, len(column))
    return None


class Extractor:
    """A monitor's rule for reading updates from the values at its `paths`."""

    def __init__(self, monitor: Monitor) -> None:
        self._monitor = monitor
        self.paths = list(dict.fromkeys(path for path in (monitor.key, monitor.delta, monitor.time) if path))

    def extract(self, fields: Fields, arrivals: np.ndarray | None = None) -> Decoded:
        """`arrivals` are the records' own timestamps, if the monitor is timed."""
        decoded, sources = self._all_at_once(fields) or self._one_by_one(fields)
        if arrivals is not None:
            arrivals, times = arrivals[sources], decoded.batch.times
            if times is None:
                times = np.where((arrivals >= 0) & (arrivals < LATEST), arrivals, NO_TIME)
            else:
                times = np.where((arrivals < 0) | (times - MAX_AHEAD <= arrivals), times, NO_TIME)
            decoded.batch = replace(decoded.batch, times=times)
        return decoded

    def _all_at_once(self, fields: Fields) -> tuple[Decoded, slice] | None:
        """The same result as `_one_by_one`, for the usual run of clean records."""
        monitor = self._monitor
        keys = fields.columns[monitor.key]
        kinds = set(map(type, keys))
        if fields.failures or not kinds or not (kinds == {int} or (kinds <= {str, bytes} and all(keys))):
            return None
        increments = times = None
        if monitor.delta and (increments := _whole_numbers(fields.columns[monitor.delta])) is None:
            return None
        if monitor.time and (
            (epochs := _whole_numbers(fields.columns[monitor.time])) is None
            or (times := read_epochs(epochs, monitor.time_format)) is None
        ):
            return None
        return Decoded(replace(Batch.of(keys, increments, monitor.seed), times=times), {}), slice(None)

    def _one_by_one(self, fields: Fields) -> tuple[Decoded, list[int]]:
        """Also returns the record that each update came from."""
        monitor, columns = self._monitor, fields.columns
        keys, amounts, times, sources, rejected = [], [], [], [], dict(fields.failures)
        for index in range(fields.count):
            if index in rejected:
                continue
            try:
                key = read_key(columns[monitor.key][index], monitor.key)
                amount = read_increment(columns[monitor.delta][index], monitor.delta) if monitor.delta else UNIT
                if monitor.time:
                    times.append(read_time(columns[monitor.time][index], monitor.time, monitor.time_format))
                keys.append(key)
                amounts.append(amount)
                sources.append(index)
            except RejectedError as error:
                rejected[index] = error.with_traceback(None)
        hashes, digits = hash_keys(keys, monitor.seed), units_to_digits(amounts)
        batch = Batch(hashes, digits, len(keys), np.array(times, np.int64) if monitor.time else None)
        return Decoded(batch, rejected), sources
