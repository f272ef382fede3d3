"""One partition's summaries with its next offset. Plain logic: no broker and no clock."""

from collections import Counter
from typing import Self

from cc_core.summaries.summary import Summary
from cc_core.summaries.tally import Tally
from cc_core.summaries.windows import Panes, UnorderedPanes
from schemas.config.monitor import Monitor
from schemas.inputs.repeats import Repeats
from schemas.inputs.updates import Decoded
from schemas.state import ChangeLog, Checkpoint, StoredPanes


class Shard:
    """Its totals are a pure function of the records before `offset`, however they were batched."""

    def __init__(
        self, monitor: Monitor, offset: int = 0, summary: Summary | None = None, in_order: bool = True
    ) -> None:
        questions = monitor.questions
        self.offset = offset
        self.rejected: Counter[str] = Counter()
        self.filtered = 0
        self.leader_epoch = -1
        self.repeats = Repeats(ChangeLog()) if monitor.debezium else None  # the decoder moves it on
        self._all = Tally(summary or questions.layout.empty(), questions.keeping)
        self.panes = (
            (Panes if in_order else UnorderedPanes)(monitor.windowing, self._all) if monitor.windowing else None
        )
        self.sealed = 0  # panes that have been taken

    @classmethod
    def restore(cls, monitor: Monitor, checkpoint: Checkpoint) -> Self:
        summary = Summary.from_bytes(checkpoint.summary)
        monitor.questions.layout.require(summary.layout)
        shard, stored = cls(monitor, checkpoint.offset, summary), checkpoint.panes
        if shard.panes:
            shard.sealed, shard.panes.clock = stored.sealed, stored.partition_clock
            shard.panes.open = {pane: shard._all.part(Summary.from_bytes(data)) for pane, _, data in stored.open}
        shard.rejected.update(checkpoint.rejected)
        shard.filtered, shard.leader_epoch = checkpoint.filtered, checkpoint.leader_epoch
        if shard.repeats:
            shard.repeats = Repeats(checkpoint.changes or ChangeLog(unseen_past=checkpoint.updates > 0))
        return shard

    def _tallies(self) -> list[Tally]:
        """That of all time is last, since the others flush into it."""
        if not self.panes:
            return [self._all]
        return [*self.panes.open.values(), *self.panes.evicted, *(tally for _, tally in self.panes.sealed), self._all]

    @property
    def pending(self) -> int:
        return sum(tally.pending for tally in self._tallies())

    def apply(self, decoded: Decoded, next_offset: int) -> None:
        """Take in every record before `next_offset`. Cheap: the kernel runs in the methods below."""
        self._all.add(self.panes.add(decoded.batch) if self.panes else decoded.batch)
        self.rejected.update(error.reason for error in decoded.rejected.values())
        self.filtered += decoded.filtered
        self.offset = next_offset

    def take_sealed(self) -> tuple[int, Summary] | None:
        """The next sealed pane, which from now on is only part of all time here."""
        if not (self.panes and self.panes.sealed):
            return None
        pane, tally = self.panes.sealed.popleft()
        self.sealed += 1
        return pane, tally.flush()

    def relieve(self, most: int) -> None:
        """Leave at most so many keys waiting. The longer they wait, the fewer times each is projected."""
        for tally in self._tallies():
            tally.compact()
        if self.pending > most or (self.panes and self.panes.evicted):
            self.project()

    def project(self) -> None:
        for tally in self._tallies():
            tally.flush()
        if self.panes:
            self.panes.evicted.clear()

    def flush(self) -> Summary:
        """The summary of all time."""
        self.project()
        return self._all.flush()

    def checkpoint(self, generation: int, topic: str, topic_id: bytes, partition: int) -> Checkpoint:
        """Sealed panes must have been taken, and made durable."""
        summary, stored = self.flush(), StoredPanes()
        if self.panes:
            assert not self.panes.sealed
            panes = [(pane, tally.flush()) for pane, tally in self.panes.open.items()]
            held = [(pane, each.updates, each.to_bytes()) for pane, each in panes]
            clock = self.panes.clock
            stored = StoredPanes(clock.time, clock.recent, self.sealed, held, clock.doubts)
        return Checkpoint(
            generation=generation,
            topic=topic,
            topic_id=topic_id,
            partition=partition,
            offset=self.offset,
            updates=summary.updates,
            summary=summary.to_bytes(),
            rejected=dict(self.rejected),
            filtered=self.filtered,
            panes=stored,
            leader_epoch=self.leader_epoch,
            changes=self.repeats.log() if self.repeats else None,
        )
