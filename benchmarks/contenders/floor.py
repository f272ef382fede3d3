"""Consume and parse, and nothing else."""

import orjson
from confluent_kafka import Consumer

from benchmarks.contenders import BOOTSTRAP, COUNT, NAME, TOPIC, Marks

# Without the shorter backoff, librdkafka sleeps for a second whenever its queue fills.
settings = {"auto.offset.reset": "earliest", "fetch.queue.backoff.ms": "10"}
consumer, marks = Consumer({"bootstrap.servers": BOOTSTRAP, "group.id": NAME} | settings), Marks()
consumer.subscribe([TOPIC])
while True:
    messages = consumer.consume(min(1000, COUNT - marks.seen) or 1, timeout=1)
    for message in messages:
        orjson.loads(message.value() or b"")
    marks.add(len(messages))
