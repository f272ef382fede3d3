"""Reads committed records from given offsets, a whole response at a time.

aiokafka does the networking, decompression and record parsing. `cluster` says why its consumer is not used.
"""

import asyncio
import random
from collections import defaultdict, deque
from collections.abc import AsyncGenerator, Callable, Collection, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from typing import Any

from aiokafka.errors import KafkaError, OffsetOutOfRangeError, RequestTimedOutError, for_code

from agents import clock
from agents.internals.batches import RecordBatch, batches_in
from agents.internals.requests import FetchFromLeader
from agents.kafka.cluster import EARLIEST, LATEST, READ_COMMITTED, REQUEST_TIMEOUT, Cluster, by_topic, check
from schemas.inputs.records import KafkaRecord
from schemas.state import Partition

_PARTITION_BYTES = 2**20
_RESPONSE_BYTES = 4 * 2**20
_CHUNK_BYTES = 1_000_000  # of values: enough to spread the cost of each call, and few enough to stay in the cache
_CHUNK_RECORDS = 256, 4096  # the least and the most
_LONG_POLL = 900  # milliseconds
_WAIT = 200  # after a passing failure


@dataclass
class Chunk:
    """A run of records that every monitor on their partition is given."""

    records: list[KafkaRecord]
    next_offset: int
    known: dict[object, Any] = field(default_factory=dict)  # what one monitor has worked out of them, for the others

    def since(self, offset: int) -> "Chunk | None":
        if self.records[0].offset >= offset:
            return self
        later = [record for record in self.records if record.offset >= offset]
        return Chunk(later, self.next_offset) if later else None


@dataclass
class Fetched:
    """A partition's offsets from `start` up to `stop`. It may hold no record."""

    partition: Partition
    start: int
    stop: int
    stable_end: int  # records from here on wait for a transaction
    end: int
    asked_at: int  # every record written before this time lies before `end`
    out_of_range: bool = False
    has_gaps: bool = False  # compaction has removed some of its records
    batches: deque[RecordBatch] = field(default_factory=deque)
    epochs: list[tuple[int, int]] = field(default_factory=list)  # each leader epoch, with the first offset in it here
    size: int = 0  # bytes
    _records: list[KafkaRecord] = field(default_factory=list)

    def epoch_before(self, offset: int, otherwise: int) -> int:
        return next((epoch for epoch, first in reversed(self.epochs) if first < offset), otherwise)

    def _chunks(self) -> Iterator[Chunk]:
        records: list[KafkaRecord] = []
        while self.batches:
            records += self.batches.popleft().records()
            if records and records[0].offset < self.start:
                records = [record for record in records if record.offset >= self.start]
            size = len(records[0].value or b"") if records else 0
            count = min(max(_CHUNK_BYTES // (size + 1), _CHUNK_RECORDS[0]), _CHUNK_RECORDS[1])
            while len(records) > count * 3 // 2:
                yield Chunk(records[:count], records[count].offset)
                del records[:count]
        if records:
            yield Chunk(records, self.stop)

    def chunks(self, readers: int) -> list[Iterator[Chunk]]:
        """The records in runs of bounded length, for each of so many readers.

        A run is made when the first asks for it, and freed when the last is done, while it is still in the cache.
        """
        source = self._chunks()
        queues = [deque[Chunk]() for _ in range(readers)]

        def read(own: deque[Chunk]) -> Iterator[Chunk]:
            while True:
                if own:
                    yield own.popleft()
                elif chunk := next(source, None):
                    for queue in queues:
                        queue.append(chunk)
                else:
                    return

        return list(map(read, queues))

    def records(self) -> list[KafkaRecord]:
        """All at once. They are kept, since a batch can be read only once."""
        self._records += [record for chunk in self._chunks() for record in chunk.records]
        return self._records


def _unpack(fetched: Fetched, data: bytes, aborted: list[tuple[int, int]]) -> None:
    """Keep the batches of committed data, and move `stop` past markers and aborted ones too."""
    waiting = sorted(aborted, key=lambda transaction: -transaction[1])
    aborting = set()
    fetched.size = len(data)
    for whole in batches_in(data, fetched.partition):
        batch = whole.parsed
        fetched.has_gaps |= batch.base_offset > fetched.stop or whole.has_lost_records
        if not fetched.epochs or fetched.epochs[-1][0] != whole.leader_epoch:
            fetched.epochs.append((whole.leader_epoch, batch.base_offset))
        while waiting and waiting[-1][1] < batch.next_offset:
            aborting.add(waiting.pop()[0])
        if batch.is_control_batch:
            if whole.is_abort_marker:
                aborting.discard(batch.producer_id)
        elif not (batch.is_transactional and batch.producer_id in aborting):
            fetched.batches.append(whole)
        fetched.stop = max(fetched.stop, batch.next_offset)


async def first_records(cluster: Cluster, partition: Partition, offset: int) -> list[KafkaRecord]:
    """Return the first few records that are left from an offset on."""
    with closing(Fetcher(cluster, min_bytes=0, most_bytes=1)) as fetcher:
        fetcher.positions[partition] = offset
        async for fetched in fetcher.to_end():
            if records := fetched.records():
                return records
    return []


class Fetcher:
    """Follows the partitions in `positions`, which its owner may add to and remove from.

    A broker holds a request for up to `wait()` milliseconds, for `min_bytes` to gather. With 0 it answers at once.
    An answer has at least one batch, and otherwise up to `most_bytes`.
    """

    def __init__(
        self,
        cluster: Cluster,
        min_bytes: int = 1,
        wait: Callable[[], int] = lambda: _LONG_POLL,
        most_bytes: int = _RESPONSE_BYTES,
    ) -> None:
        self.positions: dict[Partition, int] = {}
        self._cluster = cluster
        self._min_bytes = min_bytes
        self._most_bytes = most_bytes
        self._wait = wait
        self._leaders: dict[Partition, int] = {}
        self._confirmed: dict[Partition, int] = {}  # the leaders that know where their partitions end
        self._behind: set[Partition] = set()  # more records are there already, so there is nothing to wait for
        self._requests: dict[asyncio.Task[list[Fetched]], tuple[int, set[Partition]]] = {}

    async def poll(self) -> list[Fetched]:
        """What the next broker to answer has. Empty while a passing failure is waited out."""
        try:
            await self._ask()
            if self._requests:
                done, _ = await asyncio.wait(self._requests, timeout=1, return_when=asyncio.FIRST_COMPLETED)
                for request in filter(done.__contains__, list(self._requests)):  # the oldest, so that none starves
                    del self._requests[request]
                    return request.result()
                return []
        except KafkaError as error:
            if not error.retriable:
                raise
            self._leaders.clear()
            self._confirmed.clear()
        await asyncio.sleep(_WAIT / 1000)
        return []

    def close(self) -> None:
        for request in self._requests:
            if not request.cancel() and not request.cancelled():
                request.exception()

    async def _ask(self) -> None:
        busy = {leader for leader, _ in self._requests.values()}
        idle = [p for p in self.positions if all(p not in asked for _, asked in self._requests.values())]
        if any(self._leaders.get(partition, -1) < 0 for partition in idle):
            topics = await self._cluster.describe({partition.topic for partition in idle})
            self._leaders |= {Partition(t, n): node for t, info in topics.items() for n, node in info.leaders.items()}
        by_leader: dict[int, dict[Partition, int]] = defaultdict(dict)
        random.shuffle(idle)  # a response fills up in order, so none may always come last
        for partition in idle:
            leader = self._leaders.get(partition, -1)
            if leader >= 0 and leader not in busy and partition in self.positions:
                by_leader[leader][partition] = self.positions[partition]
        for leader, starts in by_leader.items():
            self._requests[asyncio.create_task(self._fetch(leader, starts))] = leader, set(starts)

    def _is_sound(self, partition: Partition, code: int) -> bool:
        """False after a passing failure, which may be a change of leader."""
        if code and for_code(code).retriable:
            self._leaders.pop(partition, None)
            self._confirmed.pop(partition, None)
            return False
        check(code, partition)
        return True

    async def _confirm(self, leader: int, partitions: Collection[Partition]) -> list[Partition]:
        """Those that are safe to fetch.

        A new leader's fetches can end before acknowledged records. Until they cannot, it refuses to list the end.
        """
        if unconfirmed := [partition for partition in partitions if self._confirmed.get(partition) != leader]:
            for partition, code, _ in await self._cluster.offsets_at(leader, unconfirmed, LATEST):
                if self._is_sound(partition, code):
                    self._confirmed[partition] = leader
        return [partition for partition in partitions if self._confirmed.get(partition) == leader]

    async def _fetch(self, leader: int, starts: dict[Partition, int]) -> list[Fetched]:
        confirmed = await self._confirm(leader, starts)
        if not confirmed:
            await asyncio.sleep(_WAIT / 1000)
            return []
        share = max(_PARTITION_BYTES, _RESPONSE_BYTES // len(starts))
        rows = by_topic((partition, (starts[partition], share)) for partition in confirmed)
        asked_at, results = clock.now(), []
        min_bytes = self._min_bytes if self._behind.isdisjoint(confirmed) else min(self._min_bytes, 1)
        request = FetchFromLeader(self._wait(), min_bytes, self._most_bytes, READ_COMMITTED, rows)
        for topic, answers in (await self._cluster.client.send(leader, request)).topics:
            for number, code, end, stable_end, *_, aborted, data in answers:
                partition = Partition(topic, number)
                fetched = Fetched(partition, starts[partition], starts[partition], stable_end, end, asked_at)
                if code == OffsetOutOfRangeError.errno:
                    fetched.out_of_range = True
                elif self._is_sound(partition, code):
                    _unpack(fetched, data or b"", aborted or [])
                else:
                    continue
                results.append(fetched)
        if len(results) < len(starts):
            await asyncio.sleep(_WAIT / 1000)
        results = [fetched for fetched in results if self.positions.get(fetched.partition) == fetched.start]
        self._behind = self._behind - starts.keys() | {
            each.partition for each in results if each.stop < each.stable_end
        }
        self.positions.update((fetched.partition, fetched.stop) for fetched in results)
        return results

    async def poll_surviving(self) -> list[Fetched]:
        """`poll`, for ccount's own topics: where records have expired, go on from the first that is left."""
        results = await self.poll()
        if expired := [fetched.partition for fetched in results if fetched.out_of_range]:
            self.positions |= await self._cluster.offsets(expired, EARLIEST)
        return [fetched for fetched in results if not fetched.out_of_range]

    async def to_end(self) -> AsyncGenerator[Fetched, None]:
        """`poll_surviving`, up to where each partition ends when it is first asked."""
        ends: dict[Partition, int] = {}
        unfinished = set(self.positions)  # positions run ahead of what has been yielded
        answered_at = clock.now()
        while unfinished:
            if clock.now() - answered_at > 3000 * REQUEST_TIMEOUT:
                raise RequestTimedOutError(", ".join(map(str, self.positions)))
            for fetched in await self.poll_surviving():
                if fetched.stop >= ends.setdefault(fetched.partition, fetched.stable_end):
                    unfinished.discard(fetched.partition)
                yield fetched
                answered_at = clock.now()
