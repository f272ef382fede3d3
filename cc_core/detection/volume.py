"""How many updates a window should have: as many as at this time in earlier weeks, else days, else minutes.

Counts are compared by their square roots, whose noise does not grow with them.
"""

import math
import zlib
from dataclasses import dataclass, field, replace
from typing import Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled_unless_small
from cc_core.detection.change import WARM_UP
from cc_core.detection.signals import Band, insert

Basis = Literal["starting", "recent", "daily", "weekly"]

DAY, WEEK = 24, 168  # hours

_WEEKS = 6
_HOURS = _WEEKS * WEEK + 2
_LEAST, _MOST, _SUM, _WINDOWS = range(4)
_RECENT = 24
_FALL, _RISE = 0.5, 1.6  # the least that a window must fall below its peers, or rise above them
_DEVIATIONS = 3
_SHORTFALL_DEVIATIONS = 6
_SILENCE = 11  # a run that rare comes to a hundred groups about once in a month of hours


@dataclass
class VolumeState:
    hours: bytes = b""
    last_hour: int | None = None
    recent: list[int] = field(default_factory=list)
    noise: float = 0.0  # the mean distance of a root from the one expected
    noise_count: int = 0
    shortfall: float = 0.0  # updates that a run of windows lacks, of a quarter of the least expected
    shift: tuple[float, float, int] = (1.0, 0.0, 0)  # an accepted change: its ratio, its excess, and until which hour
    silence: float = 0.0  # −ln of the chance of the latest run of empty windows


class Peers(NamedTuple):
    """What the windows of a like time had."""

    basis: Basis
    least: float
    most: float
    least_mean: float  # over an hour
    mean: float
    margin_power: float  # a power on the margins, while there are few


@compiled_unless_small
def _season(hours: NDArray[np.float32], hour: int, period: int, count: int) -> tuple[int, float, float, float, float]:
    """How many of the earlier periods are known at this hour, and then the fields of their Peers."""
    leasts, least_means, periods = np.empty(count), np.empty(count), 0
    most = total = windows = 0.0
    for back in range(count):
        least = least_mean = np.inf
        for slack in range(-1, 2):  # an hour either way, which also absorbs daylight saving
            cell = hours[(hour - period * (back + 1) - slack) % _HOURS]
            if cell[_WINDOWS] > 0:
                own_total, own_windows = float(np.float64(cell[_SUM])), float(np.float64(cell[_WINDOWS]))
                least, most = min(least, float(np.float64(cell[_LEAST]))), max(most, float(cell[_MOST]))
                least_mean = min(least_mean, own_total / own_windows)
                if slack == 0:
                    total, windows = total + own_total, windows + own_windows
        periods += 1 if least < np.inf else 0
        insert(leasts, back, least)
        insert(least_means, back, least_mean)
    rank = 1 if period == WEEK and periods >= 4 else 0  # one holiday does not excuse the weeks after it
    least, least_mean = float(leasts[rank]), float(least_means[rank])
    return periods, least, most, least_mean, total / windows if windows else (least + most) / 2


class Volume:
    def __init__(self, state: VolumeState, per_hour: int) -> None:
        """`per_hour` is the number of windows in an hour, and at least 1."""
        self._per_hour = per_hour
        self._state = replace(state, hours=b"", recent=list(state.recent))
        self._hours = np.full((_HOURS, 4), np.nan, np.float32)  # a ring, of calm windows only
        if state.hours:
            self._hours[:] = np.frombuffer(zlib.decompress(state.hours), "<f4").reshape(4, _HOURS).T
        self._seasonal: tuple[int, Peers | None] | None = None

    def state(self) -> VolumeState:
        hours = zlib.compress(self._hours.T.astype("<f4").tobytes(), 1)
        return replace(self._state, hours=hours, recent=list(self._state.recent))

    def move_clock(self, hours: int) -> None:
        """For another time zone."""
        if self._state.last_hour is not None:
            self._hours, self._state.last_hour = np.roll(self._hours, hours, axis=0), self._state.last_hour + hours

    def peers(self, hour: int) -> Peers | None:
        state = self._state
        if state.last_hour is None or hour > state.last_hour:
            for passed in range(hour if state.last_hour is None else max(state.last_hour, hour - _HOURS), hour):
                self._hours[(passed + 1) % _HOURS] = np.nan
            state.last_hour = hour
        if self._seasonal is None or self._seasonal[0] != hour:
            self._seasonal = hour, self._of_season(hour)
        seasonal = self._seasonal[1]
        if seasonal and seasonal.basis == "weekly":
            return seasonal
        if len(last := state.recent[-WARM_UP:]) < WARM_UP:
            return None
        # The coming hours may be a first night or a first weekend, so only an abrupt fall is news.
        least_mean = sum(latest := state.recent[-self._per_hour :]) / len(latest)
        if seasonal:
            least, least_mean = min(seasonal.least, *last), min(seasonal.least_mean, least_mean)
            return Peers("daily", least, max(seasonal.most, *last), least_mean, last[-1], 2)
        most = float(np.fmax.reduce(self._hours[:, _MOST], initial=max(state.recent)))
        return Peers("recent", min(last), most, least_mean, last[-1], 2)

    def _of_season(self, hour: int) -> Peers | None:
        for period, count in ((WEEK, _WEEKS), (DAY, 7)):
            periods, least, most, least_mean, mean = _season(self._hours, hour, period, count)
            if periods:
                break
        else:
            return None
        ratio, excess, until = self._state.shift
        if hour < until:
            least, least_mean = least * min(ratio, 1), least_mean * min(ratio, 1)
            most = max(most, most * ratio, most + excess)
        return Peers("weekly" if period == WEEK else "daily", least, most, least_mean, mean, 1 if periods > 1 else 1.5)

    @property
    def _deviation(self) -> float:
        return max(1.25 * self._state.noise, 0.5)  # at least Poisson's

    def band(self, peers: Peers, min_updates: int) -> Band:
        """Of the root. Its low edge is below 0 where even an empty window would be no news."""
        least, most, margin = math.sqrt(peers.least), math.sqrt(peers.most), _DEVIATIONS * self._deviation
        low = min(least * _FALL ** (peers.margin_power / 2), least - margin)
        if peers.least > 30:  # however bursty the stream, this is far below all its peers
            low = max(low, math.sqrt((peers.least - 30) / 8))
        unproven = 10 if peers.basis == "recent" and peers.most < min_updates else 1  # it may have begun at night
        high = max(most * _RISE ** (peers.margin_power / 2), most + margin, math.sqrt(unproven * min_updates))
        return Band(low if peers.least >= min_updates else min(low, -least - 1), least, most, high, least, most)

    def shortfall(self, peers: Peers, updates: int, min_updates: int) -> float:
        """A score for a run of windows that are each too small to judge, and together far too empty."""
        limit = max((_SHORTFALL_DEVIATIONS * self._deviation) ** 2 * peers.margin_power, min_updates) / 4
        self._state.shortfall = min(max(self._state.shortfall + peers.least_mean / 4 - updates, 0), 4 * limit)
        return math.sqrt(self._state.shortfall / limit)

    def silence(self, peers: Peers, hour: int, updates: int) -> float:
        """A score for a run of empty windows, however few updates each was to have: how seldom such hours are empty."""
        if updates:
            self._state.silence = 0.0
        elif peers.basis == "weekly" and peers.mean:
            least = self._hours[(hour - DAY * np.arange(1, 7 * _WEEKS + 1)) % _HOURS, _LEAST]
            surprise = -math.log((np.count_nonzero(least == 0) + 0.5) / (np.count_nonzero(least >= 0) + 1))
            if not (least == 0).any():  # then the updates are taken to come at random, in bursts as large as ever
                surprise = max(surprise, peers.mean / peers.margin_power / (2 * self._deviation) ** 2)
            self._state.silence = min(self._state.silence + surprise, 2 * _SILENCE)
        return self._state.silence / _SILENCE

    def forgive(self) -> None:
        self._state.shortfall = self._state.silence = 0.0

    def note(self, updates: int) -> None:
        """A calm window counts as recent at once, so that a fade is followed."""
        self._state.recent = [*self._state.recent[1 - _RECENT :], updates]

    def learn(self, hour: int, updates: int, expected: float) -> None:
        state, (least, most, total, windows) = self._state, self._hours[hour % _HOURS].tolist()
        known = min(least, updates), max(most, updates), total + updates, windows + 1
        self._hours[hour % _HOURS] = known if windows > 0 else (updates, updates, updates, 1)
        if updates or expected >= 1:
            state.noise_count += 1
            state.noise += (abs(math.sqrt(updates) - math.sqrt(expected)) - state.noise) / min(state.noise_count, 200)

    def accept(self, hour: int, updates: float, expected: float) -> None:
        """Expect the new level as well as the old, until the weeks have caught up with it."""
        self._state.shift = updates / max(expected, 1), updates - expected, hour + 2 * WEEK
        self._state.shortfall, self._seasonal = 0.0, None
