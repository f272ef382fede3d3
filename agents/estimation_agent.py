"""The estimation agent: sums one monitor's shards, closes its windows, and publishes its reports and alerts."""

import asyncio
from contextlib import AsyncExitStack, closing
from dataclasses import dataclass

from agents import clock
from agents.kafka.cluster import connect
from agents.kafka.fetcher import Fetched, Fetcher
from agents.pipeline.snapshot_groups import Piece
from agents.runtime.context import Context
from agents.runtime.group import Stream
from agents.runtime.reporter import Reporter
from schemas.config.monitor import Monitor
from schemas.state import Checkpoint, Heartbeat, Origin, Partition


@dataclass(frozen=True)
class SnapshotsFetched:
    """A whole fetch of <app>.snapshots. Empty ones come too, several times a second."""

    reporter: Reporter
    fetched: Fetched


async def estimation_agent(events: Stream[SnapshotsFetched]) -> None:
    """Alerts go out before the state that remembers them, so a crash can repeat one and never lose one.

    The offsets are saved before the report that rests on them, so no successor reports less.
    """
    async for event in events:
        reporter = event.reporter
        if reporter.run.ended:
            continue
        async with reporter.run.turn():
            for message in reporter.messages_in(event.fetched):
                match message:
                    case Piece():
                        reporter.groups.snapshots.take_piece(message)
                    case Checkpoint():
                        reporter.sum.take_snapshot(message)
                    case Heartbeat():
                        reporter.sum.take_heartbeat(message)
            if reporter.is_due(event.fetched):
                now = clock.now()
                report = await reporter.sum_shards(now)
                report = await reporter.close_windows(report, now)
                await reporter.check_rules(report, now)
                await reporter.save(now)
                await reporter.publish(report, now)


class EstimationEvents:
    """Sends a monitor's estimation agent its events, for one run."""

    def __init__(self, context: Context, monitor: Monitor, origin: Origin) -> None:
        self._context, self._monitor, self._origin = context, monitor, origin

    async def run(self) -> None:
        context, name = self._context, self._origin.monitor
        send = context.group.sender(estimation_agent, name)
        await context.status.history.caught_up.wait()
        async with AsyncExitStack() as stack:
            cluster = await stack.enter_async_context(connect(context.kafka))
            snapshots = stack.enter_context(closing(Fetcher(cluster)))
            snapshots.positions[Partition(context.topics.name("snapshots"), context.topics.slot(name))] = 0
            if self._monitor.windowing:  # a connection answers in order, and this one must not wait
                cluster = await stack.enter_async_context(connect(context.kafka))
            panes = stack.enter_context(closing(Fetcher(cluster, min_bytes=0)))
            reporter = stack.enter_context(closing(Reporter(context, self._monitor, self._origin, panes)))
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(reporter.run.watch())
                while True:
                    for fetched in await snapshots.poll_surviving():
                        await send(SnapshotsFetched(reporter, fetched))

    async def finish(self) -> None:
        """Every report has saved what it rests on."""
