"""Moves released state to its present keys and table partitions, before the worker joins its group.

The order makes it safe to be cut short, and for several workers to do it at once, since all write the same values:

1. Read the old values, and then check that no other worker has finished meanwhile.
2. Write the new ones.
3. Note on <app>.monitors that this is done.
4. Replace the old values with one that an earlier release refuses by name.
"""

import asyncio
from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import closing

from aiokafka import AIOKafkaProducer
from msgspec.structs import replace

from agents.kafka.cluster import LATEST, Cluster
from agents.kafka.fetcher import Fetcher
from agents.kafka.origins import Origins
from agents.kafka.topics import Topics
from agents.logs import log
from agents.runtime.reporter import ESTIMATION, PUBLISHED
from agents.runtime.state.pieces import cut, subject_of, version_of
from agents.upgrade.conversion import Conversion
from cc_core import DamagedError
from schemas.inputs.records import KafkaRecord
from schemas.state import LAYOUT, Origin, Partition, Published


class Upgrade:
    def __init__(self, topics: Topics, cluster: Cluster, producer: AIOKafkaProducer, pulse: Callable[[], None]) -> None:
        """It calls `pulse` often, since it may take long."""
        self._topics = topics
        self._cluster = cluster
        self._producer = producer
        self._pulse = pulse

    async def run(self, origins: Origins, monitors: Iterable[str]) -> None:
        due = [name for name in monitors if origins.current[name].state_version < LAYOUT]
        if not due:
            return
        table: dict[str, bytes] = {}
        slots = {Partition(self._topics.changelog, slot): 0 for slot in range(self._topics.kafka.state_partitions)}
        async for key, record in self._read(slots, due):
            table.pop(key, None)
            if record.value is not None and not version_of(key):
                table[key] = record.value
        await origins.read()
        for origin in (origins.current[name] for name in due):
            if origin.state_version < LAYOUT:
                log.info("monitor %s: upgrading its state to format version %d", origin.monitor, LAYOUT)
                position = await self._move(origin, Conversion(origin, table))
                await origins.write(self._producer, replace(origin, state_version=LAYOUT, log_position=position))
                await self._retire(origin, table)

    async def _read(
        self, positions: dict[Partition, int], monitors: Iterable[str]
    ) -> AsyncIterator[tuple[str, KafkaRecord]]:
        prefixes = tuple(f"{name}/".encode() for name in monitors)
        with closing(Fetcher(self._cluster, min_bytes=0)) as fetcher:
            fetcher.positions = positions
            async for fetched in fetcher.to_end():
                self._pulse()
                for record in fetched.records():
                    if record.key and record.key.startswith(prefixes):
                        yield record.key.decode(errors="replace"), record

    async def _move(self, origin: Origin, old: Conversion) -> int:
        """Returns where the change log begins. A damaged value is moved as it is, so that its owner tells of it."""
        kafka = self._topics.kafka
        change_log = self._topics.change_log(origin.monitor)
        position = (await self._cluster.offsets([change_log], LATEST))[change_log]
        for partition in old.partitions:
            self._pulse()
            try:
                if (snapshot := await asyncio.to_thread(old.snapshot, partition)) is None:
                    continue
                pieces = cut(kafka, subject_of(origin, partition), snapshot.mark.offset, snapshot.to_bytes())
                await self._send(pieces, self._topics.snapshots(origin.monitor))
            except DamagedError:
                pieces = cut(
                    kafka, subject_of(origin, partition), 0, old.raw(f"{partition.topic}/{partition.number}") or b"?"
                )
            await self._send(pieces)
        try:
            async for key, record in self._read({change_log: old.panes_from()}, [origin.monitor]):
                old.take_sealed(key, record.value or b"")
            state, said = await asyncio.to_thread(old.estimation, position)
            await self._send(cut(kafka, subject_of(origin, ESTIMATION), 0, state.to_bytes()))
            await self._send({subject_of(origin, PUBLISHED): said.to_bytes()})
        except DamagedError:
            await self._send(cut(kafka, subject_of(origin, ESTIMATION), 0, old.raw("windows") or b"?"))
        return position

    async def _retire(self, origin: Origin, table: Mapping[str, bytes]) -> None:
        prefix = subject_of(origin, "")
        keys = [key for key in table if key.startswith(prefix) and key != prefix + PUBLISHED]
        refused = Published(generation=origin.generation).to_bytes()
        stubs = {key.partition(f"/g{origin.generation}/")[0]: refused for key in [*keys, f"{prefix}reported"]}
        await self._send(dict.fromkeys(keys) | stubs)

    async def _send(self, values: Mapping[str, bytes | None], to: Partition | None = None) -> None:
        """To the table, unless it says otherwise."""
        sent = []
        for key, value in values.items():
            topic, number = to or (self._topics.changelog, self._topics.slot_of_key(key))
            sent.append(await self._producer.send(topic, value, key.encode(), number))
        await asyncio.gather(*sent)
