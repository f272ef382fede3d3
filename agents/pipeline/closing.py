"""Closes a monitor's windows in order, into reports and alerts. Files and topics share this code."""

from collections.abc import Iterator
from typing import Any, Protocol

from agents.pipeline import naming, reporting
from agents.pipeline.alerting import Alerting
from cc_core.summaries.statistics import answer, compare
from cc_core.summaries.summary import Summary
from cc_core.summaries.windows import Rolling
from schemas.config.monitor import Monitor
from schemas.messages import Alert, Partitions, Report, ReportStatus, Window, to_datetime
from schemas.state import ClosedWindows

# A gap of years, as between a backlog and live traffic, would otherwise be millions of empty windows.
_ALWAYS_REPORTED = 100
_LONGEST_GAP = 1000


class PaneSource(Protocol):
    def first_from(self, pane: int | None) -> int | None:
        """The earliest pane that has updates, from this one on."""

    def summary(self, pane: int) -> Summary:
        """Summed over all partitions."""


class Closing:
    def __init__(
        self, name: str, monitor: Monitor, stored: ClosedWindows | None = None, group: str | None = None
    ) -> None:
        assert monitor.windowing
        stored = stored or ClosedWindows(generation=0)
        self._name, self._group, self._monitor, self._windowing = name, group, monitor, monitor.windowing
        self.next = stored.next
        self.updates = stored.updates  # in all the panes that were closed
        self.latest = stored.latest
        self.alerting = Alerting(name, monitor, "window", stored.rules, stored.usual_keys, group)
        self.closed, self.empty_run, self.whole_from = stored.closed, stored.empty_run, stored.whole_from
        if stored.latest and stored.latest.learnt and self.alerting.learning:
            self.alerting.learning = stored.latest.learnt
        panes = list(map(Summary.from_bytes, stored.panes))
        self._rolling = Rolling(self._windowing, monitor.questions.layout, monitor.questions.keeping, panes)
        self._previous = self._rolling.summary()
        self._of_silence: dict[str, Any] = {}

    def lost_before(self, pane: int) -> None:
        """Some earlier pane can no longer be read, so windows that start before this one are partial."""
        self.whole_from = pane if self.whole_from is None else max(pane, self.whole_from)

    def close(self, before: int, source: PaneSource, partitions: int, now: int) -> Iterator[list[Report | Alert]]:
        """Each pane before `before` ends one window: its report, then its alerts. The caller may stop at any yield."""
        while True:
            upcoming = source.first_from(self.next)
            pane = upcoming if self.next is None else self.next
            if pane is None or pane >= before:
                return
            resume = before - 1 if upcoming is None else min(upcoming, before - 1)
            if self.empty_run >= _ALWAYS_REPORTED + self._windowing.panes and resume - pane > _LONGEST_GAP:
                pane = resume
            yield self.close_pane(pane, source.summary(pane), partitions, now)

    def close_pane(self, pane: int, summary: Summary, partitions: int, now: int) -> list[Report | Alert]:
        windowing, questions = self._windowing, self._monitor.questions
        self.next, self.updates, self.closed = pane + 1, self.updates + summary.updates, self.closed + 1
        self.empty_run = 0 if summary.updates else self.empty_run + 1
        self._rolling.panes.append(summary.kept(questions.keeping))
        previous, self._previous = self._previous, self._rolling.summary()
        end, first = (pane + 1) * windowing.slide, pane + 1 - windowing.panes
        whole = self.whole_from is None or first >= self.whole_from
        status: ReportStatus = "ok" if whole else "partial"
        has_previous = self.closed > 1 and whole and first != self.whole_from
        if self._previous.updates or previous.updates or not has_previous:
            figures = self._figures(previous, end, status, has_previous)
        else:  # most windows of a small group
            figures = self._of_silence = self._of_silence or self._figures(previous, end, status, has_previous)
        self.latest = Report(
            monitor=self._name,
            group=self._group,
            window=Window(to_datetime(end - windowing.size), to_datetime(end)),
            updates=self._previous.updates,
            status=status,
            partitions=Partitions(partitions * whole, partitions),
            learnt=self.alerting.learning,
            **figures,
        )
        if self.closed <= windowing.panes:  # the stream may have begun part of the way through its first pane
            return [self.latest]
        # Overlapping windows are not independent, so only those that tile time are learnt from.
        learn = (self.closed - 1) % windowing.panes == 0
        self.latest, alerts = self.alerting.check(self.latest, self._previous, learn, now)
        return [self.latest, *alerts]

    def _figures(self, previous: Summary, end: int, status: ReportStatus, has_previous: bool) -> dict[str, Any]:
        """The fields of the latest window's report that follow from its updates."""
        questions, window, whole = self._monitor.questions, self._previous, status == "ok"
        found = reporting.statistics(answer(questions, window, end), None if whole else status)
        if questions.distances:
            distances = compare(questions, window, previous)
            found += reporting.statistics(distances, None if has_previous else "no_previous_window")
        top_keys, note = naming.heaviest(questions, window.keys) if whole else ([], None)
        return {
            "statistics": found,
            "problems": reporting.advice(found, window),
            "exact": whole and window.table is not None,
            "top_keys": top_keys,
            "top_changes": naming.changes(questions, previous.keys, window.keys)[0] if has_previous else [],
            "keys_note": note,
        }

    def state(self, generation: int) -> ClosedWindows:
        return ClosedWindows(
            generation=generation,
            next=self.next,
            closed=self.closed,
            updates=self.updates,
            empty_run=self.empty_run,
            whole_from=self.whole_from,
            panes=[pane.to_bytes() for pane in self._rolling.panes],
            latest=self.latest,
            rules=self.alerting.states,
            usual_keys=self.alerting.usual_keys.to_bytes(),
        )
