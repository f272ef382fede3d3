"""What shape a window should have: that of earlier windows of like volume.

This takes out the daily cycle and the noise of small samples with no clock.
"""

import math
from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.detection.change import WARM_UP
from cc_core.detection.signals import Band, Observation, insert

SURGE, LASTING_SURGE = "key_surge", "lasting_key_surge"

Sizes = list[tuple[int, float]]  # by hash

_NEIGHBOURS = 96
_KEPT, _BUCKETS = 40, 3  # windows in each bucket of volume, and buckets for each factor of e
_DEVIATIONS = 3
_LEAST_CHANGE, _LEAST_SURGE = 0.15, 0.1  # too small to page for, however steady the stream
_PLAIN_SURGE = 0.8, 0.35
_RECORDS = 128
_LEADING = 2  # columns before the signals: the logarithm of the updates, and whether it was estimated


@dataclass
class ShapeState:
    labels: list[str] = field(default_factory=list)
    rows: bytes = b""
    errors: dict[str, float] = field(default_factory=dict)  # the latest width of each interval that had one
    records: Sizes = field(default_factory=list)  # the most that heavy keys had in a calm window
    surges: Sizes = field(default_factory=list)  # in the window before


@compiled
def _bands(
    rows: NDArray[np.float32], volume: float, least: NDArray[np.float64], errors: NDArray[np.float64], estimated: bool
) -> NDArray[np.float64]:
    """For each signal the fields of a Band, or NaN. The first two signals are surges, which fall with volume.

    It is written in loops, since each operation on an array adds to the time that a first start spends compiling.
    """
    bands = np.full((len(least), 6), np.nan)
    x, y = np.empty(len(rows)), np.empty(len(rows))
    for signal in range(len(least)):
        count, error, total, smallest, largest = 0, errors[signal] * estimated, 0.0, np.inf, -np.inf
        for row in range(len(rows)):
            if not math.isnan(rows[row, _LEADING + signal]):
                x[count], y[count] = rows[row, 0], rows[row, _LEADING + signal]
                total, smallest, largest = total + x[count], min(smallest, x[count]), max(largest, x[count])
                count, error = count + 1, max(error, errors[signal] * rows[row, 1])
        if count < WARM_UP - 1:
            continue
        # The effective number of keys lies between staying put and growing in step with the volume.
        together = variation = 0.0
        for at in range(count):
            spread = x[at] - total / count
            together, variation = together + spread * y[at], variation + spread * spread
        slope = min(max(together / (variation + 1e-6), 0.0), 1.0) * (signal >= 2)
        reached = min(max(volume, smallest), largest)
        beyond = volume - reached if signal >= 2 else max(reached - volume, 0.0)
        for at in range(count):
            insert(y, at, y[at] + slope * (reached - x[at]))
        trimmed, outer, centre = count // 24, min(count // 24, 2), y[count // 2]
        # Each side has its own deviation: one large order lowers the entropy far more than anything raises it.
        below = above = 0.0
        for at in range(count):
            apart = min(max(y[at], y[trimmed]), y[count - 1 - trimmed]) - centre
            square = (_DEVIATIONS * (1 + 12 / count)) ** 2 * apart**2 * 2 / count
            below, above = below + square * (apart < 0), above + square * (apart > 0)
        shared = (below + above) / 2 * min(12 / count, 1.0)  # a few windows cannot tell the sides apart
        first, last, floor = y[outer], y[count - 1 - outer], least[signal] ** 2 + error**2
        low = first + min(beyond, 0.0) - math.sqrt(max(below, shared) + floor)
        high = last + max(beyond, 0.0) + math.sqrt(max(above, shared) + floor)
        if signal < 2:  # however many floods were learnt by mistake
            high = min(high, max(2 * y[count * 7 // 8] + least[signal], _PLAIN_SURGE[signal]) + beyond)
        for at, value in enumerate((low, first, last, high, centre, centre)):
            bands[signal, at] = value
    return bands


class Shape:
    """A surge is the share of a window by which one key exceeds its own record. It lasts if it did so before too."""

    def __init__(self, state: ShapeState) -> None:
        self._labels = list(state.labels) or [SURGE, LASTING_SURGE]
        self._rows = np.frombuffer(state.rows, "<f4").reshape(-1, _LEADING + len(self._labels)).astype(np.float32)
        self._errors, self._records, self._surges = dict(state.errors), dict(state.records), dict(state.surges)

    def state(self) -> ShapeState:
        rows = self._rows.astype("<f4").tobytes()
        return ShapeState(
            list(self._labels), rows, dict(self._errors), sorted(self._records.items()), sorted(self._surges.items())
        )

    @property
    def windows(self) -> int:
        """Those that it keeps. A very small one is never learnt."""
        return len(self._rows)

    @cached_property
    def _unknown(self) -> float:
        """The record of a key that has none: where keys come and go, any may reach it."""
        return sorted(self._records.values())[len(self._records) // 4] if len(self._records) >= _RECORDS // 4 else 0

    def note_errors(self, errors: dict[str, float]) -> None:
        self._errors |= errors

    def record(self, key: int) -> float:
        return self._records.get(key, self._unknown)

    def values(self, seen: Observation, follows: bool) -> dict[str, float]:
        """`follows` says that the window begins where the one before ended, so that they share no update."""
        values = {label: signal.estimate.value for label, signal in seen.shape.items()}
        self.note_errors(
            {label: w for label, each in seen.shape.items() if (w := each.estimate.upper - each.estimate.lower)}
        )
        if seen.mass and self._records:
            values[SURGE] = max([0, *(share - self.record(key) / seen.mass for key, share in seen.shares.items())])
        if follows:
            before, records = self._surges, self._records
            self._surges = {
                key: share - records.get(key, self._unknown / 2) / seen.mass for key, share in seen.shares.items()
            }
            if SURGE in values:
                values[LASTING_SURGE] = max([0, *(min(now, before.get(key, 0)) for key, now in self._surges.items())])
        return values

    def forget_surges(self) -> None:
        self._surges = {}

    def bands(self, updates: int, estimated: bool) -> dict[str, Band]:
        least = np.array(
            [_LEAST_SURGE] * 2 + [math.hypot(_LEAST_CHANGE, 2 / math.sqrt(updates))] * (len(self._labels) - 2)
        )
        errors = np.array([self._errors.get(label, 0.0) for label in self._labels])
        volume = math.log(updates)
        near = np.argsort(np.abs(self._rows[:, 0].astype(np.float64) - volume), kind="stable")[:_NEIGHBOURS]
        found = _bands(self._rows[near], volume, least, errors, estimated).tolist()
        return {label: Band(*band) for label, band in zip(self._labels, found, strict=True) if not math.isnan(band[0])}

    def learn(self, updates: int, estimated: bool, values: dict[str, float]) -> None:
        if new := sorted(values.keys() - self._labels):
            self._labels += new
            self._rows = np.hstack([self._rows, np.full((len(self._rows), len(new)), np.nan, np.float32)])
        row = np.array(
            [[math.log(updates), estimated, *(values.get(each, np.nan) for each in self._labels)]], np.float32
        )
        alike = np.flatnonzero(np.floor(self._rows[:, 0] * _BUCKETS) == np.floor(row[0, 0] * _BUCKETS))
        kept = (self._rows[: alike[0]], self._rows[alike[0] + 1 :]) if len(alike) >= _KEPT else (self._rows,)
        self._rows = np.concatenate([*kept, row])

    def learn_records(self, sizes: Sizes) -> None:
        if broken := {key: size for key, size in sizes if size > self._records.get(key, 0)}:
            self._records |= broken
            if len(self._records) > 1.5 * _RECORDS:
                self._records = dict(sorted(self._records.items(), key=lambda item: (-item[1], item[0]))[:_RECORDS])
            vars(self).pop("_unknown", None)

    def age_records(self) -> None:
        """Once a day, so that they halve in about a month."""
        self._records = {key: size * 0.98 for key, size in self._records.items()}
        vars(self).pop("_unknown", None)
