"""The topics that ccount creates, and which of their partitions holds what."""

import asyncio
from collections.abc import Collection, Iterable, Mapping
from contextlib import suppress
from dataclasses import dataclass
from typing import NamedTuple, Self
from zlib import crc32

from aiokafka.admin import NewTopic
from aiokafka.errors import (
    IncompatibleBrokerVersion,
    InvalidConfigurationError,
    InvalidRequestError,
    KafkaConnectionError,
    KafkaError,
    PolicyViolationError,
    TopicAlreadyExistsError,
    TopicAuthorizationFailedError,
    for_code,
)

from agents.internals.requests import DescribeConfigsRequest
from agents.kafka.cluster import REQUEST_TIMEOUT, Cluster, administering, batch_bytes
from schemas.config.worker import Config, Kafka
from schemas.errors import UserError
from schemas.state import Partition

TABLE = "shards"

_TOPIC = 2  # the kind of resource
_DAY = 86_400_000
_WEEK = 7 * _DAY
_POLICY = "cleanup.policy"  # the one setting that is not optional
_TOMBSTONES = "delete.retention.ms"
# Only the latest value of each key matters, and all the rest is read on every takeover. So segments are as
# small as Confluent Cloud allows.
_SEGMENT_BYTES, _SEGMENT_MS = 52_428_800, 14_400_000
_REFUSED = PolicyViolationError.errno, InvalidConfigurationError.errno, InvalidRequestError.errno


class Wanted(NamedTuple):
    partitions: int
    settings: dict[str, object]


@dataclass(frozen=True)
class Topics:
    kafka: Kafka
    has_rows: bool = False  # some monitor reads upserts

    @classmethod
    def of(cls, config: Config) -> Self:
        return cls(config.kafka, any(monitor.upsert for monitor in config.monitors.values()))

    def name(self, suffix: str) -> str:
        return f"{self.kafka.app_id}.{suffix}"

    @property
    def changelog(self) -> str:
        return f"{self.kafka.app_id}-{TABLE}-changelog"  # as Faust names it

    def slot(self, subject: Partition | str) -> int:
        """The table partition whose owner reads a source partition, or sums the monitor of this name.

        Stored state is found by this mapping, so it is part of the format.
        """
        number = crc32(subject.encode()) if isinstance(subject, str) else crc32(subject.topic.encode()) + subject.number
        return number % self.kafka.state_partitions

    def slot_of_key(self, key: str) -> int:
        """Of a value in the table."""
        match key.split("/"):
            case _, _, "shard", topic, number, _, _:
                return self.slot(Partition(topic, int(number)))
            case monitor, _, topic, number, *_ if number.isdecimal():  # a shard of an earlier release
                return self.slot(Partition(f"{monitor}/{topic}", int(number)))
        return self.slot(key.partition("/")[0])

    def change_log(self, monitor: str) -> Partition:
        return Partition(self.name("panes"), self.slot(monitor))

    def snapshots(self, monitor: str) -> Partition:
        return Partition(self.name("snapshots"), self.slot(monitor))

    def rows(self, source: Partition) -> Partition:
        return Partition(self.name("rows"), self.slot(source))

    def wanted(self) -> dict[str, Wanted]:
        slots, limit = self.kafka.state_partitions, {"max.message.bytes": self.kafka.max_message_bytes}
        segments = {"segment.bytes": max(_SEGMENT_BYTES, 2 * self.kafka.max_message_bytes), "segment.ms": _SEGMENT_MS}
        # Kafka removes nothing from a segment that is still open, and compacts a quiet topic only if it must.
        compacted: dict[str, object] = {_POLICY: "compact", "max.compaction.lag.ms": _DAY, **limit}
        kept_a_week: dict[str, object] = {_POLICY: "delete", "retention.ms": _WEEK, "segment.ms": _DAY, **limit}
        return {
            self.changelog: Wanted(slots, compacted | segments),
            self.name("snapshots"): Wanted(slots, compacted | segments),
            self.name("monitors"): Wanted(1, compacted),
            self.name("estimates"): Wanted(1, kept_a_week),
            self.name("panes"): Wanted(slots, kept_a_week),
            self.name("alerts"): Wanted(1, kept_a_week | {"retention.ms": 13 * _WEEK}),
            self.name("rejected"): Wanted(1, kept_a_week),
        } | ({self.name("rows"): Wanted(slots, compacted | segments)} if self.has_rows else {})

    def replicas(self, cluster: Cluster) -> int:
        return self.kafka.replication_factor or min(3, len(cluster.client.cluster.brokers()))

    async def create(self, cluster: Cluster) -> list[str]:
        """Create those that are missing. Returns a note of each optional setting that the broker refused."""
        wanted, notes = self.wanted(), []
        found = await cluster.describe(wanted)
        for name in sorted(wanted.keys() - found.keys()):
            partitions, settings = wanted[name]
            if refused := await create_topic(self.kafka, name, partitions, self.replicas(cluster), settings):
                notes.append(f"topic {name} was created without {', '.join(refused)}, which the broker refuses")
        for _ in range(10 * REQUEST_TIMEOUT):
            if len(found) == len(wanted):
                return notes
            await asyncio.sleep(0.1)
            found = await cluster.describe(wanted)
        raise KafkaError("the topics were created, but did not appear")

    async def faults(self, cluster: Cluster) -> tuple[list[str], list[str]]:
        """What would lose or misplace state, and what is only unwise."""
        largest = batch_bytes(self.kafka)
        wanted, faults, warnings = self.wanted(), [], []
        found = await cluster.describe(wanted)
        settings = await _settings(cluster, list(found))
        holds_state = self.changelog, self.name("snapshots"), self.name("panes"), self.name("rows")
        for name, info in found.items():
            partitions, policy = wanted[name].partitions, wanted[name].settings[_POLICY]
            if name in holds_state and len(info.leaders) != partitions:
                faults.append(
                    f"kafka.state_partitions is {partitions}, but topic {name} has {len(info.leaders)}. Set it back. "
                    "If the broker made the topic after it was deleted, stop the workers, delete it, and start them"
                )
            if (actual := settings.get(name)) is None:
                warnings.append(f"the settings of topic {name} were not checked: grant DescribeConfigs on it")
                continue
            policies = actual.get(_POLICY) or str(policy)
            expires = "delete" in policies and {actual.get("retention.ms"), actual.get("retention.bytes")} - {
                "-1",
                None,
            }
            if expires if policy == "compact" else "compact" in policies:
                said = f"topic {name} has {_POLICY}={policies}, so Kafka would drop live data: set it to {policy}"
                (faults if name in holds_state or policy == "compact" else warnings).append(said)
            if name in holds_state and int(actual.get("max.message.bytes") or largest) < largest:
                warnings.append(f"topic {name} may refuse some state: raise its max.message.bytes to {largest:,}")
        return faults, warnings


class Compaction(NamedTuple):
    """As it is by default, on a topic that has it."""

    is_on: bool = True
    tombstone_life: int = 86_400_000


async def compaction_of(cluster: Cluster, topics: Iterable[str]) -> dict[str, Compaction]:
    """Of those whose settings the broker tells."""
    return {
        name: Compaction("compact" in (own[_POLICY] or ""), int(own.get(_TOMBSTONES) or Compaction().tombstone_life))
        for name, own in (await _settings(cluster, sorted(set(topics)))).items()
        if _POLICY in own
    }


async def retention_of(cluster: Cluster, topic: str) -> int:
    """Return the milliseconds for which a topic keeps its records, or 0 if that is unlimited or not told."""
    return max(int((await _settings(cluster, [topic])).get(topic, {}).get("retention.ms") or 0), 0)


async def _settings(cluster: Cluster, topics: list[str]) -> dict[str, dict[str, str | None]]:
    """Of those that the broker tells."""
    names = [_POLICY, "retention.ms", "retention.bytes", "max.message.bytes", _TOMBSTONES]
    resources = []
    with suppress(KafkaConnectionError, IncompatibleBrokerVersion):  # some that only speak Kafka's protocol hang up
        if topics:
            resources = (await cluster.ask_any(DescribeConfigsRequest([(_TOPIC, t, names) for t in topics]))).resources
    return {name: {entry[0]: entry[1] for entry in entries} for code, _, _, name, entries in resources if not code}


async def create_topic(
    kafka: Kafka, name: str, partitions: int, replicas: int, settings: Mapping[str, object], trial: bool = False
) -> list[str]:
    """Unless it exists, or this is a `trial`. Returns the optional settings that the broker's policy refused."""
    async with administering(kafka) as admin:

        async def attempt(kept: Collection[str], trial: bool) -> tuple[int, str]:
            topic = NewTopic(name, partitions, replicas, topic_configs={key: str(settings[key]) for key in kept})
            _, code, *reason = (await admin.create_topics([topic], REQUEST_TIMEOUT * 900, trial)).topic_errors[0]
            return code, next(iter(reason), None) or for_code(code).message

        code, reason = await attempt(settings, trial)
        kept = list(settings)
        if code in _REFUSED:
            kept = [key for key in settings if key == _POLICY]
            for key in settings:
                if key != _POLICY and (await attempt([*kept, key], True))[0] not in _REFUSED:
                    kept.append(key)
            code, reason = await attempt(kept, trial)
    if code == TopicAuthorizationFailedError.errno:
        reason = "Kafka denies Create on it. Grant that, or create it as `ccount check` says"
    if code not in (0, TopicAlreadyExistsError.errno):
        raise UserError(f"cannot create topic {name}: {reason}")
    return [key for key in settings if key not in kept]
