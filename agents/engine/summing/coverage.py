"""Whether a monitor's totals hold every partition, and how far behind they are."""

from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

from schemas.config.worker import Kafka
from schemas.messages import Partitions, Problem
from schemas.state import Heartbeat, Mark, Partition, Progress


class _Heard(NamedTuple):
    sent_at: int
    progress: Progress
    paused: str | None


class Covered(NamedTuple):
    partitions: Partitions
    as_of: int | None  # None unless every partition is covered, and has been read to its end at some time
    lag: int
    faults: list[Problem]  # that break the monitor
    pauses: list[Problem]


class Coverage:
    """A partition is covered if its owner has lately vouched for an offset that the totals have reached."""

    def __init__(self, kafka: Kafka, floor: Iterable[tuple[Partition, int]]) -> None:
        """`floor` has the offsets that earlier reports have held."""
        self.floor = dict(floor)
        self.furthest: dict[Partition, Mark] = {}  # that any owner has vouched for
        self._stale_after = kafka.stale_after
        self._heard: dict[Partition, _Heard] = {}

    def take(self, heartbeat: Heartbeat) -> None:
        for progress in heartbeat.shards:
            partition = progress.partition
            if partition not in self._heard or heartbeat.sent_at >= self._heard[partition].sent_at:
                self._heard[partition] = _Heard(heartbeat.sent_at, progress, heartbeat.paused)
            if not progress.problem and progress.mark.offset >= self.furthest.get(partition, progress.mark).offset:
                self.furthest[partition] = progress.mark

    def heard_from_all(self, partitions: Sequence[Partition], since: int) -> bool:
        return all(each in self._heard and self._heard[each].sent_at >= since for each in partitions)

    def as_of(self, partition: Partition) -> int | None:
        return self._heard[partition].progress.as_of

    def of(self, marks: Mapping[Partition, Mark], partitions: Sequence[Partition], now: int) -> Covered:
        """`marks` are what the totals hold, and `partitions` those that the monitor's topics have now."""
        self.floor |= {each: max(mark.offset, self.floor.get(each, 0)) for each, mark in marks.items()}
        expected = {*partitions, *self.floor}
        alive = [
            heard
            for each, heard in self._heard.items()
            if each in expected and now - heard.sent_at <= self._stale_after
        ]
        covered = [
            progress
            for _, progress, _ in alive
            if not progress.problem
            and progress.partition in marks
            and marks[progress.partition].offset >= max(progress.mark.offset, self.floor[progress.partition])
        ]
        times = [progress.as_of for progress in covered if progress.as_of is not None]
        return Covered(
            Partitions(len(covered), len(expected)),
            min(times) if times and len(times) == len(expected) else None,
            sum(each.progress.lag for each in alive),
            [each.progress.problem for each in alive if each.progress.problem],
            [Problem("registry_unavailable", each.paused) for each in alive if each.paused],
        )
