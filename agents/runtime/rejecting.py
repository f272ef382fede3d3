"""Publishes where some of the records are that could not be counted. Reports count them all."""

import asyncio
import logging
from collections import Counter
from collections.abc import Sequence

from agents import clock
from agents.engine.counting.rejections import rejection_of
from agents.logs import sparingly
from agents.runtime.run import Run
from schemas.inputs.decoded import Decoded
from schemas.inputs.records import KafkaRecord
from schemas.messages import encode
from schemas.state import Partition

_MOST = 100  # of each reason, in a period
_PERIOD = 60_000  # milliseconds


class Rejections:
    """They wait for a checkpoint, since a request for a few costs more than many good records."""

    def __init__(self, run: Run) -> None:
        self._producer = run.context.producer
        self._topic = run.context.topics.name("rejected")
        self._monitor = run.origin.monitor
        self._may_quote = run.monitor.top_keys > 0
        self._waiting: list[bytes] = []
        self._told = Counter[str]()  # in this period, by reason
        self._period_end = 0

    def add(self, source: Partition, records: Sequence[KafkaRecord], decoded: Decoded) -> None:
        if clock.now() >= self._period_end:
            self._period_end = clock.now() + _PERIOD
            self._told.clear()
        for row in sorted(decoded.rejected):
            error = decoded.rejected[row]
            if self._told[error.reason] >= _MOST:
                continue
            self._told[error.reason] += 1
            record = records[decoded.events.records[row]]
            detail = error.public if self._may_quote else ""
            self._waiting.append(
                encode(rejection_of(self._monitor, source, record, record.offset, decoded, row, detail))
            )
            said = f"rejected {source} offset {record.offset}: {detail or error.reason}. `ccount check` shows examples"
            sparingly((self._monitor, error.reason), logging.WARNING, f"monitor {self._monitor}: {said}")

    async def publish(self) -> None:
        """Return once Kafka has them all. A replay after a crash publishes some again."""
        sends = [await self._producer.send(self._topic, each, self._monitor.encode()) for each in self._waiting]
        await asyncio.gather(*set(sends))
        self._waiting = []
