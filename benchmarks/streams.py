"""Generated updates, and topics filled with them."""

import time
from collections.abc import Iterable, Iterator
from itertools import islice

import numpy as np
from confluent_kafka import Producer

from benchmarks.workloads import Message


def zipf_keys(count: int, seed: int = 0) -> np.ndarray:
    """Zipf(1.1) over a million keys."""
    popularity = np.cumsum(np.arange(1, 1_000_001) ** -1.1)
    return np.searchsorted(popularity, np.random.default_rng(seed).random(count) * popularity[-1])


def small(keys: np.ndarray) -> Iterator[Message]:
    """One JSON update a message, stamped as it is sent. Messages are keyed, so that no peer has to repartition."""
    for at, key in enumerate(keys.tolist()):
        yield b"user-%d" % key, b'{"key":"user-%d","delta":%d}' % (key, 1 + at * 7 % 1499), 0


def send(producer: Producer, topic: str, messages: Iterable[Message]) -> None:
    for key, value, timestamp in messages:
        producer.produce(topic, value, key or None, timestamp=timestamp)
    producer.poll(0)


def at_rate(bootstrap: str, topic: str, messages: Iterator[Message], rate: int) -> None:
    """So many a second, in 20 bursts. Those with no key are spread over every partition."""
    producer = Producer({"bootstrap.servers": bootstrap, "sticky.partitioning.linger.ms": 0, "log_level": 0})
    due = time.monotonic()
    while some := list(islice(messages, rate // 20)):
        time.sleep(max(due - time.monotonic(), 0))
        due += 1 / 20
        send(producer, topic, some)
    producer.flush(60)


def fill(bootstrap: str, topic: str, messages: Iterator[Message]) -> None:
    producer = Producer({"bootstrap.servers": bootstrap, "linger.ms": 5, "enable.idempotence": True, "log_level": 0})
    while some := list(islice(messages, 50_000)):
        send(producer, topic, some)
        if producer.flush(60):
            raise TimeoutError(f"could not fill {topic}")
