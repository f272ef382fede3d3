"""All that a monitor keeps for a span of updates: sketches, key sample and counters."""

import operator
import struct
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

from cc_core import key_sample, wire
from cc_core.amounts import total_units
from cc_core.batch import Batch
from cc_core.errors import require_same
from cc_core.key_sample import KeySample
from cc_core.sketch import Sketch

_MAGIC, _VERSION = b"CCSM", 1


class Projection(NamedTuple):
    """The settings of one sketch in a summary."""

    alpha: float
    beta: int
    k: int

    def __repr__(self) -> str:
        return f"(alpha={self.alpha}, beta={self.beta}, k={self.k})"


@dataclass(frozen=True)
class Layout:
    """What a summary holds. Only summaries of one layout can be combined."""

    seed: int
    projections: tuple[Projection, ...]

    def require(self, other: Self) -> None:
        require_same(seed=(self.seed, other.seed), sketches=(self.projections, other.projections))

    def empty(self) -> "Summary":
        sketches = tuple(Sketch(alpha, k, self.seed, beta) for alpha, beta, k in self.projections)
        return Summary(self.seed, 0, 0, sketches, KeySample())

    def summarise(self, batch: Batch) -> "Summary":
        """Project a batch whose keys were hashed with this layout's seed."""
        sketches = self.empty().sketches
        for sketch in sketches:
            sketch._absorb(batch)
        return Summary(self.seed, batch.updates, total_units(batch.digits), sketches, KeySample.of(batch))

    def max_bytes(self) -> int:
        """The most that one summary takes when stored."""
        return 128 + key_sample.MAX_BYTES + sum(4 + sketch._max_bytes() for sketch in self.empty().sketches)


@dataclass(frozen=True, eq=False)
class Summary:
    """Linear in the updates and never changed once built, so it can be shared between threads."""

    seed: int
    updates: int
    total: int  # in billionths
    sketches: tuple[Sketch, ...]
    sample: KeySample

    @property
    def layout(self) -> Layout:
        return Layout(self.seed, tuple(Projection(s.alpha, s.beta, s.k) for s in self.sketches))

    def __add__(self, other: Self) -> Self:
        return self._combine(other, operator.add)

    def __sub__(self, other: Self) -> Self:
        return self._combine(other, operator.sub)

    def _combine(self, other: Self, combine: Callable[[Any, Any], Any]) -> Self:
        self.layout.require(other.layout)
        return type(self)(
            self.seed,
            combine(self.updates, other.updates),
            combine(self.total, other.total),
            tuple(map(combine, self.sketches, other.sketches)),
            combine(self.sample, other.sample),
        )

    def to_bytes(self) -> bytes:
        fields = [struct.pack("<QqH", self.seed, self.updates, len(self.sketches)), wire.integer(self.total)]
        fields += [wire.sized(sketch.to_bytes()) for sketch in self.sketches]
        return wire.seal(_MAGIC, _VERSION, [*fields, self.sample.write()])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with wire.unseal(data, _MAGIC, _VERSION, "summary") as reader:
            seed, updates, count = reader.unpack("<QqH")
            total = reader.integer()
            sketches = tuple(Sketch.from_bytes(reader.sized()) for _ in range(count))
            return cls(seed, updates, total, sketches, KeySample.read(reader))
