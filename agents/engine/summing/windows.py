"""Closes a monitor's panes in order. Each ends one window of every series that is followed."""

import math
from collections import Counter, defaultdict
from collections.abc import Iterator, Mapping
from copy import deepcopy
from typing import NamedTuple

from msgspec.structs import replace

from agents.engine.counting.lately import add_rejected
from agents.engine.counting.refusals import add_refusals, possibly_refused
from agents.engine.problems import GROUP_NOT_WHOLE, are_most_rejected, rejections_beside, too_many_groups
from agents.engine.series import MONITOR, group_of, has_all_time, of_group
from agents.engine.summing.admission import Admission
from agents.engine.summing.fields import FieldWindows
from agents.engine.summing.open_panes import END, OpenPanes
from agents.engine.summing.reports import SeriesReport
from agents.engine.summing.rolling import Closing, Rolling
from agents.engine.summing.spool import Spool
from cc_core.summaries.bundle import NO_PANE
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.messages import LATE, Window, to_datetime
from schemas.state import Change, Refusal, StoredSeries, StoredWindows

# A gap of years, as between a backlog and live traffic, would otherwise be millions of empty windows.
_ALWAYS_REPORTED = 100
_LONGEST_GAP = 1000

# A group is forgotten after so many empty windows, and no sooner than a week and a day.
_LEAST_SILENCE = 100
_LEAST_SILENT_TIME = 8 * 86_400_000

_REPORTS_AT_A_TIME = 1000
_MOST_REJECTING = 10_000  # open panes whose rejections are remembered
_NONE_REFUSED = Refusal()


class ClosedWindow(NamedTuple):
    readings: dict[str, SeriesReport]  # by series, with the monitor's first
    dropped: dict[str, str]  # series that are no longer followed, each with why
    is_withheld: bool = False  # most of its events were rejected. Rules still judge it, so that they can say so


class Windows:
    def __init__(self, name: str, monitor: Monitor, spool: Spool, stored: StoredWindows) -> None:
        assert monitor.windowing
        self.next = stored.next  # the pane to close
        self.read_until = END  # a window that ends after this time lacks updates
        self._name = name
        self._monitor = monitor
        self._windowing = monitor.windowing
        self._closed_updates = stored.updates
        self._open = OpenPanes(monitor.questions, spool, stored.open_panes)
        self._refusals = dict(stored.refusals)
        self._admission = Admission(monitor.max_groups, stored.scores)
        self._rejected = deepcopy(stored.rejected)
        self._lacking = stored.lacking
        self._fields = FieldWindows(monitor, stored.fields)
        series = sorted(({MONITOR: StoredSeries()} | stored.series).items())
        self.followed = {name: Rolling(monitor, group_of(name), each) for name, each in series}

    def stored(self) -> StoredWindows:
        return StoredWindows(
            next=self.next,
            updates=self._closed_updates,
            series={name: each.stored() for name, each in self.followed.items()},
            scores=self._admission.scores,
            lacking=self._lacking,
            open_panes=self._open.stored(),
            refusals=self._refusals,
            rejected=deepcopy(self._rejected),
            fields=self._fields.stored(),
        )

    @property
    def updates(self) -> int:
        """Those that a window holds, or will. All others are late."""
        return self._closed_updates + self._open.updates

    def add(self, change: Change, last: int = END, undo: bool = False) -> None:
        """What it has for a closed pane, or for one after the `last`, is late."""
        first = NO_PANE + 1 if self.next is None else self.next
        summaries = change.summaries.between(first, last + 1)
        refusals = {pane: each for pane, each in change.refusals.items() if first <= pane <= last}
        if undo:
            summaries = -summaries
            refusals = {pane: Refusal(-each.updates) for pane, each in refusals.items()}
        self._open.add(summaries)
        add_refusals(self._refusals, refusals)
        rejected = {pane: each for pane, each in change.rejected.items() if first <= pane <= last}
        add_rejected(self._rejected, rejected, -1 if undo else 1)
        while len(self._rejected) > _MOST_REJECTING:  # as when no update has ever come, and so no pane closes
            del self._rejected[next(iter(self._rejected))]

    def lost_before(self, pane: int) -> None:
        self.followed[MONITOR].lost_before(pane)

    def close_some(self, before: int, partitions: int, through_silence: bool = True) -> Iterator[ClosedWindow]:
        """Some of the panes before this one, and none only if there are none. The caller must take them all.

        Unless it goes `through_silence`, it stops after the last pane that has updates.
        """
        upcoming = self._open.first()
        pane = upcoming if self.next is None else self.next
        is_silent = upcoming is None or upcoming >= before
        if pane is None or pane >= before or (is_silent and not through_silence):
            return
        resume = before - 1 if upcoming is None or is_silent else upcoming
        to_skip = _ALWAYS_REPORTED + self._windowing.panes - self.followed[MONITOR].empty_run
        count = max(_REPORTS_AT_A_TIME // (len(self.followed) + len(self._monitor.fields) + 15), 1)
        if resume - pane > _LONGEST_GAP and to_skip <= 0:
            pane = resume
        elif resume > pane:
            count = min(count, resume - pane, to_skip if to_skip > 0 else count)
        taken, stop = self._open.take(pane, min(pane + count, before))
        panes: dict[int, dict[str, Summary]] = defaultdict(dict)
        for each, series, summary in taken.items():
            panes[each][series] = summary
        for each in range(pane, max(panes) + 1 if panes else stop):
            yield self.close_pane(each, panes.get(each, {}), partitions)

    def close_pane(self, pane: int, summaries: Mapping[str, Summary], partitions: int) -> ClosedWindow:
        empty = self._monitor.questions.layout.empty()
        refusal = self._refusals.pop(pane, _NONE_REFUSED)
        updates = {name: each.updates for name, each in summaries.items() if each.updates and has_all_time(name)}
        self._closed_updates += updates.pop(MONITOR, 0)
        self.next = pane + 1
        not_whole = self._not_whole(refusal, {*updates, *self._admission.scores})
        dropped = self._admit(pane, updates) if updates or self._admission.scores else {}
        left_out = refusal.updates + sum(count for name, count in updates.items() if name not in self.followed)
        if left_out or not_whole - self.followed.keys():
            self._lacking = pane

        end = (pane + 1) * self._windowing.slide
        closing = Closing(
            self._name, pane, Window(to_datetime(end - self._windowing.size), to_datetime(end)), partitions
        )
        if end > self.read_until:
            self.lost_before(pane + 1)
        whole_from = self.followed[MONITOR].whole_from
        readings: dict[str, SeriesReport] = {}
        for name, series in self.followed.items():
            if whole_from is not None:
                series.lost_before(whole_from)
            if name in not_whole:
                series.lost_before(pane + 1)
            readings[name] = reading = series.close(closing, summaries.get(name, empty))
            if reading.report.status != readings[MONITOR].report.status:
                readings[name] = reading._replace(report=replace(reading.report, problems=[GROUP_NOT_WHOLE]))
        if left_out:
            own = readings[MONITOR]
            problems = own.report.problems + too_many_groups(self._monitor, left_out)
            readings[MONITOR] = own._replace(report=replace(own.report, problems=problems))
        readings[MONITOR] = self._fields.close(summaries, readings[MONITOR])
        if not self._rejected:
            return ClosedWindow(readings, dropped)
        return self._with_losses(pane, ClosedWindow(readings, dropped))

    def _with_losses(self, pane: int, closed: ClosedWindow) -> ClosedWindow:
        """A rejected or late event has no group. If most are lost, that is also why any group lacks updates."""
        lost = Counter[str]()
        for each in range(pane + 1 - self._windowing.panes, pane + 1):
            lost.update(self._rejected.get(each, {}))
        self._rejected.pop(pane + 1 - self._windowing.panes, None)
        readings = closed.readings
        own = readings[MONITOR].report
        for series in readings if lost.total() > own.updates else [MONITOR]:
            readings[series] = readings[series]._replace(lost=+lost)
        del lost[LATE]
        if lost.total() > own.updates:
            own = replace(own, problems=[*own.problems, rejections_beside(lost, own.updates)])
            readings[MONITOR] = readings[MONITOR]._replace(report=own)
        filtered = math.inf if self._monitor.where else 0  # they are not counted by pane
        return closed._replace(is_withheld=are_most_rejected(+lost, own.updates, filtered))

    @staticmethod
    def _not_whole(refusal: Refusal, series: set[str]) -> set[str]:
        return set(map(of_group, possibly_refused(refusal, filter(None, map(group_of, series)))))

    def _admit(self, pane: int, updates: Mapping[str, int]) -> dict[str, str]:
        patience = max(_LEAST_SILENCE * self._windowing.panes, _LEAST_SILENT_TIME // self._windowing.slide)
        silent = [name for name in self._admission.scores if self.followed[name].empty_run > patience]
        choice = self._admission.choose(updates, [name for name in silent if name not in updates])
        for name in choice.dropped:
            del self.followed[name]
        whole_from = None if self._lacking is None else self._lacking + 1
        for name in choice.admitted:
            self.followed[name] = Rolling(self._monitor, group_of(name), StoredSeries(whole_from=whole_from))
        if choice.admitted:
            self.followed = dict(sorted(self.followed.items()))
        if choice.displaced:
            self._lacking = pane  # their earlier panes go with them
        return choice.dropped
