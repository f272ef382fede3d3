"""What is usual for some signals of one series. It is a pure function of their history, and this is its cache."""

import math
import warnings
from collections.abc import Container, Mapping
from typing import NamedTuple

import numpy as np

from agents.engine.judging import limits, tracks, tuning
from agents.engine.judging.forecasts import DAILY, Floats
from agents.engine.judging.history import ACCEPTED, GROUP_SIZE, MUTED, OPEN, PAGED, USUAL, History, rounded
from agents.engine.judging.limits import Score
from agents.engine.judging.scales import Scales
from agents.engine.judging.signals import Signal
from agents.engine.judging.tracks import RING
from schemas.config.monitor import Monitor
from schemas.state import StoredHistory

_REFIT = 8  # it is fitted again when the history has grown by this part, so each window is run through about so often
_ABSENT = Signal("", math.nan)


class Turn(NamedTuple):
    """What a baseline is told of a window."""

    number: float  # from 1970, in local time. One that overlaps two others is between their numbers, and is not kept
    is_muted: bool
    series: float  # that share one allowance of false pages
    away: Container[str] = ()  # the signals that have departed from their usual


class Stretch(NamedTuple):
    """A signal's latest windows."""

    windows: int
    events: float  # of all together
    usual_events: float  # by the level from before them
    amount: float  # of the latest alone, in the signal's own unit
    usual: float


class Baseline:
    def __init__(self, monitor: Monitor, stored: StoredHistory, size: int) -> None:
        """Work it out from a history, which keeps about `size` amounts."""
        assert monitor.window
        self.history = History(stored, monitor.window, size)
        self.signals: Mapping[str, Signal] = {}  # of the latest window, by label
        self.scores: dict[str, Score] = {}
        self._monitor = monitor
        self._window = monitor.window
        self._is_alone = size > GROUP_SIZE
        self._replay() if stored.fitted else self.refit()

    def is_due(self, turn: Turn) -> bool:
        """Return whether this window needs a new fit."""
        return turn.number >= self.history.start + len(self.history.amounts) - 1

    def refit(self, number: float = 0) -> None:
        """Fit it to the whole history, before the window with this number."""
        self.history.advance(max(math.ceil(number), self.history.start + self.history.length))
        self._replay()

    def _replay(self) -> None:
        """Fit the limits to the windows that the last fit had, and run through those that have come since."""
        history = self.history
        fitted = history.fitted
        span = np.logical_or.accumulate(history.amounts[:fitted, 0] >= 0).sum()
        history.resize(max(fitted + span // _REFIT + 2, history.length))
        known = history.known()
        calm = np.where(history.marks <= ACCEPTED, known, np.nan)[:fitted]
        shift = tuning.CLOCK_SHIFT * (self._monitor.timezone == "UTC")
        self._clock = history.start, self._window, history.per_hour, shift
        self.windows = int((known[:, 0] >= 0).sum() + (history.hours[:, 0] >= 0).sum() * history.per_hour)
        with warnings.catch_warnings(action="ignore"):
            self._scales = Scales(self._monitor, history.labels, history.hours, calm, self._is_alone)
            self._tracks = self._latest = self._scales.tracks
            self._past = self._scales.ratios(known), self._scales.ratios(history.hours)
            if fitted:
                limits.fit(self._tracks, self._run(0, fitted), max(tuning.DAY // self._window, 1))
                self._run(fitted, history.length)

    def _run(self, first: int, stop: int) -> Floats:
        ratios = self._scales.ratios(self.history.amounts[first:stop])
        return tracks.run(self._tracks, *self._past, ratios, self.history.marks[first:stop], first, self._clock)

    def score(self, turn: Turn, volume: float, signals: Mapping[str, Signal]) -> None:
        """Score a window, and add it to the history."""
        history = self.history
        self.signals = signals
        self.scores = {}
        if not signals:
            return
        if not signals.keys() <= set(history.labels):
            history.choose(list(dict.fromkeys([*history.labels, *signals])))
        if self.is_due(turn) or not history.fitted:
            self.refit(turn.number)
        own = [signals.get(label, _ABSENT) for label in history.labels]
        amounts = rounded([[volume, *(each.amount for each in own)]])
        ratios = self._scales.ratios(amounts)
        # When one signal departs, others move a little too, and that must not become their level.
        others = PAGED if turn.away else USUAL
        marks = np.array([[USUAL, *(OPEN if label in turn.away else others for label in history.labels)]], np.int8)
        if turn.is_muted:
            marks[:] = MUTED
        doubt = self._scales.doubt(volume)
        doubts = np.array([max(each.doubt, doubt * grows) for each, grows in zip(own, self._scales.grows, strict=True)])
        margin = (1 + tuning.PER_SERIES * math.log(turn.series)) / self._monitor.sensitivity

        found = []
        for number in {math.floor(turn.number), math.ceil(turn.number)}:
            row = number - history.start
            self._latest = self._tracks
            if number == turn.number and row >= history.length:
                if row > history.length:
                    self._run(history.length, row)
                history.add(row, amounts, marks)
                self._past[0][row] = np.where(marks < OPEN, ratios, np.nan)
                self.windows += not turn.is_muted
            else:
                self._latest = self._tracks.copy()
                self._latest["mark"] = -1  # so that it is judged alone
            tracks.run(self._latest, *self._past, ratios, marks, row, self._clock)
            found.append(limits.score(self._latest, doubts, self._window, margin))
        scores = found.pop()
        for other in found:  # it must stray from both of the windows that it overlaps
            scores[:, 0] = scores[:, 0].clip(np.minimum(other[:, 0], 0), np.maximum(other[:, 0], 0))
        self._per_ratio = max(volume, 1) ** self._scales.powers[1:]
        scores[:, 2:] *= self._per_ratio[:, None]
        self.scores = dict(zip(history.labels, map(Score._make, scores.tolist()), strict=True))

    @property
    def basis(self) -> str:
        """What the first signal's latest window was judged against."""
        if not self._tracks["limit"].any():
            return "starting"
        track = self._tracks[0]
        if track["is_settled"]:
            return "weekly"
        return "daily" if track["forecasts"][track["windows"] % RING, DAILY] >= 0 else "recent"

    def surplus(self, label: str, error: float) -> float:
        """Return by how many events the latest window is on the usual side of this error."""
        track = self._latest[self.history.labels.index(label)]
        return float(np.sign(error) * (limits.bound(track, error) - track["amounts"][track["windows"] % RING]))

    def stretch(self, label: str, windows: int = 0) -> Stretch:
        """Return so many of the latest windows or, by default, those that a step most likely began with."""
        signal = self.history.labels.index(label)
        track = self._latest[signal]
        slots = (track["windows"] - np.arange(RING)) % RING
        forecasts = track["forecasts"][slots, track["best"]]
        levels = track["levels"][slots, track["best"]]
        # A level at the end of its range has been following a ramp, which is not the usual.
        levels[np.isin(levels, np.array([tuning.LEVEL_RANGE, 1 / tuning.LEVEL_RANGE], np.float32))] = 1
        events = track["amounts"][slots].cumsum()
        usuals = forecasts.cumsum() * levels
        known = np.isfinite(events + usuals).sum() or 1
        steps = np.sign(self.scores[label].score) * (events**0.5 - usuals**0.5)
        windows = windows or int(track["gap"] or steps[:known].argmax() + 1)
        at = min(windows, known) - 1
        usual = usuals[at] / (at + 1) if track["gap"] else forecasts[0] * levels[at]
        usual *= self._per_ratio[signal] / track["weight"]
        return Stretch(windows, float(events[at]), float(usuals[at]), self.signals[label].amount, float(usual))
