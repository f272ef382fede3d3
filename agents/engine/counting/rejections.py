"""What is told of an event that could not be counted: where it is, and why. It holds nothing of the record."""

import numpy as np

from schemas.inputs.decoded import Decoded
from schemas.inputs.records import Content
from schemas.messages import Rejection
from schemas.state import Partition


def rejection_of(
    monitor: str, source: Partition, record: Content, offset: int, decoded: Decoded, row: int, detail: str
) -> Rejection:
    """`record` is the one that has the event in this `row`."""
    events = decoded.events
    place = None
    if events.owners is not None and events.values[row] not in (record.value, None):
        place = row - int(np.searchsorted(events.owners, events.owners[row]))
    return Rejection(
        monitor=monitor,
        topic=source.topic,
        partition=source.number,
        offset=offset,
        timestamp=record.timestamp,
        reason=decoded.rejected[row].reason,
        detail=detail.encode(errors="backslashreplace").decode(),
        event=place,
    )
