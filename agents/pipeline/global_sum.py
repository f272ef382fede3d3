"""Sums a monitor's snapshots into reports. Plain logic: no broker, and the time is passed in."""

from collections import Counter
from collections.abc import Iterable, Sequence

from msgspec.structs import replace

from agents.pipeline import reporting
from agents.pipeline.problems import changed_settings, lost_changes, wrong_times
from agents.pipeline.running_sum import RunningSum
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.messages import Partitions, Problem, Report, ReportStatus, to_datetime
from schemas.state import Checkpoint, Heartbeat, Origin, Partition, Progress, Reported


class GlobalSum:
    """Keeps the snapshot with the highest offset for each shard: replacing, never adding."""

    def __init__(self, kafka: Kafka, monitor: Monitor, origin: Origin, reported: Reported) -> None:
        self._kafka, self._monitor, self._origin = kafka, monitor, origin
        self._mismatch = changed_settings(origin, monitor)
        self.snapshots: dict[Partition, Checkpoint] = {}
        self._sum = RunningSum(monitor.questions)
        self._floor = {Partition(topic, number): offset for topic, number, offset in reported.offsets}
        self._heard: dict[Partition, tuple[int, Progress]] = {}
        self._most_updates = 0
        self._paused: dict[Partition, str | None] = {}

    def take_snapshot(self, snapshot: Checkpoint) -> None:
        partition = Partition(snapshot.topic, snapshot.partition)
        known = self.snapshots.get(partition)
        ours = snapshot.generation == self._origin.generation and not self._mismatch
        if ours and (known is None or snapshot.offset > known.offset):
            self.snapshots[partition] = snapshot

    def take_heartbeat(self, heartbeat: Heartbeat) -> None:
        if heartbeat.generation == self._origin.generation:
            for progress in heartbeat.shards:
                partition = Partition(progress.topic, progress.partition)
                if partition not in self._heard or heartbeat.sent_at >= self._heard[partition][0]:
                    self._heard[partition] = heartbeat.sent_at, progress
                    self._paused[partition] = heartbeat.paused

    def take_reports(self, published: Iterable[Report]) -> None:
        """Compaction can leave only a deposed worker's shards and offsets. The reports still tell how far it got."""
        counts = [each.updates for each in published if each.generation == self._origin.generation]
        self._most_updates = max([self._most_updates, *counts])

    def heard_from_all(self, partitions: Sequence[Partition], since: int) -> bool:
        return all(p in self._heard and self._heard[p][0] >= since for p in partitions)

    def shards(self) -> dict[Partition, tuple[Checkpoint, int | None]]:
        """Each snapshot with the time that it is complete as of. Only for when no partition is missing."""
        return {partition: (each, self._heard[partition][1].as_of) for partition, each in self.snapshots.items()}

    def offsets(self) -> list[tuple[str, int, int]]:
        """What no later report may fall below."""
        offsets = self._floor | {p: max(s.offset, self._floor.get(p, 0)) for p, s in self.snapshots.items()}
        return [(*partition, offset) for partition, offset in sorted(offsets.items())]

    def total(self) -> Summary:
        return self._sum.of({partition: each.summary for partition, each in self.snapshots.items()})

    def report(self, partitions: Sequence[Partition], now: int, problem: Problem | None = None) -> Report:
        """The all-time report, given the partitions that the monitor's topics have now."""
        expected = {*partitions, *self.snapshots, *self._floor}
        alive = {
            partition: progress
            for partition, (sent_at, progress) in self._heard.items()
            if partition in expected and now - sent_at <= self._kafka.stale_after
        }
        covered = [
            progress
            for partition, progress in alive.items()
            if not progress.problem
            and partition in self.snapshots
            and self.snapshots[partition].offset >= max(progress.offset, self._floor.get(partition, 0))
        ]
        faults = list(filter(None, (self._mismatch, problem, *(each.problem for each in alive.values()))))
        snapshots = list(self.snapshots.values())
        rejected = dict(sum((Counter(snapshot.rejected) for snapshot in snapshots), Counter()))
        faults += lost_changes(
            self._origin.monitor,
            self._monitor,
            rejected,
            (each.changes.snapshot_again for each in snapshots if each.changes),
        )
        times_wrong = wrong_times([each.panes.partition_clock for each in snapshots])
        absent = [
            Problem("no_topic", f"Topic {topic} does not exist. Create it, or correct the monitor's topic.")
            for topic in self._monitor.topic
            if all(partition.topic != topic for partition in partitions)
        ]
        pauses = [Problem("registry_unavailable", why) for each in alive if (why := self._paused[each])]
        total = self.total()
        self._most_updates = max(self._most_updates, total.updates)
        whole = not absent and len(covered) == len(expected) and total.updates == self._most_updates
        times = [progress.as_of for progress in covered if progress.as_of is not None]
        as_of = min(times) if whole and len(times) == len(covered) else None
        status: ReportStatus = "ok"
        if faults:
            status = "broken"
        elif not whole:
            status = "partial"
        elif as_of is None or now - as_of > self._kafka.max_lag + self._kafka.publish_interval:
            status = "catching_up"
        report = reporting.report(
            self._origin.monitor,
            self._monitor,
            total,
            now,
            status,
            partitions=Partitions(len(covered), len(expected)),
            as_of=None if as_of is None else to_datetime(as_of),
            lag=sum(progress.lag for progress in alive.values()),
            rejected=rejected,
            filtered=sum(snapshot.filtered for snapshot in self.snapshots.values()),
            problems=list(dict.fromkeys(faults + absent + pauses + times_wrong))[:10],
        )
        return replace(report, updates=self._most_updates, generation=self._origin.generation)
