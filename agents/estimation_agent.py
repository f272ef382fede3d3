"""The estimation agent for one monitor: follows its snapshots and panes, and publishes its reports and alerts."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import AsyncExitStack, closing
from functools import partial
from typing import TypeVar

from msgspec.structs import replace

from agents import clock
from agents.kafka.cluster import connect, partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.logs import log, sparingly
from agents.pipeline.alerting import Alerting
from agents.pipeline.global_sum import GlobalSum
from agents.pipeline.global_windows import GlobalWindows
from agents.pipeline.problems import changed_settings, way_out
from agents.runtime.context import Context, Inbox
from agents.runtime.table import MonitorTable
from cc_core import DamagedError
from schemas.config.monitor import Monitor
from schemas.inputs.records import Record
from schemas.messages import Alert, Problem, Report, encode
from schemas.state import Checkpoint, ClosedWindows, Heartbeat, Origin, Partition, Reported, SealedPane

State = TypeVar("State", Reported, ClosedWindows)

_LEARNING_STEP = 60_000  # between the all-time values that a rule's baseline is made of


class Estimator:
    def __init__(self, context: Context, monitor: Monitor, origin: Origin) -> None:
        self._context, self._monitor, self._origin, self._name = context, monitor, origin, origin.monitor
        self._slot = context.topics.slot(self._name)
        self._table = MonitorTable(context, origin)
        self._problem = changed_settings(origin, monitor)
        reported, closed = self._load(Reported), self._load(ClosedWindows)
        self._estimation = GlobalSum(context.kafka, monitor, origin, reported)
        self._alerting = Alerting(self._name, monitor, "all", reported.rules)
        self._learnt_at, self._saved = reported.learnt_at, b""
        self._windows = None
        if monitor.windowing and not self._problem:
            self._windows = GlobalWindows(context.kafka, self._name, monitor, closed)
        self._panes = Partition(context.topics.name("panes"), self._slot)
        self._panes_start = closed.position
        self._inbox = Inbox(self._accept, context.status)
        self._partitions: list[Partition] = []
        self._tick = clock.next_tick(context.kafka.publish_interval)
        self._status = ""

    def _load(self, kind: type[State]) -> State:
        data = self._table.load(str(kind.__struct_config__.tag))
        try:
            if data is not None and (state := kind.from_bytes(data)).generation == self._origin.generation:
                return state
        except DamagedError as error:
            message = f"The estimation agent's state cannot be used: {error}. {way_out(self._name)}"
            self._problem = Problem("state_damaged", message)
        return kind(generation=self._origin.generation)

    async def run(self) -> None:
        context = self._context
        await context.status.history.caught_up.wait()
        async with AsyncExitStack() as stack:
            stack.callback(context.status.reports.pop, self._name, None)
            stack.callback(context.status.windows.pop, self._name, None)
            if self._windows:
                stack.callback(self._windows.spool.close)
                cluster = await stack.enter_async_context(connect(context.kafka))
                self._pane_fetcher = stack.enter_context(closing(Fetcher(cluster, min_bytes=0)))
                self._pane_fetcher.positions[self._panes] = self._panes_start
            fetcher = stack.enter_context(closing(Fetcher(await stack.enter_async_context(connect(context.kafka)))))
            fetcher.positions[Partition(context.topics.name("snapshots"), self._slot)] = 0
            async with asyncio.TaskGroup() as tasks:
                tasks.create_task(self._inbox.watch())
                while True:
                    if results := await fetcher.poll_surviving():
                        await context.group.to_estimation_agent(partial(self._inbox.deliver, results))

    async def _accept(self, fetched: Fetched) -> None:
        for record in fetched.records():
            self._take(record)
        # Report only from the end of the snapshots: as soon as every owner has spoken, or else soon anyway.
        interval = self._context.kafka.publish_interval
        complete = bool(self._partitions) and self._estimation.heard_from_all(self._partitions, self._tick)
        overdue = fetched.asked_at >= self._tick + interval * 3 // 4
        if fetched.stop >= fetched.end and (complete or overdue) and clock.now() - fetched.asked_at < 1000:
            self._tick = max(self._tick + interval, fetched.asked_at // interval * interval)
            await self._report()

    def _take(self, record: Record, is_pane: bool = False) -> None:
        monitor, _, rest = (record.key or b"").partition(b"/")
        if monitor != self._name.encode() or record.value is None:
            return
        try:
            if is_pane:
                if (
                    self._windows
                    and (pane := SealedPane.from_bytes(record.value)).generation == self._origin.generation
                ):
                    self._windows.spool.add(pane, record.offset)
            elif rest == b"heartbeat":
                self._estimation.take_heartbeat(Heartbeat.from_bytes(record.value))
            else:
                self._estimation.take_snapshot(Checkpoint.from_bytes(record.value))
        except DamagedError as error:  # what it held counts as missing
            message = f"monitor {self._name}: skipped the message at offset {record.offset}: {error}"
            sparingly((self._name, "damaged"), logging.ERROR, message)

    async def _report(self) -> None:
        """Alerts go out before the state that remembers them, so a crash can repeat one and never lose one.

        The offsets are stored before the report that rests on them, so no successor reports less.
        """
        context, now = self._context, clock.now()
        self._partitions = partitions_of(await context.cluster.describe(self._monitor.topic))
        self._estimation.take_reports(each for _, each in context.status.history.of(self._name).reports)
        report = await asyncio.to_thread(self._estimation.report, self._partitions, now, self._problem)
        if self._windows:
            if report.status in ("ok", "catching_up"):
                await self._close_windows(self._windows, now)
                report = replace(report, late=self._windows.late(report.updates))
            if latest := self._windows.closing.latest:
                context.status.windows[self._name] = latest
        learn = report.status == "ok" and now - self._learnt_at >= _LEARNING_STEP
        self._learnt_at = now if learn else self._learnt_at
        await self._publish(self._alerting.check(report, learn))
        state = Reported(
            generation=self._origin.generation,
            offsets=self._estimation.offsets(),
            rules=self._alerting.states,
            learnt_at=self._learnt_at,
        ).to_bytes()
        if state != self._saved and not self._problem:
            await self._store(Reported, state)
            self._saved = state
        firing = (self._windows.closing.alerting.firing if self._windows else {}) | self._alerting.firing
        report = replace(report, firing=firing)
        self._inbox.require_open()
        context.status.reports[self._name] = now, report
        await self._publish([report])
        self._log(report)

    async def _close_windows(self, windows: GlobalWindows, now: int) -> None:
        async for fetched in self._pane_fetcher.to_end():
            for record in fetched.records():
                self._take(record, is_pane=True)
        for partition in windows.observe(self._estimation.shards(), now):
            message = (
                f"monitor {self._name}: panes of {partition} are gone from {self._panes}: their windows are partial"
            )
            sparingly((self._name, "panes"), logging.ERROR, message)
        while messages := await asyncio.to_thread(windows.close_some):
            await self._publish(messages)
            await self._store(ClosedWindows, windows.state(self._pane_fetcher.positions[self._panes]).to_bytes())
            if clock.now() - now > self._context.kafka.publish_interval:
                break  # a backlog of windows must not silence the all-time reports

    async def _store(self, kind: type[State], value: bytes) -> None:
        self._inbox.require_open()
        await self._table.store(str(kind.__struct_config__.tag), value)

    async def _publish(self, messages: Sequence[Report | Alert]) -> None:
        context, sends = self._context, []
        for message in messages:
            self._inbox.require_open()
            topic, key = ("alerts", message.id) if isinstance(message, Alert) else ("estimates", message.monitor)
            sends.append(await context.producer.send(context.topics.name(topic), encode(message), key.encode()))
            if isinstance(message, Alert):
                log.warning("alert %s is %s. %s", message.id, message.state, message.message)
        await asyncio.gather(*set(sends))

    def _log(self, report: Report) -> None:
        if report.status != self._status:
            self._status = report.status
            log.log(
                logging.ERROR if report.status == "broken" else logging.INFO,
                "monitor %s is %s: %d of %d partitions, %d updates. %s",
                *(self._name, report.status, report.partitions.covered, report.partitions.total, report.updates),
                " ".join(problem.message for problem in report.problems),
            )
