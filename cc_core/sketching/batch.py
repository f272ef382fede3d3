"""Updates made ready for projection: keys hashed, increments in fixed point, summed by key."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass, replace
from itertools import pairwise, repeat, tee
from numbers import Integral
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from cc_core.compiled import compiled_unless_small
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT, Digits, Increments, carried, ones, side_by_side, to_digits
from cc_core.sketching.kernel import MAX_WEIGHT
from cc_core.sketching.names import LONGEST, Names, as_names, shortened

Key = str | bytes | int
Keys = Sequence[Key] | NDArray[Any]

NO_TIME = -(2**62)  # stands for a time that cannot be believed

_SIZE = struct.Struct("<I").pack


def key_bytes(key: Key) -> bytes:
    """What is hashed for a key: text as UTF-8, an integer as its decimal digits."""
    if isinstance(key, bytes):
        return key
    if isinstance(key, str):
        return key.encode(errors="surrogatepass")
    if isinstance(key, Integral):
        return b"%d" % key
    raise TypeError(f"a key must be str, bytes or int, not {type(key).__name__}")


def joined(parts: Sequence[bytes]) -> bytes:
    """What is hashed for a key of one or more parts. This is part of the stored format."""
    return parts[0] if len(parts) == 1 else b"".join(map(wire.sized, parts))


def _encoded(keys: Any) -> Iterable[bytes]:
    with suppress(TypeError):
        if "".join(keys).isascii():
            return map(str.encode, keys)
    kinds = set(map(type, keys))
    return keys if kinds == {bytes} else map(b"%d".__mod__ if kinds == {int} else key_bytes, keys)


def _plainly_joined(parts: Sequence[Any], keys: list[Any]) -> list[bytes] | None:
    """`joined` for each key, if all parts are short ASCII text. Bytes that ASCII lacks mark the places."""
    try:
        if not (keys and all("".join(part).isascii() for part in parts)):
            return None
    except TypeError:
        return None
    size = "\x80\0\0\0"
    data = np.frombuffer(bytearray(size + f"\xff{size}".join(map(size.join, keys)) + "\xff", "latin-1"), np.uint8)
    marks = np.flatnonzero(data >= 0x80).reshape(len(keys), -1)
    lengths = np.diff(marks) - len(size)
    if lengths.max() > LONGEST:
        return None
    data[marks[:, :-1]] = lengths
    return data[:-1].tobytes().split(b"\xff")


def _hashes(encoded: Iterable[bytes], count: int, seed: int) -> NDArray[np.uint64]:
    return np.fromiter(map(xxh3_64_intdigest, encoded, repeat(seed)), np.uint64, count)


def hash_keys(keys: Keys, seed: int) -> NDArray[np.uint64]:
    """The seeded XXH3-64 of each key. This is part of the stored format."""
    if isinstance(keys, str | bytes):
        raise TypeError("keys must be a sequence of keys, not one key")
    return _hashes(_encoded(keys.tolist() if isinstance(keys, np.ndarray) else keys), len(keys), seed)


def hashed(parts: Sequence[Sequence[Key]], seed: int) -> tuple[NDArray[np.uint64], Names]:
    """The hashes and names of keys, from a column for each of their parts."""
    count = len(parts[0])
    if len(parts) == 1:
        return hash_keys(parts[0], seed), as_names(shortened(parts[0]))
    whole = list(zip(*parts, strict=True))
    if plain := _plainly_joined(parts, whole):
        return _hashes(plain, count, seed), as_names(whole)
    encoded = [tee(_encoded(part)) for part in parts]
    pieces = [piece for sized, part in encoded for piece in (map(_SIZE, map(len, sized)), part)]  # as `joined` has them
    names = np.fromiter(zip(*map(shortened, parts), strict=True), object, count)
    return _hashes(map(b"".join, zip(*pieces, strict=True)), count, seed), names


@compiled_unless_small
def sum_by_hash(hashes: NDArray[np.uint64], digits: Digits) -> tuple[NDArray[np.uint64], Digits, NDArray[np.int64]]:
    """Each hash once with its sum, which is not carried, and the place that each row went to."""
    size = 16
    while size < 2 * len(hashes):
        size *= 2
    rows = np.full(size, -1, np.int32)
    unique = np.empty_like(hashes)
    sums = np.zeros_like(digits)
    places = np.empty(len(hashes), np.int64)
    count = 0
    for i, value in enumerate(hashes):
        slot = np.int64(value & np.uint64(size - 1))
        while rows[slot] >= 0 and unique[rows[slot]] != value:
            slot = (slot + 1) & (size - 1)
        if rows[slot] < 0:
            rows[slot], unique[count] = count, value
            count += 1
        places[i] = rows[slot]
        for place in range(len(digits)):
            sums[place, rows[slot]] += digits[place, i]
    return unique[:count], sums[:, :count], places


def grouped(labels: NDArray[np.int64]) -> Iterator[tuple[int, NDArray[np.intp]]]:
    """Each label, in ascending order, with its rows."""
    narrow = len(labels) > 1000 and np.ptp(labels) < 2**16  # NumPy sorts 16 bits in linear time
    order = np.argsort((labels - labels.min()).astype(np.uint16) if narrow else labels, kind="stable")
    ordered = labels[order]
    starts = [0, *(np.flatnonzero(ordered[1:] != ordered[:-1]) + 1).tolist(), len(order)] if len(order) else []
    for start, end in pairwise(starts):
        yield int(ordered[start]), order[start:end]


@dataclass(frozen=True)
class Batch:
    """Updates as arrays. It stands for `updates` of them, though summing by key leaves fewer rows."""

    hashes: NDArray[np.uint64]
    digits: Digits
    updates: int
    times: NDArray[np.int64] | None = None  # of each row in milliseconds, where a monitor needs them
    names: Names | None = None

    @classmethod
    def of(cls, keys: Keys, increments: Increments | None, seed: int) -> Self:
        hashes = hash_keys(keys, seed)
        if increments is not None and len(increments) != len(hashes):
            raise ValueError(f"there are {len(hashes)} keys but {len(increments)} increments")
        names = as_names(shortened(keys.tolist() if isinstance(keys, np.ndarray) else keys))
        return cls(hashes, ones(len(hashes)) if increments is None else to_digits(increments), len(hashes), None, names)

    @classmethod
    def joined(cls, batches: Sequence[Self]) -> Self:
        """All their rows, one after another. It has times and names if all of them have."""
        if len(batches) == 1:
            return batches[0]

        def column(name: str) -> Any:
            parts = [getattr(batch, name) for batch in batches]
            return None if any(part is None for part in parts) else np.concatenate(parts)

        digits, updates = side_by_side([batch.digits for batch in batches]), sum(batch.updates for batch in batches)
        return cls(column("hashes"), digits, updates, column("times"), column("names"))

    @classmethod
    def summed(cls, batches: Sequence[Self]) -> Self:
        """One batch with the same effect as all of these, with one row a key."""
        whole = cls.joined(batches)
        unique, sums, places = sum_by_hash(whole.hashes, np.ascontiguousarray(whole.digits))
        sources = np.empty(len(unique), np.intp)
        sources[places] = np.arange(len(places))
        return cls(unique, carried(sums), whole.updates, None, None if whole.names is None else whole.names[sources])

    def rows(self, chosen: NDArray[np.intp]) -> Self:
        """Some of the updates, in order, of a batch that was not summed."""
        if len(chosen) == self.updates:
            return self
        times = None if self.times is None else self.times[chosen]
        names = None if self.names is None else self.names[chosen]
        return type(self)(self.hashes[chosen], self.digits.take(chosen, axis=1), len(chosen), times, names)

    def nameless(self) -> Self:
        return replace(self, names=None)

    def terms(self) -> Iterator[tuple[int, NDArray[np.uint64], NDArray[np.int64]]]:
        """The amounts as few (place, hashes, weights) as the kernel's limit on a weight allows."""
        digits = self.digits.copy()
        for place, weights in enumerate(digits):
            if place + 1 < len(digits):  # a key that has a term here takes its next place along, if that fits
                along = digits[place + 1] * ((weights != 0) & (np.abs(digits[place + 1]) < MAX_WEIGHT // UNIT))
                weights += along * UNIT
                digits[place + 1] -= along
            if (used := weights != 0).any():
                yield place, self.hashes[used], weights[used]
