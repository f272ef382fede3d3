"""One partition's summary with its next offset. Plain logic: no broker and no clock."""

from collections import Counter
from typing import Self

from cc_core.batch import Batch
from cc_core.summary import Summary
from schemas.monitor import Monitor
from schemas.state import Checkpoint
from schemas.updates import Decoded

MAX_PENDING = 2**18  # updates that wait to be summed by key and projected


class Shard:
    """A pure function of the records before `offset`, however they were batched."""

    def __init__(self, monitor: Monitor, offset: int = 0) -> None:
        self.offset = offset
        self.pending = 0
        self.rejected: Counter[str] = Counter()
        self._layout = monitor.questions.layout
        self._summary = self._layout.empty()
        self._batches: list[Batch] = []

    @classmethod
    def restore(cls, monitor: Monitor, checkpoint: Checkpoint) -> Self:
        shard = cls(monitor, checkpoint.offset)
        shard._summary = Summary.from_bytes(checkpoint.summary)
        shard._layout.require(shard._summary.layout)
        shard.rejected.update(checkpoint.rejected)
        return shard

    def apply(self, decoded: Decoded, next_offset: int) -> None:
        """Take in every record before `next_offset`. Cheap: the kernel runs in `flush`."""
        if decoded.batch.updates:
            self._batches.append(decoded.batch)
            self.pending += decoded.batch.updates
        self.rejected.update(error.reason for error in decoded.rejected.values())
        self.offset = next_offset

    def flush(self) -> Summary:
        """Project what is pending, and return the summary of all time."""
        if self._batches:
            self._summary += self._layout.summarise(Batch.summed(self._batches))
            self._batches, self.pending = [], 0
        return self._summary

    def checkpoint(self, generation: int, topic: str, topic_id: bytes, partition: int) -> Checkpoint:
        return Checkpoint(
            generation=generation,
            topic=topic,
            topic_id=topic_id,
            partition=partition,
            offset=self.offset,
            summary=self.flush().to_bytes(),
            rejected=dict(self.rejected),
        )
