"""A file's updates, through the shard, the windows and the rules that workers use."""

from collections.abc import Iterable, Iterator
from contextlib import closing

import numpy as np
from msgspec.structs import replace

from agents import clock
from agents.pipeline import reporting
from agents.pipeline.alerting import Alerting
from agents.pipeline.census import census
from agents.pipeline.closing import Closing
from agents.pipeline.group_totals import GroupTotals
from agents.pipeline.group_windows import GroupWindows
from agents.pipeline.problems import lost_changes, too_many_groups, wrong_times
from agents.pipeline.shard import Shard
from agents.pipeline.spool import Spool
from cc_core.sketching.batch import NO_TIME
from cc_core.summaries.tally import MAX_PENDING
from schemas.config.monitor import Monitor
from schemas.inputs.repeats import Repeats
from schemas.inputs.updates import Decoded
from schemas.messages import Alert, Partitions, Problem, Report
from schemas.state import ChangeLog

_END = 2**62  # later than any pane
_MOST_HELD = 2**19  # keys that may wait to be projected: no checkpoint is waiting for them


class Backtest:
    """The file is the one partition.

    If its rows are taken to be `in_order`, windows close as time passes, as on a topic. Otherwise none closes
    before the end, and their panes wait on disk.
    """

    def __init__(self, name: str, monitor: Monitor, in_order: bool = True) -> None:
        self.shard = Shard(monitor, in_order=in_order)
        self.repeats = Repeats(ChangeLog(), ordered=False)
        self.out_of_order = 0  # updates that are late for that reason
        self._name, self._monitor = name, monitor
        self.closing = Closing(name, monitor) if monitor.windowing else None
        self.groups = GroupWindows(name, monitor, self.closing) if self.closing else None

    def run(self, updates: Iterable[Decoded]) -> Iterator[Report | Alert]:
        """The messages that a worker would publish, with the monitor's own all-time report last."""
        shard, windowing, undated, added = self.shard, self._monitor.windowing, 0, 0
        with closing(Spool(self._monitor.questions.layout.empty(), {})) as spool:
            for decoded in updates:
                shard.apply(decoded, shard.offset + 1)
                if windowing and shard.panes and decoded.batch.times is not None:
                    undated += int(np.count_nonzero(decoded.batch.times == NO_TIME))
                    yield from self._close(spool, windowing.first_open(shard.panes.clock.time))
                if (added := added + decoded.batch.updates) >= MAX_PENDING:
                    added = 0
                    shard.relieve(_MOST_HELD)
            if shard.panes:
                shard.panes.seal_all()
                yield from self._close(spool, None)
        summary, now = shard.flush(), clock.now()
        late = summary.updates - self.closing.updates if self.closing else 0
        self.out_of_order = late - undated
        lost = self._lost()
        report = reporting.report(
            self._name,
            self._monitor,
            summary,
            now,
            "broken" if lost else "ok",
            lost + wrong_times([shard.panes.clock] if shard.panes else []),
            partitions=Partitions(1, 1),
            rejected=dict(shard.rejected),
            filtered=shard.filtered,
            late=late,
        )
        alerting = Alerting(self._name, self._monitor, "all", {})
        yield from alerting.check(report, summary, True, now)[1]
        report = replace(report, firing=alerting.firing())
        if self.closing and self.groups:
            firing = self.groups.firing(None, historical=True) | report.firing
            report = replace(report, learnt=self.closing.alerting.learning, firing=firing)
        yield from self._with_groups(report, now)

    def _with_groups(self, own: Report, now: int) -> Iterator[Report | Alert]:
        groups, totals = self.shard.all_time.groups, GroupTotals(self._name, self._monitor, self.groups, {})
        shares = {name: (each.flush().updates, name not in groups.doubtful) for name, each in groups.tallies.items()}
        found = census([(shares, self.shard.all_time.refused)])
        reports, alerts = totals.report(own, found, lambda name: groups.tallies[name].flush(), True, now)
        yield from alerts
        yield from (totals.with_rules(each, historical=True) for each in reports.values())
        yield replace(own, problems=own.problems + too_many_groups(self._monitor, found.left_out(reports)))

    def _lost(self) -> list[Problem]:
        return lost_changes(self._name, self._monitor, self.shard.rejected, [self.repeats.snapshot_again])

    def _close(self, spool: Spool, before: int | None) -> Iterator[Report | Alert]:
        """Without `before`, all that there are."""
        assert self.closing and self.groups
        for pane, span in iter(self.shard.take_sealed, None):
            spool.add_own(pane, span)
        if (first := spool.first_from(self.closing.next)) is None or (before is not None and first >= before):
            return
        if self._lost():
            self.closing.lost_before(_END)
        for messages in self.closing.close(
            spool.last_before(_END if before is None else before) + 1, spool, 1, clock.now()
        ):
            yield from self.groups.beside(messages, spool, 1, clock.now())
        spool.release(self.closing.next or 0)
