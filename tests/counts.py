"""The rules alone, on a count for each window."""

from copy import deepcopy

import msgspec
import numpy as np

from agents.engine.alerting.alerter import Alerter
from agents.engine.alerting.paging import Occasion
from agents.engine.series import MONITOR
from agents.engine.summing.reports import SeriesReport
from cc_core.sketching.amounts import UNIT
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.messages import Partitions, Report, Window, to_datetime
from schemas.state import StoredAlerts

_WHOLE = {"monitor": "m", "status": "ok", "statistics": [], "partitions": Partitions(1, 1)}


class Counts:
    """Ready-made counts or, with a `key`, so many records. `at` is the number of the next window, from 1970."""

    def __init__(self, window="1m", at=0, **settings):
        self.monitor = Monitor(
            window=window, **(settings if "key" in settings else settings | {"key": [], "delta": "n"})
        )
        self.alerter = Alerter("m", self.monitor, "window", StoredAlerts())
        self.at = at

    def feed(self, counts, muted=False):
        """Return the alerts, each with its place among these windows."""
        found = []
        layout = self.monitor.questions.layout
        for place, count in enumerate(np.asarray(counts).tolist()):
            window = Window(*(to_datetime(each * self.monitor.window) for each in (self.at, self.at + 1)))
            updates = count if self.monitor.key else int(count > 0)
            summary = Summary(layout, updates, round(count * UNIT), (), None)
            readings = {MONITOR: SeriesReport(Report(window=window, updates=updates, **_WHOLE), summary, learn=True)}
            reports, alerts = self.alerter.check(readings, Occasion(window, muted=frozenset([MONITOR] * muted)))
            self.report = reports[MONITOR]
            self.at += 1
            found += [(place, each) for each in alerts]
        return found

    def pages(self, counts):
        return [place for place, alert in self.feed(counts) if alert.state == "firing"]

    def stored(self):
        return msgspec.msgpack.encode(self.alerter.stored())

    def fail_over(self):
        self.alerter = Alerter("m", self.monitor, "window", msgspec.msgpack.decode(self.stored(), type=StoredAlerts))

    def branch(self):
        return deepcopy(self, {id(self.monitor): self.monitor})
