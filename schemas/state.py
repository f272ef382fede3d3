"""What workers store in Kafka and tell each other. Every later release must read these formats."""

from typing import Any, Self

import msgspec
from msgspec import Struct

from cc_core import wire
from schemas.messages import Problem

_MAGIC, _VERSION = b"CCST", 1


class Stored(Struct, frozen=True, kw_only=True, tag_field="kind"):
    """A MessagePack map inside the checksummed envelope."""

    def to_bytes(self) -> bytes:
        return wire.seal(_MAGIC, _VERSION, [wire.sized(msgspec.msgpack.encode(self, order="deterministic"))])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with wire.unseal(data, _MAGIC, _VERSION, f"stored {cls.__struct_config__.tag}") as reader:
            try:
                return msgspec.msgpack.decode(reader.sized(), type=cls)
            except (msgspec.MsgspecError, RecursionError) as error:
                raise ValueError(error) from None


class Origin(Stored, frozen=True, kw_only=True, tag="origin"):
    """How a monitor's state was begun. All state of one generation was built with these settings."""

    monitor: str
    generation: int
    identity: dict[str, Any]
    starts: dict[str, list[int]]  # by topic and partition; partitions added later start at 0
    topic_ids: dict[str, bytes]


class Checkpoint(Stored, frozen=True, kw_only=True, tag="shard"):
    """A shard, as a table value and as a snapshot: a pure function of the records before `offset`."""

    generation: int
    topic: str
    topic_id: bytes
    partition: int
    offset: int
    summary: bytes
    rejected: dict[str, int]


class Progress(Struct, frozen=True):
    """One shard's position, as its owner sees it."""

    topic: str
    partition: int
    offset: int
    lag: int
    as_of: int | None  # the shard holds every record written before this time
    problem: Problem | None = None


class Heartbeat(Stored, frozen=True, kw_only=True, tag="heartbeat"):
    """An owner's word that its latest snapshots are still current."""

    generation: int
    sent_at: int
    shards: list[Progress]
