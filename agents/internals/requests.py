"""The requests that ccount makes by hand.

aiokafka lacks two of them: Metadata with topic ids and rights (Kafka 2.8), and the end of a leader epoch.
"""

from io import BytesIO
from typing import Any

from aiokafka.client import CoordinationType as CoordinationType
from aiokafka.conn import create_conn as create_conn
from aiokafka.protocol.admin import DescribeConfigsRequest as DescribeConfigsRequest
from aiokafka.protocol.api import Request, RequestStruct, Response
from aiokafka.protocol.commit import OffsetCommitRequest as OffsetCommitRequest
from aiokafka.protocol.commit import OffsetFetchRequest as OffsetFetchRequest
from aiokafka.protocol.fetch import FetchRequest
from aiokafka.protocol.group import HeartbeatRequest as HeartbeatRequest
from aiokafka.protocol.metadata import MetadataRequest_v4
from aiokafka.protocol.offset import OffsetRequest as OffsetRequest
from aiokafka.protocol.types import (
    Array,
    Boolean,
    CompactArray,
    CompactString,
    Int16,
    Int32,
    Int64,
    Schema,
    String,
    TaggedFields,
)

NO_ID = bytes(16)


class _Uuid:
    @staticmethod
    def encode(value: bytes) -> bytes:
        return value

    @staticmethod
    def decode(data: BytesIO) -> bytes:
        return data.read(16)


_TEXT, _NODES, _TAGS = CompactString("utf-8"), CompactArray(Int32), ("tags", TaggedFields)
_BROKERS = CompactArray(("node_id", Int32), ("host", _TEXT), ("port", Int32), ("rack", _TEXT), _TAGS)
_PARTITIONS = CompactArray(
    *[("error_code", Int16), ("partition", Int32), ("leader", Int32), ("leader_epoch", Int32)],
    *[("replicas", _NODES), ("isr", _NODES), ("offline_replicas", _NODES), _TAGS],
)
_TOPICS = CompactArray(
    *[("error_code", Int16), ("topic", _TEXT), ("topic_id", _Uuid), ("is_internal", Boolean)],
    *[("partitions", _PARTITIONS), ("authorized_operations", Int32), _TAGS],
)


class _ResponseV10(Response):
    API_KEY = 3
    API_VERSION = 10
    SCHEMA = Schema(
        *[
            ("throttle_time_ms", Int32),
            ("brokers", _BROKERS),
            ("cluster_id", _TEXT),
            ("controller_id", Int32),
        ],
        *[("topics", _TOPICS), ("authorized_operations", Int32), _TAGS],
    )


class _RequestV10(RequestStruct):
    FLEXIBLE_VERSION = True
    API_KEY = 3
    API_VERSION = 10
    RESPONSE_TYPE = _ResponseV10
    SCHEMA = Schema(
        ("topics", CompactArray(("topic_id", _Uuid), ("name", _TEXT), _TAGS)),
        *[("create_topics", Boolean), ("cluster_operations", Boolean), ("topic_operations", Boolean), _TAGS],
    )


class DescribeTopics(Request[MetadataRequest_v4 | _RequestV10]):
    API_KEY = 3

    def __init__(self, topics: list[str], rights: bool = False) -> None:
        """It never creates one."""
        self._topics, self._rights = topics, rights

    def build(self, version: Any) -> Any:
        if version is _RequestV10:
            return version([(NO_ID, topic, {}) for topic in self._topics], False, False, self._rights, {})
        return version(self._topics, False)


def _by_topic(*fields: tuple[str, Any]) -> tuple[str, Array]:
    return "topics", Array(("topic", String("utf-8")), ("partitions", Array(*fields)))


class _EpochEndResponse(Response):
    API_KEY = 23
    API_VERSION = 2
    SCHEMA = Schema(
        ("throttle_time_ms", Int32),
        _by_topic(("error_code", Int16), ("partition", Int32), ("leader_epoch", Int32), ("end_offset", Int64)),
    )


class _EpochEndRequest(RequestStruct):
    API_KEY = 23
    API_VERSION = 2
    RESPONSE_TYPE = _EpochEndResponse
    SCHEMA = Schema(_by_topic(("partition", Int32), ("current_leader_epoch", Int32), ("leader_epoch", Int32)))


class OffsetForLeaderEpoch(Request[_EpochEndRequest]):
    API_KEY = 23

    def __init__(self, topic: str, partition: int, epoch: int) -> None:
        self._topics = [(topic, [(partition, -1, epoch)])]

    def build(self, version: Any) -> Any:
        return version(self._topics)


class FetchFromLeader(FetchRequest):
    """From version 11 on, a broker that has stopped leading still answers, and may be any distance behind."""

    def prepare(self, versions: dict[int, tuple[int, int]]) -> Any:
        oldest, newest = versions[self.API_KEY]
        return super().prepare({self.API_KEY: (oldest, min(newest, 10))})
