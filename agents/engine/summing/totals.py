"""Every series' totals of all time, summed over the shards."""

from collections import Counter
from collections.abc import Callable
from typing import NamedTuple

from agents.engine.counting.refusals import possibly_refused
from agents.engine.series import MONITOR, has_all_time, of_group
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from cc_core.summaries.tally import Tally
from schemas.state import Change, Mark, Partition, Seat, ShardState

_MOST_UNPROJECTED = 2**18  # rows


class GroupCounts(NamedTuple):
    updates: Counter[str]  # by group
    not_whole: set[str]  # the groups that some partition may have turned away
    refused: int  # updates


class _RunningSum:
    """Deletions can make the keys few again, so the exact table is kept for as long as each shard could keep one."""

    def __init__(self, questions: Questions) -> None:
        self.summary = questions.layout.empty()
        self._exact: Summary | None = self.summary
        self._keeping = questions.keeping

    def add(self, gain: Summary, shards: int) -> None:
        exact = self._exact + gain if self._exact and gain.table is not None else None
        total = exact if exact and self._keeping.fits(exact.keys) else self.summary + gain
        self.summary = total.kept(self._keeping)
        self._exact = exact if exact and len(exact.table or ()) <= shards * self._keeping.exact_keys else None


class Totals:
    def __init__(self, questions: Questions) -> None:
        self.marks: dict[Partition, Mark] = {}
        self.states: dict[Partition, ShardState] = {}
        self._questions = questions
        self._seats: dict[Partition, dict[str, Seat]] = {}
        self._sums: dict[str, _RunningSum] = {}
        self._gained = Tally(questions.layout, questions.in_transit, _MOST_UNPROJECTED)

    def add(self, change: Change) -> None:
        """It must begin where that shard's part ends. Its summaries count from the next `sum_up`."""
        assert change.after == self.marks.get(change.partition)
        self.marks[change.partition] = change.mark
        self.states[change.partition] = change.state
        seats = self._seats.get(change.partition, {}) | change.seats
        self._seats[change.partition] = {name: seat for name, seat in seats.items() if seat}
        self._gained.add(change.summaries.only(has_all_time).of_all_time())

    def sum_up(self, is_wanted: Callable[[str], bool]) -> None:
        """Of some series. The others' gains wait."""
        gained = self._gained.take()
        self._gained.replace([gained.only(lambda series: not is_wanted(series))])
        for _, series, gain in gained.only(is_wanted).items():
            if series not in self._sums:
                self._sums[series] = _RunningSum(self._questions)
            self._sums[series].add(gain, len(self.marks))

    def summary(self, series: str) -> Summary:
        """The same object until it changes."""
        return self._sums[series].summary if series in self._sums else self._questions.layout.empty()

    def count_groups(self) -> GroupCounts:
        """A group that has lost updates will never be whole, so this also forgets its totals."""
        updates = Counter[str]()
        for seats in self._seats.values():
            updates.update({name: seat.updates for name, seat in seats.items()})
        refusals = [state.refusal for state in self.states.values()]
        not_whole = set[str]().union(*(possibly_refused(refusal, updates) for refusal in refusals))
        whole = {MONITOR, *map(of_group, updates.keys() - not_whole)}
        self._sums = {series: each for series, each in self._sums.items() if series in whole}
        return GroupCounts(updates, not_whole, sum(refusal.updates for refusal in refusals))
