"""Connections to Kafka, and the single requests that ccount makes over them.

aiokafka's producer, admin client and consumer are used wherever they fit. Describing topics, listing
offsets, fetching and committing are done by hand for the monitors, because with those clients:

- naming a topic has the broker create it, so a misspelt or deleted source would turn into an empty one;
- metadata has no topic ids, so a topic that was deleted and created again would look the same;
- a fetch does not say when it was asked or where the log ended, and `as_of` rests on both;
- the consumer builds a second object for every record, which costs more than counting it.
"""

import asyncio
import random
from collections import defaultdict
from collections.abc import AsyncIterator, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Any, NamedTuple

from aiokafka import AIOKafkaClient, AIOKafkaConsumer, AIOKafkaProducer, TopicPartition
from aiokafka.admin import AIOKafkaAdminClient
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    KafkaConnectionError,
    KafkaError,
    LeaderNotAvailableError,
    TopicAuthorizationFailedError,
    UnknownTopicOrPartitionError,
    for_code,
)

from agents.internals.requests import (
    NO_ID,
    CoordinationType,
    DescribeTopics,
    OffsetCommitRequest,
    OffsetFetchRequest,
    OffsetForLeaderEpoch,
    OffsetRequest,
    create_conn,
)
from agents.kafka.security import explain, security_options
from schemas.config.worker import Kafka
from schemas.errors import UserError
from schemas.state import Partition

EARLIEST, LATEST = -2, -1
READ_COMMITTED = 1
REQUEST_TIMEOUT = 10  # seconds


class TopicInfo(NamedTuple):
    id: bytes  # NO_ID if the broker does not give one
    leaders: dict[int, int]  # by partition
    epochs: Mapping[int, int] = {}  # of those leaders, where the broker gives them


def partitions_of(topics: Mapping[str, TopicInfo]) -> list[Partition]:
    return [Partition(topic, number) for topic, info in topics.items() for number in sorted(info.leaders)]


def by_topic(rows: Iterable[tuple[Partition, tuple[Any, ...]]]) -> list[tuple[str, list[tuple[Any, ...]]]]:
    """Rows for each partition, nested as Kafka requests want them."""
    topics = defaultdict(list)
    for partition, row in rows:
        topics[partition.topic].append((partition.number, *row))
    return list(topics.items())


def check(code: int, subject: object) -> None:
    if code == TopicAuthorizationFailedError.errno:
        raise UserError(f"Kafka denies access to topic {subject}: `ccount check` lists the ACLs to grant")
    if code:
        raise for_code(code)(str(subject))


def batch_bytes(kafka: Kafka) -> int:
    """Room for several pieces, since a partition takes one batch in each round trip. Kafka limits whole batches."""
    return min(1_000_000, kafka.max_message_bytes // 2)


def client_options(kafka: Kafka) -> dict[str, Any]:
    """What every aiokafka client is opened with."""
    return {
        "bootstrap_servers": list(kafka.brokers),
        "client_id": kafka.app_id,
        "request_timeout_ms": REQUEST_TIMEOUT * 1000,
    } | security_options(kafka)


class Cluster:
    """One connection to each broker. A connection answers in order, so a reader needs its own Cluster."""

    def __init__(self, client: AIOKafkaClient) -> None:
        self.client = client
        self._answered: int | None = None

    async def ask_any(self, request: Any) -> Any:
        """Ask the broker that answered last, and each of the others if it fails."""
        brokers = self.client.cluster.brokers()
        for broker in sorted(brokers, key=lambda each: (each.nodeId != self._answered, random.random())):
            try:
                response = await self.client.send(broker.nodeId, request)
            except KafkaError as error:
                if not error.retriable:
                    raise
            else:
                self._answered = broker.nodeId
                return response
        addresses = ", ".join(sorted(f"{broker.host}:{broker.port}" for broker in brokers))
        raise KafkaConnectionError(f"no broker answers at the addresses that Kafka advertises: {addresses}")

    async def describe(self, topics: Iterable[str]) -> dict[str, TopicInfo]:
        """Those of the topics that exist."""
        found = {}
        for topic in (await self.ask_any(DescribeTopics(list(topics)))).to_object()["topics"]:
            if topic["error_code"] != UnknownTopicOrPartitionError.errno:
                check(topic["error_code"], topic["topic"])
                leaders = {row["partition"]: row["leader"] for row in topic["partitions"]}
                epochs = {row["partition"]: row.get("leader_epoch", -1) for row in topic["partitions"]}
                found[topic["topic"]] = TopicInfo(topic.get("topic_id", NO_ID), leaders, epochs)
        return found

    async def offsets(self, partitions: Iterable[Partition], when: int) -> dict[Partition, int]:
        """The first offset at or after a time in milliseconds, or EARLIEST or LATEST. −1 if there is none."""
        partitions = list(partitions)
        topics = await self.describe({partition.topic for partition in partitions})
        by_leader = defaultdict(list)
        for partition in partitions:
            leader = topics[partition.topic].leaders.get(partition.number, -1) if partition.topic in topics else -1
            if leader < 0:
                raise LeaderNotAvailableError(str(partition))
            by_leader[leader].append(partition)
        offsets = {}
        for leader, led in by_leader.items():
            for partition, code, offset in await self.offsets_at(leader, led, when):
                check(code, partition)
                offsets[partition] = offset
        return offsets

    async def offsets_at(self, leader: int, led: Iterable[Partition], when: int) -> list[tuple[Partition, int, int]]:
        """One broker's error code and offset for each partition."""
        request = OffsetRequest(-1, READ_COMMITTED, by_topic((partition, (when,)) for partition in led))
        topics = (await self.client.send(leader, request)).topics
        return [(Partition(topic, number), code, offset) for topic, rows in topics for number, code, _, offset in rows]

    async def still_has(self, partition: Partition, offset: int, epoch: int) -> bool:
        """Whether the log still reaches `offset` in this leader epoch (KIP-320). True if the broker cannot tell."""
        info = (await self.describe([partition.topic])).get(partition.topic)
        if info is None or (leader := info.leaders.get(partition.number, -1)) < 0:
            raise LeaderNotAvailableError(str(partition))
        try:
            answer = await self.client.send(leader, OffsetForLeaderEpoch(*partition, epoch))
        except (IncompatibleBrokerVersion, NotImplementedError):
            return True
        code, _, found_epoch, end = answer.topics[0][1][0]
        check(code, partition)
        if found_epoch < 0:  # it knows no such epoch: its log is an older one, or it has not yet taken the lead
            if not 0 <= info.epochs.get(partition.number, -1) < epoch:
                raise LeaderNotAvailableError(str(partition))
            return False
        return found_epoch == epoch and end >= offset

    async def committed(self, group: str, partitions: Iterable[Partition]) -> list[int]:
        """−1 where there is none."""
        coordinator = await self.client.coordinator_lookup(CoordinationType.GROUP, group)
        wanted = [(topic, [row[0] for row in rows]) for topic, rows in by_topic((each, ()) for each in partitions)]
        response = await self.client.send(coordinator, OffsetFetchRequest(group, wanted))
        return [row[1] for _, rows in response.topics for row in rows]

    async def commit(self, group: str, offsets: Mapping[Partition, int]) -> None:
        """Store offsets for a group that has no members."""
        coordinator = await self.client.coordinator_lookup(CoordinationType.GROUP, group)
        rows = by_topic((partition, (offset, "")) for partition, offset in offsets.items())
        response = await self.client.send(coordinator, OffsetCommitRequest(group, -1, "", -1, rows))
        for _, results in response.topics:
            for _, code in results:
                check(code, group)


async def _connection_error(kafka: Kafka, host: str, port: int) -> BaseException | None:
    """aiokafka only logs why it could not bootstrap, so try once more to find out."""
    try:
        connection = await create_conn(host, port, request_timeout_ms=3000, **security_options(kafka))
        try:
            await connection.send(DescribeTopics([]))
        finally:
            connection.close()
    except (OSError, KafkaError) as error:
        return error
    return None


@asynccontextmanager
async def connect(kafka: Kafka) -> AsyncIterator[Cluster]:
    client = AIOKafkaClient(**client_options(kafka))
    try:
        try:
            async with asyncio.timeout(REQUEST_TIMEOUT * len(kafka.brokers) + 1):
                await client.bootstrap()
        except (KafkaError, TimeoutError):
            raise UserError(explain(kafka, await _connection_error(kafka, *client.hosts[0][:2]))) from None
        yield Cluster(client)
    finally:
        await client.close()


@asynccontextmanager
async def administering(kafka: Kafka) -> AsyncIterator[AIOKafkaAdminClient]:
    admin = AIOKafkaAdminClient(**client_options(kafka))
    try:
        await admin.start()
        yield admin
    finally:
        await admin.close()


@asynccontextmanager
async def producing(kafka: Kafka, **options: Any) -> AsyncIterator[AIOKafkaProducer]:
    """A producer whose sends every in-sync replica acknowledges. It keeps each partition's order."""
    producer = AIOKafkaProducer(
        **client_options(kafka), acks="all", max_request_size=kafka.max_message_bytes, **options
    )
    try:
        await producer.start()
        yield producer
    finally:
        await _stop(producer)


@asynccontextmanager
async def consuming(kafka: Kafka, group: str, partition: TopicPartition) -> AsyncIterator[AIOKafkaConsumer]:
    """A consumer of one of ccount's own partitions, from the group's offset. It does not join the group."""
    options = {"enable_auto_commit": False, "auto_offset_reset": "earliest", "fetch_max_wait_ms": 200}
    consumer = AIOKafkaConsumer(**client_options(kafka), group_id=group, **options)
    try:
        await consumer.start()
        consumer.assign([partition])
        yield consumer
    finally:
        await _stop(consumer)


async def _stop(client: AIOKafkaProducer | AIOKafkaConsumer) -> None:
    stopping = asyncio.ensure_future(client.stop())
    await asyncio.wait([stopping], timeout=2)  # whatever mattered has been awaited
    stopping.cancel()
