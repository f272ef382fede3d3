"""Publishes the records that could not be counted."""

import asyncio
import logging
from collections.abc import Sequence

from agents.logs import sparingly
from agents.runtime.context import Context
from schemas.inputs.records import Record
from schemas.messages import Rejection, encode
from schemas.rejections import RejectedError
from schemas.state import Partition

_KEPT_BYTES = 2**15  # of a key and of a value: the origin leads to the rest


async def publish_rejections(
    context: Context,
    monitor: str,
    source: Partition,
    records: Sequence[Record],
    rejected: dict[int, RejectedError],
) -> None:
    """Returns once Kafka has them all. A replay after a crash publishes some again."""
    topic = context.topics.name("rejected")
    sends = []
    for index, error in sorted(rejected.items()):
        record = records[index]
        key, value = record.key, record.value
        rejection = Rejection(
            monitor=monitor,
            topic=source.topic,
            partition=source.number,
            offset=record.offset,
            timestamp=record.timestamp,
            reason=error.reason,
            detail=error.detail,
            key=key and key[:_KEPT_BYTES],
            value=value and value[:_KEPT_BYTES],
            truncated=max(len(key or b""), len(value or b"")) > _KEPT_BYTES,
        )
        sends.append(await context.producer.send(topic, encode(rejection), monitor.encode()))
        message = f"monitor {monitor}: rejected {source} offset {record.offset}: {error.detail}. All are on {topic}"
        sparingly((monitor, error.reason), logging.WARNING, message)
    await asyncio.gather(*set(sends))
