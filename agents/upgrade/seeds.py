"""Histories for the automatic rule, made from what an earlier release had stored and published."""

import math
import warnings
from collections import defaultdict
from collections.abc import Iterable, Mapping

import numpy as np

from agents.engine.judging import signals
from agents.engine.judging.baselines import COUNTS, SHAPES, window_number
from agents.engine.judging.history import OPEN, USUAL, History, rounded
from agents.engine.judging.signals import SURGE, Sample
from agents.engine.judging.tuning import HOUR
from agents.engine.judging.values import label_of
from cc_core.estimate import Estimate
from schemas.config.monitor import Monitor
from schemas.incidents import Departure
from schemas.messages import TOTAL, UPDATES, Report, to_milliseconds
from schemas.state import StoredHistory

VOLUME = ""  # the label of a window's volume
NO_SURGE = 1

Column = dict[int, float]


class Seed:
    """What is known of one baseline's past, by label. Times are local."""

    def __init__(self, window: int) -> None:
        self.windows: dict[str, Column] = defaultdict(dict)  # by their numbers
        self.names: dict[int, str] = {}
        self._means: dict[str, dict[int, list[float]]] = defaultdict(lambda: defaultdict(list))  # by hour
        self._window = window

    def add_latest(self, label: str, amounts: Iterable[float], stop: int) -> None:
        """Add the windows before the one with this number, the oldest first."""
        amounts = list(amounts)
        self.windows[label] |= zip(range(stop - len(amounts), stop), amounts, strict=True)

    def add_mean(self, label: str, start: int, length: int, mean: float) -> None:
        """Add the mean of the windows of a span. It is smoother than they were, so it must not pass for them."""
        if length <= self._window:
            self.windows[label].setdefault(start // self._window, mean)
        else:
            self._means[label][start // self._window // (HOUR // self._window)].append(mean)

    def stored(self, departures: Iterable[Departure]) -> StoredHistory:
        labels = sorted({*self.windows, *self._means} - {VOLUME}, key=lambda label: (label != UPDATES, label))
        numbers = self.windows[VOLUME]
        if not (labels and numbers):
            return StoredHistory()
        history = History(StoredHistory(labels, names=self.names), self._window, 0)
        history.start = min(numbers) // history.per_hour * history.per_hour
        rows = range(history.start, max(numbers) + 1)
        last_hour = history.start // history.per_hour
        hours = range(min([last_hour, *self._means[VOLUME]]), last_hour)
        columns = VOLUME, *labels
        with warnings.catch_warnings(action="ignore"):
            means = [[np.mean(self._means[label].get(hour, [])) for label in columns] for hour in hours]
        history.hours = rounded(means).reshape(-1, len(columns))
        history.amounts = rounded([[self.windows[label].get(row, math.nan) for label in columns] for row in rows])
        history.marks = np.zeros(history.amounts.shape, np.int8)
        history.length = len(rows)
        for each in departures:
            history.mark(each.label, each.since, [USUAL], OPEN)
        return history.stored()


def histories(seeds: Mapping[str, Seed], departures: list[Departure]) -> dict[str, StoredHistory]:
    shapes = seeds[SHAPES].windows
    shapes[SURGE] = dict.fromkeys(shapes[VOLUME], NO_SURGE)
    return {name: seed.stored(each for each in departures if each.source == name) for name, seed in seeds.items()}


def add_report(seeds: Mapping[str, Seed], monitor: Monitor, report: Report) -> None:
    """Add a whole window that was published. What the rule `watched` in it leaves out the keys that it ignores."""
    assert report.window and monitor.window
    if to_milliseconds(report.window.start) % monitor.window or report.status != "ok" or report.muted:
        return
    number = int(window_number(report.window.start, monitor.window, monitor.timezone))
    estimates = {(each.name, each.alpha or None): each.estimate for each in report.statistics}
    estimates |= {(each.name, each.alpha or None): Estimate.exact(each.value) for each in report.watched}
    updates = round((estimates.get((UPDATES, None)) or Estimate.exact(report.updates)).value)
    total = estimates[TOTAL, None] if TOTAL in seeds[COUNTS].windows else None
    sample = Sample(updates, total.value if total else None, monitor.main_measure == TOTAL, estimates, monitor.signed)
    has_a_shape = 2 * updates >= monitor.min_updates and not sample.is_ready_made
    for name in (COUNTS, SHAPES) if has_a_shape else [COUNTS]:
        for label, signal in signals.read(sample, name.strip()).items():
            seeds[name].windows[label][number] = signal.amount
            seeds[name].windows[VOLUME][number] = updates
    whole = total.value if total and monitor.main_measure == TOTAL else updates
    for name, field in report.fields.items():
        hashes = {text: value for value, text in seeds[name].names.items()} if name in seeds and whole else {}
        for each in field.values:
            if each.value in hashes and each.measure == monitor.main_measure:
                seeds[name].windows[label_of(each.measure, hashes[each.value])][number] = each.amount / whole
                seeds[name].windows[VOLUME][number] = whole
