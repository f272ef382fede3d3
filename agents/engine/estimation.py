"""Takes a monitor's series through summing, judging and alerting. A file and a topic both drive it."""

from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping, Sequence
from datetime import timedelta

import msgspec
from msgspec.structs import replace

from agents.engine.alerting.alerter import Alerter
from agents.engine.alerting.muting import during, muted_series
from agents.engine.alerting.paging import Occasion
from agents.engine.counting.lately import current
from agents.engine.counting.watermark import Watermark
from agents.engine.judging.own_rules import LEARNING_STEP
from agents.engine.problems import (
    GROUP_NOT_WHOLE,
    lost_changes,
    mostly_rejected,
    scattered_rows,
    snapshot_expired,
    too_many_groups,
    unknown_rows,
    unless_most_are_rejected,
    wrong_times,
)
from agents.engine.series import MONITOR, of_group
from agents.engine.summing import reports
from agents.engine.summing.reports import Figures, SeriesReport
from agents.engine.summing.spool import Spool
from agents.engine.summing.totals import Totals
from agents.engine.summing.windows import ClosedWindow, Windows
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.messages import Alert, Mute, Partitions, Problem, Report, Window, to_datetime, to_milliseconds
from schemas.state import Acceptance, Beginning, EstimationState, Lately, Partition

Message = Report | Alert

LONG_PAST = 3_600_000

_NO_LONGER_KEPT = "The group is no longer kept. Raise max_groups."


class Estimation:
    """Its driver adds changes to `totals` and to `windows`, says which panes may close, and publishes what it gives."""

    def __init__(
        self, name: str, monitor: Monitor, spool: Spool, stored: EstimationState, beginning: Beginning | None = None
    ) -> None:
        self.totals = Totals(monitor.questions)
        self.windows = Windows(name, monitor, spool, stored.windows) if monitor.windowing else None
        self.latest_windows = {_series(each): each for each in msgspec.json.decode(stored.latest, type=list[Report])}
        self.left_out = 0  # updates that have a group, and are in no group's report of all time
        self.long_past = LONG_PAST  # after which a window's alerts page nobody, unless two slides are longer
        self.mutes: Sequence[Mute] = ()  # past ones too
        self.lag = 0  # of the records' own times, behind the times at which they are written
        self._beginning = beginning or Beginning()
        self._name = name
        self._monitor = monitor
        self._generation = stored.generation
        self._of_windows = Alerter(name, monitor, "window", stored.window_alerts)
        self._of_all_time = Alerter(name, monitor, "all", stored.all_time_alerts)
        self._learnt_at = defaultdict[str, int](lambda: stored.learnt_at)  # by series, of its rules on all time
        self._accepted_at = stored.accepted_at
        self._in_force: list[Mute] = []  # at the last check of all time
        self._all_time: dict[str, Report] = {}  # the latest of each series
        self._figures: dict[str, tuple[Summary, str, Figures]] = {}  # with the summary and the status that gave them

    def stored(self) -> EstimationState:
        state = EstimationState(
            generation=self._generation,
            latest=msgspec.json.encode(list(self.latest_windows.values())),
            window_alerts=self._of_windows.stored(),
            all_time_alerts=self._of_all_time.stored(),
            learnt_at=self._learnt_at[MONITOR],
            accepted_at=self._accepted_at,
        )
        return replace(state, windows=self.windows.stored()) if self.windows else state

    def follow_clocks(self, watermarks: Mapping[Partition, Watermark], latelies: Mapping[Partition, Lately]) -> None:
        """Learn where the partitions' times begin and how they lag. Call it only once each has been read from.

        A window that begins before some partition's first record lacks what that partition had held.
        """
        windowing = self._monitor.windowing
        assert self.windows and windowing
        self.lag = max((each.lag for each in current(latelies).values()), default=0)
        for partition, time in self._beginning.cuts:
            if partition in watermarks and (first := watermarks[partition].first) is not None:
                time = min(time, first + windowing.grace + 1)
            self.windows.lost_before(-(-time // windowing.slide))

    def close_windows(
        self, before: int, partitions: int, now: int, through_silence: bool = True
    ) -> Iterator[list[Message]]:
        """Those that end by the start of this pane, some at a time. The caller may stop at any yield."""
        assert self.windows
        while True:
            closed = self.windows.close_some(before, partitions, through_silence)
            if not (messages := [each for window in closed for each in self.check_window(window, now)]):
                return
            yield messages

    def check_window(self, closed: ClosedWindow, now: int) -> list[Message]:
        """The groups' reports, then the monitor's, then the alerts."""
        windowing = self._monitor.windowing
        own = closed.readings[MONITOR].report
        assert windowing and own.window
        age = now - to_milliseconds(own.window.end)
        is_past = min(age, abs(age - self.lag)) > max(self.long_past, 2 * windowing.slide) + windowing.grace
        lag = timedelta(milliseconds=self.lag)
        muted = muted_series(during(self.mutes, Window(own.window.start + lag, own.window.end + lag)), closed.readings)
        occasion = Occasion(own.window, is_past, not own.updates, muted)
        abandoned = self._of_windows.drop(closed.dropped, occasion)
        self.latest_windows, alerts = self._of_windows.check(closed.readings, occasion)
        if closed.is_withheld:
            self.latest_windows = {series: reports.withheld(each) for series, each in self.latest_windows.items()}
        own, *of_groups = self.latest_windows.values()
        return [*of_groups, own, *abandoned, *alerts]

    def accept(self, acceptances: Sequence[Acceptance]) -> list[Alert]:
        """Carry out those that are new, and return the alerts that resolve."""
        latest = self.latest_windows.get(MONITOR)
        alerts = []
        for each in acceptances:
            if each.generation == self._generation and each.time > self._accepted_at:
                self._accepted_at = each.time
                alerts += self._of_windows.accept(each.group, Occasion(latest.window if latest else None))
                alerts += self._of_all_time.accept(each.group, Occasion())
        return alerts

    def heading(self, partitions: Partitions, faults: Sequence[Problem] = (), notes: Sequence[Problem] = ()) -> Report:
        """The monitor's report of all time, without its figures. `faults` break it, and so do lost changes."""
        states = self.totals.states.values()
        rejected = dict(sum((Counter(each.rejected) for each in states), Counter()))
        snapshots = [each.repeats.snapshot_again for each in states if each.repeats]
        faults = [
            *faults,
            *lost_changes(self._name, self._monitor, rejected, snapshots),
            *scattered_rows(self.totals.states),
            *unknown_rows(self.totals.states),
        ]
        if self._monitor.is_table and self._beginning.has_expired:
            faults.append(snapshot_expired(self._name, self._monitor))
        problems = [*faults, *notes, *wrong_times([Watermark(each.watermark) for each in states])]
        problems += [] if faults else mostly_rejected(self.totals.states)
        return Report(
            monitor=self._name,
            updates=sum(each.updates for each in states),
            status="broken" if faults else "ok",
            statistics=[],
            partitions=partitions,
            generation=self._generation,
            since=self._beginning.since,
            rejected=rejected,
            filtered=sum(each.filtered for each in states),
            problems=list(dict.fromkeys(problems))[:10],
        )

    def check_monitor(self, heading: Report, now: int) -> list[Alert]:
        """Make the monitor's own report of all time."""
        self.totals.sum_up(lambda series: series == MONITOR)
        return self._check_all_time({MONITOR: unless_most_are_rejected(heading)}, now)

    def check_groups(self, heading: Report, now: int) -> list[Alert]:
        """Make those of at most `max_groups`: the ones whose windows are followed, and then the busiest."""
        heading = unless_most_are_rejected(heading)
        self.totals.sum_up(lambda series: True)
        counts = self.totals.count_groups()
        followed = self.windows.followed if self.windows else {}
        ranked = sorted(counts.updates, key=lambda name: (of_group(name) not in followed, -counts.updates[name], name))
        self.left_out = counts.refused + sum(counts.updates[name] for name in ranked[self._monitor.max_groups :])
        headings = {}
        for name in sorted(ranked[: self._monitor.max_groups]):
            own = replace(
                heading, group=name, updates=counts.updates[name], rejected={}, filtered=0, late=0, problems=[]
            )
            if name in counts.not_whole:
                own = replace(own, status="broken" if own.status == "broken" else "partial", problems=[GROUP_NOT_WHOLE])
            headings[of_group(name)] = own
        alerts = self._check_all_time(headings, now)
        gone = sorted({*self._all_time, *self._of_all_time.judges} - {MONITOR, *headings})
        for series in gone:
            for by_series in (self._all_time, self._figures, self._learnt_at):
                by_series.pop(series, None)
        if heading.status == "ok":
            alerts += self._of_all_time.drop(dict.fromkeys(gone, _NO_LONGER_KEPT), Occasion())
        return alerts

    def _check_all_time(self, headings: dict[str, Report], now: int) -> list[Alert]:
        readings = {}
        for series, heading in headings.items():
            summary = self.totals.summary(series)
            figures = self._figures_of(series, summary, heading.status, now)
            report = replace(heading, **figures | {"problems": heading.problems + figures["problems"]})
            learn = heading.status == "ok" and now - self._learnt_at[series] >= LEARNING_STEP
            if learn:
                self._learnt_at[series] = now
            readings[series] = SeriesReport(report, summary, learn=learn)
        self._in_force = during(self.mutes, Window(to_datetime(now), to_datetime(now + 1)))
        made, alerts = self._of_all_time.check(readings, Occasion(muted=muted_series(self._in_force, readings)))
        self._all_time |= made
        return alerts

    def _figures_of(self, series: str, summary: Summary, status: str, now: int) -> Figures:
        """Only a series whose totals have changed costs much."""
        made = self._figures.get(series)
        if made is None or made[0] is not summary or made[1] != status or self._monitor.period:
            made = summary, status, reports.of_all_time(self._monitor.questions, summary, status, now)
            self._figures[series] = made
        return made[2]

    def all_time(self, historical: bool = False) -> list[Report]:
        """The latest of each series, with what fires in it and what it has learnt. The monitor's own is last."""
        of_windows = self._of_windows.paging.firing(historical)
        of_all_time = self._of_all_time.paging.firing(historical)
        found = []
        for series, report in sorted(self._all_time.items()):
            firing = of_windows.get(series, {}) | of_all_time.get(series, {})
            found.append(replace(report, firing=firing, learnt=self._of_windows.learning(series)))
        own, *of_groups = found
        causes = self._of_windows.paging.causes(own.firing) | self._of_all_time.paging.causes(own.firing)
        problems = own.problems + too_many_groups(self._monitor, self.left_out)
        return [*of_groups, replace(own, problems=problems, causes=causes, mutes=self._in_force)]


def _series(report: Report) -> str:
    return MONITOR if report.group is None else of_group(report.group)
