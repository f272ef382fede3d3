"""One series' forecasts, noise and limits together. Each window is scored, and may then be learnt from."""

import math
from collections.abc import Mapping
from copy import deepcopy
from dataclasses import dataclass, field
from typing import Literal

import numpy as np

from cc_core.detection.baseline import by_volume, calibration, learning, levels, scoring
from cc_core.detection.baseline.key_records import KeyRecords, StoredRecords
from cc_core.detection.baseline.packing import pack, unpack
from cc_core.detection.baseline.readings import ABSENT, READING, Reader, Reading, Settings
from cc_core.detection.baseline.scoring import SCORE, Score
from cc_core.detection.baseline.season import COUNTS, DAY, Season, StoredSeason
from cc_core.detection.baseline.tracks import DAILY, FORECASTS, RING, TRACK, VIEWS, WEEKLY, Record
from cc_core.detection.signals import SURGE, TOTAL, UPDATES, Observation

Basis = Literal["starting", "recent", "daily", "weekly"]


@dataclass
class StoredBaseline:
    labels: list[str] = field(default_factory=lambda: [UPDATES, TOTAL])  # of the rows of the next three
    tracks: bytes = b""
    lines: bytes = b""
    peaks: bytes = b""
    season: StoredSeason = field(default_factory=StoredSeason)
    records: StoredRecords = field(default_factory=StoredRecords)
    reader: Reader = field(default_factory=Reader)
    windows: int = 0  # that it has learnt from
    large_windows: int = 0  # those of them with half of min_updates
    day: int | None = None


class Baseline:
    def __init__(self, settings: Settings, stored: StoredBaseline) -> None:
        self.labels = list(stored.labels)
        self.windows = stored.windows
        self.large_windows = stored.large_windows
        self.season = Season(settings.window, stored.season)
        self.records = KeyRecords(stored.records)
        self.tracks = unpack(stored.tracks, TRACK) if stored.tracks else np.zeros(COUNTS, TRACK)
        self.amounts: dict[str, float] = {}  # of the window that was last scored, by label
        self._lines = unpack(stored.lines, by_volume.LINE) if stored.lines else by_volume.new_lines(self.labels)
        self._peaks = np.zeros((0, COUNTS, 2, VIEWS), np.float32)
        if stored.peaks:
            self._peaks = unpack(stored.peaks, self._peaks.dtype).reshape(-1, len(self.labels), 2, VIEWS)
        self._reader = deepcopy(stored.reader)
        self._day = stored.day
        self._settings = settings
        self._calibrated_for: int | None = None  # a number of series
        self._make_room()

    def _make_room(self) -> None:
        """For one window's work."""
        self._scored = self.tracks
        self._readings = np.zeros(len(self.labels), READING)
        self._forecasts = np.full((len(self.labels), FORECASTS), np.nan)
        self._slacks = np.zeros(len(self.labels))
        self._scores = np.zeros(len(self.labels), SCORE)

    def stored(self) -> StoredBaseline:
        return StoredBaseline(
            labels=list(self.labels),
            tracks=pack(self.tracks),
            lines=pack(self._lines),
            peaks=pack(self._peaks),
            season=self.season.stored(),
            records=self.records.stored(),
            reader=deepcopy(self._reader),
            windows=self.windows,
            large_windows=self.large_windows,
            day=self._day,
        )

    @property
    def basis(self) -> Basis:
        """What the latest window's updates were judged against."""
        if math.isnan(self._scores["usual"][0]):
            return "starting"
        if not math.isnan(self._forecasts[0, WEEKLY]):
            return "weekly"
        return "recent" if math.isnan(self._forecasts[0, DAILY]) else "daily"

    def track(self, label: str) -> Record:
        return self.tracks[self.labels.index(label)]

    def score(self, seen: Observation, time: int, series: int, tiles: bool, longest: int = RING) -> dict[str, Score]:
        """`time` is the local one of its start. `series` share the false pages.

        A window that does not tile time takes the place of the one that it overlaps, and leaves no trace.
        """
        settings = self._settings
        if self._day is None or time // DAY > self._day:
            self._begin_day(time // DAY)
        readings = self._reader.counts(settings, seen)
        surges = self.records.surges(seen, tiles)
        if seen.shape:
            readings |= self._read_shapes(seen.updates, self._reader.logarithms(seen) | surges)
        self._take(readings, series)
        self.season.forecast(time + settings.window // 2, self._forecasts)
        if seen.shape:
            by_volume.forecast(self._lines, seen.updates, self._forecasts, self._slacks)
        self._scored = self.tracks
        if not tiles:
            self._scored = self.tracks.copy()
            self._scored["windows"] = np.maximum(self.tracks["windows"] - 1, 0)
        self._score(longest)
        rows = zip(self.labels, self._scores.tolist(), strict=True)
        return {label: Score._make(row) for label, row in rows if label in readings}

    def onset(self, label: str, score: Score) -> tuple[int, float]:
        """Of a breach in the window that was last scored: the windows that it has lasted, and the usual amount."""
        return levels.onset(self._scored[self.labels.index(label)], score.view)

    def learn(self, seen: Observation) -> bool:
        """From the window that was last scored, which did not breach. Returns whether it came near to."""
        is_suspect = self.learn_noise(is_calm=True)
        self.learn_season()
        self._reader.learn(seen)
        self.windows += 1
        self.large_windows += 2 * self._reader.events(seen) >= self._settings.min_updates
        if seen.shape and not is_suspect:
            self._learn_lines(seen.updates)
            self.records.learn(seen)
            if self.windows.bit_count() == 1 or SURGE not in self.amounts:  # while it is young, it cannot wait a day
                self.records.confirm_all()
        return is_suspect

    def learn_noise(self, is_calm: bool) -> bool:
        return learning.learn(self.tracks, self._readings, self._settings.window, self._slacks, is_calm)

    def learn_season(self) -> None:
        self.season.learn(self.amounts[UPDATES], self.amounts.get(TOTAL, math.nan))

    def learn_shapes(self, updates: int, logarithms: Mapping[str, float]) -> None:
        """From a calm window whose time is not known."""
        self._take(self._read_shapes(updates, logarithms), series=1)
        by_volume.forecast(self._lines, updates, self._forecasts, self._slacks)
        self._score(longest=0)
        self.learn_noise(is_calm=True)
        self._learn_lines(updates)

    def _read_shapes(self, updates: int, logarithms: Mapping[str, float]) -> dict[str, Reading]:
        return {label: self._reader.shape(self._settings, updates, label, each) for label, each in logarithms.items()}

    def _score(self, longest: int) -> None:
        window = self._settings.window
        scoring.score(self._scored, self._readings, window, self._forecasts, self._slacks, longest, self._scores)

    def _learn_lines(self, updates: int) -> None:
        by_volume.learn(self._lines, self._readings, self._settings.window, updates, self._forecasts, self._slacks)

    def _take(self, readings: Mapping[str, Reading], series: int) -> None:
        if new := [label for label in readings if label not in self.labels]:
            self._add_signals(new)
        self._readings[:] = [readings.get(label, ABSENT) for label in self.labels]
        self.amounts = {label: reading.amount for label, reading in readings.items()}
        if series != self._calibrated_for:
            self._calibrated_for = series
            settings = self._settings
            self.tracks["limit"] = calibration.limits(self._peaks, settings.window, series, settings.sensitivity)

    def _add_signals(self, labels: list[str]) -> None:
        self.labels += labels
        self.tracks = np.concatenate([self.tracks, np.zeros(len(labels), TRACK)], dtype=TRACK)
        self._lines = np.concatenate([self._lines, by_volume.new_lines(labels)])
        self._peaks = np.pad(self._peaks, [(0, 0), (0, len(labels)), (0, 0), (0, 0)])
        self._calibrated_for = None
        self._make_room()

    def _begin_day(self, day: int) -> None:
        if self._day is not None:
            self._peaks = np.concatenate([self._peaks[1 - calibration.DAYS :], self.tracks["peak"][None]])
        self.tracks["peak"] = 0
        self._day = day
        self._calibrated_for = None
        self._reader.begin_day()
        self.records.begin_day()
