"""The estimation agent's state for one monitor, and the steps that it takes toward each report."""

import asyncio
import logging
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import TypeVar

from msgspec.structs import replace

from agents import clock
from agents.kafka.cluster import partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.logs import log, sparingly
from agents.pipeline.alerting import Alerting
from agents.pipeline.global_sum import GlobalSum
from agents.pipeline.global_windows import GlobalWindows
from agents.pipeline.group_totals import GroupTotals, StoredRules
from agents.pipeline.naming import with_group
from agents.pipeline.problems import changed_settings, way_out
from agents.pipeline.sealing import SHARES
from agents.pipeline.snapshot_groups import Piece
from agents.runtime.context import Context
from agents.runtime.group_reporter import GroupReporter
from agents.runtime.kept import Kept
from agents.runtime.pace import Pace
from agents.runtime.run import Run
from agents.runtime.status import GroupFigures
from agents.runtime.table import MonitorTable, piece_in
from cc_core import DamagedError
from schemas.config.monitor import Monitor
from schemas.inputs.records import KafkaRecord
from schemas.messages import Alert, Problem, Report, encode
from schemas.state import (
    Checkpoint,
    ClosedWindows,
    FollowedGroup,
    Heartbeat,
    Origin,
    Partition,
    Reported,
    SealedPane,
    SealedShares,
    Stored,
)

Message = TypeVar("Message", bound=Stored)

_LEARNING_STEP = 60_000  # between the all-time values that a rule's baseline is made of


class Reporter:
    def __init__(self, context: Context, monitor: Monitor, origin: Origin, pane_fetcher: Fetcher) -> None:
        self._context, self._monitor, self._origin, self._name = context, monitor, origin, origin.monitor
        self._kept = Kept(MonitorTable(context, origin), origin.generation)
        self._problem = changed_settings(origin, monitor)
        reported, (closed, followed), group_rules = self._load()
        self.sum = GlobalSum(context.kafka, monitor, origin, reported)
        self._alerting = Alerting(self._name, monitor, "all", reported.rules, reported.usual_keys)
        self._learnt_at = reported.learnt_at
        self._windows = None
        if monitor.windowing and not self._problem:
            self._windows = GlobalWindows(context.kafka, self._name, monitor, closed, followed)
        totals = GroupTotals(self._name, monitor, self._windows.groups if self._windows else None, group_rules)
        self.groups = GroupReporter(context.kafka, monitor, totals)
        self._storing, self._unstored = Pace(), False
        self._panes = Partition(context.topics.name("panes"), context.topics.slot(self._name))
        self._pane_fetcher = pane_fetcher
        pane_fetcher.positions[self._panes] = closed.position
        self.run = Run(context.status)
        self._partitions: list[Partition] = []
        self._tick = clock.next_tick(context.kafka.publish_interval)
        self._logged = ""

    def _load(self) -> tuple[Reported, tuple[ClosedWindows, dict[str, FollowedGroup]], StoredRules]:
        try:
            return self._kept.reported(), self._kept.windows(), self._kept.group_rules()
        except DamagedError as error:
            message = f"The estimation agent's state cannot be used: {error}. {way_out(self._name, self._monitor)}"
            self._problem, generation = Problem("state_damaged", message), self._origin.generation
            return Reported(generation=generation), (ClosedWindows(generation=generation), {}), {}

    def close(self) -> None:
        status = self._context.status
        for figures in (status.reports, status.windows, status.groups):
            figures.pop(self._name, None)
        if self._windows:
            self._windows.spool.close()

    def messages_in(self, fetched: Fetched) -> Iterator[Checkpoint | Heartbeat | Piece]:
        for record in fetched.records():
            key = (record.key or b"").decode(errors="replace")
            if key.count("/") > 2:
                if place := piece_in(key, self._origin):
                    yield Piece(*place, record.value)
            elif (
                message := self._open(Heartbeat, record)
                if key.endswith("/heartbeat")
                else self._open(Checkpoint, record)
            ):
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
                    self._unstored = True
                    await self._store_windows(windows, any(isinstance(each, Alert) for each in messages))
                    if clock.now() - now > self._context.kafka.publish_interval:
                        break  # a backlog of windows must not silence the all-time reports
                await self._store_windows(windows, False)
                report = replace(report, late=windows.late(report.updates))
            if latest := windows.closing.latest:
                self._context.status.windows[self._name] = latest
        return report

    async def _store_windows(self, windows: GlobalWindows, at_once: bool) -> None:
        """With groups that is costly, and may wait: a successor would only repeat some reports."""

        def serialise() -> tuple[ClosedWindows, dict[str, bytes]]:
            with self._storing.working() if windows.groups.followed else nullcontext():
                return self._kept.windows_to_store(windows, self._pane_fetcher.positions[self._panes])

        if self._unstored and (at_once or self._storing.is_due()):
            state = await asyncio.to_thread(serialise)
            self.run.require_may_publish()
            await self._kept.store_windows(*state)
            self._unstored = False

    async def _read_panes(self, windows: GlobalWindows, now: int) -> None:
        generation = self._origin.generation
        async for fetched in self._pane_fetcher.to_end():
            for record in fetched.records():
                if (record.key or b"").endswith(SHARES.encode()):
                    if (shares := self._open(SealedShares, record)) and shares.generation == generation:
                        windows.spool.add_shares(shares, record.offset)
                elif (pane := self._open(SealedPane, record)) and pane.generation == generation:
                    windows.spool.add(pane, record.offset)
        await asyncio.to_thread(self.groups.snapshots.follow, self.sum.snapshots)
        windows.spool.open_groups = self.groups.snapshots.open_panes()
        for partition in windows.observe(self.sum.shards(), now):
            message = (
                f"monitor {self._name}: panes of {partition} are gone from {self._panes}: their windows are partial"
            )
            sparingly((self._name, "panes"), logging.ERROR, message)

    async def check_rules(self, report: Report, now: int) -> None:
        """Those that watch all time. The groups are summed for theirs."""
        learn = report.status == "ok" and now - self._learnt_at >= _LEARNING_STEP
        self._learnt_at = now if learn else self._learnt_at
        alerts = self._alerting.check(report, self.sum.total(), learn, now)[1]
        if self._monitor.grouped:
            alerts += await asyncio.to_thread(self.groups.sum, report, self.sum.snapshots, learn, now)
        await self._publish(alerts)

    async def save(self, now: int) -> None:
        state = Reported(
            generation=self._origin.generation,
            offsets=self.sum.offsets(),
            rules=self._alerting.states,
            learnt_at=self._learnt_at,
            usual_keys=self._alerting.usual_keys.to_bytes(),
        )
        if not self._problem:
            self.run.require_may_publish()
            await self._kept.store_reported(state)
            await self._kept.store_group_rules(self.groups.totals.state(), now)

    async def publish(self, report: Report, now: int) -> None:
        firing, windows, status = self._alerting.firing(), self._windows, self._context.status
        if windows:
            report, firing = (
                replace(report, learnt=windows.closing.alerting.learning),
                windows.groups.firing(None) | firing,
            )
        report = replace(report, firing=firing, problems=report.problems + self.groups.problems)
        of_groups = self.groups.to_publish()
        self.run.require_may_publish()
        status.reports[self._name] = now, report
        if self.groups.reports or self._monitor.group_by:
            latest = [each.latest for each in windows.groups.followed.values() if each.latest] if windows else []
            status.groups[self._name] = GroupFigures(list(self.groups.reports.values()), latest, self.groups.left_out)
        await self._publish([*of_groups, report])
        self._log(report)

    async def _publish(self, messages: Sequence[Report | Alert]) -> None:
        context, sends = self._context, []
        for message in messages:
            self.run.require_may_publish()
            topic, key = "estimates", with_group(message.monitor, message.group)
            if isinstance(message, Alert):
                topic, key = "alerts", message.id
            sends.append(await context.producer.send(context.topics.name(topic), encode(message), key.encode(), 0))
            if isinstance(message, Alert) and not (message.historical or message.covered):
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
