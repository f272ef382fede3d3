"""Which groups a partition keeps: a pure function of its updates, however they are batched.

Groups take seats in the order that they come. Once all are taken the others are turned away, and counted in a
fixed number of cells by majority vote. One that comes far more often than the weakest seated group takes its
seat, so values that come a few times never do. Scores halve each time that many updates have been turned away.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat

import numpy as np

from agents.engine.counting.refusals import Bloom, turned_away
from cc_core.compiled import compiled_unless_small
from cc_core.summaries.bundle import Integers
from schemas.state import Refusal, Seat

NO_GROUP = -1  # an update's label is this, or its group's seat, or else `turned_away` of its group

_CELLS = 2048
_LEAST_CLAIM = 12  # updates, beside twice the weakest score
_TURN = 32  # updates turned away for each seat, before the scores halve
_AWAY, _HALVINGS, _WEAKEST = range(3)


@compiled_unless_small
def _score(labels: Integers, scores: Integers, cells: Integers, counters: Integers, turn: int) -> tuple[int, int]:
    """Stops at the first update whose group has earned a seat, and gives its place with that group's count."""
    for at, label in enumerate(labels):
        if label >= 0:
            scores[label] += 1
        elif label != NO_GROUP:
            cell = (-label) % (_CELLS - counters[_HALVINGS] % 64)  # so that no two groups share one for good
            if cells[1, cell] == 0:
                cells[0, cell] = label
            cells[1, cell] += 1 if cells[0, cell] == label else -1
            count = cells[1, cell] if cells[0, cell] == label else 0
            if count >= 2 * counters[_WEAKEST] + _LEAST_CLAIM:
                counters[_WEAKEST] = scores.min()
                if count >= 2 * counters[_WEAKEST] + _LEAST_CLAIM:
                    cells[1, cell] = 0
                    return at, count
            counters[_AWAY] += 1
            if counters[_AWAY] >= turn:
                scores //= 2
                cells[:] = 0
                counters[_AWAY] = counters[_WEAKEST] = 0
                counters[_HALVINGS] += 1
    return len(labels), 0


class Roster:
    def __init__(self, most: int, seats: Mapping[str, Seat], waiting: bytes, refusal: Refusal) -> None:
        """The last three are as they were stored. If `most` has been lowered since, the weakest lose their seats."""
        state = np.frombuffer(zlib.decompress(waiting), "<i8") if waiting else np.zeros(3 + 2 * _CELLS)
        self._counters = state[:3].astype(np.int64)
        self._cells = state[3:].reshape(2, _CELLS).astype(np.int64)
        self._most = most
        self._refused = refusal.updates
        self._bloom = Bloom(refusal.bloom)
        self.whole = set(refusal.spared if refusal.bloom else seats)  # seated, and never turned away
        self._changed: set[str] = set()
        scores = {name: each.score >> int(self._counters[_HALVINGS] - each.halvings) for name, each in seats.items()}
        ranked = sorted(scores, key=lambda name: (-scores[name], name))
        self.names = ranked[:most]  # by seat
        self._seats: dict[str | None, int] = {None: NO_GROUP} | {name: at for at, name in enumerate(self.names)}
        self._scores = np.zeros(most, np.int64)
        self._scores[: len(self.names)] = [scores[name] for name in self.names]
        self._updates = np.zeros(most, np.int64)
        self._updates[: len(self.names)] = [seats[name].updates for name in self.names]
        self._updates_told = self._updates.copy()
        for name in ranked[most:]:
            self._turn_away(name, seats[name].updates)

    def seats(self) -> dict[str, Seat | None]:
        return {name: self._seat_of(name) for name in self.names}

    def take_changed_seats(self) -> dict[str, Seat | None]:
        changed = self._changed.union(self.names[at] for at in np.flatnonzero(self._updates != self._updates_told))
        self._changed = set()
        self._updates_told = self._updates.copy()
        return {name: self._seat_of(name) for name in changed}

    def _seat_of(self, name: str) -> Seat | None:
        if (at := self._seats.get(name)) is None:
            return None
        return Seat(int(self._scores[at]), int(self._counters[_HALVINGS]), int(self._updates[at]))

    def refusal(self) -> Refusal:
        """Of all time."""
        return Refusal(self._refused, self._bloom.stored(), sorted(self.whole)) if self._refused else Refusal()

    def waiting(self) -> bytes:
        if not self._refused:
            return b""
        state = np.concatenate([self._counters[:_WEAKEST], [0], self._cells.ravel()])
        return zlib.compress(state.astype("<i8").tobytes(), 1)

    def runs(self, groups: Sequence[str | None]) -> Iterator[tuple[Integers, bool]]:
        """The labels of the updates, run by run. Each says whether a seat is about to go to another group."""
        labels = self._labels(groups)
        start = scored = 0
        while True:
            stop, claim = self._next_claim(labels, scored)
            run = labels[start:stop].copy()
            self._updates += np.bincount(run[run >= 0], minlength=self._most)
            if len(refused := run[run < NO_GROUP]):
                self._refused += len(refused)
                self._bloom.add(refused)
            yield run, claim > 0
            if not claim:
                return
            name = str(groups[stop])
            rest = labels[stop:]
            seat = self._free_a_seat(rest)
            rest[[row for row in np.flatnonzero(rest == rest[0]).tolist() if groups[stop + row] == name]] = seat
            self._seat(name, seat, claim)
            start = stop
            scored = stop + 1

    def _labels(self, groups: Sequence[str | None]) -> Integers:
        """Until one is turned away, new groups are seated as they come."""
        labels = np.fromiter(map(self._seats.get, groups, repeat(-2)), np.int64, len(groups))
        strangers = np.flatnonzero(labels == -2).tolist()
        if strangers and not self._refused and len(self.names) < self._most:
            for name in list(dict.fromkeys(str(groups[at]) for at in strangers))[: self._most - len(self.names)]:
                self._seat(name, len(self.names), 0)
            return self._labels(groups)
        if strangers:
            labels[strangers] = turned_away([str(groups[at]) for at in strangers])
        return labels

    def _next_claim(self, labels: Integers, start: int) -> tuple[int, int]:
        """Score updates up to the first whose group takes a seat. Gives its place, and its score or else 0."""
        stop = len(labels)
        if len(self.names) < self._most:  # if one has no seat, the limit has been raised
            stop = start + int(np.argmax(np.append(labels[start:] < NO_GROUP, True)))
        at, claim = _score(labels[start:stop], self._scores, self._cells, self._counters, max(_TURN * self._most, 256))
        return start + at, claim or int(stop < len(labels))

    def _free_a_seat(self, later: Integers) -> int:
        """If the weakest group must give up its own, its `later` updates are turned away."""
        if len(self.names) < self._most:
            return len(self.names)
        seat = min(np.flatnonzero(self._scores == self._scores.min()).tolist(), key=self.names.__getitem__)
        loser = self.names[seat]
        later[later == seat] = turned_away([loser])[0]
        del self._seats[loser]
        self._turn_away(loser, int(self._updates[seat]))
        return seat

    def _turn_away(self, name: str, updates: int) -> None:
        self._refused += updates
        self._bloom.add(turned_away([name]))
        self.whole.discard(name)
        self._changed.add(name)

    def _seat(self, name: str, seat: int, score: int) -> None:
        self.names[seat : seat + 1] = [name]
        self._seats[name] = seat
        self._scores[seat] = score
        self._updates[seat] = 0
        self._changed.add(name)
        if not (self._refused and self._bloom.holding([name])):
            self.whole.add(name)
