"""One partition's summaries with its next offset. Plain logic: no broker and no clock."""

from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import Self

import numpy as np

from agents.pipeline.shard_groups import ShardGroups, read_groups
from cc_core.sketching.batch import Batch
from cc_core.summaries.groups import GroupedTally
from cc_core.summaries.roster import Roster, Seating
from cc_core.summaries.summary import Summary
from cc_core.summaries.tally import Tally
from cc_core.summaries.windows import Panes, UnorderedPanes
from schemas.config.monitor import Monitor
from schemas.inputs.repeats import Repeats
from schemas.inputs.updates import Decoded
from schemas.state import ChangeLog, Checkpoint, StoredGroups, StoredPanes


class Shard:
    """Its totals are a pure function of the records before `offset`, however they were batched."""

    def __init__(
        self,
        monitor: Monitor,
        offset: int = 0,
        summary: Summary | None = None,
        in_order: bool = True,
        roster: Roster | None = None,
    ) -> None:
        questions, roster = monitor.questions, roster or Roster(monitor.max_groups)
        self.offset = offset
        self.rejected: Counter[str] = Counter()
        self.filtered = 0
        self.leader_epoch = -1
        self.repeats = Repeats(ChangeLog()) if monitor.debezium else None  # the decoder moves it on
        self.all_time = GroupedTally(summary or questions.layout.empty(), questions.keeping, roster)
        self._groups = ShardGroups(roster, self.all_time)
        kind = Panes if in_order else UnorderedPanes
        self.panes = kind(monitor.windowing, self.all_time) if monitor.windowing else None
        self.sealed = 0  # panes that have been taken
        self.pieces: dict[str, bytes] = {}  # of the groups that the latest checkpoint found changed

    @classmethod
    def restore(
        cls, monitor: Monitor, checkpoint: Checkpoint, load: Callable[[str], bytes | None] = lambda _: None
    ) -> Self:
        """`load` gives a piece of its groups."""
        summary = Summary.from_bytes(checkpoint.summary)
        monitor.questions.layout.require(summary.layout)
        stored, of_groups = checkpoint.panes, checkpoint.groups or StoredGroups()
        groups = read_groups(of_groups.buckets, load)
        roster = Roster(monitor.max_groups, {name: each.score for name, each in groups.items()}, of_groups.waiting)
        shard = cls(monitor, checkpoint.offset, summary, roster=roster)
        if shard.panes:
            shard.sealed, shard.panes.clock = stored.sealed, stored.partition_clock
            shard.panes.open = {pane: shard.all_time.part(Summary.from_bytes(data)) for pane, _, data in stored.open}
        shard._groups.restore(of_groups, groups, shard._open)
        shard.rejected.update(checkpoint.rejected)
        shard.filtered, shard.leader_epoch = checkpoint.filtered, checkpoint.leader_epoch
        if shard.repeats:
            shard.repeats = Repeats(checkpoint.changes or ChangeLog(unseen_past=checkpoint.updates > 0))
        return shard

    @property
    def has_groups(self) -> bool:
        return bool(self._groups.roster.names)

    @property
    def _open(self) -> dict[int, GroupedTally]:
        return self.panes.open if self.panes else {}

    def _closed(self) -> list[GroupedTally]:
        return [*self.panes.evicted, *(tally for _, tally in self.panes.sealed)] if self.panes else []

    def _spans(self) -> list[GroupedTally]:
        """All time is last, since the others flush into it."""
        return [*self._open.values(), *self._closed(), self.all_time]

    def _tallies(self) -> Iterator[Tally]:
        for span in self._spans():
            yield span
            yield from span.group_tallies()

    @property
    def pending(self) -> int:
        """Of the monitor's own tallies, or of its groups' if they have more."""
        spans = self._spans()
        of_groups = sum(tally.pending for span in spans for tally in span.groups.tallies.values())
        return max(sum(span.pending for span in spans), of_groups)

    def apply(self, decoded: Decoded, next_offset: int) -> None:
        """Take in every record before `next_offset`. Cheap: the kernel runs in the methods below."""
        if decoded.groups is None:
            self._add(decoded.batch)
        else:
            self._add_by_group(decoded.batch, decoded.groups)
        self.rejected.update(error.reason for error in decoded.rejected.values())
        self.filtered += decoded.filtered
        self.offset = next_offset

    def _add(self, batch: Batch) -> None:
        self.all_time.add(self.panes.add(batch) if self.panes else batch)

    def _add_by_group(self, batch: Batch, groups: Sequence[str | None]) -> None:
        start = 0
        for run in self._groups.roster.runs(groups):
            if isinstance(run, Seating):
                if isinstance(self.panes, UnorderedPanes):
                    self.panes.seal_all()
                self._groups.reseat(run, self._open, self._closed())
            else:
                self._add(replace(batch.rows(np.arange(start, start := start + len(run))), groups=run))

    def take_sealed(self) -> tuple[int, GroupedTally] | None:
        """The next sealed pane, flushed, which from now on is only part of all time here."""
        if not (self.panes and self.panes.sealed):
            return None
        pane, span = self.panes.sealed.popleft()
        self.sealed += 1
        for tally in (span, *span.group_tallies()):
            tally.flush()
        self._groups.let_go(span)
        return pane, span

    def relieve(self, most: int) -> None:
        """Leave at most so many keys waiting. The longer they wait, the fewer times each is projected."""
        for wholly in (False, True):
            for tally in self._tallies():
                tally.compact(wholly)
            if self.pending <= most and not (self.panes and self.panes.evicted):
                return
        self.project()

    def project(self) -> None:
        for tally in self._tallies():
            tally.flush()
        while self.panes and self.panes.evicted:
            self._groups.let_go(self.panes.evicted.pop())

    def flush(self) -> Summary:
        """The summary of all time."""
        self.project()
        return self.all_time.flush()

    def checkpoint(self, generation: int, topic: str, topic_id: bytes, partition: int) -> Checkpoint:
        """Sealed panes must have been taken, and made durable."""
        summary, stored = self.flush(), StoredPanes()
        if self.panes:
            assert not self.panes.sealed
            panes = [(pane, tally.flush()) for pane, tally in self.panes.open.items()]
            held = [(pane, each.updates, each.to_bytes()) for pane, each in panes]
            clock = self.panes.clock
            stored = StoredPanes(clock.time, clock.recent, self.sealed, held, clock.doubts)
        groups, self.pieces = self._groups.checkpoint(self.offset, self._open)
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
            groups=groups,
        )
