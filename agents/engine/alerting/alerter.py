"""The judges and the incidents of a set of series, on their windows or on all time."""

from collections.abc import Mapping

import msgspec

from agents.engine.alerting.incidents import Incidents, Moment
from agents.engine.alerting.words import words_of
from agents.engine.judging.findings import Finding
from agents.engine.judging.judge import Judge, Span
from agents.engine.judging.shape_rule import Company
from agents.engine.series import MONITOR
from agents.engine.summing.reports import SeriesReport
from cc_core.detection.baseline.season import WEEK
from schemas.config.monitor import Monitor
from schemas.incidents import Incident
from schemas.messages import Alert, Learning, Report
from schemas.state import StoredAlerts, StoredJudge


class Alerter:
    def __init__(self, name: str, monitor: Monitor, span: Span, stored: StoredAlerts) -> None:
        self.incidents = Incidents(words_of(name, monitor), msgspec.json.decode(stored.incidents, type=list[Incident]))
        self.judges = {series: Judge(monitor, span, series, each) for series, each in stored.judges.items()}
        self._monitor = monitor
        self._span = span

    def stored(self) -> StoredAlerts:
        judges = {series: judge.stored() for series, judge in self.judges.items()}
        return StoredAlerts(judges, msgspec.json.encode(self.incidents.stored()))

    def _judge_of(self, series: str) -> Judge:
        if series not in self.judges:
            self.judges[series] = Judge(self._monitor, self._span, series, StoredJudge())
        return self.judges[series]

    def learning(self, series: str) -> Learning | None:
        return self._judge_of(series).learning if series == MONITOR or series in self.judges else None

    def drop(self, series: Mapping[str, str], moment: Moment) -> list[Alert]:
        """Each comes with why."""
        for name in series:
            self.judges.pop(name, None)
        return self.incidents.abandon(series, moment)

    def check(self, readings: Mapping[str, SeriesReport], moment: Moment) -> tuple[dict[str, Report], list[Alert]]:
        """The monitor's reading comes first, if it is among them."""
        own = readings.get(MONITOR)
        if own and own.is_beginning:  # the stream itself may have begun part of the way through
            return {series: self._judge_of(series).pass_over(each) for series, each in readings.items()}, []
        reports: dict[str, Report] = {}
        findings: list[Finding] = []
        company = Company()
        for series, reading in readings.items():
            reports[series], found = self._judge_of(series).judge(reading, company)
            findings += found
            if series == MONITOR:
                company = self._company_of_groups(len(readings) - 1)
        return reports, self.incidents.step(findings, moment)

    def _company_of_groups(self, groups: int) -> Company:
        """All groups together may page as seldom as the monitor. Each first learns half as long as it, or a week."""
        learning = self.learning(MONITOR)
        if not (learning and self._monitor.window):
            return Company()
        rounded_up = 1 << (groups - 1).bit_length()  # so that limits are not worked out again for each new group
        return Company(rounded_up, min(learning.windows // 2, WEEK // self._monitor.window))
