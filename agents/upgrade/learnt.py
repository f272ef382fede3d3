"""What the rules of versions 1 and 2 had learnt, as the present ones remember it."""

import math
import statistics
import zlib

import numpy as np

from agents.engine.judging.baselines import COUNTS, SHAPES
from agents.engine.judging.signals import SURGE
from agents.engine.judging.tuning import HOUR
from agents.upgrade import released
from agents.upgrade.seeds import VOLUME, Seed
from schemas.incidents import Departure
from schemas.messages import TOTAL, UPDATES
from schemas.state import KeyRecords

_SKETCH_ERROR = 1.06  # a factor
_LEAST_DEPTH = 0.6  # of what those rules fired for


def unsquash(value: float) -> float:
    return math.copysign(math.expm1(abs(value)), value)


def usual_values(settings: str, state: released.RuleState) -> list[float]:
    """Return the calm values of a user's rule. Those releases kept some as logarithms."""
    is_squashed = "('auto'" in settings and "entropy" not in settings and not settings.startswith("share(")
    return [unsquash(each) if is_squashed else each for values in state.usual.values() for each in values]


def departure(label: str, is_rise: bool, since: int, depth: float = _LEAST_DEPTH) -> Departure:
    label = SURGE if SURGE in label else label.replace("shortfall", UPDATES)
    return Departure(COUNTS if label in (UPDATES, TOTAL) else SHAPES, label, since, depth if is_rise else -depth)


def convert(rule: released.Rule, window: int, now: int) -> tuple[dict[str, Seed], list[Departure], KeyRecords]:
    """Convert the automatic rule. `now` is the end of the last window that it judged."""
    old = rule.learnt or _of_version_1(rule.state)
    stop = (now + (old.zone[1] * HOUR if old.zone else 0)) // window
    unusual = max(len(old.incident.lessons) if old.incident else 0, bool(rule.state.firing))
    seeds = {COUNTS: Seed(window), SHAPES: Seed(window)}
    for label in (VOLUME, UPDATES):
        seeds[COUNTS].add_latest(label, old.volume.recent, stop - unusual)
        for hour, mean in _hourly_means(old.volume).items():
            seeds[COUNTS].add_mean(label, hour * HOUR, HOUR, mean)
    # A row has the logarithm of the updates, whether it was estimated, and those of the signals. It has no time.
    rows = np.exp(np.frombuffer(old.shape.rows, "<f4").reshape(-1, 2 + len(old.shape.labels)))
    # While keys stay the same so does a sketch's error, so estimated rows must vary by it, or exact ones would page.
    rows[:, 2:] *= np.where(rows[:, 1] > 1, _SKETCH_ERROR ** (-1.0) ** np.arange(len(rows)), 1)[:, None]
    for label, amounts in zip([VOLUME, *old.shape.labels], np.delete(rows, 1, axis=1).T, strict=True):
        if SURGE not in label:
            seeds[SHAPES].add_latest(label, (amounts - (label == "distinct")).tolist(), stop - unusual)
    departures = {}
    for name in rule.state.firing:
        each = departure(name.rstrip("+-"), _has_risen(rule.state, name), stop - unusual)
        departures[each.label] = each
    mass = max(old.volume.recent, default=0)
    return (
        seeds,
        list(departures.values()),
        KeyRecords(dict(old.shape.records) | {0: mass} if mass else {}),
    )


def _has_risen(state: released.RuleState, name: str) -> bool:
    """Version 2 put "+" or "-" after a label. Version 1 kept the unusual values, but for those of a silence."""
    if name[-1] in "+-":
        return name[-1] == "+"
    unusual = state.unusual.get(name)
    return bool(unusual and unusual[-1] > statistics.fmean(state.usual.get(name) or [0]))


def _of_version_1(state: released.RuleState) -> released.Learnt:
    """It has the last 60 values of each signal."""
    counts = [round(unsquash(value)) for value in state.usual.get(UPDATES, [])]
    labels = [label for label, values in state.usual.items() if label != UPDATES and len(values) == len(counts)]
    rows = [[math.log(n), 1, *(state.usual[each][at] for each in labels)] for at, n in enumerate(counts) if n]
    shape = released.ShapeState(labels, np.array(rows, "<f4").tobytes())
    return released.Learnt(windows=len(counts), volume=released.VolumeState(recent=counts), shape=shape)


def _hourly_means(old: released.VolumeState) -> dict[int, float]:
    if not old.hours or old.last_hour is None:
        return {}
    _, _, sums, windows = np.frombuffer(zlib.decompress(old.hours), "<f4").reshape(4, -1).tolist()
    hours = range(old.last_hour + 1 - len(sums), old.last_hour + 1)
    return {at: sums[at % len(sums)] / windows[at % len(sums)] for at in hours if windows[at % len(sums)] > 0}
