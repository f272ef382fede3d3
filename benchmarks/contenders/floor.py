"""Consume and parse, and nothing else. With REGISTRY, Confluent's deserialiser of that KIND parses."""

import json
import os
from collections.abc import Callable
from functools import partial
from typing import Any

import msgspec
from confluent_kafka import Consumer
from confluent_kafka.schema_registry import SchemaRegistryClient
from confluent_kafka.schema_registry.avro import AvroDeserializer
from confluent_kafka.schema_registry.protobuf import ProtobufDeserializer

from benchmarks.contenders import BOOTSTRAP, COUNT, NAME, TOPIC, Marks
from benchmarks.workloads import CONTEXT, protobuf_class

parse: Callable[[Any], Any] = msgspec.json.Decoder().decode
by_topic = {"subject.name.strategy.type": "TOPIC"}
if os.environ.get("KIND") == "avro":
    registry = SchemaRegistryClient(json.loads(os.environ["REGISTRY"]))
    parse = partial(AvroDeserializer(registry, conf=by_topic), ctx=CONTEXT)
elif os.environ.get("KIND") == "protobuf":
    parse = partial(ProtobufDeserializer(protobuf_class(), by_topic), ctx=CONTEXT)

# Without the shorter backoff, librdkafka sleeps for a second whenever its queue fills.
settings = {"auto.offset.reset": "earliest", "fetch.queue.backoff.ms": "10"}
consumer, marks = Consumer({"bootstrap.servers": BOOTSTRAP, "group.id": NAME} | settings), Marks()
consumer.subscribe([TOPIC], on_assign=lambda *_: marks.ready())
while True:
    messages = consumer.consume(min(1000, COUNT - marks.seen) or 1, timeout=1)
    for message in messages:
        parse(message.value())
    marks.add(len(messages))
