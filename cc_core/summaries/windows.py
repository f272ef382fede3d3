"""Windows by record time.

Time is cut into panes one slide long, and a window is the sum of its panes, so an update is
projected once however many windows hold it. Pane i runs from i · slide up to (i + 1) · slide.
"""

from collections import deque
from dataclasses import dataclass

import numpy as np
from numba import njit
from numpy.typing import NDArray

from cc_core.keys.totals import Keeping
from cc_core.sketching.batch import NO_TIME, Batch
from cc_core.summaries.summary import Layout, Summary
from cc_core.summaries.tally import Tally

_WITNESSES = 3  # records in a row that it takes to move a partition's clock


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
        """Room for a grace period either side of the clock, and a few strays. Stored state depends on it."""
        return 2 * -(-self.grace // self.slide) + 2 * _WITNESSES

    def first_open(self, clock: int) -> int:
        """The earliest pane whose grace period has not ended."""
        return (clock - self.grace) // self.slide


@njit(cache=True, nogil=True)
def _run_clock(times: NDArray[np.int64], clock: int, recent: NDArray[np.int64]) -> NDArray[np.int64]:
    """The clock after each record. Updates `recent`, the last times that were not behind it."""
    clocks = np.empty_like(times)
    for i, time in enumerate(times):
        if time >= clock and time != NO_TIME:
            for at in range(_WITNESSES - 1):
                recent[at] = recent[at + 1]
            recent[-1] = time
            clock = max(clock, recent.min())
        clocks[i] = clock
    return clocks


class Panes:
    """One partition's open panes: a pure function of its records, however they are batched.

    The clock moves to the earliest of three records in a row, so a stray time cannot move it.
    A pane is sealed when the clock passes its end by the grace period. A record is late if its pane
    is sealed, if it has no believable time, or if its pane is the furthest ahead when too many are open.
    """

    def __init__(self, windowing: Windowing, whole: Tally) -> None:
        """Each pane is a part of `whole`."""
        self.clock = NO_TIME
        self.recent = np.full(_WITNESSES, NO_TIME, np.int64)
        self.open: dict[int, Tally] = {}
        self.sealed: deque[tuple[int, Tally]] = deque()  # in order, for the owner to take
        self.evicted: list[Tally] = []  # late after all, for the owner to take
        self._windowing, self._whole = windowing, whole

    @property
    def newest(self) -> int:
        """The time of the latest record, unless those after it showed it to be a stray."""
        return int(self.recent.max())

    def add(self, batch: Batch) -> Batch:
        """Returns the updates that are late."""
        assert batch.times is not None
        if not batch.updates:
            return batch
        clocks = _run_clock(batch.times, self.clock, self.recent)
        self.clock = int(clocks[-1])
        panes = batch.times // self._windowing.slide
        first_open = (clocks - self._windowing.grace) // self._windowing.slide
        on_time = (panes >= first_open) & (batch.times != NO_TIME)
        self._place(batch, np.flatnonzero(on_time), panes, first_open)
        return batch.rows(np.flatnonzero(~on_time))

    def _place(
        self, batch: Batch, rows: NDArray[np.intp], panes: NDArray[np.int64], first_open: NDArray[np.int64]
    ) -> None:
        """Place rows together if no pane can be evicted among them, and else by halves. Only they move the clock."""
        if not len(rows):
            return
        own = panes[rows]
        used = [int(own[0])] if (own == own[0]).all() else np.unique(own).tolist()
        if len(rows) > 1 and len(self.open.keys() | used) > self._windowing.max_open:
            for half in np.array_split(rows, 2):
                self._place(batch, half, panes, first_open)
            return
        for pane in used:
            if pane not in self.open:
                self.open[pane] = self._whole.part()
            self.open[pane].add(batch.rows(rows[own == pane]))
        for pane in sorted(self.open):
            if pane < first_open[rows[-1]]:
                self.sealed.append((pane, self.open.pop(pane)))
        if len(self.open) > self._windowing.max_open:
            self.evicted.append(self.open.pop(max(self.open)))


class Rolling:
    """The window that the latest panes make up."""

    def __init__(self, windowing: Windowing, layout: Layout, keeping: Keeping, panes: list[Summary]) -> None:
        self.panes = deque((pane.kept(keeping) for pane in panes), maxlen=windowing.panes)
        self._empty, self._keeping = layout.empty(), keeping

    def summary(self) -> Summary:
        """A pane is projected once, however many windows need that."""
        panes = [pane for pane in self.panes if pane.updates]
        if all(pane.table is not None for pane in panes) and self._keeping.fits((exact := self._empty.net(panes)).keys):
            return exact
        return self._empty.net([pane.projected() for pane in panes])
