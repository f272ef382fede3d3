"""ccount send"""

import asyncio
import itertools
import sys
from argparse import Namespace

from aiokafka.errors import MessageSizeTooLargeError

from agents.cluster import connect, producing
from agents.commands.options import chosen_kafka, monitor_settings
from agents.commands.reading import opened
from agents.commands.running import run_with_kafka
from schemas.config import Kafka
from schemas.errors import UserError
from schemas.files import read_chunks


def run(args: Namespace) -> None:
    kafka = chosen_kafka(args)
    settings = monitor_settings(args)[1]
    topics = settings.get("topic")
    topics = topics if isinstance(topics, list) else [topics]
    if len(topics) != 1 or not isinstance(topics[0], str):
        raise UserError("say which topic to send to, with --topic")
    run_with_kafka(_send(kafka, topics[0], settings.get("key"), args))


async def _send(kafka: Kafka, topic: str, key: str | None, args: Namespace) -> None:
    async with connect(kafka) as cluster:
        found = await cluster.describe([topic])
    if not found:
        raise UserError(f"topic {topic} does not exist. ccount never creates a source topic: create it first")
    partitions = itertools.cycle(sorted(found[topic].leaders))
    sent = 0
    async with producing(kafka, enable_idempotence=True, max_batch_size=2**18) as producer:
        with opened(args.file) as stream:
            for chunk in read_chunks(stream):
                documents = chunk.documents()
                # A key's updates stay in order on one partition, so its deletions never overtake its insertions.
                keys = chunk.fields([key]).columns[key] if key else [None] * len(documents)
                try:
                    sends = [
                        await producer.send(topic, value, partition=next(partitions))
                        if name is None
                        else await producer.send(topic, value, str(name).encode(errors="replace"))
                        for value, name in zip(documents, keys, strict=True)
                    ]
                    await asyncio.gather(*set(sends))
                except MessageSizeTooLargeError:
                    raise UserError(
                        f"a row at lines {chunk.lines[0]} to {chunk.lines[-1]} is too large for topic {topic}. "
                        f"The {sent:,} rows before those lines were sent"
                    ) from None
                sent += len(documents)
    print(f"sent {sent:,} records to {topic}", file=sys.stderr)
