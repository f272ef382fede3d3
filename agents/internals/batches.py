"""The record batches in a fetch. aiokafka parses them, unless a header's name is not UTF-8."""

import struct
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any, NamedTuple

import google_crc32c
from aiokafka.errors import CorruptRecordException, KafkaError
from aiokafka.record.control_record import ABORT_MARKER, ControlRecord
from aiokafka.record.default_records import DefaultRecordBatch, _DefaultRecordBatchPy
from aiokafka.record.util import decode_varint

from schemas.inputs.records import KafkaRecord

_START = struct.Struct(">qiibI")  # offset, length of the rest, leader epoch, format, checksum of all that follows
_COUNT = struct.Struct(">57xi")  # of its records


@dataclass
class _Record:
    offset: int
    timestamp: int
    key: bytes | None
    value: bytes | None
    headers: list[tuple[str, bytes | None]]


class RecordBatch(NamedTuple):
    leader_epoch: int
    data: memoryview
    parsed: Any  # its records can be read only once

    @property
    def has_lost_records(self) -> bool:
        """To compaction."""
        return _COUNT.unpack_from(self.data)[0] < self.parsed.next_offset - self.parsed.base_offset

    @property
    def is_abort_marker(self) -> bool:
        return any(ControlRecord.parse(marker.key) == ABORT_MARKER for marker in self.parsed)

    def records(self) -> list[KafkaRecord]:
        try:
            return list(self.parsed)
        except (UnicodeDecodeError, CorruptRecordException):
            return list(_leniently(bytes(self.data)))


def batches_in(data: bytes, subject: object) -> Iterator[RecordBatch]:
    """The last may be cut short, and is then left out."""
    at = 0
    while at + _START.size <= len(data):
        offset, length, leader_epoch, version, checksum = _START.unpack_from(data, at)
        if (end := at + 12 + length) > len(data):
            return
        if version < 2:
            raise KafkaError(f"{subject} has records in a format older than Kafka 0.11")
        if google_crc32c.value(data[at + _START.size : end]) != checksum:  # several times as fast as aiokafka's
            raise CorruptRecordException(f"{subject} at offset {offset}")
        own = memoryview(data)[at:end]
        yield RecordBatch(leader_epoch, own, DefaultRecordBatch(own))
        at = end


def _leniently(data: bytes) -> Iterator[_Record]:
    batch = iter(_DefaultRecordBatchPy(data))  # which decompresses it
    buffer, at = batch._buffer, batch._pos

    def number() -> int:
        nonlocal at
        value, at = decode_varint(buffer, at)
        return value

    def sized() -> bytes | None:
        nonlocal at
        if (size := number()) < 0:
            return None
        at += size
        return bytes(buffer[at - size : at])

    for _ in range(batch._num_records):
        _length, _attributes, time_delta, offset_delta = number(), number(), number(), number()
        time = batch.max_timestamp if batch.timestamp_type else batch.first_timestamp + time_delta
        key, value = sized(), sized()
        headers = [((sized() or b"").decode(errors="replace"), sized()) for _ in range(number())]
        yield _Record(batch.base_offset + offset_delta, time, key, value, headers)
