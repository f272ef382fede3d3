"""All that a monitor keeps for a span of updates: sketches, key sample and counters."""

import operator
import struct
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

from cc_core.errors import require_same
from cc_core.sketch import Sketch
from cc_core.sketching import wire
from cc_core.sketching.amounts import total_units
from cc_core.sketching.batch import Batch
from cc_core.summaries import compounding, key_sample
from cc_core.summaries.compounding import Compounded
from cc_core.summaries.key_sample import KeySample

MAGIC, _VERSION = b"CCSM", 1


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
    compounding: tuple[tuple[float, int], ...] = ()  # rates, each with its period

    def require(self, other: Self) -> None:
        require_same(
            seed=(self.seed, other.seed),
            sketches=(self.projections, other.projections),
            compounding=(self.compounding, other.compounding),
        )

    def empty(self) -> "Summary":
        sketches = tuple(Sketch(alpha, k, self.seed, beta) for alpha, beta, k in self.projections)
        return Summary(self.seed, 0, 0, sketches, tuple(Compounded(*pair) for pair in self.compounding), KeySample())

    def summarise(self, batches: Sequence[Batch]) -> "Summary":
        """Project batches whose keys were hashed with this layout's seed, each key once."""
        empty, batch = self.empty(), Batch.summed(batches)
        for sketch in empty.sketches:
            sketch._absorb(batch)
        compounded = tuple(reduce(Compounded.plus, batches, each) for each in empty.compounded)
        total = total_units(batch.digits)
        return Summary(self.seed, batch.updates, total, empty.sketches, compounded, KeySample.of(batch))

    def max_bytes(self) -> int:
        """The most that one summary takes when stored."""
        sketches = sum(4 + sketch._max_bytes() for sketch in self.empty().sketches)
        return 128 + sketches + len(self.compounding) * compounding.MAX_BYTES + key_sample.MAX_BYTES


@dataclass(frozen=True, eq=False)
class Summary:
    """Linear in the updates and never changed once built, so it can be shared between threads."""

    seed: int
    updates: int
    total: int  # in billionths
    sketches: tuple[Sketch, ...]
    compounded: tuple[Compounded, ...]
    sample: KeySample

    @cached_property
    def layout(self) -> Layout:
        projections = tuple(Projection(sketch.alpha, sketch.beta, sketch.k) for sketch in self.sketches)
        return Layout(self.seed, projections, tuple((each.rate, each.period) for each in self.compounded))

    def __add__(self, other: Self) -> Self:
        return self.net([other])

    def __sub__(self, other: Self) -> Self:
        return self.net([], [other])

    def net(self, plus: Sequence[Self], minus: Sequence[Self] = ()) -> Self:
        """This one with others added and subtracted. Quicker than one at a time."""
        if not (plus or minus):
            return self
        layout = self.layout
        for other in (*plus, *minus):
            layout.require(other.layout)

        def combined(*parts: Any) -> Any:
            added = 1 + len(plus)
            return reduce(operator.sub, parts[added:], reduce(operator.add, parts[:added]))

        everyone = self, *plus, *minus
        return type(self)(
            self.seed,
            combined(*(each.updates for each in everyone)),
            combined(*(each.total for each in everyone)),
            tuple(map(combined, *(each.sketches for each in everyone))),
            tuple(map(combined, *(each.compounded for each in everyone))),
            KeySample.net([each.sample for each in (self, *plus)], [each.sample for each in minus]),
        )

    def to_bytes(self) -> bytes:
        header = struct.pack("<QqHH", self.seed, self.updates, len(self.sketches), len(self.compounded))
        fields = [header, wire.integer(self.total), *(wire.sized(sketch.to_bytes()) for sketch in self.sketches)]
        return wire.seal(MAGIC, _VERSION, [*fields, *(each.write() for each in self.compounded), self.sample.write()])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with wire.unseal(data, MAGIC, _VERSION, "summary") as reader:
            seed, updates, sketch_count, rate_count = reader.unpack("<QqHH")
            total = reader.integer()
            sketches = tuple(Sketch.from_bytes(reader.sized()) for _ in range(sketch_count))
            compounded = tuple(Compounded.read(reader) for _ in range(rate_count))
            return cls(seed, updates, total, sketches, compounded, KeySample.read(reader))
