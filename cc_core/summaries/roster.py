"""Which groups a partition keeps: a pure function of its updates, however they are batched.

Groups take seats in the order that they come. Once all are taken the others are turned away, and counted in a
fixed number of cells by majority vote. One that comes far more often than the weakest seated group takes its
seat, so values that come a few times never do. Scores halve each time that many updates have been turned away.
"""

import zlib
from collections.abc import Iterator, Mapping, Sequence
from itertools import repeat
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled_unless_small
from cc_core.sketching.batch import NO_GROUP, hash_keys

Labels = NDArray[np.int64]  # of each update: its group's seat, NO_GROUP, or else `turned_away` of its group

_CELLS = 2048
_LEAST_CLAIM = 12  # updates, beside twice the weakest score
_TURN = 32  # updates turned away for each seat, before the scores halve
_AWAY, _HALVINGS, _WEAKEST = range(3)


def turned_away(names: Sequence[str]) -> Labels:
    """Labels below NO_GROUP, which hold 32 bits of each name's hash."""
    return -2 - (hash_keys(names, 0) >> np.uint64(32)).astype(np.int64)


@compiled_unless_small
def _score(labels: Labels, scores: Labels, cells: Labels, counters: Labels, turn: int) -> tuple[int, int]:
    """Stops at the first update whose group has earned a seat, and gives its place with that group's count."""
    for at in range(len(labels)):
        label = labels[at]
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
                counters[_AWAY], counters[_HALVINGS], counters[_WEAKEST] = 0, counters[_HALVINGS] + 1, 0
    return len(labels), 0


class Seating(NamedTuple):
    """A group that takes a seat after some were turned away."""

    name: str
    replaces: str | None


class Roster:
    def __init__(self, most: int, scores: Mapping[str, tuple[int, int]] | None = None, waiting: bytes = b"") -> None:
        """The last two are what `score` and `waiting` gave. Past `most`, the weakest are left out."""
        state = np.frombuffer(zlib.decompress(waiting), "<i8") if waiting else np.zeros(3 + 2 * _CELLS, np.int64)
        self._counters, self._cells = state[:3].astype(np.int64), state[3:].reshape(2, _CELLS).astype(np.int64)
        halvings = int(self._counters[_HALVINGS])
        current = {name: score >> (halvings - then) for name, (score, then) in (scores or {}).items()}
        self.names = sorted(current, key=lambda name: (-current[name], name))[:most]  # by seat
        self._seats: dict[str | None, int] = {None: NO_GROUP} | {name: at for at, name in enumerate(self.names)}
        self._scores = np.zeros(most, np.int64)
        self._scores[: len(self.names)] = [current[name] for name in self.names]
        self._most, self._has_refused = most, bool(waiting) or len(current) > most

    def score(self, name: str) -> tuple[int, int]:
        """With the number of halvings so far, so that it can be stored only when its group has updates."""
        return int(self._scores[self._seats[name]]), int(self._counters[_HALVINGS])

    def waiting(self) -> bytes:
        state = np.concatenate([self._counters[:_WEAKEST], [0], self._cells.ravel()])
        return zlib.compress(state.astype("<i8").tobytes(), 1) if self._has_refused else b""

    def runs(self, groups: Sequence[str | None]) -> Iterator[Labels | Seating]:
        """The labels of the updates, run by run. A seating comes before it takes effect."""
        labels = np.fromiter(map(self._seats.get, groups, repeat(-2)), np.int64, len(groups))
        strangers = np.flatnonzero(labels == -2)
        if len(strangers) and not self._has_refused:
            for name in list(dict.fromkeys(map(groups.__getitem__, strangers.tolist())))[
                : self._most - len(self.names)
            ]:
                self._seat(str(name), len(self.names), 0)
            labels = np.fromiter(map(self._seats.get, groups, repeat(-2)), np.int64, len(groups))
            strangers = np.flatnonzero(labels == -2)
        if len(strangers):
            self._has_refused = True
            labels[strangers] = turned_away([str(groups[at]) for at in strangers.tolist()])
        start = scored = 0
        while True:
            if len(self.names) < self._most and (later := np.flatnonzero(labels[scored:] < NO_GROUP)).size:
                self._run(labels[scored : (at := scored + int(later[0]))])  # the limit has been raised
                count = 1
            else:
                at, count = self._run(labels[scored:])
                at += scored
            yield labels[start:at].copy()
            if not count:
                return
            name, seat = str(groups[at]), self._seat_to_give()
            loser = self.names[seat] if seat < len(self.names) else None
            yield Seating(name, loser)
            rest = labels[at:]
            if loser is not None:
                rest[rest == seat] = turned_away([loser])[0]
                del self._seats[loser]
            rest[[row for row in np.flatnonzero(rest == rest[0]).tolist() if groups[at + row] == name]] = seat
            self._seat(name, seat, count)
            start, scored = at, at + 1

    def _run(self, labels: Labels) -> tuple[int, int]:
        return _score(labels, self._scores, self._cells, self._counters, max(_TURN * self._most, 256))

    def _seat_to_give(self) -> int:
        if len(self.names) < self._most:
            return len(self.names)
        return min(np.flatnonzero(self._scores == self._scores.min()).tolist(), key=self.names.__getitem__)

    def _seat(self, name: str, seat: int, score: int) -> None:
        self.names[seat : seat + 1] = [name]
        self._seats[name], self._scores[seat] = seat, score
