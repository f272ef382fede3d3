"""The estimation agent's state for one monitor, and the steps that it takes toward each report."""

import asyncio
import logging
from collections.abc import Sequence
from contextlib import closing, suppress
from dataclasses import dataclass
from typing import TypeVar

from msgspec.structs import replace

from agents import clock
from agents.engine.estimation import Message
from agents.engine.problems import changed_settings, compacted_topic, damaged
from agents.engine.topic_driver import TopicDriver
from agents.kafka.cluster import connect, partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.logs import sparingly
from agents.runtime.outputs import Outputs
from agents.runtime.pace import Pace
from agents.runtime.run import Run
from agents.runtime.state.allowance import Allowance
from agents.runtime.state.log_reader import LogReader, SnapshotKeys, skipping_damage
from agents.runtime.state.pieces import cut, subject_of
from agents.runtime.state.table import StoredValue
from agents.upgrade import version_3
from cc_core import DamagedError
from schemas.messages import Alert, Report
from schemas.state import EstimationState, Heartbeat, Partition, Published

ESTIMATION, PUBLISHED = "estimation", "published"  # its subjects in the table

_STALE_FETCH = 1500  # milliseconds after it was asked for, when it no longer shows where the log ends

State = TypeVar("State", EstimationState, Published)


@dataclass(frozen=True)
class ChangesFetched:
    """A whole fetch of the change log. Empty ones come too."""

    fetched: Fetched


class Reporter:
    def __init__(self, run: Run) -> None:
        self._run = run
        self._context = run.context
        self._origin = run.origin
        self._name = run.origin.monitor
        self._table = run.context.group.table
        self._stored = StoredValue(self._table, subject_of(run.origin, ESTIMATION))
        self._faults = list(filter(None, [changed_settings(run.origin, run.monitor)]))
        self._changes = LogReader(run.origin, (subject_of(run.origin, "shard"),))
        self._snapshots = LogReader(run.origin, (subject_of(run.origin, "shard"),))
        self._snapshot_keys = SnapshotKeys(run.origin)
        self._outputs = Outputs(run)
        self._group_pace = Pace()
        self._group_status = ""  # of the monitor, when its groups were last summed
        self._has_paged = False  # since its state was stored
        self._partitions: list[Partition] = []
        self._tick = clock.next_tick(run.context.kafka.publish_interval)

    async def restore(self) -> None:
        context = self._context
        resources = self._run.resources
        await context.status.history.caught_up.wait()
        data = self._stored.load()
        with suppress(DamagedError):  # loading it tells of that
            if data and version_3.is_of_version_3(data):
                data = await version_3.upgraded(context.cluster, context.topics, self._name, self._run.monitor, data)
        self._driver = await asyncio.to_thread(self._load, data)
        resources.callback(self._close)
        fetchers = []
        for min_bytes in (1, 0):  # a connection answers in order, and the snapshots must not wait
            cluster = await resources.enter_async_context(connect(context.kafka))
            fetchers.append(resources.enter_context(closing(Fetcher(cluster, min_bytes, self._wait))))
        changes, self._snapshot_fetcher = fetchers
        changes.positions[context.topics.change_log(self._name)] = self._position
        self._snapshot_fetcher.positions[context.topics.snapshots(self._name)] = 0
        self._run.spawn(self._follow(changes))

    def _load(self, data: bytes | None) -> TopicDriver:
        origin = self._origin
        state = unused = EstimationState(generation=origin.generation, position=origin.log_position)
        said = Published(generation=origin.generation)
        try:
            state = self._decoded(data, state)
            said = self._decoded(self._table.read(subject_of(origin, PUBLISHED)), said)
        except DamagedError as error:
            self._faults.append(damaged(self._name, self._run.monitor, "The estimation agent's state", error))
        self._position = state.position
        self._allowance = Allowance(len(data or b""))
        self._said = said
        return TopicDriver(self._context.kafka, self._run.monitor, origin, unused if self._faults else state, said)

    def _decoded(self, data: bytes | None, otherwise: State) -> State:
        found = otherwise if data is None else otherwise.from_bytes(data)
        return found if found.generation == self._origin.generation else otherwise

    def _close(self) -> None:
        self._outputs.close()
        self._driver.close()

    def _wait(self) -> int:
        """Short enough to notice in time that an owner is late."""
        return min(self._context.kafka.publish_interval // 4, 500)

    async def _follow(self, changes: Fetcher) -> None:
        while True:
            await self._run.has_room.wait()
            for fetched in await changes.poll_surviving():
                await self._run.send(ChangesFetched(fetched))

    def take(self, fetched: Fetched) -> None:
        self._take(self._changes, fetched)
        self._position = fetched.stop
        self._allowance.changes += fetched.size

    def _take(self, reader: LogReader, fetched: Fetched) -> None:
        for offset, value, is_heartbeat in reader.values_in(fetched):
            with skipping_damage(self._origin, offset):
                if is_heartbeat:
                    self._driver.take_heartbeat(Heartbeat.from_bytes(value))
                elif not self._faults:
                    self._driver.take_change(value, offset, clock.now())

    def is_due(self, fetched: Fetched) -> bool:
        """Only at the end of the log: as soon as every owner has spoken, or else soon anyway."""
        interval = self._context.kafka.publish_interval
        complete = self._partitions and self._driver.coverage.heard_from_all(self._partitions, self._tick)
        overdue = fetched.asked_at >= self._tick + interval * 3 // 4
        is_current = fetched.stop >= fetched.end and clock.now() - fetched.asked_at < _STALE_FETCH
        if not (is_current and (complete or overdue)):
            return False
        self._tick = max(self._tick + interval, fetched.asked_at // interval * interval)
        return True

    async def sum_shards(self, heard_until: int) -> Report:
        """Owners are judged as of the time that the log was read up to, however long this agent has taken since."""
        async for fetched in self._snapshot_fetcher.to_end():
            self._take(self._snapshots, fetched)
            self._snapshot_keys.take(fetched, clock.now())
        self._partitions = partitions_of(await self._context.cluster.describe(self._run.monitor.topic))
        self._driver.estimation.mutes = self._context.status.mutes.get(self._name, [])
        self._driver.take_reports(self._context.status.history.of(self._name).reports)
        return await asyncio.to_thread(self._driver.sum_shards, self._partitions, heard_until, self._faults)

    async def close_windows(self, heading: Report) -> Report:
        """Publish those that are complete, with their alerts. A backlog must not silence the all-time reports."""
        now = clock.now()
        closing_windows = self._driver.close_windows(heading, now)
        while (messages := await asyncio.to_thread(next, closing_windows, None)) is not None:
            await self._send(messages)
            if clock.now() - now > self._context.kafka.publish_interval:
                break
        while self._driver.gaps:
            message = f"monitor {self._name}: changes of {self._driver.gaps.pop()} are gone, so windows are partial"
            sparingly((self._name, "panes"), logging.ERROR, message)
        return self._driver.with_windows(heading, now)

    def unless_compacted(self, heading: Report) -> Report:
        """Only all time is wrong then. Where Kafka does not tell a topic's settings, gaps in its offsets do."""
        monitor = self._run.monitor
        states = self._driver.estimation.totals.states
        is_compacted = {partition.topic: True for partition, state in states.items() if state.has_gaps}
        is_compacted |= {topic: each.is_on for topic, each in self._context.status.compaction.items()}
        problems = [compacted_topic(topic) for topic in monitor.topic if is_compacted.get(topic)]
        if monitor.upsert is not None or not problems:
            return heading
        if heading.status != "ok":
            return replace(heading, problems=heading.problems + problems)
        return replace(heading, status="broken", problems=problems + heading.problems)

    async def check_rules(self, heading: Report) -> None:
        """Those on all time. While groups are costly, their reports stay for some turns, with their own `as_of`."""
        estimation = self._driver.estimation
        acceptances = list(self._context.status.acceptances.get(self._name, []))

        def check() -> list[Alert]:
            alerts = estimation.accept(acceptances) if heading.has_current_windows else []
            alerts += estimation.check_monitor(heading, clock.now())
            if heading.status != self._group_status or self._group_pace.is_due(self._context.kafka.max_lag // 2):
                self._group_status = heading.status
                with self._group_pace.working():
                    alerts += estimation.check_groups(heading, clock.now())
            return alerts

        await self._send(await asyncio.to_thread(check))

    async def _send(self, messages: Sequence[Message]) -> None:
        await self._outputs.send(messages)
        self._has_paged |= any(isinstance(each, Alert) and not each.historical for each in messages)

    async def save(self, is_last: bool = False) -> None:
        """The windows and rules are stored seldom, since the log can bring them up to date. A page is not repeated."""
        if self._faults:
            return
        await self._run.until_may_publish()
        self._driver.prune(clock.now())
        if self._has_paged or is_last or self._allowance.is_due:
            position = self._changes.assembly.needed_from(self._position)
            data = await asyncio.to_thread(lambda: self._driver.stored(position).to_bytes())
            await self._run.until_may_publish()
            latest = max(clock.now(), self._stored.position + 1)
            await self._stored.store(cut(self._context.kafka, self._stored.subject, latest, data))
            self._allowance = Allowance(len(data))
            self._has_paged = False
        if (said := self._driver.published()) != self._said:
            await self._table.write({subject_of(self._origin, PUBLISHED): said.to_bytes()})
            self._said = said

    async def publish(self) -> None:
        estimation = self._driver.estimation
        latest = list(estimation.latest_windows.values()) if self._driver.has_latest_window else []
        await self._outputs.publish(estimation.all_time(), latest, estimation.left_out)
        stale = self._snapshot_keys.stale(clock.now())
        await self._context.publish(self._context.topics.snapshots(self._name), dict.fromkeys(stale))
