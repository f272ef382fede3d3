"""A file's updates, through the shard, the windows and the rules that workers use."""

from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from agents import clock
from agents.pipeline import reporting
from agents.pipeline.alerting import Alerting
from agents.pipeline.closing import Closing
from agents.pipeline.problems import lost_changes, wrong_times
from agents.pipeline.shard import Shard
from cc_core.summaries.summary import Summary
from cc_core.summaries.tally import MAX_PENDING
from schemas.config.monitor import Monitor
from schemas.inputs.repeats import Repeats
from schemas.inputs.updates import Decoded
from schemas.messages import Alert, Partitions, Report
from schemas.state import ChangeLog


class Backtest:
    """The file is the one partition."""

    def __init__(self, name: str, monitor: Monitor) -> None:
        self.shard = Shard(monitor)
        self.repeats = Repeats(ChangeLog(), ordered=False)
        self._name, self._monitor = name, monitor
        self._closing = Closing(name, monitor) if monitor.windowing else None
        self._pane: tuple[int, Summary] | None = None

    def run(self, updates: Iterable[Decoded]) -> Iterator[Report | Alert]:
        """The messages that a worker would publish, with the all-time report last."""
        shard = self.shard
        for decoded in updates:
            shard.apply(decoded, shard.offset + 1)
            while sealed := shard.take_sealed():
                yield from self._close(*sealed)
            if shard.pending >= MAX_PENDING:
                shard.project()
        summary, waiting, now = shard.flush(), 0, clock.now()
        if shard.panes and self._monitor.windowing:
            for pane, tally in sorted(shard.panes.open.items()):
                if pane <= min(max(shard.panes.clock.recent), now) // self._monitor.windowing.slide:
                    yield from self._close(pane, tally.flush())
                else:  # strays, which a worker would hold until their time came
                    waiting += tally.flush().updates
        late = summary.updates - self._closing.updates - waiting if self._closing else 0
        lost = lost_changes(self._name, self._monitor, shard.rejected, [self.repeats.log()])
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
        firing = alerting.firing()
        if self._closing:
            windows = self._closing.alerting
            report, firing = replace(report, learnt=windows.learning), windows.firing(historical=True) | firing
        yield replace(report, firing=firing)

    def _close(self, pane: int, summary: Summary) -> Iterator[Report | Alert]:
        assert self._closing
        self._pane = pane, summary
        for messages in self._closing.close(pane + 1, self, 1, clock.now()):
            yield from messages

    def first_from(self, pane: int | None) -> int | None:
        return self._pane[0] if self._pane and (pane is None or pane <= self._pane[0]) else None

    def summary(self, pane: int) -> Summary:
        return self._pane[1] if self._pane and self._pane[0] == pane else self._monitor.questions.layout.empty()
