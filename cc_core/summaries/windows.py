"""Windows by record time.

Time is cut into panes one slide long, and a window is the sum of its panes, so an update is
projected once however many windows hold it. Pane i runs from i · slide up to (i + 1) · slide.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray

from cc_core.keys.totals import Keeping
from cc_core.sketching.batch import NO_TIME, Batch, grouped
from cc_core.summaries.groups import GroupedTally
from cc_core.summaries.partition_clock import WITNESSES, PartitionClock
from cc_core.summaries.summary import Layout, Summary
from cc_core.summaries.tally import MAX_PENDING

_PLAUSIBLE = 86_400_000  # how far ahead a wrong clock or a wrong zone can be


@dataclass(frozen=True)
class Windowing:
    """In milliseconds. `size` is a multiple of `slide`."""

    size: int
    slide: int
    grace: int

    @property
    def panes(self) -> int:
        return self.size // self.slide

    @property
    def max_open(self) -> int:
        """Room for a grace period either side of the clock, and a few strays."""
        return 2 * -(-self.grace // self.slide) + 2 * WITNESSES

    def first_open(self, clock: int) -> int:
        """The earliest pane whose grace period has not ended."""
        return (clock - self.grace) // self.slide


class Panes:
    """One partition's open panes: a pure function of its records, however they are batched.

    A pane is sealed when the clock passes its end by the grace period, and a record for it is then late.
    When too many are open, the one that was used longest ago is sealed early, and may be opened again: a pane
    is the sum of its parts. One that is over a day ahead of the latest record is dropped, and is late.
    """

    def __init__(self, windowing: Windowing, whole: GroupedTally) -> None:
        """Each pane is a part of `whole`."""
        self.clock = PartitionClock()
        self.open: dict[int, GroupedTally] = {}  # the latest used is last
        self.sealed: deque[tuple[int, GroupedTally]] = deque()  # for the owner to take
        self.evicted: list[GroupedTally] = []  # late after all, for the owner to take
        self._windowing, self._whole = windowing, whole

    def add(self, batch: Batch) -> Batch:
        """Returns the updates that are late."""
        assert batch.times is not None
        if not batch.updates:
            return batch
        clocks = self.clock.run(batch.times, self._windowing.grace, self._windowing.slide)
        panes = batch.times // self._windowing.slide
        first_open = (clocks - self._windowing.grace) // self._windowing.slide
        on_time = (panes >= first_open) & (batch.times != NO_TIME)
        self._place(batch, np.flatnonzero(on_time), panes, first_open)
        return batch.rows(np.flatnonzero(~on_time))

    def seal_all(self) -> None:
        """At the end of a file."""
        self.sealed += sorted(self.open.items())
        self.open = {}

    def _place(
        self, batch: Batch, rows: NDArray[np.intp], panes: NDArray[np.int64], first_open: NDArray[np.int64]
    ) -> None:
        """Place rows together unless the clock steps back among them or too many panes are open, and else by halves."""
        if not len(rows):
            return
        own, edges = panes[rows], first_open[rows]
        last_used = np.append(np.flatnonzero(own[1:] != own[:-1]), len(own) - 1)
        used = list(dict.fromkeys(own[last_used[::-1]].tolist()))[::-1]
        if len(rows) > 1 and (
            len(self.open.keys() | used) > self._windowing.max_open or (edges[1:] < edges[:-1]).any()
        ):
            for half in np.array_split(rows, 2):
                self._place(batch, half, panes, first_open)
            return
        for pane in used:
            tally = self.open[pane] = self.open.pop(pane) if pane in self.open else self._whole.part()
            tally.add(batch.rows(rows if len(used) == 1 else rows[own == pane]))
        for pane in sorted(self.open):
            if pane < edges[-1]:
                self.sealed.append((pane, self.open.pop(pane)))
        if len(self.open) > self._windowing.max_open:
            stalest = next(iter(self.open))
            if (stalest - used[-1]) * self._windowing.slide > _PLAUSIBLE:
                self.evicted.append(self.open.pop(stalest))
            else:
                self.sealed.append((stalest, self.open.pop(stalest)))


class UnorderedPanes(Panes):
    """For a file, whose rows may come in any order. Many are sorted at a time, and each pane's are sealed as a part."""

    def __init__(self, windowing: Windowing, whole: GroupedTally) -> None:
        super().__init__(windowing, whole)
        self._batches: list[Batch] = []
        self._count = 0

    def add(self, batch: Batch) -> Batch:
        assert batch.times is not None
        self._batches.append(batch.rows(np.flatnonzero(batch.times != NO_TIME)))
        self._count += batch.updates
        if self._count >= MAX_PENDING:
            self.seal_all()
        undated = batch.rows(np.flatnonzero(batch.times == NO_TIME))
        self.clock.run(np.full(min(undated.updates, 1), NO_TIME), 0, 1)  # which only notes them
        return undated

    def seal_all(self) -> None:
        if self._batches:
            batch, self._batches, self._count = Batch.joined(self._batches), [], 0
            assert batch.times is not None
            for pane, rows in grouped(batch.times // self._windowing.slide):
                self.sealed.append((pane, tally := self._whole.part()))
                tally.add(batch.rows(rows))


class Rolling:
    """The window that the latest panes make up."""

    def __init__(self, windowing: Windowing, layout: Layout, keeping: Keeping, panes: list[Summary]) -> None:
        self.panes = deque((pane.kept(keeping) for pane in panes), maxlen=windowing.panes)
        self._empty, self._keeping = layout.empty(), keeping

    def summary(self) -> Summary:
        """A pane is projected once, however many windows need that."""
        panes = [pane for pane in self.panes if pane.updates]
        if not panes:
            return self._empty
        if all(pane.table is not None for pane in panes) and self._keeping.fits((exact := self._empty.net(panes)).keys):
            return exact
        return self._empty.net([pane.projected() for pane in panes])
