"""One series' window, as it rolls on a pane at a time."""

from collections import deque
from collections.abc import Iterable
from typing import NamedTuple

from agents.engine.summing import reports
from agents.engine.summing.reports import SeriesReport
from cc_core.keys.totals import Keeping
from cc_core.summaries.summary import Layout, Summary
from schemas.config.monitor import Monitor
from schemas.messages import Partitions, Report, Window
from schemas.state import StoredSeries


class Closing(NamedTuple):
    """What all series share as a pane closes."""

    monitor: str
    pane: int
    window: Window
    partitions: int


class Panes:
    """The latest of one series, as many as make a window."""

    def __init__(self, layout: Layout, keeping: Keeping, length: int, stored: Iterable[bytes]) -> None:
        self._empty = layout.empty()
        self._keeping = keeping
        self._panes = deque((Summary.from_bytes(pane).kept(keeping) for pane in stored), maxlen=length)

    def stored(self) -> list[bytes]:
        return [pane.to_bytes() for pane in self._panes]

    def add(self, pane: Summary) -> None:
        self._panes.append(pane.kept(self._keeping))

    def sum(self) -> Summary:
        """A pane is projected once, however many windows need that."""
        panes = [pane for pane in self._panes if pane.updates]
        if len(panes) <= 1:
            return panes[0] if panes else self._empty
        if all(pane.table is not None for pane in panes):
            exact = self._empty.net(panes)
            if self._keeping.fits(exact.keys):
                return exact
        return self._empty.net([pane.projected() for pane in panes])


class Rolling:
    def __init__(self, monitor: Monitor, group: str | None, stored: StoredSeries) -> None:
        assert monitor.windowing
        self.closed = stored.closed
        self.empty_run = stored.empty_run
        self.whole_from = stored.whole_from
        self._group = group
        self._questions = monitor.questions
        self._slide = monitor.windowing.slide
        self._length = monitor.windowing.panes
        self._panes = Panes(self._questions.layout, self._questions.keeping, self._length, stored.panes)
        self._window = self._panes.sum()

    def stored(self) -> StoredSeries:
        return StoredSeries(self.closed, self.empty_run, self.whole_from, self._panes.stored())

    @property
    def is_beginning(self) -> bool:
        """Its window holds its first pane, which it may have begun part of the way through."""
        return self.closed <= self._length

    def lost_before(self, pane: int) -> None:
        """Some earlier pane lacks updates, so windows that start before this one are partial."""
        self.whole_from = pane if self.whole_from is None else max(pane, self.whole_from)

    def close(self, closing: Closing, pane: Summary) -> SeriesReport:
        self.closed += 1
        self.empty_run = 0 if pane.updates else self.empty_run + 1
        self._panes.add(pane)
        previous: Summary | None = self._window
        window = self._window = self._panes.sum()
        first = closing.pane + 1 - self._length
        whole = self.whole_from is None or first >= self.whole_from
        if self.closed == 1 or not whole or first == self.whole_from:
            previous = None
        figures = reports.of_window(self._questions, window, previous, whole, (closing.pane + 1) * self._slide)
        report = Report(
            monitor=closing.monitor,
            group=self._group,
            window=closing.window,
            updates=window.updates,
            status="ok" if whole else "partial",
            partitions=Partitions(closing.partitions if whole else 0, closing.partitions),
            **figures,
        )
        # Overlapping windows are not independent, so only those that tile time are learnt from.
        tiles = first % self._length == 0
        return SeriesReport(report, window, previous, tiles and not self.is_beginning, self.is_beginning)
