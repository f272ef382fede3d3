"""What a worker lends to the shard and estimation agents of its monitors."""

from dataclasses import dataclass

from aiokafka import AIOKafkaProducer

from agents.kafka.cluster import Cluster
from agents.kafka.topics import Topics
from agents.runtime.group import Group
from agents.runtime.status import WorkerStatus
from schemas.config.connections import Registry
from schemas.config.worker import Kafka


@dataclass(frozen=True)
class Context:
    kafka: Kafka
    registry: Registry | None
    topics: Topics
    cluster: Cluster  # for short requests only
    producer: AIOKafkaProducer
    group: Group
    status: WorkerStatus

    async def publish(self, suffix: str, monitor: str, key: str, value: bytes | None) -> None:
        """To the partition of one of ccount's own topics that the monitor's estimation agent reads."""
        await self.producer.send_and_wait(self.topics.name(suffix), value, key.encode(), self.topics.slot(monitor))
