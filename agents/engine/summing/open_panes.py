"""The panes that have not closed, summed over the shards. Any that a file's disorder keeps open wait on disk."""

import heapq
from collections.abc import Iterable

from agents.engine.series import MONITOR
from agents.engine.summing.spool import Spool
from cc_core.summaries.bundle import NO_PANE, Bundle
from cc_core.summaries.questions import Questions
from cc_core.summaries.tally import Tally

END = 2**62  # later than any pane

_MOST_HELD = 2**19  # rows in memory
_MOST_UNPROJECTED = 2**17
_BLOCK = 2**13  # rows that are spilled together


class OpenPanes:
    def __init__(self, questions: Questions, spool: Spool, stored: Iterable[Bundle]) -> None:
        self.updates = 0
        self._layout = questions.layout
        self._held = Tally(questions.layout, questions.in_transit, _MOST_UNPROJECTED)
        self._spool = spool
        self._spilled: list[tuple[int, int]] = []  # a heap of each block's first pane, with its ticket
        for bundle in stored:
            self.add(bundle)

    def add(self, bundle: Bundle) -> None:
        self.updates += _own_updates(bundle)
        self._held.add(bundle)
        if self._held.weight > _MOST_HELD:
            self._spill(self._held.take())

    def _spill(self, bundle: Bundle) -> None:
        step = max(len(bundle) * _BLOCK // bundle.weight, 1)
        firsts = sorted(set(bundle.labels.panes[::step].tolist()))
        for start, stop in zip(firsts, [*firsts[1:], END], strict=True):
            heapq.heappush(self._spilled, (start, self._spool.put(bundle.between(start, stop).write())))

    def first(self) -> int | None:
        """The earliest that has updates."""
        held = [int(part.labels.panes[0]) for part in self._held.parts]
        return min([*held, *(pane for pane, _ in self._spilled[:1])], default=None)

    def take(self, start: int, stop: int) -> tuple[Bundle, int]:
        """The panes up to `stop`, or fewer if they are large, with where it stopped. None may be before `start`."""
        while self._spilled and self._spilled[0][0] < stop:
            if self._spilled[0][0] > start and self._held.weight > _MOST_HELD:
                stop = self._spilled[0][0]
            else:
                ticket = heapq.heappop(self._spilled)[1]
                self._held.add(Bundle.read(self._spool.get(ticket)))
                self._spool.drop(ticket)
        taken = Bundle.sum(self._layout, [part.between(NO_PANE, stop) for part in self._held.parts])
        self._held.replace([part.between(stop, END) for part in self._held.parts])
        self.updates -= _own_updates(taken)
        return taken, stop

    def stored(self) -> list[Bundle]:
        while self._spilled:
            ticket = self._spilled.pop()[1]
            self._held.add(Bundle.read(self._spool.get(ticket)))
            self._spool.drop(ticket)
        return [self._held.kept()]


def _own_updates(bundle: Bundle) -> int:
    if MONITOR not in bundle.names:
        return 0
    return int(bundle.labels.updates[bundle.labels.series == bundle.names.index(MONITOR)].sum())
