"""Publishes the records that could not be counted."""

import asyncio
import logging
from collections.abc import Sequence

from agents.logs import sparingly
from agents.pipeline.reporting import rejection
from agents.runtime.context import Context
from schemas.inputs.records import KafkaRecord
from schemas.messages import encode
from schemas.rejections import RejectedError
from schemas.state import Partition


async def publish_rejections(
    context: Context,
    monitor: str,
    source: Partition,
    records: Sequence[KafkaRecord],
    rejected: dict[int, RejectedError],
) -> None:
    """Returns once Kafka has them all. A replay after a crash publishes some again."""
    topic = context.topics.name("rejected")
    sends = []
    for index, error in sorted(rejected.items()):
        record = records[index]
        sends.append(
            await context.producer.send(
                topic, encode(rejection(monitor, source, record.offset, record, error)), monitor.encode()
            )
        )
        message = f"monitor {monitor}: rejected {source} offset {record.offset}: {error.detail}. All are on {topic}"
        sparingly((monitor, error.reason), logging.WARNING, message)
    await asyncio.gather(*set(sends))
