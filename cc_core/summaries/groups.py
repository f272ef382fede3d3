"""A span's updates by group, and what was turned away."""

import zlib
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np
from numpy.typing import NDArray

from cc_core.keys.totals import Keeping
from cc_core.sketching.batch import NO_GROUP, Batch, grouped
from cc_core.summaries.roster import Labels, Roster, turned_away
from cc_core.summaries.summary import Summary
from cc_core.summaries.tally import Tally

_BITS = 2**16


def _bits(labels: Labels) -> NDArray[np.int64]:
    return np.stack(np.divmod(-2 - labels, _BITS))


@dataclass(frozen=True)
class Refused:
    """The updates of groups that had no seat, and a Bloom filter of their names. It is stored as it is."""

    updates: int = 0
    names: bytes = b""

    @classmethod
    def unknown(cls) -> "Refused":
        """For a span whose groups cannot be read."""
        return cls(0, zlib.compress(b"\xff" * (_BITS // 8)))

    def may_hold(self, names: Sequence[str]) -> list[str]:
        if not (self.names and names):
            return []
        found = _unpacked(self.names)[_bits(turned_away(names))].all(axis=0)
        return [names[at] for at in np.flatnonzero(found).tolist()]


def _unpacked(names: bytes) -> NDArray[np.bool_]:
    return np.unpackbits(np.frombuffer(zlib.decompress(names), np.uint8)).astype(bool)


@dataclass
class Groups:
    """Those of one span. One that is here and not `doubtful` has all its updates, whatever the filter says."""

    tallies: dict[str, Tally] = field(default_factory=dict)
    doubtful: set[str] = field(default_factory=set)
    changed: set[str] = field(default_factory=set)  # until their owner clears it


class GroupedTally(Tally):
    """A tally of all its updates, with one beside it for each seated group. Batches must carry their labels."""

    def __init__(self, summary: Summary, keeping: Keeping, roster: Roster, whole: "GroupedTally | None" = None) -> None:
        super().__init__(summary, keeping, whole)
        self.groups = Groups()
        self._roster, self._above = roster, whole
        self._unsplit: list[Batch] = []
        self._refused = 0
        self._filter: NDArray[np.bool_] | None = None

    def part(self, summary: Summary | None = None) -> "GroupedTally":
        return GroupedTally(summary or self._summary.layout.empty(), self._keeping, self._roster, self)

    def add(self, batch: Batch) -> None:
        super().add(batch)
        if batch.updates and batch.groups is not None:
            self._unsplit.append(self._batches[-1])

    @property
    def refused(self) -> Refused:
        names = b"" if self._filter is None else zlib.compress(np.packbits(self._filter).tobytes(), 1)
        return Refused(self._refused, names)

    @refused.setter
    def refused(self, stored: Refused) -> None:
        self._refused, self._filter = stored.updates, _unpacked(stored.names) if stored.names else None

    def tally_of(self, name: str, summary: Summary | None = None) -> Tally:
        """`summary` is what was stored of it."""
        if name not in self.groups.tallies:
            self.groups.changed.add(name)
            self.groups.tallies[name] = (
                self._above.tally_of(name).part(summary)
                if self._above
                else Tally(summary or self._summary.layout.empty(), self._keeping)
            )
        return self.groups.tallies[name]

    def split(self) -> None:
        """Hand each group its updates. This must be done before a seat changes hands."""
        if not self._unsplit:
            return
        batch, self._unsplit = Batch.joined(self._unsplit), []
        labels, batch = batch.groups, replace(batch, groups=None)
        assert labels is not None
        seated = np.flatnonzero(labels > NO_GROUP)
        for seat, rows in grouped(labels[seated]):
            self.tally_of(name := self._roster.names[seat]).add(batch.rows(seated[rows]))
            self.groups.changed.add(name)
        if len(away := labels[labels < NO_GROUP]):
            for span in filter(None, (self, self._above)):
                span._refuse(away, len(away))

    def _refuse(self, labels: Labels, updates: int) -> None:
        if self._filter is None:  # from now on a group that is not here is in doubt
            self._filter = np.zeros(_BITS, np.bool_)
            for name in self._roster.names:
                self.tally_of(name)
        self._filter[_bits(labels)] = True
        self._refused += updates

    def seat(self, name: str) -> None:
        if self._filter is not None:
            self.tally_of(name)
            if self._filter[_bits(turned_away([name]))].all():
                self.groups.doubtful.add(name)

    def unseat(self, name: str) -> None:
        """Its updates join those that were turned away. Parts must do this before their whole."""
        if name in self.groups.tallies:
            if updates := self.groups.tallies[name].flush().updates:
                self._refuse(turned_away([name]), updates)
            del self.groups.tallies[name]
            self.groups.doubtful.discard(name)
            self.groups.changed.add(name)

    def group_tallies(self) -> Iterable[Tally]:
        self.split()
        return self.groups.tallies.values()
