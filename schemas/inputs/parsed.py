"""The values that a monitor's paths select from a run of records, whatever their format."""

from collections.abc import Callable, Collection, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from schemas.inputs.columns.texts import concatenated, gathered
from schemas.rejections import RejectedError

T = TypeVar("T")
Rows = NDArray[np.int64]
Known = dict[object, Any]  # what has been worked out of one run of records, by all that it depends on


def once(known: Known, key: object, work_out: Callable[[], T]) -> T:
    if key not in known:
        known[key] = work_out()
    return known[key]


@dataclass
class Parsed:
    """A row for each event, and a column for each path, with None where an event has no such value."""

    count: int
    columns: dict[str, Sequence[Any]]
    failures: dict[int, RejectedError] = field(default_factory=dict)  # rows that could not be parsed
    values: Sequence[Any] = ()  # of each row, as bytes or as a document, where a record can hold several
    documents: dict[int, Any] = field(default_factory=dict)  # of some rows, which need not be opened again
    owners: Rows | None = None  # the record of each row, unless each record is one row
    known: Known = field(default_factory=dict)  # for the monitors that share these columns

    @classmethod
    def by_record(cls, records: Iterable[T], paths: Sequence[str], select: Callable[[T], Sequence[Any]]) -> Self:
        """From a function that gives one record's values, or raises RejectedError."""
        rows, failures = [], {}
        for index, record in enumerate(records):
            try:
                rows.append(select(record))
            except RejectedError as error:
                rows.append([None] * len(paths))
                failures[index] = error.with_traceback(None)
        return cls(len(rows), {path: [row[at] for row in rows] for at, path in enumerate(paths)}, failures)

    @cached_property
    def records(self) -> Rows:
        """The index of each row's record."""
        return np.arange(self.count) if self.owners is None else self.owners

    def only(self, paths: Sequence[str]) -> "Parsed":
        """Return some of its columns."""
        columns = {path: self.columns[path] for path in paths}
        return Parsed(self.count, columns, self.failures, self.values, self.documents, self.owners)

    def rows(self, chosen: Rows) -> "Parsed":
        """In the order given, and each at most once."""
        if len(chosen) == self.count and (chosen[1:] > chosen[:-1]).all():
            return self
        places = np.full(self.count, -1)
        places[chosen] = np.arange(len(chosen))
        return Parsed(
            len(chosen),
            {path: gathered(column, chosen) for path, column in self.columns.items()},
            {int(places[row]): each for row, each in self.failures.items() if places[row] >= 0},
            gathered(self.values, chosen),
            {int(places[row]): each for row, each in self.documents.items() if places[row] >= 0},
        )

    def with_events(self, replaced: Collection[int], events: Sequence[tuple["Parsed", Rows]]) -> "Parsed":
        """With some rows replaced by their events. Those come in sets, each with the row that each event is of."""
        kept = np.delete(np.arange(self.count), list(replaced))
        parts = [(self.rows(kept), kept), *events]
        parts = [each for each in parts if each[0].count] or parts[:1]
        firsts = np.cumsum([0, *(part.count for part, _ in parts)]).tolist()
        joined = Parsed(
            firsts[-1],
            {path: concatenated([part.columns[path] for part, _ in parts]) for path in self.columns},
            values=concatenated([part.values for part, _ in parts]),
        )
        for (part, _), first in zip(parts, firsts, strict=False):
            joined.failures |= {first + row: each for row, each in part.failures.items()}
            joined.documents |= {first + row: each for row, each in part.documents.items()}
        rows = np.concatenate([rows for _, rows in parts])
        order = np.argsort(rows, kind="stable")
        joined = joined.rows(order)
        joined.owners = self.records[rows[order]]
        return joined
