"""A summary that updates can be added to cheaply."""

from dataclasses import replace

from cc_core.keys.totals import Keeping
from cc_core.sketching.batch import Batch
from cc_core.summaries.summary import Summary

MAX_PENDING = 2**18  # updates that may wait to be summed by key and projected

_LEAST_WEIGHT = 64  # however few its keys, a change that waits takes the room of so many updates


class Tally:
    """Real streams repeat keys, so updates wait in a buffer, and each key in it is projected at most once.

    All that it is given also reaches `whole` when it is flushed, as a pane's updates reach all time.
    """

    def __init__(self, summary: Summary, keeping: Keeping, whole: "Tally | None" = None) -> None:
        self.pending = 0
        self._summary, self._keeping, self._whole = summary.kept(keeping), keeping, whole
        self._batches: list[Batch] = []
        self._changes: list[Summary] = []

    def part(self, summary: Summary | None = None) -> "Tally":
        """A tally of some of this one's updates. Those of `summary` must be here already."""
        return Tally(summary or self._summary.layout.empty(), self._keeping, self)

    def add(self, batch: Batch) -> None:
        """Call `flush` before `pending` grows far past MAX_PENDING."""
        if batch.updates:
            self._batches.append(batch if self._keeping.named else replace(batch, names=None))
            self.pending += batch.updates

    def compact(self, wholly: bool = True) -> None:
        """Sum what waits by key, and project nothing yet. Unless `wholly`, sums wait until they match the first."""
        if self._batches:
            self._changes.append(self._summary.layout.summarise(self._batches, self._keeping.ignored))
            self._batches = []
        sizes = [max(len(change.table or ()), _LEAST_WEIGHT) for change in self._changes]
        if len(sizes) > 1 and (wholly or sum(sizes) >= 2 * sizes[0]):
            self._changes = [self._changes[0].net(self._changes[1:])]
        self.pending = sum(len(change.table or ()) for change in self._changes)

    def flush(self) -> Summary:
        if self._batches or self._changes:
            self.compact()
            change = self._changes.pop()
            self._summary, self.pending = self._plus(change), 0
            if self._whole:
                self._whole._take(change, projected=self._summary.table is None)
        return self._summary

    def _plus(self, change: Summary) -> Summary:
        ours, theirs = self._summary.table, change.table
        may_fit = ours is not None and theirs is not None and len(theirs) - len(ours) <= self._keeping.exact_keys
        if may_fit and self._keeping.fits((exact := self._summary + change).keys):
            return exact
        return self._summary + change.projected()

    def _take(self, change: Summary, projected: bool) -> None:
        """A change that its part has projected is not projected again."""
        if projected:
            if self._summary.table is not None:
                self.flush()
            self._summary = self._plus(change)
        else:
            self._changes.append(change)
            self.pending += max(len(change.table or ()), _LEAST_WEIGHT)
