"""What a worker lends to the agents of its monitors."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass

from aiokafka import AIOKafkaProducer

from agents.kafka.cluster import Cluster
from agents.kafka.topics import Topics
from agents.runtime.consumer_group import ConsumerGroup
from agents.runtime.status import WorkerStatus
from schemas.config.worker import Kafka
from schemas.state import Partition


@dataclass(frozen=True)
class Context:
    kafka: Kafka
    topics: Topics
    cluster: Cluster  # for short requests only
    producer: AIOKafkaProducer
    group: ConsumerGroup
    status: WorkerStatus

    @property
    def is_owner(self) -> bool:
        """For certain: it has not been frozen, or cut off from the group, for long enough to be replaced."""
        return not (self.status.was_frozen() or self.status.may_be_replaced_after(self.group.unconfirmed_for))

    async def publish(self, partition: Partition, values: Mapping[str, bytes | None]) -> int:
        """Once Kafka has them all, it returns the offset of the first."""
        topic, number = partition
        sent = [await self.producer.send(topic, value, key.encode(), number) for key, value in values.items()]
        return min((each.offset for each in await asyncio.gather(*sent)), default=0)
