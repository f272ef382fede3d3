"""Fetches each source partition once for all the monitors on it.

Monitors that are near each other in a topic form a cohort, which has one connection and hands each fetch to them all.
One that keeps the others waiting is left to read alone. It joins a cohort again once it is idle and near.
"""

import asyncio
import time
from collections.abc import Iterator, Mapping
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from dataclasses import dataclass, field

from agents import clock
from agents.kafka.cluster import connect
from agents.kafka.fetcher import Chunk, Fetched, Fetcher
from agents.runtime.run import Run
from schemas.config.monitor import Monitor
from schemas.config.worker import Kafka
from schemas.inputs.function import decoders_for
from schemas.state import Partition

_NEAR = 100_000  # records, which take under a second to read again
_PATIENCE = 2.0  # seconds for which one monitor may keep another idle at a stretch
_REGAINED = 4  # seconds of that for each second in which it does not, so the others run a fifth of the time at worst
_GATHERING = 1.0  # seconds for which the first to start waits for the rest
_FETCH_BYTES = 2**21  # a broker waits for so many, since each fetch has a cost of its own
_SHORTEST_WAIT, _LONGEST_WAIT = 100, 1000  # milliseconds


@dataclass(frozen=True)
class RecordsFetched:
    """A whole fetch: Faust's own path for each record costs 100 times as much as counting it."""

    partitions: list[tuple[Fetched, Iterator[Chunk]]]


@dataclass(eq=False)
class _Member:
    run: Run
    positions: dict[Partition, int]  # the next offsets to hand it, in all its topics
    patience: float = _PATIENCE
    waited_at: float = field(default_factory=time.monotonic)

    def patience_now(self) -> float:
        return min(self.patience + _REGAINED * (time.monotonic() - self.waited_at), _PATIENCE)

    def wants(self, fetched: Fetched) -> bool:
        """It may be ahead of the fetch, and then only learns where the partition ends."""
        position = self.positions.get(fetched.partition, -1)
        return fetched.start == position or (fetched.start < position and not fetched.out_of_range)


@dataclass(eq=False)
class _Cohort:
    topic: str
    members: list[_Member]
    is_slow: bool = False  # it has kept others waiting, and has not been idle since
    task: asyncio.Task[None] | None = None

    def positions(self) -> dict[Partition, int]:
        found: dict[Partition, int] = {}
        for member in self.members:
            for partition, offset in member.positions.items():
                if partition.topic == self.topic:
                    found[partition] = min(offset, found.get(partition, offset))
        return found

    async def hand_out(self, fetches: list[Fetched]) -> None:
        events = {member: RecordsFetched([]) for member in self.members}
        for fetched in fetches:
            takers = [member for member in events if member.wants(fetched)]
            for member, chunks in zip(takers, fetched.chunks(len(takers)), strict=True):
                member.positions[fetched.partition] = max(fetched.stop, member.positions[fetched.partition])
                events[member].partitions.append((fetched, chunks))
        for member, event in events.items():
            if event.partitions:
                await member.run.send(event)

    def may_take(self, other: "_Cohort") -> bool:
        ours = self.positions()
        theirs = other.positions()
        apart = sum(abs(ours[each] - theirs[each]) for each in ours.keys() & theirs)
        return self.topic == other.topic and apart <= _NEAR and not self.is_slow


class Sources:
    def __init__(self, kafka: Kafka, monitors: Mapping[str, Monitor]) -> None:
        topics = {topic for monitor in monitors.values() for topic in monitor.topic}
        self.decoders = {
            topic: decoders_for({name: each for name, each in monitors.items() if topic in each.topic})
            for topic in topics
        }
        self.threads = {topic: ThreadPoolExecutor(1) for topic in topics}  # one, since a topic's decoders share state
        self._kafka = kafka
        self._cohorts: list[_Cohort] = []
        self._awaited = set(monitors)
        self._gathered = asyncio.Event()

    def subscribe(self, run: Run, positions: dict[Partition, int]) -> None:
        """Until the run ends. The agent may add partitions to `positions`, and remove them."""
        for topic in run.monitor.topic:
            member = _Member(run, positions)
            run.resources.callback(self._remove, member)
            if not self._join_another(cohort := _Cohort(topic, [member])):
                self._start(cohort)
        self._awaited.discard(run.origin.monitor)
        if not self._awaited:
            self._gathered.set()

    def _start(self, cohort: _Cohort) -> None:
        self._cohorts.append(cohort)
        cohort.task = asyncio.create_task(self._read(cohort))

    def _join_another(self, cohort: _Cohort) -> bool:
        near = next((each for each in self._cohorts if each is not cohort and each.may_take(cohort)), None)
        if near:
            near.members += cohort.members
        return near is not None

    def _remove(self, member: _Member) -> None:
        for cohort in [each for each in self._cohorts if member in each.members]:
            cohort.members.remove(member)
            if not cohort.members and cohort.task:
                self._cohorts.remove(cohort)
                cohort.task.cancel()

    def _wait(self) -> int:
        """So that one fetch ends shortly before each checkpoint, and a last short one brings it up to date."""
        until = clock.next_tick(self._kafka.publish_interval) - clock.now()
        return min(max(until - 3 * _SHORTEST_WAIT // 2, _SHORTEST_WAIT), _LONGEST_WAIT)

    async def _read(self, cohort: _Cohort) -> None:
        try:
            with suppress(TimeoutError):
                await asyncio.wait_for(self._gathered.wait(), _GATHERING)
            async with connect(self._kafka) as cluster:
                with closing(Fetcher(cluster, _FETCH_BYTES, self._wait)) as fetcher:
                    await self._keep_reading(cohort, fetcher)
        except Exception as error:
            if cohort in self._cohorts:
                self._cohorts.remove(cohort)
                for member in cohort.members:
                    member.run.fail(error)

    async def _keep_reading(self, cohort: _Cohort, fetcher: Fetcher) -> None:
        while True:
            await self._wait_for_room(cohort)
            fetcher.positions = cohort.positions()
            fetches = await fetcher.poll()
            if not any(member.run.waiting for member in cohort.members):
                cohort.is_slow = False
                if self._join_another(cohort):
                    return self._cohorts.remove(cohort)
            await cohort.hand_out(fetches)

    async def _wait_for_room(self, cohort: _Cohort) -> None:
        """Until every member can take another fetch. Those that outlast the others' patience go on by themselves."""
        while full := [each for each in cohort.members if not each.run.has_room.is_set()]:
            others_idle = len(full) < len(cohort.members)
            patience = {each: each.patience_now() for each in full}
            began = time.monotonic()
            waits = [asyncio.create_task(each.run.has_room.wait()) for each in full]
            try:
                timeout = min(patience.values()) if others_idle else _PATIENCE
                await asyncio.wait(waits, timeout=timeout, return_when=asyncio.FIRST_COMPLETED)
            finally:
                for wait in waits:
                    wait.cancel()
            for member in full if others_idle else ():
                member.waited_at = time.monotonic()
                member.patience = patience[member] - (member.waited_at - began)
            slow = [each for each in full if each.patience <= 0 and each in cohort.members]
            if others_idle and 0 < len(slow) < len(cohort.members):
                cohort.members = [each for each in cohort.members if each not in slow]
                self._start(_Cohort(cohort.topic, slow, is_slow=True))
