"""Two spans of updates side by side, and the values that explain how the second differs from the first."""

from collections.abc import Iterator, Sequence

import numpy as np

from agents.engine.counting.fields import Unsummed, summed_by_value
from agents.engine.counting.shard import MOST_WAITING
from agents.engine.judging import causes
from agents.engine.judging.causes import Suspect
from agents.engine.judging.culprits import tidy
from agents.engine.series import of_field
from cc_core.keys import totals
from cc_core.keys.totals import Totals
from cc_core.sketching.amounts import UNIT, to_floats
from cc_core.sketching.batch import NO_TIME, Batch
from cc_core.summaries.bundle import Integers
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.inputs.decoded import Decoded
from schemas.messages import MEASURES, TOTAL, UPDATES, Cause, Measure

_CONSIDERED = 200  # values of each field, from each side and from their difference
_MOST_CAUSES = 10
_OF_A_KEY = 0.05  # of the stream, by which a key must have moved. Among so many, some always do a little


class Side:
    """It begins with a summary: an empty one, or one that was saved."""

    def __init__(self, monitor: Monitor, summary: Summary) -> None:
        """If the monitor has a window, its amounts are rates."""
        self.summary = summary
        self.fields: dict[str, Totals] = {}  # by series
        self.squares = 0.0  # of the increments
        self.is_ready_made = not monitor.key
        self.length: int | None = None  # of its span, where that is known
        self._monitor = monitor
        self._ends: list[int] = []  # its first window and its last

    @property
    def windows(self) -> float:
        if self.length and self._monitor.window:
            return self.length / self._monitor.window
        return self._ends[1] - self._ends[0] + 1 if self._ends else 1

    def count(self, updates: Iterator[Decoded]) -> None:
        waiting: list[Decoded] = []
        for decoded in updates:
            waiting += [decoded] if decoded.batch.updates else []
            if sum(each.batch.updates for each in waiting) >= MOST_WAITING:
                self._sum(waiting)
                waiting = []
        if waiting:
            self._sum(waiting)

    def _sum(self, parts: Sequence[Decoded]) -> None:
        keeping = self._monitor.questions.keeping
        batch = Batch.joined([each.batch for each in parts])
        if self._monitor.window and batch.times is not None:
            windows = batch.times // self._monitor.window
            self.is_ready_made |= not self._ends and _is_a_table_of_counts(parts, windows)
            known = [*self._ends, *np.unique(windows[batch.times != NO_TIME]).tolist()]
            self._ends = [min(known), max(known)] if known else []
        self.squares += float(np.square(to_floats(batch.digits)).sum())
        self.summary = (self.summary + self.summary.layout.summarise([batch])).kept(keeping)
        unsummed = [Unsummed(each.batch, np.zeros(each.batch.updates, np.int64), each.fields) for each in parts]
        for _, series, gain in summed_by_value(self._monitor, unsummed).items():
            assert gain.keys is not None
            so_far = [self.fields[series]] if series in self.fields else []
            summed = totals.net([*so_far, gain.keys])
            self.fields[series] = totals.kept(summed, self._monitor.questions.fields_in_transit)


def _is_a_table_of_counts(parts: Sequence[Decoded], windows: Integers) -> bool:
    """The same combinations of key and values come again and again, and each at most once in a window."""
    combinations = np.concatenate([each.batch.hashes for each in parts])
    for name in parts[0].fields:
        values = np.concatenate([each.fields[name].hashes[each.fields[name].places] for each in parts])
        combinations = combinations * np.uint64(3) + values
    once_each = len(np.unique(combinations + windows.view(np.uint64))) == len(windows)
    return once_each and 2 * len(np.unique(combinations)) <= len(windows)


def causes_of(monitor: Monitor, first: Side, second: Side) -> list[Cause]:
    """The first side is the usual."""
    suspects: list[Suspect] = []
    units = {UPDATES: 1, TOTAL: _event_size(first, second)}
    for field in monitor.fields:
        for measure in MEASURES:
            sides = [each.fields.get(of_field(field, measure, False)) for each in (first, second)]
            suspects += _suspects(field, measure, units[measure], first, second, *sides)
    if monitor.key:
        ignored = monitor.questions.keeping.ignored
        sides = [each.summary.without(ignored).keys for each in (first, second)]
        measure = causes.key_measure(monitor)
        of_keys = _suspects(causes.key_field(monitor), measure, units[measure], first, second, *sides)
        least = _OF_A_KEY * max(each.summary.total / UNIT / each.windows for each in (first, second))
        suspects += [each for each in of_keys if abs(each.cause.amount - (each.cause.usual or 0)) >= least]
    return [each.cause for each in causes.ranked(suspects, TOTAL if first.is_ready_made else UPDATES)[:_MOST_CAUSES]]


def _suspects(
    field: str, measure: Measure, unit: float, first: Side, second: Side, before: Totals | None, after: Totals | None
) -> Iterator[Suspect]:
    if before is None or after is None or before.most_negative() or after.most_negative():
        return
    scale = second.windows / first.windows
    whole = after.total / UNIT
    usual_whole = scale * before.total / UNIT
    clump = 1 + whole * UNIT / before.total if before.total else 1  # the usual is a sample too
    candidates = [each for side in (before, after, totals.net([after], [before])) for each in side.leading(_CONSIDERED)]
    for value, name in {each.hash: each.name for each in candidates if each.name is not None}.items():
        amount, usual = (max(side.lookup(value, 0.95).value, 0) for side in (after, before))
        events = amount / unit, scale * usual / unit, whole / unit, usual_whole / unit
        rates = tidy(amount / second.windows), tidy(usual / first.windows)
        cause = Cause(field, causes.value_text(name), measure, *rates)
        yield Suspect(cause, causes.strength(*events, clump))


def _event_size(first: Side, second: Side) -> float:
    """How much of a total one independent event brings. A row that is a ready-made count stands for many."""
    if min(first.summary.total, second.summary.total) <= 0:
        return 1
    means = [each.summary.total / UNIT / each.summary.updates for each in (first, second)]
    if first.is_ready_made:
        return min(*means, 1)
    # How uneven the increments are is taken from the first side, unless that is a saved summary, which cannot tell.
    side, mean = (first, means[0]) if first.squares else (second, means[1])
    return max(means) * max(side.squares / side.summary.updates / mean**2, 1)
