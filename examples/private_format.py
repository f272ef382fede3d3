"""Count a format of your own, here b"192.0.2.7 1500". Run: ccount worker -A private_format:app"""

from collections.abc import Iterator

from agents import App, Record

app = App("ccount.toml")


@app.monitor("clients", topic="requests", window="1m")
def clients(record: Record) -> Iterator[tuple[bytes, int]]:
    ip, size = record.value.split()
    yield ip, int(size)
