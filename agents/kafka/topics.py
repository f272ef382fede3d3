"""The topics that ccount creates, and which of their partitions holds what."""

import asyncio
from collections.abc import Mapping
from dataclasses import dataclass
from zlib import crc32

from aiokafka.admin import NewTopic
from aiokafka.errors import KafkaError, TopicAlreadyExistsError, for_code

from agents.kafka.cluster import REQUEST_TIMEOUT, Cluster, administering
from schemas.config.worker import Kafka
from schemas.errors import UserError
from schemas.state import Partition

TABLE = "shards"

_WEEK = 7 * 86_400_000
# Only the latest value of each key matters, and all the rest is read on every takeover.
_LATEST_ONLY = {
    "cleanup.policy": "compact",
    "segment.bytes": 32 * 2**20,
    "segment.ms": 600_000,
    "min.cleanable.dirty.ratio": 0.1,
}


@dataclass(frozen=True)
class Topics:
    kafka: Kafka

    def name(self, suffix: str) -> str:
        return f"{self.kafka.app_id}.{suffix}"

    @property
    def changelog(self) -> str:
        return f"{self.kafka.app_id}-{TABLE}-changelog"  # as Faust names it

    def slot(self, monitor: str, source: Partition | None = None) -> int:
        """The table partition whose owner reads a source partition, or else sums the monitor's shards.

        Stored state is found by this mapping, so it can never change.
        """
        number = crc32(f"{monitor}/{source.topic}".encode()) + source.number if source else crc32(monitor.encode())
        return number % self.kafka.state_partitions

    def _wanted(self) -> dict[str, tuple[int, dict[str, object]]]:
        slots = self.kafka.state_partitions
        segment = {"segment.bytes": max(32 * 2**20, 2 * self.kafka.max_message_bytes)}
        kept_a_week = {"cleanup.policy": "delete", "retention.ms": _WEEK}
        return {
            self.changelog: (slots, _LATEST_ONLY | segment),
            self.name("snapshots"): (slots, _LATEST_ONLY | segment),
            self.name("monitors"): (1, {"cleanup.policy": "compact"}),
            self.name("estimates"): (1, kept_a_week),
            self.name("panes"): (slots, kept_a_week | {"segment.ms": _WEEK // 7}),
            self.name("alerts"): (1, kept_a_week | {"retention.ms": 13 * _WEEK}),
            self.name("rejected"): (1, kept_a_week),
        }

    async def create(self, cluster: Cluster) -> None:
        """Create those that are missing, and check that the table still has its partitions."""
        wanted = self._wanted()
        found = await cluster.describe(wanted)
        replicas = self.kafka.replication_factor or min(3, len(cluster.client.cluster.brokers()))
        limit = {"max.message.bytes": self.kafka.max_message_bytes}
        for name in wanted.keys() - found.keys():
            partitions, settings = wanted[name]
            await create_topic(self.kafka, name, partitions, replicas, settings | limit)
        for _ in range(10 * REQUEST_TIMEOUT):
            if len(found) == len(wanted):
                break
            await asyncio.sleep(0.1)
            found = await cluster.describe(wanted)
        else:
            raise KafkaError("the topics were created, but did not appear")
        await self.check(cluster)

    async def check(self, cluster: Cluster) -> None:
        for name, info in (
            await cluster.describe([self.changelog, self.name("snapshots"), self.name("panes")])
        ).items():
            if len(info.leaders) != self.kafka.state_partitions:
                raise UserError(
                    f"kafka.state_partitions is {self.kafka.state_partitions}, but topic {name} has "
                    f"{len(info.leaders)}. Set it back, or start afresh under another kafka.app_id"
                )


async def create_topic(kafka: Kafka, name: str, partitions: int, replicas: int, settings: Mapping[str, object]) -> None:
    """Unless it exists."""
    topic = NewTopic(name, partitions, replicas, topic_configs={key: str(value) for key, value in settings.items()})
    async with administering(kafka) as admin:
        _, code, *reason = (await admin.create_topics([topic], REQUEST_TIMEOUT * 900)).topic_errors[0]
    if code not in (0, TopicAlreadyExistsError.errno):
        raise UserError(f"cannot create topic {name}: {next(iter(reason), None) or for_code(code).message}")
