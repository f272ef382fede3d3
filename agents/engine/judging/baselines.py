"""The baselines of one series: that of its counts, that of its shapes, and one for each field."""

from copy import deepcopy
from datetime import datetime
from functools import lru_cache
from zoneinfo import ZoneInfo

from msgspec import UNSET
from msgspec.structs import replace

from agents.engine.judging import culprits, signals, tuning
from agents.engine.judging.baseline import Baseline, Turn
from agents.engine.judging.history import GROUP_SIZE, SERIES_SIZE
from agents.engine.judging.seen import Seen
from agents.engine.judging.signals import Sample
from agents.engine.judging.values import Values
from cc_core.sketching.amounts import UNIT
from schemas.config.monitor import Monitor
from schemas.incidents import Departure
from schemas.messages import TOTAL, UPDATES, Learning, Report, Watched, to_datetime, to_milliseconds
from schemas.state import StoredHistory, StoredJudge

COUNTS, SHAPES = " count", " shape"  # the sources that are no field


@lru_cache(4)
def window_number(start: datetime, window: int, timezone: str) -> float:
    """Return a window's number from 1970, by a zone's clocks. Every series asks in turn."""
    offset = start.astimezone(ZoneInfo(timezone)).utcoffset()
    return to_milliseconds(start) / window + (offset.total_seconds() * 1000 // window if offset else 0)


class Baselines(dict[str, Baseline]):
    """By source."""

    def __init__(self, monitor: Monitor, is_group: bool, stored: StoredJudge) -> None:
        assert monitor.window
        self._monitor = monitor
        self._window = monitor.window
        # Past some hundreds of groups, each keeps less, so that a failover need not run through too much.
        size = min(GROUP_SIZE, 500 * GROUP_SIZE // min(monitor.max_groups, 2500)) if is_group else SERIES_SIZE
        for source in (COUNTS, SHAPES, *monitor.fields * (not is_group)):
            history = stored.histories.get(source, StoredHistory())
            if stored.timezone not in (None, monitor.timezone):
                start = to_datetime(history.start * self._window)
                before, now = (window_number(start, self._window, each) for each in (stored.timezone, monitor.timezone))
                history = replace(history, start=history.start + int(now - before))
            self[source] = (
                Values(monitor, history) if source in monitor.fields else Baseline(monitor, history, size // 2)
            )
        self.counts = self[COUNTS]
        self.fields = {name: each for name, each in self.items() if isinstance(each, Values)}
        self.records = deepcopy(stored.records)

    @property
    def learning(self) -> Learning:
        windows = self.counts.windows
        return Learning(windows, round(windows * self._window / tuning.DAY, 3), self.counts.basis)

    @property
    def unusual(self) -> float:
        """How far the latest window strays, where over 1 is a breach."""
        return max([0, *(abs(each.score) for baseline in self.values() for each in baseline.scores.values())])

    def score(self, seen: Seen, departures: list[Departure]) -> None:
        """Score every signal of a window, and add it to their histories."""
        monitor = self._monitor
        reading, summary, estimates, peers = seen
        assert reading.report.window
        self.number = window_number(reading.report.window.start, self._window, monitor.timezone)
        away = {source: [each.label for each in departures if each.source == source] for source in self}
        turns = {source: Turn(self.number, reading.is_muted, peers.series, away[source]) for source in self}

        has_negatives = summary.total < 0 or any(each.cause == "negative_totals" for each in reading.report.problems)
        may_cancel = monitor.signed or monitor.sign or monitor.is_table or has_negatives
        has_total = not may_cancel and (monitor.has_increments or summary.total != summary.updates * UNIT)
        sample = Sample(summary.updates, summary.total / UNIT if has_total else None, monitor.main_measure == TOTAL)
        self.counts.score(turns[COUNTS], sample.updates, signals.read(sample, "count"))
        shapes = {}
        if 2 * sample.updates >= monitor.min_updates and not sample.is_ready_made:
            if self[SHAPES].is_due(turns[SHAPES]):
                culprits.renew(self.records)
            is_calm = not (reading.is_muted or away[SHAPES])
            surge = None if summary.keys is None else culprits.surge(self.records, summary.keys, reading.learn, is_calm)
            shapes = signals.read(sample._replace(statistics=estimates, signed=monitor.signed, surge=surge), "shape")
        elif reading.learn:
            self.records.latest = {}
        self[SHAPES].score(turns[SHAPES], sample.updates, shapes)
        for name, values in self.fields.items():
            values.take(turns[name], reading.fields.get(name, {}))

    def with_usuals(self, report: Report, is_watched: bool) -> Report:
        """Return the window's report with what was expected of it."""
        watched = []
        for baseline in (self.counts, self[SHAPES]) * is_watched:
            for label, (name, amount, alpha, _, natural) in baseline.signals.items():
                score = baseline.scores[label]
                if score.high >= 0:
                    value, *bounds = (float(f"{natural(each):.8g}") for each in (amount, score.low, score.high))
                    ranges = {"expected_lower": min(bounds), "expected_upper": max(bounds)}
                    watched.append(
                        Watched(name=name, alpha=alpha or UNSET, value=amount if name == UPDATES else value, **ranges)
                    )
        fields = {
            name: replace(report.fields[name], values=each.figures(self.counts)) for name, each in self.fields.items()
        }
        unusual = None if report.group is None else round(self.unusual, 2)
        return replace(report, watched=watched, unusual=unusual, fields=fields)
