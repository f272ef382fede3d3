"""The estimation agent for one monitor: follows its snapshots, and publishes its reports."""

import asyncio
import logging
from contextlib import closing
from functools import partial

from agents import clock
from agents.cluster import Partition, connect, partitions_of
from agents.context import Context, Inbox
from agents.estimation import Estimation
from agents.fetcher import Fetched, Fetcher
from agents.logs import log, sparingly
from cc_core import DamagedError
from schemas.messages import Report, encode
from schemas.monitor import Monitor
from schemas.records import Record
from schemas.state import Checkpoint, Heartbeat, Origin


class Estimator:
    def __init__(self, context: Context, monitor: Monitor, origin: Origin) -> None:
        self._context, self._monitor, self._name = context, monitor, origin.monitor
        self._estimation = Estimation(context.kafka, monitor, origin)
        self._inbox = Inbox(self._accept)
        self._partitions: list[Partition] = []
        self._tick = clock.next_tick(context.kafka.publish_interval)
        self._status = ""

    async def run(self) -> None:
        context = self._context
        try:
            async with connect(context.kafka) as cluster, asyncio.TaskGroup() as tasks:
                tasks.create_task(self._inbox.watch())
                with closing(Fetcher(cluster)) as fetcher:
                    fetcher.positions[Partition(context.topics.name("snapshots"), context.topics.slot(self._name))] = 0
                    while True:
                        if results := await fetcher.poll_surviving():
                            await context.group.to_estimation_agent(partial(self._inbox.deliver, results))
        finally:
            context.board.reports.pop(self._name, None)

    async def _accept(self, fetched: Fetched) -> None:
        for record in fetched.records():
            self._take(record)
        # Report only from the end of the snapshots: as soon as every owner has spoken, or else soon anyway.
        interval = self._context.kafka.publish_interval
        complete = bool(self._partitions) and self._estimation.heard_from_all(self._partitions, self._tick)
        overdue = fetched.asked_at >= self._tick + interval * 3 // 4
        if fetched.stop >= fetched.end and (complete or overdue) and clock.now() - fetched.asked_at < 5000:
            self._tick = max(self._tick + interval, fetched.asked_at // interval * interval)
            self._partitions = partitions_of(await self._context.cluster.describe(self._monitor.topic))
            await self._publish(await asyncio.to_thread(self._estimation.report, self._partitions, clock.now()))

    def _take(self, record: Record) -> None:
        monitor, _, rest = (record.key or b"").partition(b"/")
        if monitor != self._name.encode() or record.value is None:
            return
        try:
            if rest == b"heartbeat":
                self._estimation.take_heartbeat(Heartbeat.from_bytes(record.value))
            else:
                self._estimation.take_snapshot(Checkpoint.from_bytes(record.value))
        except DamagedError as error:  # its shard counts as missing until its owner publishes again
            message = f"monitor {self._name}: skipped the snapshot at offset {record.offset}: {error}"
            sparingly((self._name, "snapshot"), logging.ERROR, message)

    async def _publish(self, report: Report) -> None:
        context = self._context
        if not self._inbox.open:
            return
        context.board.reports[self._name] = clock.now(), report
        await context.producer.send_and_wait(context.topics.name("estimates"), encode(report), self._name.encode())
        if report.status != self._status:
            self._status = report.status
            log.log(
                logging.ERROR if report.status == "broken" else logging.INFO,
                "monitor %s is %s: %d of %d partitions, %d updates. %s",
                *(
                    self._name,
                    report.status,
                    report.partitions.covered,
                    report.partitions.total,
                    report.updates,
                ),
                " ".join(problem.message for problem in report.problems),
            )
