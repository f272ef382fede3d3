"""Generated updates, and topics filled with them."""

import numpy as np
from confluent_kafka import Producer


def zipf_keys(count: int, seed: int = 0) -> np.ndarray:
    """Zipf(1.1) over a million keys."""
    popularity = np.cumsum(np.arange(1, 1_000_001) ** -1.1)
    return np.searchsorted(popularity, np.random.default_rng(seed).random(count) * popularity[-1])


def send(producer: Producer, topic: str, keys: np.ndarray) -> None:
    """One JSON update a message. Messages are keyed, so that no peer has to repartition."""
    for at, key in enumerate(keys.tolist()):
        producer.produce(topic, b'{"key":"user-%d","delta":%d}' % (key, 1 + at * 7 % 1499), b"user-%d" % key)
    producer.poll(0)


def fill(bootstrap: str, topic: str, keys: np.ndarray) -> None:
    producer = Producer({"bootstrap.servers": bootstrap, "linger.ms": 50, "enable.idempotence": True, "log_level": 0})
    for start in range(0, len(keys), 50_000):
        send(producer, topic, keys[start : start + 50_000])
        if producer.flush(60):
            raise TimeoutError(f"could not fill {topic}")
