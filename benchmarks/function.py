"""An app that reads the benchmark's messages with a function."""

import timeit
from collections.abc import Iterator

from agents import App, Record

app = App()


@app.monitor("m")
def read(record: Record) -> Iterator[tuple[bytes, int]]:
    key, _, delta = record.value[8:-1].partition(b'","delta":')
    yield key, int(delta)


def own_microseconds() -> float:
    """What the function itself takes for a record."""
    records = [Record(b'{"key":"user-1234","delta":567}')] * 100_000
    return min(timeit.repeat(lambda: [each for record in records for each in read(record)], number=1)) * 10
