"""The record of how each monitor's state was begun, and of when it was muted, on <app>.monitors.

Workers may race to write it. Each writes under a key of its own, so compaction removes nothing,
and everyone takes the first record with the highest sequence number and state version.
"""

import asyncio
import secrets
from collections import defaultdict
from contextlib import closing, suppress
from typing import Any, Self

from aiokafka import AIOKafkaProducer
from aiokafka.errors import KafkaError
from msgspec.structs import replace

from agents.kafka.beginnings import find_start, have_message_keys
from agents.kafka.cluster import EARLIEST, LATEST, Cluster, partitions_of
from agents.kafka.fetcher import Fetched, Fetcher
from agents.kafka.topics import Topics
from cc_core import DamagedError
from schemas.config.monitor import MESSAGE_KEY, Monitor
from schemas.errors import UserError
from schemas.messages import Mute
from schemas.state import LAYOUT, Acceptance, Origin, Partition, StoredMute

_MUTE = b"/mute/"  # no monitor's name begins so
_ACCEPTANCE = _MUTE + b"accepted/"  # so that an earlier release passes over it


def _rank(origin: Origin) -> tuple[int, int, bool]:
    return origin.sequence, origin.state_version, not origin.awaits_keys


def _following(origin: Origin, **changes: Any) -> Origin:
    return replace(origin, sequence=origin.sequence + 1, generation=secrets.randbits(52), **changes)


class Origins:
    """Follows <app>.monitors."""

    def __init__(self, topics: Topics, cluster: Cluster) -> None:
        self.current: dict[str, Origin] = {}
        self.mutes: dict[str, list[Mute]] = defaultdict(list)
        self.acceptances: dict[str, list[Acceptance]] = defaultdict(list)
        self.read_at = 0  # the last time that Kafka answered
        self._partition = Partition(topics.name("monitors"), 0)
        self._topics, self._cluster = topics, cluster
        self._position = 0

    @classmethod
    async def of(cls, topics: Topics, cluster: Cluster) -> Self:
        """Return them as they are now. There are none if no worker has run."""
        origins = cls(topics, cluster)
        if await cluster.describe([topics.name("monitors")]):
            await origins.read()
        return origins

    async def read(self) -> None:
        """To the end of the topic."""
        with closing(Fetcher(self._cluster, min_bytes=0)) as fetcher:
            fetcher.positions[self._partition] = self._position
            async for fetched in fetcher.to_end():
                self._take_all(fetched)

    async def follow(self) -> None:
        """If Kafka stops answering, `read_at` tells of it."""
        with closing(Fetcher(self._cluster)) as fetcher:
            fetcher.positions[self._partition] = self._position
            while True:
                for fetched in await fetcher.poll_surviving():
                    self._take_all(fetched)

    def _take_all(self, fetched: Fetched) -> None:
        for record in fetched.records():
            if record.key and record.key.startswith(_MUTE):
                self._take_request(record.key, record.value or b"")
            else:
                self._take(record.value or b"", record.offset)
        self._position = fetched.stop
        self.read_at = fetched.asked_at

    def _take_request(self, key: bytes, data: bytes) -> None:
        with suppress(DamagedError):  # a page too many is the lesser harm
            if key.startswith(_ACCEPTANCE):
                acceptance = Acceptance.from_bytes(data)
                self.acceptances[acceptance.monitor].append(acceptance)
            else:
                stored = StoredMute.from_bytes(data)
                self.mutes[stored.monitor] = stored.mute.added_to(self.mutes[stored.monitor])

    async def request(self, producer: AIOKafkaProducer, request: StoredMute | Acceptance) -> None:
        """Tell the workers of a mute or an acceptance."""
        key = (_ACCEPTANCE if isinstance(request, Acceptance) else _MUTE) + secrets.token_hex(8).encode()
        await producer.send_and_wait(self._partition.topic, request.to_bytes(), key, 0)

    def _take(self, data: bytes, offset: int) -> None:
        try:
            origin = Origin.from_bytes(data)
        except DamagedError as error:
            raise UserError(
                f"{self._partition} at offset {offset}: {error}. "
                "Delete that topic, start the workers, and reset every monitor"
            ) from None
        known = self.current.get(origin.monitor)
        if known is None or _rank(origin) > _rank(known):
            self.current[origin.monitor] = origin

    def has_state(self, name: str) -> bool:
        return name in self.current and not self.current[name].is_erased

    async def was_lost(self, name: str, monitor: Monitor) -> bool:
        """For a monitor with no origin: whether it has run before, so that starting again could pass for the whole."""
        if name in self.current:  # it was erased on purpose
            return False
        snapshots = self._topics.snapshots(name)
        if snapshots in partitions_of(await self._cluster.describe([snapshots.topic])):
            with closing(Fetcher(self._cluster, min_bytes=0)) as fetcher:
                fetcher.positions[snapshots] = 0
                async for fetched in fetcher.to_end():
                    if any((record.key or b"").startswith(f"{name}/".encode()) for record in fetched.records()):
                        return True
        partitions = partitions_of(await self._cluster.describe(monitor.topic))
        with suppress(KafkaError):  # they are only a witness
            if partitions and max(await self._cluster.committed(self._topics.name(name), partitions), default=-1) > 0:
                return monitor.start != "earliest" or any((await self._cluster.offsets(partitions, EARLIEST)).values())
        return False

    async def begin(self, producer: AIOKafkaProducer, name: str, monitor: Monitor, lost: bool = False) -> None:
        """Start a monitor's next generation. Workers then drop all state of earlier ones."""
        topics = await self._cluster.describe(monitor.topic)
        offsets, beginning = await find_start(self._cluster, partitions_of(topics), monitor.start)
        has_keys = monitor.may_upsert and await have_message_keys(self._cluster, offsets)
        change_log = self._topics.change_log(name)
        existing = partitions_of(await self._cluster.describe([change_log.topic]))
        log_ends = await self._cluster.offsets({change_log}.intersection(existing), LATEST)
        known = self.current.get(name)
        origin = Origin(
            monitor=name,
            sequence=known.sequence + 1 if known else 1,
            generation=secrets.randbits(52),
            identity=monitor.identity() | ({"upsert": MESSAGE_KEY} if has_keys else {}),
            starts={t: [offsets[Partition(t, n)] for n in range(len(info.leaders))] for t, info in topics.items()},
            topic_ids={topic: info.id for topic, info in topics.items()},
            lost=lost,
            state_version=LAYOUT,
            log_position=log_ends.get(change_log, 0),
            beginning=beginning,
            awaits_keys=has_keys is None,
        )
        await self.write(producer, origin)

    async def settle(self, producer: AIOKafkaProducer, origin: Origin) -> None:
        """For one that `awaits_keys`: if its first records have come with message keys, begin again with upserts."""
        partitions = partitions_of(await self._cluster.describe(origin.identity["topic"]))
        has_keys = await have_message_keys(self._cluster, {each: origin.start_of(each).offset for each in partitions})
        if has_keys:
            origin = _following(origin, identity=origin.identity | {"upsert": MESSAGE_KEY})
        if has_keys is not None:
            await self.write(producer, replace(origin, awaits_keys=False))

    async def erase(self, producer: AIOKafkaProducer, name: str) -> None:
        """End a monitor's last generation, and delete all that it has on the topics that never expire."""
        await self.write(producer, _following(self.current[name], identity={}, awaits_keys=False, is_erased=True))
        topics = self._topics.changelog, self._topics.name("snapshots"), self._topics.name("rows")
        held: dict[tuple[Partition, bytes], bool] = {}  # whether each key has a value
        with closing(Fetcher(self._cluster, min_bytes=0)) as fetcher:
            fetcher.positions = dict.fromkeys(partitions_of(await self._cluster.describe(topics)), 0)
            async for fetched in fetcher.to_end():
                for record in fetched.records():
                    if record.key and record.key.startswith(f"{name}/".encode()):
                        held[fetched.partition, record.key] = record.value is not None
        sent = [await producer.send(at.topic, None, key, at.number) for (at, key), is_held in held.items() if is_held]
        await asyncio.gather(*sent)

    async def write(self, producer: AIOKafkaProducer, origin: Origin) -> None:
        key = f"{origin.monitor}/{origin.generation}/{origin.log_position}".encode()
        await producer.send_and_wait(self._partition.topic, origin.to_bytes(), key, self._partition.number)
        await self.read()
