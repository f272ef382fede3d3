"""The shard agent's state: the shards of one monitor that this worker owns, and the steps that it takes on them."""

import asyncio
import logging
from collections.abc import AsyncIterator, Awaitable, Callable, Iterable, Sequence
from contextlib import suppress

from aiokafka.errors import KafkaError

from agents import clock
from agents.engine.counting.shard import MOST_WAITING
from agents.internals.requests import NO_ID
from agents.kafka.cluster import partitions_of
from agents.kafka.fetcher import Chunk, Fetched
from agents.kafka.schema_registry import wait_for_schemas
from agents.kafka.witness import witness_of
from agents.logs import sparingly
from agents.runtime.owned_shard import OwnedShard
from agents.runtime.rejecting import Rejections
from agents.runtime.run import Run
from agents.runtime.sources import Sources
from agents.runtime.state.allowance import Allowance
from agents.runtime.state.log_reader import HEARTBEAT
from agents.runtime.state.pieces import cut, subject_of
from agents.runtime.state.recovery import recover
from schemas.inputs.decoded import Decoded
from schemas.inputs.function import FunctionDecoder
from schemas.state import Change, Heartbeat, Partition

# If reports stay partial for so many milliseconds, a message may be lost, and every shard is published whole again.
_LONGEST_PARTIAL = 30_000
_REPUBLISHED_EVERY = 300_000

_BACKLOG_INTERVALS = 4  # that a checkpoint may be put off


class Shards:
    def __init__(self, run: Run, sources: Sources) -> None:
        self.run = run
        self.rejections = Rejections(run)
        self.heartbeat_at = clock.now()
        self._context = run.context
        self._name = run.origin.monitor
        self._sources = sources
        self._owned: dict[Partition, OwnedShard] = {}
        self._positions: dict[Partition, int] = {}  # those that are being read
        self._next_checkpoint = clock.next_tick(run.context.kafka.publish_interval)
        self._paused: str | None = None
        self._republish_at: int | None = None
        self._uncommitted: dict[Partition, int] = {}
        self._committing = asyncio.Lock()

    async def restore(self) -> None:
        self.run.resources.callback(self._owned.clear)
        self.run.resources.callback(self._context.status.shards.pop, self._name, None)
        await self._context.group.table.drop_earlier(self.run.origin, self._context.group.slots)
        await self.survey()
        self._sources.subscribe(self.run, self._positions)

    @property
    def _sound(self) -> list[OwnedShard]:
        return [each for each in self._owned.values() if not each.problem]

    async def survey(self) -> None:
        """Take up new partitions, and stop reading a topic that was replaced or a log that was cut short."""
        topics = await self._context.cluster.describe(self.run.monitor.topic)
        slots = self._context.group.slots
        ours = [each for each in partitions_of(topics) if self._context.topics.slot(each) in slots]
        if new := {each: topics[each.topic].id for each in ours if each not in self._owned}:
            taken = await recover(self.run, new)
            await self._store([each for each in taken.values() if each.stored.position < 0 and not each.problem])
            self._owned |= taken
            self._positions |= {partition: each.shard.offset for partition, each in taken.items()}
        for partition, owned in self._owned.items():
            await owned.check_topic(topics.get(partition.topic))
            if owned.problem:
                self._positions.pop(partition, None)

    async def count(
        self, fetched: Fetched, chunks: Iterable[Chunk], checkpoint_if_due: Callable[[], Awaitable[None]]
    ) -> None:
        """A checkpoint must not wait behind a backlog, or behind a registry that does not answer."""
        owned = self._owned[fetched.partition]
        shard = owned.shard
        if not owned.problem:
            await owned.check_fetch(fetched)
        for whole in chunks:
            if not owned.problem and (chunk := whole.since(shard.offset)):
                async for run, decoded in self._decode(owned, chunk, checkpoint_if_due):
                    self.rejections.add(fetched.partition, chunk.records[run], decoded)
                    offset = chunk.records[run.stop].offset if run.stop < len(chunk.records) else chunk.next_offset
                    shard.count(decoded, offset)
                    shard.leader_epoch = fetched.epoch_before(offset, shard.leader_epoch)
                    if shard.topic_id == NO_ID:
                        shard.witness = witness_of(chunk.records[run][-1])
                    await checkpoint_if_due()
                    if owned.problem:
                        break
        if owned.problem:
            self._positions.pop(fetched.partition, None)
        elif not fetched.out_of_range:
            owned.reach_end_of(fetched)

    async def _decode(
        self, owned: OwnedShard, chunk: Chunk, meanwhile: Callable[[], Awaitable[None]]
    ) -> AsyncIterator[tuple[slice, Decoded]]:
        """Decode in a thread. One record may take seconds, and the worker must keep its place in the group."""
        source = owned.shard.partition
        decoder = self._sources.decoders[source.topic][self._name]
        if isinstance(decoder, FunctionDecoder):
            yield await asyncio.to_thread(next, decoder.runs(chunk.records, source))
            return

        async def pause(why: str | None) -> None:
            self._paused = why and f"Reading is paused, and will go on by itself: {why}."
            if self._paused:
                sparingly((self._name, "registry"), logging.WARNING, f"monitor {self._name}: {self._paused}")
                await meanwhile()

        if (registry := self._context.status.config.registry) and self.run.monitor.format == "registry":
            await wait_for_schemas(registry, decoder, source.topic, chunk.records, pause)
        runs = decoder.runs(chunk.records, owned.shard.memory, chunk.known, source)
        run = slice(0)
        while run.stop < len(chunk.records):
            run, decoded = await asyncio.wrap_future(self._sources.threads[source.topic].submit(next, runs))
            yield run, decoded

    @property
    def checkpoint_is_due(self) -> bool:
        """In a backlog no report has values yet, and the longer keys wait, the fewer times each is projected."""
        kafka = self._context.kafka
        overdue = clock.now() - self._next_checkpoint
        if overdue >= 0 and any(each.is_in_backlog(kafka.max_lag) for each in self._sound):
            overdue -= _BACKLOG_INTERVALS * kafka.publish_interval
        return overdue >= 0 or sum(each.shard.waiting for each in self._sound) >= MOST_WAITING

    async def publish_changes(self) -> None:
        self._next_checkpoint = clock.next_tick(self._context.kafka.publish_interval)
        changed = [each for each in self._sound if each.shard.offset != each.published.offset]
        values = await asyncio.to_thread(lambda: [self._in_pieces(each, each.cut()) for each in changed])
        await self.run.until_may_publish()
        await asyncio.gather(*(each.publish_rows() for each in self._sound if each.row_log))
        await asyncio.gather(*map(self._publish_change, changed, values))
        size = sum(len(piece) for pieces in values for piece in pieces.values())
        for owned in self._owned.values():  # a successor reads past them all to find one shard's
            owned.allowance.changes += size / len(self._owned)

    def _in_pieces(self, owned: OwnedShard, change: Change) -> dict[str, bytes]:
        return cut(self._context.kafka, owned.stored.subject, change.mark.offset, change.to_bytes())

    async def _publish_change(self, owned: OwnedShard, pieces: dict[str, bytes]) -> None:
        position = await self._context.publish(self._context.topics.change_log(self._name), pieces)
        if owned.stored.note is None:
            await owned.stored.set_note(position)
        owned.published = owned.shard.mark
        owned.published_updates = owned.shard.updates
        self._uncommitted[owned.shard.partition] = owned.published.offset

    async def publish_heartbeat(self) -> None:
        self.heartbeat_at = clock.now()
        if progress := [each.progress() for each in self._owned.values()]:
            origin = self.run.origin
            heartbeat = Heartbeat(
                generation=origin.generation, sent_at=clock.now(), shards=progress, paused=self._paused
            )
            message = {subject_of(origin, HEARTBEAT): heartbeat.to_bytes()}
            await self._context.publish(self._context.topics.change_log(self._name), message)
        self._context.status.shards[self._name] = {each.shard.partition: each.figures() for each in self._sound}

    async def store_snapshots(self, is_last: bool) -> None:
        """Of those that have changed and are due. Large ones take turns, so that reports go on meanwhile."""
        if self._reports_stay_partial():
            return await self._store(self._sound)
        changed = [each for each in self._sound if each.stored.position != each.published.offset]
        if is_last:
            return await self._store(changed)
        until = clock.now() + self._context.kafka.publish_interval // 4
        for owned in sorted(changed, key=lambda each: -each.allowance.changes):
            if owned.allowance.is_due and clock.now() < until:
                await self._store([owned])

    async def tidy_rows(self) -> None:
        for owned in self._sound:
            if owned.row_log:
                await owned.row_log.tidy(owned.stored.position)

    def _reports_stay_partial(self) -> bool:
        reports = self._context.status.history.of(self._name).reports
        if not reports or reports[-1][1].status != "partial" or reports[-1][1].has_current_windows:
            self._republish_at = None
            return False
        self._republish_at = self._republish_at or clock.now() + _LONGEST_PARTIAL
        if clock.now() < self._republish_at:
            return False
        self._republish_at = clock.now() + _REPUBLISHED_EVERY
        return True

    async def _store(self, due: Sequence[OwnedShard]) -> None:
        """The table is last: until it has a snapshot, a successor would publish that again."""

        async def store(owned: OwnedShard, pieces: dict[str, bytes]) -> None:
            await self._context.publish(self._context.topics.snapshots(self._name), pieces)
            await owned.stored.store(pieces)
            owned.allowance = Allowance(sum(map(len, pieces.values())))

        values = await asyncio.to_thread(lambda: [self._in_pieces(each, each.shard.snapshot()) for each in due])
        await asyncio.gather(*map(store, due, values))

    async def commit(self) -> None:
        async with self._committing:
            offsets = self._uncommitted
            self._uncommitted = {}
            with suppress(KafkaError):
                if offsets:
                    await self._context.cluster.commit(self._context.topics.name(self._name), offsets)
