"""The shard agent: counts one monitor's records into a shard for each partition, and checkpoints the shards."""

import asyncio
from dataclasses import dataclass
from functools import partial

from agents import clock
from agents.runtime.consumer_group import Stream
from agents.runtime.run import Assigned, Run, Stopping
from agents.runtime.shards import Shards
from agents.runtime.sources import RecordsFetched, Sources


@dataclass(frozen=True)
class ShardsAssigned(Assigned):
    sources: Sources


@dataclass(frozen=True)
class Tick:
    """A checkpoint may be due."""


async def shard_agent(events: Stream[tuple[Run, object]]) -> None:
    async for run, event in events:
        if run.ended:
            continue
        async with run.turn():
            match event:
                case ShardsAssigned(sources):
                    shards = Shards(run, sources)
                    await shards.restore()
                    run.spawn(_keep_time(shards))
                case RecordsFetched(partitions):
                    for fetched, chunks in partitions:
                        await shards.count(fetched, chunks, partial(_checkpoint_if_due, shards))
                case Tick():
                    await _checkpoint_if_due(shards)
                case Stopping():
                    await checkpoint(shards, is_last=True)
                    await shards.commit()
                    run.stop()


async def checkpoint(shards: Shards, is_last: bool = False) -> None:
    """Make what the shards have gained durable, then visible. The order is what makes this safe.

    1. Publish the rejections, so that no change can outrun them.
    2. Check that each topic is still the one that was read, and still holds what was read.
    3. Publish each shard's change on the log, and wait for Kafka. The offset that it leads to is the only truth about
       progress: a crash before this reads the records again, and a crash after it does not. Any rows that it has
       changed go first.
    4. Publish a heartbeat that vouches for those changes.
    5. Seldom, store a shard whole in the table, so that no reader needs its earlier changes.
    6. Commit the offsets, only so that lag tools work. They are never read back.

    A deposed worker may still do all this. Its changes are right, and a reader follows one branch at a time.
    """
    await shards.run.until_may_publish()
    await shards.rejections.publish()
    await shards.survey()
    await shards.publish_changes()
    await shards.publish_heartbeat()
    await shards.store_snapshots(is_last)
    if not is_last:
        await shards.tidy_rows()
    shards.run.spawn(shards.commit())


async def _checkpoint_if_due(shards: Shards) -> None:
    if shards.checkpoint_is_due:
        await checkpoint(shards)


async def _keep_time(shards: Shards) -> None:
    """An agent that is too busy for a checkpoint is behind, and not missing, so its heartbeats go on."""
    run = shards.run
    interval = run.context.kafka.publish_interval
    while True:
        await asyncio.sleep((clock.next_tick(interval) - clock.now()) / 1000)
        if clock.now() - shards.heartbeat_at > 3 * interval // 2 and run.may_publish:
            await shards.publish_heartbeat()
        if run.has_room.is_set():
            await run.send(Tick())
