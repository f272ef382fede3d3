"""What is published of a record that could not be counted."""

from schemas.inputs.records import Content
from schemas.messages import Rejection
from schemas.rejections import RejectedError
from schemas.state import Partition

_KEPT_BYTES = 2**15  # of its key and its value: its place leads to the rest


def rejection(monitor: str, source: Partition, offset: int, record: Content, error: RejectedError) -> Rejection:
    return Rejection(
        monitor=monitor,
        topic=source.topic,
        partition=source.number,
        offset=offset,
        timestamp=record.timestamp,
        reason=error.reason,
        detail=error.detail.encode(errors="backslashreplace").decode(),
        key=record.key and record.key[:_KEPT_BYTES],
        value=record.value and record.value[:_KEPT_BYTES],
        truncated=max(len(record.key or b""), len(record.value or b"")) > _KEPT_BYTES,
    )
