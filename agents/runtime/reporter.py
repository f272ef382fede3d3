"""The estimation agent's state for one monitor, and the steps that it takes toward each report."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from typing import TypeVar

from msgspec.structs import replace

from agents import clock
from agents.kafka.cluster import partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.logs import log, sparingly
from agents.pipeline.alerting import Alerting
from agents.pipeline.global_sum import GlobalSum
from agents.pipeline.global_windows import GlobalWindows
from agents.pipeline.problems import changed_settings, way_out
from agents.runtime.context import Context
from agents.runtime.run import Run
from agents.runtime.table import MonitorTable
from cc_core import DamagedError
from schemas.config.monitor import Monitor
from schemas.inputs.records import KafkaRecord
from schemas.messages import Alert, Problem, Report, encode
from schemas.state import Checkpoint, ClosedWindows, Heartbeat, Origin, Partition, Reported, SealedPane, Stored

State = TypeVar("State", Reported, ClosedWindows)

Message = TypeVar("Message", bound=Stored)

_LEARNING_STEP = 60_000  # between the all-time values that a rule's baseline is made of


class Reporter:
    def __init__(self, context: Context, monitor: Monitor, origin: Origin, pane_fetcher: Fetcher) -> None:
        self._context, self._monitor, self._origin, self._name = context, monitor, origin, origin.monitor
        self._table = MonitorTable(context, origin)
        self._problem = changed_settings(origin, monitor)
        reported, closed = self._load(Reported), self._load(ClosedWindows)
        self.sum = GlobalSum(context.kafka, monitor, origin, reported)
        self._alerting = Alerting(self._name, monitor, "all", reported.rules, reported.usual_keys)
        self._learnt_at, self._saved = reported.learnt_at, b""
        self._windows = None
        if monitor.windowing and not self._problem:
            self._windows = GlobalWindows(context.kafka, self._name, monitor, closed)
        self._panes = Partition(context.topics.name("panes"), context.topics.slot(self._name))
        self._pane_fetcher = pane_fetcher
        pane_fetcher.positions[self._panes] = closed.position
        self.run = Run(context.status)
        self._partitions: list[Partition] = []
        self._tick = clock.next_tick(context.kafka.publish_interval)
        self._logged = ""

    def _load(self, kind: type[State]) -> State:
        data = self._table.load(str(kind.__struct_config__.tag))
        try:
            if data is not None and (state := kind.from_bytes(data)).generation == self._origin.generation:
                return state
        except DamagedError as error:
            message = f"The estimation agent's state cannot be used: {error}. {way_out(self._name, self._monitor)}"
            self._problem = Problem("state_damaged", message)
        return kind(generation=self._origin.generation)

    def close(self) -> None:
        self._context.status.reports.pop(self._name, None)
        self._context.status.windows.pop(self._name, None)
        if self._windows:
            self._windows.spool.close()

    def messages_in(self, fetched: Fetched) -> Iterator[Checkpoint | Heartbeat]:
        for record in fetched.records():
            is_heartbeat = (record.key or b"").partition(b"/")[2] == b"heartbeat"
            if message := self._open(Heartbeat, record) if is_heartbeat else self._open(Checkpoint, record):
                yield message

    def _open(self, kind: type[Message], record: KafkaRecord) -> Message | None:
        """None if it is another monitor's, or damaged: what it held then counts as missing."""
        if (record.key or b"").partition(b"/")[0] == self._name.encode() and record.value is not None:
            try:
                return kind.from_bytes(record.value)
            except DamagedError as error:
                message = f"monitor {self._name}: skipped the message at offset {record.offset}: {error}"
                sparingly((self._name, "damaged"), logging.ERROR, message)
        return None

    def is_due(self, fetched: Fetched) -> bool:
        """Only at the end of the snapshots: as soon as every owner has spoken, or else soon anyway."""
        interval = self._context.kafka.publish_interval
        complete = bool(self._partitions) and self.sum.heard_from_all(self._partitions, self._tick)
        overdue = fetched.asked_at >= self._tick + interval * 3 // 4
        due = fetched.stop >= fetched.end and (complete or overdue) and clock.now() - fetched.asked_at < 1000
        if due:
            self._tick = max(self._tick + interval, fetched.asked_at // interval * interval)
        return due

    async def sum_shards(self, now: int) -> Report:
        context = self._context
        self._partitions = partitions_of(await context.cluster.describe(self._monitor.topic))
        self.sum.take_reports(each for _, each in context.status.history.of(self._name).reports)
        return await asyncio.to_thread(self.sum.report, self._partitions, now, self._problem)

    async def close_windows(self, report: Report, now: int) -> Report:
        """Publish those that are complete, with their alerts. Returns the report with its late updates."""
        if windows := self._windows:
            if report.status in ("ok", "catching_up"):
                await self._read_panes(windows, now)
                while messages := await asyncio.to_thread(windows.close_some):
                    await self._publish(messages)
                    state = windows.state(self._pane_fetcher.positions[self._panes])
                    await self._store(ClosedWindows, state.to_bytes())
                    if clock.now() - now > self._context.kafka.publish_interval:
                        break  # a backlog of windows must not silence the all-time reports
                report = replace(report, late=windows.late(report.updates))
            if latest := windows.closing.latest:
                self._context.status.windows[self._name] = latest
        return report

    async def _read_panes(self, windows: GlobalWindows, now: int) -> None:
        async for fetched in self._pane_fetcher.to_end():
            for record in fetched.records():
                if (pane := self._open(SealedPane, record)) and pane.generation == self._origin.generation:
                    windows.spool.add(pane, record.offset)
        for partition in windows.observe(self.sum.shards(), now):
            message = (
                f"monitor {self._name}: panes of {partition} are gone from {self._panes}: their windows are partial"
            )
            sparingly((self._name, "panes"), logging.ERROR, message)

    async def check_rules(self, report: Report, now: int) -> None:
        """Those that watch all time."""
        learn = report.status == "ok" and now - self._learnt_at >= _LEARNING_STEP
        self._learnt_at = now if learn else self._learnt_at
        await self._publish(self._alerting.check(report, self.sum.total(), learn, now)[1])

    async def save(self) -> None:
        state = Reported(
            generation=self._origin.generation,
            offsets=self.sum.offsets(),
            rules=self._alerting.states,
            learnt_at=self._learnt_at,
            usual_keys=self._alerting.usual_keys.to_bytes(),
        ).to_bytes()
        if state != self._saved and not self._problem:
            await self._store(Reported, state)
            self._saved = state

    async def publish(self, report: Report, now: int) -> None:
        firing = self._alerting.firing()
        if self._windows:
            windows = self._windows.closing.alerting
            report, firing = replace(report, learnt=windows.learning), windows.firing() | firing
        report = replace(report, firing=firing)
        self.run.require_may_publish()
        self._context.status.reports[self._name] = now, report
        await self._publish([report])
        self._log(report)

    async def _store(self, kind: type[State], value: bytes) -> None:
        self.run.require_may_publish()
        await self._table.store(str(kind.__struct_config__.tag), value)

    async def _publish(self, messages: Sequence[Report | Alert]) -> None:
        context, sends = self._context, []
        for message in messages:
            self.run.require_may_publish()
            topic, key = ("alerts", message.id) if isinstance(message, Alert) else ("estimates", message.monitor)
            sends.append(await context.producer.send(context.topics.name(topic), encode(message), key.encode(), 0))
            if isinstance(message, Alert) and not message.historical:
                log.warning("alert %s is %s. %s", message.id, message.state, message.message)
        await asyncio.gather(*set(sends))

    def _log(self, report: Report) -> None:
        if report.status != self._logged:
            self._logged = report.status
            log.log(
                logging.ERROR if report.status == "broken" else logging.INFO,
                "monitor %s is %s: %d of %d partitions, %d updates. %s",
                *(self._name, report.status, report.partitions.covered, report.partitions.total, report.updates),
                " ".join(problem.message for problem in report.problems),
            )
