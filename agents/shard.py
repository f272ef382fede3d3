"""One partition's summary with its next offset. Plain logic: no broker and no clock."""

from collections import Counter
from typing import Self

from cc_core.summary import Summary
from cc_core.tally import Tally
from schemas.monitor import Monitor
from schemas.state import Checkpoint
from schemas.updates import Decoded


class Shard:
    """A pure function of the records before `offset`, however they were batched."""

    def __init__(self, monitor: Monitor, offset: int = 0) -> None:
        self.offset = offset
        self.rejected: Counter[str] = Counter()
        self._tally = Tally(monitor.questions.layout.empty())

    @classmethod
    def restore(cls, monitor: Monitor, checkpoint: Checkpoint) -> Self:
        summary = Summary.from_bytes(checkpoint.summary)
        monitor.questions.layout.require(summary.layout)
        shard = cls(monitor, checkpoint.offset)
        shard._tally = Tally(summary)
        shard.rejected.update(checkpoint.rejected)
        return shard

    @property
    def pending(self) -> int:
        return self._tally.pending

    def apply(self, decoded: Decoded, next_offset: int) -> None:
        """Take in every record before `next_offset`. Cheap: the kernel runs in `flush`."""
        self._tally.add(decoded.batch)
        self.rejected.update(error.reason for error in decoded.rejected.values())
        self.offset = next_offset

    def flush(self) -> Summary:
        """Project what is pending, and return the summary of all time."""
        return self._tally.flush()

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
