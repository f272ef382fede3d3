"""Which groups were turned away in a span. A Bloom filter keeps that in 8 kB, however many they were."""

import zlib
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import NDArray

from cc_core.sketching.batch import hash_keys
from cc_core.summaries.bundle import Integers
from schemas.state import Refusal

_BITS = 2**16  # this and the labels are part of the stored format

UNKNOWN = Refusal(0, zlib.compress(b"\xff" * (_BITS // 8)))  # for a span whose groups cannot be read


def turned_away(groups: Sequence[str]) -> Integers:
    """Labels below −1, which hold 32 bits of each name's hash."""
    return -2 - (hash_keys(groups, 0) >> np.uint64(32)).astype(np.int64)


class Bloom:
    def __init__(self, stored: bytes = b"") -> None:
        self._bytes = np.frombuffer(bytearray(zlib.decompress(stored) if stored else _BITS // 8), np.uint8)

    def stored(self) -> bytes:
        return zlib.compress(self._bytes.tobytes(), 1) if self._bytes.any() else b""

    @staticmethod
    def _places(labels: Integers) -> tuple[Integers, NDArray[np.uint8]]:
        """The two bytes of each label, and its bit in each."""
        bits = np.stack(np.divmod(-2 - labels, _BITS))
        return bits // 8, (128 >> bits % 8).astype(np.uint8)

    def add(self, labels: Integers) -> None:
        np.bitwise_or.at(self._bytes, *self._places(labels))

    def merge(self, other: "Bloom") -> None:
        self._bytes |= other._bytes

    def holding(self, groups: Sequence[str]) -> set[str]:
        places, bits = self._places(turned_away(groups))
        return {groups[at] for at in np.flatnonzero((self._bytes[places] & bits).all(axis=0)).tolist()}


def refusal_of(labels: Integers, seated: Sequence[str], seated_labels: Integers) -> Refusal:
    """Of the updates with these labels."""
    bloom = Bloom()
    bloom.add(labels)
    spared = np.flatnonzero(~np.isin(seated_labels, labels)).tolist()
    return Refusal(len(labels), bloom.stored(), [seated[at] for at in spared])


def possibly_refused(refusal: Refusal, groups: Iterable[str]) -> set[str]:
    """Those of the groups that may have lost updates."""
    if not refusal.bloom:
        return set()
    return Bloom(refusal.bloom).holding(list(set(groups).difference(refusal.spared)))


def add_refusals(by_pane: dict[int, Refusal], more: dict[int, Refusal]) -> None:
    for pane, second in more.items():
        first = by_pane.setdefault(pane, second)
        if first is not second:
            bloom = Bloom(first.bloom)
            bloom.merge(Bloom(second.bloom))
            named = {*first.spared, *second.spared}
            spared = named - possibly_refused(first, named) - possibly_refused(second, named)
            by_pane[pane] = Refusal(first.updates + second.updates, bloom.stored(), sorted(spared))
