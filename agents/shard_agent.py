"""The shard agent: counts one monitor's records into a shard for each partition, and checkpoints the shards."""

import asyncio
from contextlib import closing
from dataclasses import dataclass

from agents import clock
from agents.kafka.cluster import connect
from agents.kafka.fetcher import Fetched, Fetcher
from agents.kafka.schema_registry import wait_for_schemas
from agents.runtime.context import Context
from agents.runtime.group import Stream
from agents.runtime.shards import Shards
from schemas.config.monitor import Monitor
from schemas.inputs.records import RecordDecoder
from schemas.state import Origin


@dataclass(frozen=True)
class RecordsFetched:
    """A whole fetch: Faust's own path for each record costs 100 times as much as counting it."""

    shards: Shards
    partitions: list[Fetched]


@dataclass(frozen=True)
class CheckpointDue:
    shards: Shards


async def shard_agent(events: Stream[RecordsFetched | CheckpointDue]) -> None:
    async for event in events:
        if event.shards.run.ended:
            continue
        async with event.shards.run.turn():
            match event:
                case RecordsFetched(shards, partitions):
                    for fetched in partitions:
                        if not await shards.admit(fetched):
                            continue
                        for records, next_offset in fetched.chunks():
                            decoded = await shards.decode(fetched.partition, records)
                            await shards.rejections.add(fetched.partition, records, decoded.rejected)
                            await shards.count(fetched, decoded, next_offset)
                            await shards.publish_sealed_panes(fetched.partition)
                            if shards.checkpoint_due:  # it must not wait behind a backlog
                                await checkpoint(shards)
                        shards.reach_end_of(fetched)
                case CheckpointDue(shards) if shards.checkpoint_due:
                    await checkpoint(shards)


async def checkpoint(shards: Shards) -> None:
    """Make the shards durable, then visible. The order is what makes this safe.

    1. Publish the rejections. Sealed panes were acknowledged as they arose. So no checkpoint can outrun either.
    2. Check that each topic is still the one that was read, and still holds what was read.
    3. Write each shard with its offset, as one table value, and wait for Kafka. That offset is the
       only truth about progress: a crash before this replays, and a crash after it does not. Groups that
       have changed are written first, as pieces that the value names. They may put off this step and the next.
    4. Publish the same bytes as a snapshot. Then publish a heartbeat that vouches for the latest snapshots.
    5. Commit the offsets, only so that lag tools work. They are never read back.

    A deposed worker may still do all this. Its shards are older, but they are right.
    """
    if shards.run.may_publish:
        await shards.rejections.publish()
        await shards.survey()
        offsets = await shards.save()
        await shards.publish_heartbeat()
        shards.commit(offsets)
    shards.checkpoint_due = False


class ShardEvents:
    """Sends a monitor's shard agent its events, for one run."""

    def __init__(self, context: Context, monitor: Monitor, origin: Origin, slots: set[int]) -> None:
        self._context, self._monitor, self._origin, self._slots = context, monitor, origin, slots
        self._send = context.group.sender(shard_agent, origin.monitor)
        self._shards: Shards | None = None

    async def run(self) -> None:
        try:
            async with connect(self._context.kafka) as cluster:
                with closing(Fetcher(cluster, min_bytes=2**19)) as fetcher:
                    shards = Shards(self._context, self._monitor, self._origin, self._slots, fetcher)
                    await shards.restore()
                    self._shards = shards
                    async with asyncio.TaskGroup() as tasks:
                        tasks.create_task(shards.run.watch())
                        tasks.create_task(self._fetch(shards, fetcher))
                        tasks.create_task(self._tick(shards))
        finally:
            self._context.status.shards.pop(self._origin.monitor, None)

    async def finish(self) -> None:
        """A last checkpoint. Faust holds its channels shut during a rebalance, so this is no event."""
        if (shards := self._shards) and not shards.run.ended:
            async with shards.run.turn():
                shards.leaving = True
                await checkpoint(shards)
            if shards.committing:
                await shards.committing

    async def _fetch(self, shards: Shards, fetcher: Fetcher) -> None:
        registry = self._context.registry
        while True:
            if partitions := await fetcher.poll():
                for fetched in partitions:  # here, where a wait holds up no checkpoint
                    decoder = shards.decoders[fetched.partition.topic]
                    if registry and isinstance(decoder, RecordDecoder) and decoder.framed:
                        await wait_for_schemas(
                            registry, decoder, fetched.partition.topic, fetched.records(), shards.pause
                        )
                await self._send(RecordsFetched(shards, partitions))

    async def _tick(self, shards: Shards) -> None:
        while True:
            await asyncio.sleep((clock.next_tick(self._context.kafka.publish_interval) - clock.now()) / 1000)
            shards.checkpoint_due = True
            await self._send(CheckpointDue(shards))
