"""Many summaries in one set of arrays, each labelled with a pane and a series.

A backlog has millions of summaries with a few keys each. Held apart, each would cost far more than its updates.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from numpy.typing import NDArray

from cc_core.keys.few import FEW, FewKeys
from cc_core.keys.table import Table, naming_rows
from cc_core.keys.totals import Keeping
from cc_core.sketching import wire
from cc_core.sketching.amounts import carried, digits_to_units, side_by_side
from cc_core.sketching.batch import Batch, grouped, sum_by_hash
from cc_core.sketching.names import no_names, read_names, write_names
from cc_core.summaries.summary import Layout, Summary

Integers = NDArray[np.int64]

NO_PANE = -(2**62)  # labels what belongs to all time alone

_ODD = np.uint64(0x9E3779B97F4A7C15)  # mixes a label into a key's hash, so that each summary has rows of its own
_REST_WEIGHT = 16  # the rows that would take as much memory as a summary with no sketches


class Labels(NamedTuple):
    """One place for each summary."""

    panes: Integers
    series: Integers  # places in the bundle's `names`
    updates: Integers


class Bundle:
    """Linear, and never changed once built. Its summaries are in order of pane, and then of series.

    Each summary is its rows of one table, plus a `rest` if it has anything else: sketches, compounded totals, or
    updates that are set aside. `owners` gives each row's summary, in ascending order.
    """

    def __init__(
        self, layout: Layout, names: list[str], labels: Labels, rows: Table, owners: Integers, rest: dict[int, Summary]
    ) -> None:
        self.layout = layout
        self.names = names
        self.labels = labels
        self._rows = rows
        self._owners = owners
        self._rest = rest

    @classmethod
    def of(cls, layout: Layout, batch: Batch, names: list[str], labels: Labels, ignored: Sequence[int] = ()) -> Self:
        """`labels` has a place for each update."""
        rows = Table(batch.hashes, batch.digits, no_names(batch.updates) if batch.names is None else batch.names)
        merged, owners = _merged(labels, len(names))
        with_rest = np.arange(batch.updates if layout.compounding else 0)
        if ignored and not layout.compounding:
            with_rest = np.flatnonzero(np.isin(batch.hashes, np.array(ignored, np.uint64)))
        rest = {}
        for owner, places in grouped(owners[with_rest]):
            summary = layout.summarise([batch.rows(with_rest[places])], ignored)
            rest[owner] = replace(summary, total=0, keys=Table.empty())
        return cls(layout, names, merged, *_summed(rows, owners), rest)

    @classmethod
    def of_rows(cls, layout: Layout, rows: Table, names: list[str], labels: Labels) -> Self:
        """`labels` has a place for each row, and a key may have several. Nothing is compounded or set aside."""
        merged, owners = _merged(labels, len(names))
        return cls(layout, names, merged, *_summed(rows, owners), {})

    @classmethod
    def of_summaries(cls, layout: Layout, summaries: Sequence[tuple[int, str, Summary]]) -> Self:
        """Each comes with its pane and its series."""
        parts = []
        for pane, name, summary in summaries:
            labels = Labels(*np.array([[pane], [0], [summary.updates]], np.int64))
            rows = Table.empty()
            if summary.table is not None:
                rows = summary.table
                summary = replace(summary, total=0, keys=Table.empty())
            is_plain = summary.table is not None and not (summary.compounded or summary.aside)
            rest = {} if is_plain else {0: summary}
            parts.append(cls(layout, [name], labels, rows, np.zeros(len(rows), np.int64), rest))
        return cls.sum(layout, parts)

    @classmethod
    def sum(cls, layout: Layout, parts: Sequence[Self]) -> Self:
        """Summaries that share a label are added. None is projected, unless it meets one that is."""
        parts = [part for part in parts if len(part)]
        for part in parts:
            if part.layout is not layout:
                layout.require(part.layout)
        if len(parts) == 1:
            return parts[0]
        if not parts:
            none = np.zeros(0, np.int64)
            return cls(layout, [], Labels(none, none, none), Table.empty(), none, {})
        names = sorted({name for part in parts for name in part.names})
        places = {name: at for at, name in enumerate(names)}
        firsts = np.cumsum([0, *map(len, parts)]).tolist()
        labels = Labels(
            np.concatenate([part.labels.panes for part in parts]),
            np.concatenate([np.array([places[name] for name in part.names])[part.labels.series] for part in parts]),
            np.concatenate([part.labels.updates for part in parts]),
        )
        rows = Table(
            np.concatenate([part._rows.hashes for part in parts]),
            side_by_side([part._rows.digits for part in parts]),
            np.concatenate([part._rows.names for part in parts]),
        )
        owners = np.concatenate([part._owners + first for part, first in zip(parts, firsts, strict=False)])
        rest = {first + at: each for part, first in zip(parts, firsts, strict=False) for at, each in part._rest.items()}
        return cls(layout, names, labels, rows, owners, rest)._relabelled(names, labels)

    def _relabelled(self, names: list[str], labels: Labels) -> Self:
        """With these labels in place of its own, and the summaries that now share one added."""
        merged, places = _merged(labels, len(names))
        meeting: dict[int, list[Summary]] = {}
        for at, summary in self._rest.items():
            meeting.setdefault(int(places[at]), []).append(summary)
        rest = {at: first.net(others) for at, (first, *others) in meeting.items()}
        return type(self)(self.layout, names, merged, *_summed(self._rows, places[self._owners]), rest)

    def __len__(self) -> int:
        return len(self.labels.panes)

    @property
    def weight(self) -> int:
        """Its memory, in rows."""
        sketched = sum(each.table is None for each in self._rest.values())
        rest = self.layout.sketched_rows // 2 * sketched + _REST_WEIGHT * len(self._rest)
        return len(self._rows) + len(self) + rest

    def __neg__(self) -> Self:
        labels = self.labels._replace(updates=-self.labels.updates)
        rows = replace(self._rows, digits=-self._rows.digits)
        rest = {at: self.layout.empty() - each for at, each in self._rest.items()}
        return type(self)(self.layout, self.names, labels, rows, self._owners, rest)

    def of_all_time(self) -> Self:
        """Each series summed over its panes."""
        labels = self.labels._replace(panes=np.full(len(self), NO_PANE))
        if len(self) and self.labels.panes[0] == self.labels.panes[-1]:
            return type(self)(self.layout, self.names, labels, self._rows, self._owners, self._rest)
        return self._relabelled(self.names, labels)

    def as_one_series(self, name: str) -> Self:
        """Each pane summed over its series."""
        return self._relabelled([name], self.labels._replace(series=np.zeros(len(self), np.int64)))

    def only(self, is_wanted: Callable[[str], bool]) -> Self:
        """Some of its series."""
        wanted = np.array(list(map(is_wanted, self.names)), bool)
        if wanted.all():
            return self
        chosen = wanted[self.labels.series]
        places = np.cumsum(chosen) - 1
        names = [name for name, keep in zip(self.names, wanted, strict=True) if keep]
        panes, series, updates = (column[chosen] for column in self.labels)
        labels = Labels(panes, (np.cumsum(wanted) - 1)[series], updates)
        rows = np.flatnonzero(chosen[self._owners])
        rest = {int(places[at]): each for at, each in self._rest.items() if chosen[at]}
        return type(self)(self.layout, names, labels, self._rows.rows(rows), places[self._owners[rows]], rest)

    def between(self, start: int, stop: int) -> Self:
        """Its panes from `start` up to `stop`. No row is copied."""
        first, last = np.searchsorted(self.labels.panes, [start, stop]).tolist()
        if last - first == len(self):
            return self
        rows = slice(*np.searchsorted(self._owners, [first, last]).tolist())
        labels = Labels(*(column[first:last] for column in self.labels))
        table = Table(self._rows.hashes[rows], self._rows.digits[:, rows], self._rows.names[rows])
        rest = {at - first: each for at, each in self._rest.items() if first <= at < last}
        return type(self)(self.layout, self.names, labels, table, self._owners[rows] - first, rest)

    def sizes(self) -> Integers:
        """The rows of each summary."""
        return np.bincount(self._owners, minlength=len(self))

    def projected(self, chosen: NDArray[np.bool_]) -> Self:
        """With the rows of some summaries projected into their sketches."""
        if not chosen.any():
            return self
        rest = self._rest | {at: self.summary(at).projected() for at in np.flatnonzero(chosen).tolist()}
        rows = np.flatnonzero(~chosen[self._owners])
        return type(self)(self.layout, self.names, self.labels, self._rows.rows(rows), self._owners[rows], rest)

    def kept(self, keeping: Keeping) -> Self:
        """With each summary in the form that these settings ask for."""
        most_rows = np.full(len(self), keeping.exact_keys)
        most_rows[[at for at, each in self._rest.items() if each.table is None]] = 0
        bundle = self.projected(self.sizes() > most_rows)
        if keeping.named:
            return bundle
        rest = {at: each.kept(keeping) for at, each in bundle._rest.items()}
        return type(self)(self.layout, self.names, self.labels, bundle._rows.nameless(), bundle._owners, rest)

    def rows_of(self, at: int) -> Table:
        if len(self) == 1:
            return self._rows
        return self._rows.rows(np.arange(*np.searchsorted(self._owners, [at, at + 1])))

    def summary(self, at: int) -> Summary:
        return self._with_rest(at, int(self.labels.updates[at]), self.rows_of(at))

    def _with_rest(self, at: int, updates: int, rows: Table) -> Summary:
        rest = self._rest.get(at)
        if rest is None:
            return Summary(self.layout, updates, rows.total, self.layout.empty().compounded, rows)
        if len(rows):
            rest += replace(self.layout.empty(), total=rows.total, keys=rows)
        return rest if rest.updates == updates else replace(rest, updates=updates)

    def items(self) -> Iterator[tuple[int, str, Summary]]:
        """Each summary, after its pane and its series."""
        sizes = self.sizes()
        small = self._rows.rows(np.flatnonzero(sizes[self._owners] <= FEW))
        rows = list(zip(small.hashes.tolist(), digits_to_units(small.digits), small.names.tolist(), strict=True))
        columns = zip(*(column.tolist() for column in (*self.labels, sizes)), strict=True)
        end = 0
        for at, (pane, series, updates, size) in enumerate(columns):
            if size > FEW:
                yield pane, self.names[series], self.summary(at)
            else:
                end += size
                yield pane, self.names[series], self._with_rest(at, updates, FewKeys(rows[end - size : end]))

    def write(self) -> bytes:
        """It has no envelope of its own."""
        rows = self._rows
        return b"".join(
            [
                wire.sized(self.layout.empty().to_bytes()),
                wire.integers([len(self.names), len(self), len(rows), len(rows.digits), len(self._rest)]),
                *(wire.sized(name.encode()) for name in self.names),
                *map(_narrowed, (np.diff(self.labels.panes, prepend=0)[:1], np.diff(self.labels.panes))),
                *map(_narrowed, (self.labels.series, self.labels.updates, self.sizes(), *rows.digits)),
                rows.hashes.astype("<u8").tobytes(),
                wire.sized(write_names(rows.names)),
                *(wire.integer(at) + wire.sized(each.to_bytes()) for at, each in self._rest.items()),
            ]
        )

    @classmethod
    def read(cls, data: bytes) -> Self:
        """Raises ValueError."""
        reader = wire.Reader(data, 1)
        layout = _layout_of(reader.sized())
        name_count, count, row_count, places, rest_count = reader.integers(5)
        names = [reader.sized().decode() for _ in range(name_count)]
        panes = np.cumsum(np.concatenate([_widened(reader, min(count, 1)), _widened(reader, max(count - 1, 0))]))
        labels = Labels(panes, _widened(reader, count), _widened(reader, count))
        owners = np.repeat(np.arange(count), _widened(reader, count))
        digits = np.array([_widened(reader, row_count) for _ in range(places)], np.int64).reshape(places, row_count)
        hashes = np.frombuffer(reader.take(8 * row_count), "<u8").astype(np.uint64)
        rows = Table(hashes, digits, read_names(reader.sized(), row_count))
        rest = {reader.integer(): Summary.from_bytes(reader.sized()) for _ in range(rest_count)}
        return cls(layout, names, labels, rows, owners, rest)


def _merged(labels: Labels, series_count: int) -> tuple[Labels, Integers]:
    """Each label once and in order, with the place that each of those given has among them."""
    panes, _, pane_places = sum_by_hash(labels.panes.view(np.uint64), np.zeros((0, len(labels.panes)), np.int64))
    codes = (pane_places * series_count + labels.series).view(np.uint64)
    unique, updates, places = sum_by_hash(codes, np.ascontiguousarray(labels.updates[None]))
    pane_places, series = np.divmod(unique.view(np.int64), max(series_count, 1))
    own_panes = panes.view(np.int64)[pane_places]
    order = np.lexsort((series, own_panes))
    return Labels(own_panes[order], series[order], updates[0, order]), np.argsort(order)[places]


def _summed(rows: Table, owners: Integers) -> tuple[Table, Integers]:
    """One row for each live key of each owner, in order of owner."""
    keys, sums, places = sum_by_hash(rows.hashes + owners.view(np.uint64) * _ODD, np.ascontiguousarray(rows.digits))
    sources = naming_rows(len(keys), places, rows.names)
    own = owners[sources]
    sums = carried(sums)
    live = np.flatnonzero(sums.any(axis=0))
    order = live[np.argsort(own[live].astype(np.min_scalar_type(own.max(initial=0))), kind="stable")]
    sources = sources[order]  # each name is fetched once, since that misses the cache
    return Table(rows.hashes[sources], sums.take(order, axis=1), rows.names[sources]), own[order]


def _narrowed(values: Integers) -> bytes:
    """After a byte that gives the least width that holds them all, which is 0 if they are all 0."""
    if not values.any():
        return b"\0"
    width = np.min_scalar_type(-int(np.abs(values).max()) - 1).itemsize
    return bytes([width]) + values.astype(f"<i{width}").tobytes()


def _widened(reader: wire.Reader, count: int) -> Integers:
    (width,) = reader.unpack("<B")
    if not width:
        return np.zeros(count, np.int64)
    return np.frombuffer(reader.take(width * count), f"<i{width}").astype(np.int64)


@lru_cache(64)
def _layout_of(empty_summary: bytes) -> Layout:
    return Summary.from_bytes(empty_summary).layout
