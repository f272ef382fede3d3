"""Decodes Kafka records into updates."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from schemas.json_values import JsonSelector
from schemas.monitor import Monitor
from schemas.updates import Decoded, Extractor


class Record(Protocol):
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: Sequence[tuple[str, bytes | None]]


class RecordDecoder:
    def __init__(self, monitor: Monitor) -> None:
        self._timed = monitor.timed
        self._extractor = Extractor(monitor)
        self._selector = JsonSelector(self._extractor.paths)

    def decode(self, records: Sequence[Record]) -> Decoded:
        arrivals = np.array([record.timestamp for record in records], np.int64) if self._timed else None
        return self._extractor.extract(self._selector.select([record.value for record in records]), arrivals)
