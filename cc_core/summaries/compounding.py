"""Σ increment · (1 + rate)^(age / period), as an exact sum that cannot overflow.

A record at time t is weighted by (1 + rate)^(−t / period): a 53-bit mantissa and an unbounded
exponent, both pure functions of t. Reading the sum at a time multiplies by one common factor.
Weights are kept in blocks of exponents, and blocks far below the highest ever seen are dropped.
Whether a block is dropped does not depend on order, so sums still agree to the bit.
"""

import math
import struct
from collections import Counter
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Self

import numpy as np

from cc_core.sketching import portable, wire
from cc_core.sketching.amounts import UNIT, total_units
from cc_core.sketching.batch import NO_TIME, Batch

MAX_BYTES = 1024

_BLOCK_BITS = 256
_KEPT_BLOCKS = 6  # a dropped weight is under 2⁻¹²⁸⁰ of the highest: less than any float
_POINT = 128  # binary places of an exponent


def _bits_per_millisecond(rate: float, period: int) -> int:
    bits = portable.log1p(np.array(rate)) / portable.LN2 if rate >= -0.5 else portable.log2(1 + rate)
    return round(Fraction(float(bits)) / period * 2**_POINT)


def _split(exponents: list[int]) -> tuple[list[int], list[int]]:
    """2^exponent as mantissa · 2^(whole − 52)."""
    fractions = np.array([(exponent >> (_POINT - 53)) % 2**53 for exponent in exponents]) / 2**53
    return (portable.exp2(fractions) * 2**52).astype(np.int64).tolist(), [exponent >> _POINT for exponent in exponents]


@dataclass(frozen=True)
class Compounded:
    rate: float
    period: int  # milliseconds
    latest: int = NO_TIME
    undated: int = 0  # billionths that have no believable time, and so never age
    blocks: dict[int, int] = field(default_factory=dict)

    def plus(self, batch: Batch) -> Self:
        """With the updates of a batch that has times."""
        assert batch.times is not None
        dated = batch.times != NO_TIME
        times, rows = np.unique(batch.times[dated], return_inverse=True)
        amounts = np.zeros(len(times), dtype=object)
        for place, digits in enumerate(batch.digits):
            sums = np.zeros(len(times), np.int64)
            np.add.at(sums, rows, digits[dated])
            amounts += sums.astype(object) * UNIT**place
        speed = _bits_per_millisecond(self.rate, self.period)
        blocks: Counter[int] = Counter()
        for amount, mantissa, whole in zip(amounts, *_split([-time * speed for time in times.tolist()]), strict=True):
            blocks[whole // _BLOCK_BITS] += amount * mantissa << whole % _BLOCK_BITS
        latest = int(times[-1]) if len(times) else NO_TIME
        return self + replace(self, latest=latest, undated=total_units(batch.digits[:, ~dated]), blocks=blocks)

    def __add__(self, other: Self) -> Self:
        return self._combine(other, 1)

    def __sub__(self, other: Self) -> Self:
        """Exact when what is taken away is replaced by a longer prefix of the same records."""
        return self._combine(other, -1)

    def _combine(self, other: Self, sign: int) -> Self:
        numbers = sorted(self.blocks.keys() | other.blocks.keys())
        kept = [number for number in numbers if number > numbers[-1] - _KEPT_BLOCKS]
        return replace(
            self,
            latest=max(self.latest, other.latest),
            undated=self.undated + sign * other.undated,
            blocks={number: self.blocks.get(number, 0) + sign * other.blocks.get(number, 0) for number in kept},
        )

    def value(self, at: int | None = None) -> float:
        """At a time, or at the latest record's. Raises OverflowError if a float cannot hold it."""
        lowest = min(self.blocks, default=0)
        total = sum(amount << _BLOCK_BITS * (number - lowest) for number, amount in self.blocks.items())
        time = self.latest if at is None else at
        (mantissa,), (whole,) = _split([time * _bits_per_millisecond(self.rate, self.period)])
        total *= mantissa
        size = total.bit_length()
        aged = math.ldexp(total / (UNIT << size), size + whole + _BLOCK_BITS * lowest - 104)
        return aged + self.undated / UNIT

    def write(self) -> bytes:
        header = struct.pack("<dqqB", self.rate, self.period, self.latest, len(self.blocks))
        numbers = [self.undated, *(part for block in self.blocks.items() for part in block)]
        return header + b"".join(map(wire.integer, numbers))

    @classmethod
    def read(cls, reader: wire.Reader) -> Self:
        rate, period, latest, count = reader.unpack("<dqqB")
        undated = reader.integer()
        blocks = {reader.integer(): reader.integer() for _ in range(count)}
        if not (-1 < rate <= 1 and period > 0 and max(blocks, default=0) - min(blocks, default=0) < _KEPT_BLOCKS):
            raise ValueError("a compounded total is out of range")
        return cls(rate, period, latest, undated, blocks)
