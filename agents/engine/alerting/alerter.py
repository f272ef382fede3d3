"""The judges and the paging of a set of series, on their windows or on all time."""

import math
from collections.abc import Iterator, Mapping
from functools import partial

import msgspec
from msgspec.structs import replace

from agents.engine.alerting import muting
from agents.engine.alerting.paging import Occasion, Paging
from agents.engine.judging import tuning
from agents.engine.judging.causes import Suspect, strength
from agents.engine.judging.culprits import tidy
from agents.engine.judging.judge import Judge, Span
from agents.engine.judging.seen import Peers
from agents.engine.judging.words import words_of
from agents.engine.series import MONITOR, group_of
from agents.engine.summing.reports import SeriesReport
from schemas.config.monitor import Monitor
from schemas.incidents import Incident
from schemas.messages import Alert, Cause, Learning, Report
from schemas.state import StoredAlerts, StoredJudge


class Alerter:
    def __init__(self, name: str, monitor: Monitor, span: Span, stored: StoredAlerts) -> None:
        self._new_judge = partial(Judge, monitor, words_of(name, monitor), span)
        self.judges = {
            series: self._new_judge(series, each) for series, each in ({MONITOR: StoredJudge()} | stored.judges).items()
        }
        known = [each for judge in self.judges.values() for each in judge.incidents]
        self.paging = Paging(name, known, msgspec.json.decode(stored.crowd, type=Incident | None))
        self._monitor = monitor

    def stored(self) -> StoredAlerts:
        return StoredAlerts(
            {series: judge.stored() for series, judge in self.judges.items()}, msgspec.json.encode(self.paging.crowd)
        )

    def learning(self, series: str) -> Learning | None:
        judge = self.judges.get(series)
        return judge.baselines.learning if judge and judge.shape and judge.baselines else None

    def drop(self, series: Mapping[str, str], occasion: Occasion) -> list[Alert]:
        """Stop judging these series. Each comes with why."""
        for name in series:
            self.judges.pop(name, None)
        return self.paging.abandon(series, occasion)

    def accept(self, group: str | None, occasion: Occasion) -> list[Alert]:
        """Take what is firing as the usual: in one group, or in the monitor and all its groups."""
        judges = [each for series, each in self.judges.items() if group in (None, group_of(series))]
        return self.paging.step([each for judge in judges for each in judge.accept()], occasion)

    def check(self, readings: Mapping[str, SeriesReport], occasion: Occasion) -> tuple[dict[str, Report], list[Alert]]:
        """Judge the readings that are whole. The monitor's comes first, if it is among them."""
        readings = muting.unlearnt(readings, occasion.muted) if occasion.muted else readings
        reports = {series: each.report for series, each in readings.items()}
        # The stream itself may have begun part of the way through its first window.
        is_beginning = MONITOR in readings and readings[MONITOR].is_beginning
        whole = [] if is_beginning else [series for series, each in reports.items() if each.status == "ok"]
        # All groups together may page as seldom as the monitor. Each first learns half as long as it, or a week.
        own = self.judges[MONITOR].baselines
        least = min(own.counts.windows // 2, tuning.WEEK // (self._monitor.window or 1)) if own else 0
        self.judges |= {each: self._new_judge(each, StoredJudge()) for each in readings if each not in self.judges}
        for series in whole:
            suspects = partial(self._suspects, series, whole)
            peers = Peers(1, 0, suspects) if series == MONITOR else Peers(len(readings), least, suspects)
            reports[series] = self.judges[series].read(readings[series], peers)
        findings = [each for series in whole for each in self.judges[series].findings()]
        for series in whole:
            self.judges[series].refit()
        reports = {series: replace(each, learnt=self.learning(series)) for series, each in reports.items()}
        if occasion.muted and occasion.window and muting.may_sway_the_monitor(occasion.muted, reports, findings):
            occasion = occasion._replace(muted=occasion.muted | {MONITOR})
        return reports, self.paging.step(findings, occasion)

    def _suspects(self, series: str, whole: list[str]) -> Iterator[Suspect]:
        """Yield the values and the groups that may explain a change: for a group, itself and what moved with it."""
        own = self.judges[MONITOR].baselines
        if not own or MONITOR not in whole:
            return
        changes = {}
        for name in whole[1:] if series == MONITOR else [series]:
            counts = (self.judges[name].baselines or own).counts
            for measure in counts.signals if counts is not own.counts else ():
                if abs(counts.scores[measure].score) >= tuning.SUSPECT and measure in own.counts.signals:
                    part = counts.stretch(measure)
                    total = own.counts.stretch(measure, part.windows)
                    changes[measure] = part.amount - part.usual
                    amounts = tidy(part.amount), tidy(part.usual)
                    cause = Cause(self._monitor.group_by or "group", str(group_of(name)), measure, *amounts)
                    yield Suspect(cause, strength(*part[1:3], *total[1:3]), part.windows)
        for field, values in own.fields.items():
            for each in values.suspects(field, own.counts):
                if series == MONITOR or 1 / 2 < each.change / (changes.get(each.cause.measure) or math.inf) < 2:
                    yield each
