"""What the buckets of a summary hold: counters that they keep once, and registers for each α."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from cc_core.buckets.tags import COUNTERS, Tags, buckets_of, first_states, signed_sums, tags_by_bucket
from cc_core.sketching import wire
from cc_core.sketching.amounts import Digits, carried, net_sum, padded_sum
from cc_core.sketching.batch import Batch
from cc_core.sketching.kernel import project_runs, runs_of
from cc_core.sketching.variates import Law, salt_of, tables
from cc_core.sketching.wide import read_wide, sums_by_target, write_wide

REGISTERS = 16  # in a bucket, for each α. This is part of the stored format
MAX_BUCKETS = 2**18

_LEAST_BITS = 46  # of a product of two mantissas
_KEPT_BITS = 12  # of those, beyond what it takes to see the law's spread
_PLACES = 7  # of a total below 10⁴⁸
_COUNTERS_AS_ROWS = 3  # of one bucket, at 22 bytes a row
_REGISTERS_AS_ROWS = 5


def check_count(count: int) -> int:
    if not 1 <= count <= MAX_BUCKETS:
        raise ValueError(f"there must be from 1 to {MAX_BUCKETS:,} buckets, not {count}")
    return count


def has_registers(law: Law) -> bool:
    """The total gives F(1), and the counters give F(2)."""
    return law != (1, 1) and law[0] != 2


def dropped_bits(law: Law) -> int:
    """Variates are rounded, to save room. Near α = 1 a skewed law is only |1 − α| wide, and keeps more bits."""
    alpha, beta = law
    spread_bits = -math.frexp(1 - alpha)[1] + 1 if beta else 0
    return max(_LEAST_BITS - _KEPT_BITS - spread_bits, 0)


def project(tags: Tags, digits: Digits, law: Law, buckets: int) -> Digits:
    """The registers of one bucket after another, not carried. The tags must be in order of bucket."""
    parts = [np.zeros((0, buckets * REGISTERS), np.int64)]
    for place, own, weights in Batch(tags, digits, len(tags)).terms():
        homes = buckets_of(own)
        bounds = runs_of(len(own), np.flatnonzero(homes[1:] != homes[:-1]) + 1)
        states = first_states(own, np.uint64(salt_of(law)))
        sums = project_runs(states, weights, bounds, REGISTERS, dropped_bits(law), tables(*law))
        parts.append(sums_by_target(sums.view(np.uint32), homes[bounds[:-1]], buckets, place))
    return parts[1] if len(parts) == 2 else padded_sum(parts)


def _compact(digits: Digits) -> Digits:
    """Carried digits need half the memory."""
    return carried(digits).astype(np.int32)


@dataclass(frozen=True, eq=False)
class Buckets:
    """Exact integers that are linear in the totals. Never changed once built."""

    count: int
    counters: Digits
    registers: dict[Law, Digits]

    @classmethod
    def of(cls, summed: Batch, laws: Sequence[Law], count: int) -> Self:
        tags, order = tags_by_bucket(summed.hashes, count)
        digits = summed.digits.take(order, axis=1)
        registers = {law: _compact(project(tags, digits, law, count)) for law in filter(has_registers, laws)}
        return cls(count, _compact(signed_sums(tags, digits, count)), registers)

    @classmethod
    def net(cls, plus: Sequence[Self], minus: Sequence[Self] = ()) -> Self:
        first = plus[0]
        counters = net_sum([each.counters for each in plus], [each.counters for each in minus])
        registers = {}
        for law in first.registers:
            digits = net_sum([each.registers[law] for each in plus], [each.registers[law] for each in minus])
            registers[law] = _compact(digits)
        return cls(first.count, _compact(counters), registers)

    @cached_property
    def stored(self) -> bytes:
        """Equal buckets have equal bytes, on every machine."""
        return b"".join(map(write_wide, [self.counters, *self.registers.values()]))

    @classmethod
    def read(cls, reader: wire.Reader, laws: Sequence[Law], count: int) -> Self:
        counters = read_wide(reader, count * COUNTERS)
        return cls(count, counters, {law: read_wide(reader, count * REGISTERS) for law in filter(has_registers, laws)})


def as_rows(laws: Sequence[Law], count: int) -> int:
    """The rows of a table that usually take as much room as `stored`."""
    return count * (_COUNTERS_AS_ROWS + _REGISTERS_AS_ROWS * sum(map(has_registers, laws)))


def max_bytes(laws: Sequence[Law], count: int) -> int:
    """The most that `stored` can hold, while totals stay below 10⁴⁸. Four bytes hold 29 bits or more."""
    places = [_PLACES + (8 * tables(*law).limbs + 62) // 29 for law in filter(has_registers, laws)]
    bucket = COUNTERS * (1 + 4 * _PLACES) + sum(REGISTERS * (2 + 4 * each) for each in places)
    return count * bucket + 7 * (1 + len(places))
