"""The shard agent's state: the shards of one monitor that this worker owns, and the steps that it takes on them."""

import asyncio
import logging
from collections.abc import Mapping, Sequence
from contextlib import nullcontext, suppress
from dataclasses import dataclass
from itertools import groupby, islice

from aiokafka.errors import KafkaError

from agents import clock
from agents.kafka.cluster import EARLIEST, REQUEST_TIMEOUT, TopicInfo, partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.kafka.metadata import NO_ID
from agents.logs import sparingly
from agents.pipeline.buckets import piece_names
from agents.pipeline.problems import changed_settings, way_out
from agents.pipeline.sealing import SHARES, take_sealed
from agents.pipeline.shard import Shard
from agents.runtime.context import Context
from agents.runtime.pace import Pace
from agents.runtime.rejecting import Rejections
from agents.runtime.run import Run
from agents.runtime.status import ShardFigures
from agents.runtime.table import MonitorTable, TableValue
from cc_core import DamagedError, MismatchError
from cc_core.summaries.tally import MAX_PENDING
from schemas.config.monitor import Monitor
from schemas.inputs.function import FunctionDecoder, decoder_for
from schemas.inputs.records import KafkaRecord
from schemas.inputs.updates import Decoded
from schemas.messages import Problem
from schemas.state import Checkpoint, Heartbeat, Origin, Partition, Progress, SealedShares

_REPUBLISH = 60_000  # compaction keeps the last write, which may be a deposed worker's


@dataclass
class _Owned:
    """A shard, and what its owner knows about it beside."""

    shard: Shard
    topic_id: bytes
    stored: TableValue
    problem: Problem | None = None
    end: int = 0
    as_of: int | None = None
    goal: tuple[int, int] | None = None  # an offset, and the time that reaching it will prove
    saved: tuple[int, int] = (-1, 0)  # the last checkpoint's offset and time
    saved_as_of: int | None = None
    updates: int = 0
    size: int = 0
    leader_epoch: int = -1  # the latest under which the log was seen to hold all that was counted

    def note_end(self, fetched: Fetched) -> None:
        self.end = fetched.stable_end
        latest = fetched.end, fetched.asked_at
        for offset, time in filter(None, (self.goal, latest)):
            if self.shard.offset >= offset:
                self.as_of, self.goal = time, None
        if self.goal is None and self.shard.offset < fetched.end:
            self.goal = latest

    def progress(self, partition: Partition) -> Progress:
        """Of its last checkpoint."""
        offset = self.shard.offset if self.problem else self.saved[0]
        if offset == self.shard.offset:
            self.saved_as_of = self.as_of
        return Progress(*partition, offset, max(self.end - offset, 0), self.saved_as_of, self.problem)


class Shards:
    def __init__(self, context: Context, monitor: Monitor, origin: Origin, slots: set[int], fetcher: Fetcher) -> None:
        self._context, self._monitor, self._origin, self._slots = context, monitor, origin, slots
        self._name, self._fetcher = origin.monitor, fetcher
        self._table = MonitorTable(context, origin)
        self._owned: dict[Partition, _Owned] = {}
        self._pending = 0  # updates that wait to be projected, over all shards
        self._paused: str | None = None
        self.decoders = {topic: decoder_for(monitor) for topic in monitor.topic}
        self.rejections = Rejections(context, origin.monitor)
        self.run = Run(context.status)
        self.checkpoint_due = self.leaving = False
        self._pace = Pace()
        self._uncommitted: dict[Partition, int] = {}
        self.committing: asyncio.Task[None] | None = None

    async def restore(self) -> None:
        await self._table.drop_earlier()
        await self.survey()

    def pause(self, why: str | None) -> None:
        self._paused = why and f"Reading is paused, and will go on by itself: {why}."
        if self._paused:
            sparingly((self._name, "registry"), logging.WARNING, f"monitor {self._name}: {self._paused}")

    async def admit(self, fetched: Fetched) -> bool:
        """Whether it follows on from its shard. If it cannot, the shard has a problem that says why."""
        owned = self._owned[fetched.partition]
        if owned.problem:
            return False
        if fetched.start != owned.shard.offset:
            raise RuntimeError(f"{fetched.partition} skipped from offset {owned.shard.offset} to {fetched.start}")
        if fetched.out_of_range:
            await self._out_of_range(fetched.partition)
        elif fetched.epochs and fetched.epochs[0][0] != owned.shard.leader_epoch:
            async with asyncio.timeout(2 * REQUEST_TIMEOUT):
                while not await self._check_log(fetched.partition):
                    await asyncio.sleep(0.2)
        return not owned.problem

    async def _check_log(self, partition: Partition) -> bool:
        """A new leader may have lost the log's end, and written other records there. False if it cannot say yet."""
        shard = self._owned[partition].shard
        try:
            whole = shard.leader_epoch < 0 or await self._context.cluster.still_has(
                partition, shard.offset, shard.leader_epoch
            )
        except KafkaError as error:
            if not error.retriable:
                raise
            return False
        if not whole:
            self._check_ids(await self._context.cluster.describe(self._monitor.topic))
            message = f"A change of leader cut {partition} short of offset {shard.offset}, up to which it was counted."
            self._break(partition, "log_truncated", message)
        return True

    async def decode(self, partition: Partition, records: Sequence[KafkaRecord]) -> Decoded:
        decoder = self.decoders[partition.topic]
        if isinstance(decoder, FunctionDecoder):  # it may be slow, and the worker must keep its place in the group
            return await asyncio.to_thread(decoder.decode, records)
        await asyncio.sleep(0)  # let heartbeats and scrapes through
        return decoder.decode(records, self._owned[partition].shard.repeats)

    async def count(self, fetched: Fetched, decoded: Decoded, next_offset: int) -> None:
        shard = self._owned[fetched.partition].shard
        shard.apply(decoded, next_offset)
        shard.leader_epoch = fetched.epoch_before(next_offset, shard.leader_epoch)
        self._pending += decoded.batch.updates
        if self._pending >= MAX_PENDING:
            fullest = max(self._owned.values(), key=lambda each: each.shard.pending)
            await asyncio.to_thread(
                fullest.shard.relieve, max(MAX_PENDING // 2 // len(self._owned), fullest.shard.pending // 2)
            )
            self._pending = sum(each.shard.pending for each in self._owned.values())

    def reach_end_of(self, fetched: Fetched) -> None:
        """Its last offsets may hold no record."""
        owned = self._owned[fetched.partition]
        if not owned.problem:
            owned.shard.offset = fetched.stop
            owned.shard.leader_epoch = fetched.epoch_before(fetched.stop, owned.shard.leader_epoch)
        owned.note_end(fetched)

    async def publish_sealed_panes(self, partition: Partition) -> None:
        shard = self._owned[partition].shard

        messages = take_sealed(shard, self._origin.generation, partition)
        if shard.panes and shard.panes.sealed:
            while some := await asyncio.to_thread(lambda: [(each, each.to_bytes()) for each in islice(messages, 32)]):
                for is_shares, run in groupby(some, lambda item: isinstance(item[0], SealedShares)):
                    key = self._key(partition) + SHARES * is_shares
                    await asyncio.gather(*(self._publish("panes", key, value) for _, value in run))

    async def save(self) -> dict[Partition, int]:
        """Store and then publish the shards that have changed. Returns their offsets."""
        now = clock.now()
        due = {
            partition: owned
            for partition, owned in self._owned.items()
            if not owned.problem and (owned.shard.offset != owned.saved[0] or now - owned.saved[1] > _REPUBLISH)
        }
        max_lag = self._context.kafka.max_lag
        behind = any(owned.as_of is None or now - owned.as_of > max_lag for owned in due.values())
        rested = self._pace.is_due() if behind else self._pace.is_due(max_lag // 2)
        if not (self.leaving or rested or any(owned.saved[0] < 0 for owned in due.values())):
            return {}
        checkpoints = await asyncio.to_thread(self._serialise, due)
        await asyncio.gather(*map(self._save, due, checkpoints))
        self._pending = 0
        for owned in due.values():
            owned.saved = owned.shard.offset, now
        return {partition: owned.shard.offset for partition, owned in due.items()}

    async def publish_heartbeat(self) -> None:
        progress = [owned.progress(partition) for partition, owned in self._owned.items()]
        if progress:
            heartbeat = Heartbeat(
                generation=self._origin.generation, sent_at=clock.now(), shards=progress, paused=self._paused
            )
            await self._publish("snapshots", f"{self._name}/heartbeat", heartbeat.to_bytes())
        self._context.status.shards[self._name] = {
            partition: ShardFigures(owned.updates, shard.lag, owned.size)
            for (partition, owned), shard in zip(self._owned.items(), progress, strict=True)
            if not owned.problem
        }

    def commit(self, offsets: dict[Partition, int]) -> None:
        """In the background, since nothing depends on it."""

        async def committing() -> None:
            with suppress(KafkaError):
                while self._uncommitted:
                    offsets, self._uncommitted = self._uncommitted, {}
                    await self._context.cluster.commit(self._context.topics.name(self._name), offsets)

        self._uncommitted |= offsets
        if not self.committing or self.committing.done():
            self.committing = asyncio.create_task(committing())

    def _serialise(self, due: Mapping[Partition, _Owned]) -> list[tuple[Checkpoint, bytes]]:
        generation = self._origin.generation
        with self._pace.working() if self._has_groups else nullcontext():
            made = [owned.shard.checkpoint(generation, p.topic, owned.topic_id, p.number) for p, owned in due.items()]
            return [(each, each.to_bytes()) for each in made]

    @property
    def _has_groups(self) -> bool:
        return any(owned.shard.has_groups for owned in self._owned.values())

    def _key(self, partition: Partition) -> str:
        return f"{self._name}/{partition.topic}/{partition.number}"

    async def _save(self, partition: Partition, made: tuple[Checkpoint, bytes]) -> None:
        (checkpoint, value), owned = made, self._owned[partition]
        stored, pieces, buckets = (
            owned.stored,
            owned.shard.pieces,
            checkpoint.groups.buckets if checkpoint.groups else None,
        )
        await stored.store(value, checkpoint.offset, buckets, pieces)
        if owned.saved[0] < 0:  # the last owner may have stored them, and published none
            pieces = {name: stored.piece(name) or b"" for bucket in buckets or () for name in piece_names(bucket)}
        await asyncio.gather(*(self._publish("snapshots", stored.prefix + n, data) for n, data in pieces.items()))
        await self._publish("snapshots", self._key(partition), value)
        await asyncio.gather(*(self._publish("snapshots", stored.prefix + n, None) for n in stored.stale_pieces))
        await stored.tidy()
        owned.updates, owned.size, owned.shard.pieces = checkpoint.updates, len(value), {}

    async def _publish(self, topic: str, key: str, value: bytes | None) -> None:
        await self._context.publish(topic, self._name, key, value)

    async def survey(self) -> None:
        """Take up new partitions, and stop reading a topic that was replaced or a log that was cut short."""
        topics = await self._context.cluster.describe(self._monitor.topic)
        for partition in partitions_of(topics):
            if partition not in self._owned and self._context.topics.slot(self._name, partition) in self._slots:
                self._take_up(partition, topics[partition.topic].id)
        self._check_ids(topics)
        for partition, owned in self._owned.items():
            epoch = topics[partition.topic].epochs.get(partition.number, -1) if partition.topic in topics else -1
            known = -1, owned.leader_epoch, owned.shard.leader_epoch
            if epoch not in known and not owned.problem and await self._check_log(partition):
                owned.leader_epoch = epoch

    def _check_ids(self, topics: dict[str, TopicInfo]) -> None:
        for partition, owned in self._owned.items():
            topic_id = topics[partition.topic].id if partition.topic in topics else NO_ID
            if NO_ID not in (topic_id, owned.topic_id) and topic_id != owned.topic_id:
                self._break(partition, "topic_recreated", f"Topic {partition.topic} was deleted and created again.")

    def _take_up(self, partition: Partition, topic_id: bytes) -> None:
        origin = self._origin
        starts = origin.starts.get(partition.topic, [])
        start = starts[partition.number] if partition.number < len(starts) else 0
        owned = _Owned(
            Shard(self._monitor, start), origin.topic_ids.get(partition.topic, topic_id), self._table.value(partition)
        )
        self._owned[partition] = owned
        owned.problem = changed_settings(origin, self._monitor)
        if owned.problem:
            sparingly((self._name, "settings"), logging.ERROR, f"monitor {self._name}: {owned.problem.message}")
            return
        try:
            stored = owned.stored.load()
            if stored is not None and (checkpoint := Checkpoint.from_bytes(stored)).generation == origin.generation:
                owned.shard, owned.topic_id = (
                    Shard.restore(self._monitor, checkpoint, owned.stored.piece),
                    checkpoint.topic_id,
                )
        except (DamagedError, MismatchError) as error:
            self._break(partition, "state_damaged", f"The stored shard of {partition} cannot be used: {error}.")
        else:
            self._fetcher.positions[partition] = owned.shard.offset

    async def _out_of_range(self, partition: Partition) -> None:
        await self.survey()
        offset = self._owned[partition].shard.offset
        first = (await self._context.cluster.offsets([partition], EARLIEST))[partition]
        if first > offset:
            message = f"Kafka deleted offsets {offset} to {first - 1} of {partition} before they were counted."
            self._break(partition, "records_expired", message)
        else:
            message = f"{partition} now ends before offset {offset}, up to which it was counted."
            self._break(partition, "log_truncated", message)

    def _break(self, partition: Partition, cause: str, message: str) -> None:
        """Exactness is lost. Leave the stored shard as it is, and say so until someone acts."""
        self._fetcher.positions.pop(partition, None)
        owned = self._owned[partition]
        if not owned.problem:
            owned.problem = Problem(cause, f"{message} {way_out(self._name, self._monitor)}")
            sparingly((self._name, cause), logging.ERROR, f"monitor {self._name}: {owned.problem.message}")
