"""Decides which windows every partition is done with, and closes them. No broker, and the time is passed in."""

from collections.abc import Mapping
from itertools import islice

from msgspec.structs import replace

from agents.pipeline.closing import Closing
from agents.pipeline.group_windows import GroupWindows
from agents.pipeline.spool import Spool
from agents.pipeline.stream_time import SETTLE, StreamTime
from cc_core.sketching.batch import NO_TIME
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.messages import Alert, Report
from schemas.state import Checkpoint, ClosedWindows, FollowedGroup, Partition

WINDOWS_AT_A_TIME, _MESSAGES_AT_A_TIME = 64, 1000


class GlobalWindows:
    def __init__(
        self,
        kafka: Kafka,
        name: str,
        monitor: Monitor,
        stored: ClosedWindows,
        followed: Mapping[str, FollowedGroup] | None = None,
    ) -> None:
        assert monitor.windowing
        self._kafka, self._windowing, self._generation = kafka, monitor.windowing, stored.generation
        self.closing = Closing(name, monitor, stored)
        self.groups = GroupWindows(name, monitor, self.closing, stored.groups, followed)
        self.spool = Spool(monitor.questions.layout.empty(), stored.taken)
        self._time = StreamTime(stored.newest, stored.newest_since)
        self._before: int | None = None
        self._partitions = self._now = 0

    def observe(self, shards: Mapping[Partition, tuple[Checkpoint, int | None]], now: int) -> list[Partition]:
        """Take every shard, with the time that it is complete as of. Returns those that have lost sealed panes.

        The spool must first be given all that <app>.panes held when these snapshots were read.
        """
        panes = {partition: snapshot.panes for partition, (snapshot, _) in shards.items()}
        lost = self.spool.follow({partition: snapshot for partition, (snapshot, _) in shards.items()})
        clocks = {partition: each.partition_clock for partition, each in panes.items()}
        for partition in lost:
            lead = clocks[partition].lead  # a pane that is sealed early may be as late as that
            self.closing.lost_before(
                self._windowing.first_open(lead)
                if lead == clocks[partition].time
                else lead // self._windowing.slide + 1
            )
            self.spool.give_up(partition, panes[partition].sealed)
        believable = [time for each in clocks.values() for time in (*each.recent, each.trail) if NO_TIME < time <= now]
        oldest = min((as_of for _, as_of in shards.values() if as_of is not None), default=None)
        self._time.observe(max(believable, default=self._time.newest), oldest, now, self._kafka.stale_after)
        # A clock that is ahead of the time says nothing of how far its partition has been read.
        own = {partition: each.time if each.time <= now + SETTLE else NO_TIME for partition, each in clocks.items()}
        passed = min(max(own[partition], self._time.passed(as_of)) for partition, (_, as_of) in shards.items())
        self._before, self._partitions = self._windowing.first_open(min(passed, now)), len(shards)
        self._now = now
        return lost

    def close_some(self) -> list[Report | Alert]:
        """Empty when no more can be closed."""
        assert self._before is not None
        windows = islice(self.closing.close(self._before, self.spool, self._partitions, self._now), WINDOWS_AT_A_TIME)
        messages: list[Report | Alert] = []
        for window in windows:
            messages += self.groups.beside(window, self.spool, self._partitions, self._now)
            if len(messages) >= _MESSAGES_AT_A_TIME:
                break
        if self.closing.next is not None:
            self.spool.release(self.closing.next)
        return messages

    def late(self, updates: int) -> int:
        """Of so many updates in all: those that no window holds, and none will."""
        return updates - self.closing.updates - self.spool.waiting(self.closing.next)

    def state(self, position: int) -> ClosedWindows:
        """`position` is how far <app>.panes was read."""
        first = self.spool.first_position()
        return replace(
            self.closing.state(self._generation),
            position=position if first is None else first,
            taken=self.spool.taken,
            newest=self._time.newest,
            newest_since=self._time.since,
        )
