"""All that a monitor keeps for a span of updates: counters, and a table of totals or else its projection."""

import operator
import struct
from collections.abc import Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, reduce
from typing import Any, NamedTuple, Self

import numpy as np

from cc_core.buckets import sketches as bucketed
from cc_core.buckets.sketches import Buckets
from cc_core.errors import require_same
from cc_core.keys import totals
from cc_core.keys.cells import Cells
from cc_core.keys.few import NO_KEYS
from cc_core.keys.table import NAME_BYTES, USUAL_KEYS, Table
from cc_core.keys.totals import Keeping, Totals
from cc_core.sketch import Sketch
from cc_core.sketching import wire
from cc_core.sketching.batch import Batch
from cc_core.sketching.variates import Law
from cc_core.summaries import compounding
from cc_core.summaries.compounding import Compounded
from cc_core.summaries.key_sample import KeySample

MAGIC, _VERSION = b"CCSM", 3
_HEADER, _PROJECTION = "<QqHH", "<dBI"

# Room for the key sample and the cells of 10⁹ live keys with totals of up to 17 digits, or for a table of the
# usual size.
_KEY_BYTES = 322_064
_MANY_KEYS = 100_000
_ROW_BYTES = 8 + 4 * 5 + NAME_BYTES


class Projection(NamedTuple):
    """The settings of one sketch in a summary. In buckets, each has `k` registers."""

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
    buckets: int = 0  # with none, its sketches are the paper's

    @property
    def laws(self) -> list[Law]:
        return [(alpha, beta) for alpha, beta, _ in self.projections]

    @cached_property
    def sketched_rows(self) -> int:
        """A table of about so many short keys takes as much room as a projected summary."""
        return USUAL_KEYS + bucketed.as_rows(self.laws, self.buckets)

    def require(self, other: Self) -> None:
        require_same(
            seed=(self.seed, other.seed),
            buckets=(self.buckets, other.buckets),
            sketches=(self.projections, other.projections),
            compounding=(self.compounding, other.compounding),
        )

    @cached_property
    def _empty(self) -> "Summary":
        return Summary(self, 0, 0, tuple(Compounded(*pair) for pair in self.compounding), NO_KEYS)

    def empty(self) -> "Summary":
        return self._empty

    def summarise(self, batches: Sequence[Batch], ignored: Sequence[int] = ()) -> "Summary":
        """A table, of any size, of batches whose keys were hashed with this layout's seed."""
        summed = Batch.summed(batches)
        compounded = tuple(reduce(Compounded.plus, batches, Compounded(*pair)) for pair in self.compounding)
        table = Table.of(summed)
        aside = None
        if ignored:
            hashes = np.array(ignored, np.uint64)
            parts = [replace(each.rows(np.flatnonzero(np.isin(each.hashes, hashes))), names=None) for each in batches]
            aside = self.summarise(parts) if any(part.updates for part in parts) else None
        return Summary(self, summed.updates, table.total, compounded, table, aside=aside)

    def max_bytes(self, exact_keys: int) -> int:
        """The most that one summary takes when stored."""
        if self.buckets:
            sketches = struct.calcsize(_PROJECTION) * len(self.laws) + bucketed.max_bytes(self.laws, self.buckets)
        else:
            sketches = sum(4 + Sketch(alpha, k, self.seed, beta)._max_bytes() for alpha, beta, k in self.projections)
        table = _ROW_BYTES * exact_keys if exact_keys > USUAL_KEYS else 0
        return 128 + len(self.compounding) * compounding.MAX_BYTES + max(sketches + _KEY_BYTES, table)


@dataclass(eq=False)
class Summary:
    """Linear in the updates and never changed once built, so it can be shared between threads.

    While `keys` is a table there are no sketches and no sample. Projecting it at any later moment gives
    the very registers that projecting each update would have given. It then has `buckets` or `sketches`, as its
    layout says.
    """

    layout: Layout
    updates: int
    total: int  # in billionths
    compounded: tuple[Compounded, ...]
    keys: Totals | None  # None if part of it was stored in version 1, which had no keys
    sketches: tuple[Sketch, ...] = ()
    sample: KeySample | None = None
    aside: "Summary | None" = None  # a table of those of its updates that alerts ignore
    buckets: Buckets | None = None

    @property
    def table(self) -> Table | None:
        return self.keys if isinstance(self.keys, Table) else None

    @cached_property
    def _projection(self) -> Self:
        table, layout = self.table, self.layout
        assert table is not None
        batch = Batch(table.hashes, table.digits, self.updates)
        projected = replace(self, keys=Cells.of(table), sample=KeySample.of(batch))
        if layout.buckets:
            return replace(projected, buckets=Buckets.of(batch, layout.laws, layout.buckets))
        sketches = tuple(Sketch(alpha, k, layout.seed, beta) for alpha, beta, k in layout.projections)
        with ThreadPoolExecutor() as threads:  # the kernel releases the interpreter
            list((threads.map if len(table) >= _MANY_KEYS else map)(lambda sketch: sketch._absorb(batch), sketches))
        return replace(projected, sketches=sketches)

    def projected(self) -> Self:
        """The work is done once."""
        return self if self.table is None else self._projection

    def kept(self, keeping: Keeping) -> Self:
        """In the form that these settings ask for."""
        summary = self if keeping.fits(self.keys) else self.projected()
        return summary if keeping.named or summary.keys is None else replace(summary, keys=summary.keys.nameless())

    def in_layout(self, layout: Layout) -> "Summary":
        """With no compounded totals. A table can take any sketches; past that, it keeps all its own or none."""
        aside = self.aside and self.aside.in_layout(layout)
        summary = replace(self, layout=layout, compounded=(), aside=aside)
        if layout.projections or layout.buckets:
            return summary
        return replace(summary, sketches=(), buckets=None)

    def without(self, ignored: Sequence[int]) -> "Summary":
        """Less the keys with these hashes, whether or not they were set aside when they were counted.

        Of a key that was not, only the total can be taken out. Past the table, that is a heavy key's lower bound.
        """
        if not ignored:
            return self
        hashes = np.array(ignored, np.uint64)
        summary = replace(self, aside=None)
        if self.aside and self.aside.table is not None:
            rows = self.aside.table.among(hashes)
            if len(rows) or not len(self.aside.table):
                summary -= replace(self.aside, total=rows.total, keys=rows)
        if summary.keys is not None and len(rows := summary.keys.among(hashes)):
            summary -= replace(self.layout.empty(), total=rows.total, keys=rows)
        return summary

    def __add__(self, other: Self) -> Self:
        return self.net([other])

    def __sub__(self, other: Self) -> Self:
        return self.net([], [other])

    def net(self, plus: Sequence[Self], minus: Sequence[Self] = ()) -> Self:
        """This one with others added and subtracted: a table, of any size, if all are tables."""
        for other in (*plus, *minus):
            if other.layout is not self.layout:
                self.layout.require(other.layout)
        plus = [self, *plus] if self.updates or self.table is None or len(self.table) or not plus else plus
        tables = [[each for each in side if each.table is not None] for side in (plus, minus)]
        added, taken = ([each for each in side if each.table is None] for side in (plus, minus))
        if not (added or taken):
            return self._combined(plus, minus)
        if tables[0] or tables[1]:  # they are summed first, so that each of their keys is projected once
            added.append(self._combined(tables[0] or [self.layout.empty()], tables[1]).projected())  # type: ignore[list-item]
        return self._combined(added, taken)

    def _combined(self, plus: Sequence[Self], minus: Sequence[Self]) -> Self:
        """Of summaries that are all in one form."""
        if len(plus) == 1 and not minus:
            return plus[0]

        def combined(*parts: Any) -> Any:
            return reduce(operator.sub, parts[len(plus) :], reduce(operator.add, parts[: len(plus)]))

        everyone = *plus, *minus
        keys = [[each.keys for each in side if each.keys is not None] for side in (plus, minus)]
        asides = [[each.aside for each in side if each.aside] for side in (plus, minus)]
        samples = [[each.sample for each in side if each.sample] for side in (plus, minus)]
        buckets = [[each.buckets for each in side if each.buckets] for side in (plus, minus)]
        return type(self)(
            self.layout,
            combined(*(each.updates for each in everyone)),
            combined(*(each.total for each in everyone)),
            tuple(map(combined, *(each.compounded for each in everyone))),
            totals.net(*keys) if sum(map(len, keys)) == len(everyone) else None,
            tuple(map(combined, *(each.sketches for each in everyone))),
            KeySample.net(*samples) if samples[0] else None,
            self.layout.empty().net(*asides) if any(asides) else None,
            Buckets.net(*buckets) if buckets[0] else None,
        )

    def to_bytes(self) -> bytes:
        """In the first version that can hold it: 1 is a projected summary with no keys, and 3 has buckets."""
        layout = self.layout
        header = struct.pack(_HEADER, layout.seed, self.updates, len(layout.projections), len(self.compounded))
        fields = [header, wire.integer(self.total)]
        if layout.buckets:
            fields.append(wire.integer(layout.buckets))
        if self.keys is not None:
            fields += [totals.write(self.keys), wire.sized(self.aside.to_bytes() if self.aside else b"")]
        if self.sketches:
            fields += [wire.sized(sketch.to_bytes()) for sketch in self.sketches]
        else:
            fields += [struct.pack(_PROJECTION, *projection) for projection in layout.projections]
        fields += [each.write() for each in self.compounded]
        fields += [self.sample.write()] if self.sample else []
        fields += [self.buckets.stored] if self.buckets else []
        paper_version = 1 if self.keys is None else 2
        return wire.seal(MAGIC, _VERSION if layout.buckets else paper_version, fields)

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        with wire.unseal(data, MAGIC, _VERSION, "summary") as reader:
            seed, updates, sketch_count, rate_count = reader.unpack(_HEADER)
            total = reader.integer()
            count = bucketed.check_count(reader.integer()) if reader.version > 2 else 0
            keys = totals.read(reader) if reader.version > 1 else None
            aside = cls.from_bytes(part) if keys is not None and (part := reader.sized()) else None
            exact = isinstance(keys, Table)
            if exact or count:
                sketches: tuple[Sketch, ...] = ()
                projections = tuple(Projection(*reader.unpack(_PROJECTION)) for _ in range(sketch_count))
            else:
                sketches = tuple(Sketch.from_bytes(reader.sized()) for _ in range(sketch_count))
                projections = tuple(Projection(sketch.alpha, sketch.beta, sketch.k) for sketch in sketches)
            compounded = tuple(Compounded.read(reader) for _ in range(rate_count))
            layout = Layout(seed, projections, tuple((each.rate, each.period) for each in compounded), count)
            sample = None if exact else KeySample.read(reader)
            buckets = Buckets.read(reader, layout.laws, count) if count and not exact else None
        if keys is None and sample and sample.is_empty():  # no key is live, so none is unknown
            return cls(layout, updates, total, compounded, Table.empty())
        return cls(layout, updates, total, compounded, keys, sketches, sample, aside, buckets)
