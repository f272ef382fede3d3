"""What the automatic rule of an earlier release had learnt, taught to the present one."""

import math
import statistics
import zlib
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from agents.upgrade import released
from cc_core.detection.automatic import Learnt
from cc_core.detection.baseline.baseline import Baseline, StoredBaseline
from cc_core.detection.baseline.key_records import StoredRecords
from cc_core.detection.baseline.readings import Reader, Settings
from cc_core.detection.baseline.season import HOUR
from cc_core.detection.change import RuleState
from cc_core.detection.episode import Episode
from cc_core.detection.excuses import Excuses, Noted
from cc_core.detection.signals import SURGES, UPDATES, Departure, Observation, unsquash

_VERSION_1_ERROR = 0.4  # the width of the widest interval at the default size, since they were not stored
_LEAST_DEPTH = math.log(2)  # of what those rules fired for
_QUARTER = HOUR // 4


def convert(state: RuleState, old: released.Learnt | None, window: int, now: int) -> tuple[RuleState, Learnt]:
    """`now` is the end of the last window that it judged."""
    if old is None:
        old = _of_version_1(state)
        firing = [_with_direction(state, label) for label in state.firing]
    else:
        firing = list(dict.fromkeys(map(_departure, state.firing)))
    offset = old.zone[1] * HOUR if old.zone else 0
    records = StoredRecords(dict(old.shape.records))
    baseline = Baseline(Settings(window, 1, 1), StoredBaseline(records=records, reader=Reader(errors=old.shape.errors)))
    _teach_volume(baseline, old.volume, window, now + offset)
    for updates, logarithms in _shapes(old.shape):
        baseline.learn_shapes(updates, logarithms)
    baseline.windows = old.windows
    baseline.large_windows = len(old.shape.rows) // (4 * (2 + len(old.shape.labels)))
    jobs = [Noted(hour, _departure(name), math.inf) for hour, name, _, worst in old.tolerance.noted if worst > 1]
    learnt = Learnt(baseline.stored(), Excuses(old.first_hour, jobs), old.zone and (old.zone[0], offset))
    if firing:
        incident = old.incident or released.Episode((now + offset) // HOUR)
        learnt.episode = Episode(
            began=incident.began,
            lead=firing[0],
            depth=_LEAST_DEPTH / 4 if firing[0].label in SURGES else _LEAST_DEPTH,
            horizon=1,
            windows=len(incident.lessons),
            departures=firing,
            announced=firing,
            key=incident.key,
            size=incident.size,
            updates=incident.updates or max(old.volume.recent, default=0),
        )
    return RuleState(
        [each.label for each in firing], state.calm, state.patience, resolved_before=state.resolved_before
    ), learnt


def _departure(name: str) -> Departure:
    """From a label with "+" or "-". One that went on firing from version 1 has neither."""
    return Departure(name.rstrip("+-").replace("shortfall", UPDATES), not name.endswith("-"))


def _with_direction(state: RuleState, label: str) -> Departure:
    """Version 1 kept no unusual value of a silence."""
    unusual = state.unusual.get(label)
    has_risen = unusual and unusual[-1] > statistics.fmean(state.usual.get(label) or [0])
    return Departure(label, bool(has_risen))


def _of_version_1(state: RuleState) -> released.Learnt:
    """It has the last 60 values of each signal."""
    counts = [round(unsquash(value)) for value in state.usual.get(UPDATES, [])]
    labels = [label for label, values in state.usual.items() if label != UPDATES and len(values) == len(counts)]
    rows = [[math.log(n), 1, *(state.usual[each][at] for each in labels)] for at, n in enumerate(counts) if n]
    shape = released.ShapeState(labels, np.array(rows, "<f4").tobytes(), dict.fromkeys(labels, _VERSION_1_ERROR))
    return released.Learnt(windows=len(counts), volume=released.VolumeState(recent=counts), shape=shape)


def _teach_volume(baseline: Baseline, old: released.VolumeState, window: int, now: int) -> None:
    """The hours' means give the season. The latest windows give the noise, and so do hours that are windows."""
    recent_from = now - len(old.recent) * window
    windows = [(recent_from + at * window, updates) for at, updates in enumerate(old.recent)]
    hours = _hourly_means(old)
    if hours and window >= HOUR:
        windows = [(hour * HOUR, round(mean)) for hour, mean in hours.items()]
    elif hours:
        middles = [(hour + 0.5) * HOUR for hour in hours]
        times = [hour * HOUR + at * _QUARTER + _QUARTER // 2 for hour in hours for at in range(4)]
        for time, mean in zip(times, np.interp(times, middles, list(hours.values())).tolist(), strict=True):
            if time < recent_from:
                baseline.season.move_to(time)
                baseline.season.learn(mean, math.nan)
    for time, updates in windows:
        seen = Observation(updates, None, {}, {}, 0)
        baseline.score(seen, time, series=1, tiles=True)
        baseline.learn(seen)


def _hourly_means(old: released.VolumeState) -> dict[int, float]:
    if not old.hours or old.last_hour is None:
        return {}
    _, _, sums, windows = np.frombuffer(zlib.decompress(old.hours), "<f4").reshape(4, -1).tolist()
    hours = range(old.last_hour + 1 - len(sums), old.last_hour + 1)
    return {at: sums[at % len(sums)] / windows[at % len(sums)] for at in hours if windows[at % len(sums)] > 0}


def _shapes(old: released.ShapeState) -> Iterator[tuple[int, Mapping[str, float]]]:
    """A row has the logarithm of the updates, whether it was estimated, and then each signal."""
    rows: Sequence[list[float]] = np.frombuffer(old.rows, "<f4").reshape(-1, 2 + len(old.labels)).tolist()
    for volume, _, *values in rows:
        pairs = zip(old.labels, values, strict=True)
        yield round(math.exp(volume)), {name: x for name, x in pairs if not math.isnan(x)}
