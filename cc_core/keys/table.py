"""The exact total of every live key."""

import struct
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cache, cached_property
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cc_core.estimate import Estimate
from cc_core.sketching import wire
from cc_core.sketching.amounts import (
    UNIT,
    Digits,
    carried,
    digits_to_units,
    from_units,
    read_digits,
    side_by_side,
    to_floats,
    total_units,
    write_digits,
)
from cc_core.sketching.batch import Batch, sum_by_hash
from cc_core.sketching.names import Name, Names, is_named, name_of, no_names, read_names, within, write_names

Hashes = NDArray[np.uint64]

USUAL_KEYS = 4096
NAME_BYTES = 48  # stored for each key on average, with room for at least USUAL_KEYS of them


class Heavy(NamedTuple):
    hash: int
    name: Name | None
    total: Estimate


def heavy(hash_: np.uint64, name: object, total: Estimate) -> Heavy:
    return Heavy(int(hash_), None if name is None else name_of(name), total)


def largest(sizes: NDArray[np.float64], hashes: Hashes, count: int) -> NDArray[np.intp]:
    """The places of the greatest, in order. Ties go by hash, so the order of updates does not show."""
    places = np.arange(len(sizes))
    if 0 < count < len(sizes):
        places = np.flatnonzero(sizes >= np.partition(sizes, -count)[-count])
    return places[np.lexsort((hashes[places], -sizes[places]))[:count]]


def naming_rows(count: int, places: NDArray[np.int64], names: Names) -> NDArray[np.intp]:
    """For each of so many places, a row that went to it: one with a name, if any has."""
    sources = np.empty(count, np.intp)
    sources[places] = np.arange(len(places))
    has_name = is_named(names)
    if not has_name.all():
        sources[places[has_name]] = np.flatnonzero(has_name)
    return sources


def merged_names(count: int, places: NDArray[np.int64], names: Names) -> Names:
    return names[naming_rows(count, places, names)]


@dataclass(eq=False)
class Table:
    """One row for each key whose total is not 0, in no order. Never changed once built."""

    hashes: Hashes
    digits: Digits
    names: Names

    @classmethod
    @cache
    def empty(cls) -> Self:
        return cls(np.zeros(0, np.uint64), np.zeros((0, 0), np.int64), no_names(0))

    @classmethod
    def of(cls, summed: Batch) -> "Table":
        names = no_names(len(summed.hashes)) if summed.names is None else summed.names
        return cls(summed.hashes, summed.digits, names)._live()

    @classmethod
    def net(cls, plus: Sequence["Table"], minus: Sequence["Table"] = ()) -> "Table":
        plus, minus = list(filter(len, plus)), list(filter(len, minus))
        if len(plus) <= 1 and not minus:
            return plus[0] if plus else cls.empty()
        digits = side_by_side([each.digits for each in plus] + [-each.digits for each in minus])
        hashes, sums, places = sum_by_hash(np.concatenate([each.hashes for each in plus + minus]), digits)
        names = merged_names(len(hashes), places, np.concatenate([each.names for each in plus + minus]))
        return cls(hashes, carried(sums), names)._live()

    def _live(self) -> "Table":
        live = self.digits.any(axis=0)
        return self if live.all() else self.rows(np.flatnonzero(live))

    def rows(self, chosen: NDArray[np.intp]) -> "Table":
        return Table(self.hashes[chosen], carried(self.digits.take(chosen, axis=1)), self.names[chosen])

    def __len__(self) -> int:
        return len(self.hashes)

    def nameless(self) -> Self:
        return replace(self, names=no_names(len(self)))

    @cached_property
    def values(self) -> NDArray[np.float64]:
        return to_floats(self.digits)

    @cached_property
    def total(self) -> int:
        """In billionths."""
        return total_units(self.digits)

    def listed(self) -> list[float]:
        """`values`, for a few keys: each is the float nearest to its total."""
        return [units / UNIT for units in digits_to_units(self.digits)]

    def among(self, hashes: Hashes) -> "Table":
        return self.rows(np.flatnonzero(np.isin(self.hashes, hashes)))

    def _heavy(self, at: int) -> Heavy:
        units = sum(digit * UNIT**place for place, digit in enumerate(self.digits[:, at].tolist()))
        return heavy(self.hashes[at], self.names[at], Estimate.exact(from_units(units)))

    def top(self, count: int, confidence: float) -> list[Heavy]:
        """By size, whatever their signs."""
        return list(map(self._heavy, largest(np.abs(self.values), self.hashes, count).tolist())) if len(self) else []

    def leading(self, count: int) -> list[Heavy]:
        return self.top(count, 1)

    def leading_sizes(self, count: int) -> dict[int, float]:
        sizes = np.abs(self.values)
        chosen = largest(sizes, self.hashes, count)
        return dict(zip(self.hashes[chosen].tolist(), sizes[chosen].tolist(), strict=True))

    def lookup(self, hash_: int, confidence: float) -> Estimate:
        found = np.flatnonzero(self.hashes == np.uint64(hash_))
        return self._heavy(found[0]).total if len(found) else Estimate.exact(0)

    def most_negative(self) -> Heavy | None:
        if self.values.min(initial=0) < 0:
            return self._heavy(largest(-self.values, self.hashes, 1)[0])
        return None

    @cached_property
    def stored(self) -> bytes:
        order = np.argsort(self.hashes)
        room = NAME_BYTES * max(len(self), USUAL_KEYS)
        names = within(room, write_names(self.names[order]), np.abs(self.values[order]))
        hashes = self.hashes[order].astype("<u8").tobytes()
        return b"".join([struct.pack("<I", len(self)), hashes, write_digits(self.digits[:, order]), wire.sized(names)])

    @classmethod
    def read(cls, reader: wire.Reader) -> Self:
        (count,) = reader.unpack("<I")
        hashes = np.frombuffer(reader.take(8 * count), "<u8").astype(np.uint64)
        digits = read_digits(reader, count)
        if not ((hashes[1:] > hashes[:-1]).all() and digits.any(axis=0).all()):
            raise ValueError("its table repeats a key, or has one that is not live")
        return cls(hashes, digits, read_names(reader.sized(), count))
