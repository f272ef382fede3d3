"""Drives the engine from what has been written already: a file, which is one partition, or a part of a topic."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import closing

import numpy as np
from msgspec.structs import replace

from agents import clock
from agents.engine.counting.shard import MOST_WAITING, Shard, empty_snapshot
from agents.engine.estimation import Estimation, Message
from agents.engine.problems import lost_changes
from agents.engine.series import MONITOR
from agents.engine.summing.open_panes import END
from agents.engine.summing.spool import Spool
from cc_core.sketching.batch import NO_TIME
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.inputs.records import UNNAMED
from schemas.messages import Partitions, Problem
from schemas.state import Beginning, EstimationState, Mark, Partition


class Backtest:
    """If the rows are taken to be `in_order`, windows close as time passes. Otherwise none closes before the end."""

    def __init__(
        self,
        name: str,
        monitor: Monitor,
        in_order: bool = True,
        partitions: Sequence[Partition] = (),
        beginning: Beginning | None = None,
        until: int = END,
    ) -> None:
        """`beginning` and `until` tell which part of a topic is read."""
        self._spool = Spool()
        self.shards = {
            each: Shard(monitor, [empty_snapshot(monitor, 0, each, Mark(0), b"")], in_order, bool(partitions))
            for each in partitions or [UNNAMED]
        }
        self.estimation = Estimation(name, monitor, self._spool, EstimationState(generation=0), beginning)
        self.faults: Callable[[], list[Problem]] = list  # asked once all is read. They break the report of all time
        self.out_of_order = 0  # updates that are late for that reason
        self._until = until
        self._name = name
        self._monitor = monitor

    @property
    def shard(self) -> Shard:
        """A file's."""
        return self.shards[UNNAMED]

    @property
    def updates(self) -> int:
        return sum(each.updates for each in self.shards.values())

    @property
    def summary(self) -> Summary:
        """The monitor's own of all time, after the run."""
        return self.estimation.totals.summary(MONITOR)

    def run(self, updates: Iterable[Decoded]) -> Iterator[Message]:
        return self.run_partitions({UNNAMED: iter(updates)})

    def run_partitions(self, sources: Mapping[Partition, Iterator[Decoded]]) -> Iterator[Message]:
        """The messages that a worker would publish, with the monitor's own all-time report last."""
        estimation = self.estimation
        unfinished = list(self.shards.values())
        closed_to = self._first_open(unfinished)
        undated = 0
        with closing(self._spool):
            while unfinished:
                shard = min(unfinished, key=lambda each: each.watermark.time)
                if (decoded := next(sources[shard.partition], None)) is None:
                    unfinished.remove(shard)
                    continue
                shard.count(decoded, shard.offset + 1)
                if self._monitor.window and decoded.batch.times is not None:
                    undated += int(np.count_nonzero(decoded.batch.times == NO_TIME))
                is_full = sum(each.waiting for each in self.shards.values()) >= MOST_WAITING
                if is_full or self._first_open(unfinished) > closed_to:
                    closed_to = self._first_open(unfinished)
                    yield from self._close(closed_to)
            yield from self._close(END)
        for shard in self.shards.values():
            estimation.totals.add(shard.snapshot())
        late = self.updates - estimation.windows.updates if estimation.windows else 0
        self.out_of_order = late - undated
        heading = replace(estimation.heading(Partitions(len(self.shards), len(self.shards)), self.faults()), late=late)
        yield from estimation.check_monitor(heading, clock.now())
        yield from estimation.check_groups(heading, clock.now())
        yield from estimation.all_time(historical=True)

    def _first_open(self, shards: Iterable[Shard]) -> int:
        windowing = self._monitor.windowing
        return windowing.first_open(min(each.watermark.time for each in shards)) if windowing else 0

    def _close(self, before: int) -> Iterator[Message]:
        windows = self.estimation.windows
        for shard in [each for each in self.shards.values() if each.offset != each.mark.offset]:
            change = shard.cut()
            if shard.rows:
                shard.rows.take_changed()
            if windows:
                windows.add(change)
            if windows and lost_changes(self._name, self._monitor, shard.rejected, []):
                windows.lost_before(END)
        if windows and before > 0:
            shards = self.shards.items()
            self.estimation.follow_clocks(
                {at: each.watermark for at, each in shards}, {at: each.lately for at, each in shards}
            )
            windows.read_until = self._until - self.estimation.lag
        if windows:
            for messages in self.estimation.close_windows(before, len(self.shards), clock.now(), through_silence=False):
                yield from messages
