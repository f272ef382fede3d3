"""The heaviest keys of a stream with deletions, in bounded memory."""

import operator
import struct
from typing import Self

import numpy as np
from xxhash import xxh3_64_intdigest

from cc_core.errors import require_same
from cc_core.estimate import Estimate, tail_probability
from cc_core.keys import totals
from cc_core.keys.table import USUAL_KEYS, Table
from cc_core.keys.totals import Keeping, Totals
from cc_core.sketch import check_seed
from cc_core.sketching import wire
from cc_core.sketching.amounts import Increment, Increments, to_units, units_to_digits
from cc_core.sketching.batch import Batch, Key, Keys, key_bytes
from cc_core.sketching.names import as_names, name_of

_MAGIC, _VERSION, _HEADER = b"CCTK", 1, "<IQ"
_BUFFERED_KEYS = 8192


class TopKeys:
    """Each key's total: exact until there are more than `exact_keys` live keys, and with bounds after that.

    >>> keys = TopKeys()
    >>> keys.update_many(["a", "b", "c"], [4, 9, 7])
    >>> keys.update("b", -9)
    >>> [(key, total.value) for key, total in keys.top(2)]
    [('c', 7), ('a', 4)]
    """

    def __init__(self, exact_keys: int = USUAL_KEYS, seed: int = 0) -> None:
        if not 0 <= operator.index(exact_keys) < 2**32:
            raise ValueError(f"exact_keys must be from 0 to 2^32 - 1, not {exact_keys}")
        self._keeping, self._seed = Keeping(int(exact_keys)), check_seed(seed)
        self._totals: Totals = Table.empty()
        self._buffer: dict[int, tuple[Key, int]] = {}  # by hash, so that long keys are not held

    @property
    def exact_keys(self) -> int:
        return self._keeping.exact_keys

    @property
    def seed(self) -> int:
        return self._seed

    def update(self, key: Key, increment: Increment = 1) -> None:
        """Add `increment`, rounded to nine decimal places, to a key's total. 42 and "42" are one key."""
        hash_ = self._hash(key)
        name, units = self._buffer.get(hash_) or (str(name_of(key)), 0)
        self._buffer[hash_] = name, units + to_units(increment)
        if len(self._buffer) >= _BUFFERED_KEYS:
            self._flushed()

    def update_many(self, keys: Keys, increments: Increments | None = None) -> None:
        """Apply many updates; each counts 1 without `increments`. If one is bad, none is applied."""
        change = Table.of(Batch.summed([Batch.of(keys, increments, self._seed)]))
        self._totals = totals.kept(totals.net([self._flushed(), change]), self._keeping)

    def estimate(self, key: Key, confidence: float = 0.95) -> Estimate:
        """Any key's total, with its interval."""
        tail_probability(confidence)
        return self._flushed().lookup(self._hash(key), confidence)

    def top(self, count: int = 10, confidence: float = 0.95) -> list[tuple[str | None, Estimate]]:
        """The keys of greatest size, as text, or None for one whose text had no room. Only those that stand out."""
        tail_probability(confidence)
        if operator.index(count) < 0:
            raise ValueError(f"count must be at least 0, not {count}")
        found = self._flushed().top(count, confidence)
        return [(None if each.name is None else str(each.name), each.total) for each in found]

    def __add__(self, other: Self) -> Self:
        return self._combine(other, [other._flushed()], []) if isinstance(other, TopKeys) else NotImplemented

    def __sub__(self, other: Self) -> Self:
        return self._combine(other, [], [other._flushed()]) if isinstance(other, TopKeys) else NotImplemented

    def __eq__(self, other: object) -> bool:
        """Whether the settings and the totals are the same, in whichever form they are held."""
        if not isinstance(other, TopKeys):
            return NotImplemented
        difference = totals.net([self._flushed()], [other._flushed()])
        return (self._keeping, self._seed) == (other._keeping, other._seed) and not difference.digits.any()

    def __repr__(self) -> str:
        return f"TopKeys(exact_keys={self.exact_keys}, seed={self.seed})"

    def to_bytes(self) -> bytes:
        """Versioned, checksummed bytes."""
        header = struct.pack(_HEADER, self.exact_keys, self._seed)
        return wire.seal(_MAGIC, _VERSION, [header, totals.write(self._flushed())])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """What `to_bytes` wrote. Raises DamagedError for anything else."""
        with wire.unseal(data, _MAGIC, _VERSION, "list of top keys") as reader:
            result = cls(*reader.unpack(_HEADER))
            result._totals = totals.read(reader)
        return result

    def _hash(self, key: Key) -> int:
        return xxh3_64_intdigest(key_bytes(key), self._seed)

    def _flushed(self) -> Totals:
        if buffer := self._buffer:
            self._buffer = {}
            names, units = zip(*buffer.values(), strict=True)
            batch = Batch(np.array(list(buffer), np.uint64), units_to_digits(units), len(units), None, as_names(names))
            self._totals = totals.kept(totals.net([self._totals, Table.of(batch)]), self._keeping)
        return self._totals

    def _combine(self, other: Self, plus: list[Totals], minus: list[Totals]) -> Self:
        require_same(seed=(self._seed, other._seed), exact_keys=(self.exact_keys, other.exact_keys))
        result = type(self)(self.exact_keys, self._seed)
        result._totals = totals.kept(totals.net([self._flushed(), *plus], minus), self._keeping)
        return result
