"""A summary that updates can be added to cheaply."""

from cc_core.sketching.batch import Batch
from cc_core.summaries.summary import Summary

MAX_PENDING = 2**18  # updates that may wait to be summed by key and projected


class Tally:
    """Real streams repeat keys, so updates wait in a buffer, and each key in it is projected once."""

    def __init__(self, summary: Summary) -> None:
        self.pending = 0
        self._summary = summary
        self._batches: list[Batch] = []

    def add(self, batch: Batch) -> None:
        """Call `flush` before `pending` grows far past MAX_PENDING."""
        if batch.updates:
            self._batches.append(batch)
            self.pending += batch.updates

    def merge(self, other: "Tally") -> None:
        self._summary += other.flush()

    def flush(self) -> Summary:
        if self._batches:
            self._summary += self._summary.layout.summarise(self._batches)
            self._batches, self.pending = [], 0
        return self._summary
