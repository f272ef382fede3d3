"""A column whose cells are still text in one buffer."""

import operator
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from decimal import Decimal
from functools import cached_property
from itertools import chain, compress, count, repeat
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from schemas.inputs.columns import scanners
from schemas.inputs.columns.scanners import Places

_LONGEST_NUMBER = 10**60
_SAMPLED = 200  # values, which tell whether a column repeats itself


@dataclass
class Texts(Sequence[Any]):
    data: bytes
    starts: Places
    ends: Places
    load: Callable[[bytes], Any] | None = None  # for cells that are JSON. Without it they are strings of one line
    known: dict[int, Any] = field(default_factory=dict)  # values that were found otherwise, whose cells are not plain

    @classmethod
    def joined(cls, cells: Sequence[Any], load: Callable[[bytes], Any] | None = None) -> Self:
        """From buffers."""
        data = b"\n".join(cells) + b"\n"
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 10)
        if len(ends) != len(cells):
            ends = np.cumsum(np.fromiter(map(len, cells), np.int64, len(cells)) + 1) - 1
        return cls(data, np.append(0, ends[:-1] + 1)[: len(ends)], ends, load)

    @classmethod
    def of(cls, column: Sequence[Any]) -> "Texts":
        """For the scanners only: what is neither a string nor a number is left empty."""
        if isinstance(column, Texts):
            return column
        try:
            text = "\n".join(column)
        except TypeError:
            text = "\n".join(column := [each if type(each) is str else _written(each) for each in column])
        data = text.encode(errors="replace") + b"\n"
        ends = np.flatnonzero(np.frombuffer(data, np.uint8) == 10)
        if len(ends) != len(column):
            return cls.joined([each.encode(errors="replace") for each in column])
        return cls(data, np.append(0, ends[:-1] + 1), ends)

    def __len__(self) -> int:
        return len(self.starts)

    def __getitem__(self, at: Any) -> Any:
        if at in self.known:
            return self.known[at]
        cell = self.data[self.starts[at] : self.ends[at]]
        if self.load is None:
            return cell.decode()
        return None if cell == b"null" else self.load(cell)

    def __iter__(self) -> Iterator[Any]:
        return iter(listed(self))

    def rows(self, chosen: Places) -> Self:
        kept = np.flatnonzero(np.isin(chosen, list(self.known))).tolist() if self.known else []
        known = {at: self.known[chosen[at]] for at in kept}
        return replace(self, starts=self.starts[chosen], ends=self.ends[chosen], known=known)

    @property
    def _scanned(self) -> tuple[scanners.Bytes, Places, Places]:
        return np.frombuffer(self.data, np.uint8), self.starts, self.ends

    def distinct(self) -> tuple[Self, Places]:
        """Its cells with few repeats, and each row's place among them."""
        firsts, places = scanners.distinct(*self._scanned)
        return self.rows(firsts), places

    def cells(self) -> bytes:
        """Each followed by a newline."""
        return scanners.gather(*self._scanned).tobytes()

    @cached_property
    def numbers(self) -> Places:
        return scanners.scan_numbers(*self._scanned, self.load is not None)

    @cached_property
    def times(self) -> Places:
        return scanners.scan_times(*self._scanned, self.load is not None)

    @cached_property
    def ipv4(self) -> Places:
        return scanners.scan_ipv4(*self._scanned)


def _written(value: Any) -> str:
    return str(value) if type(value) is Decimal or (type(value) is int and abs(value) < _LONGEST_NUMBER) else ""


def listed(column: Sequence[Any]) -> Sequence[Any]:
    if not isinstance(column, Texts):
        return column
    if column.load or column.known:
        return [column[at] for at in range(len(column))]
    return column.cells().decode().split("\n")[:-1]


def set_cell(column: Sequence[Any], at: int, value: Any) -> None:
    """Of a list, or a null of JSON's."""
    cells: Any = column.known if isinstance(column, Texts) else column
    cells[at] = value


def has_values(column: Sequence[Any]) -> NDArray[np.bool_]:
    """Whether each cell is other than None."""
    if not isinstance(column, Texts):
        if all(column):
            return np.ones(len(column), np.bool_)
        return np.fromiter(map(operator.is_not, column, repeat(None)), np.bool_, len(column))
    if column.load is None:
        return np.ones(len(column), np.bool_)
    found = np.frombuffer(column.data, np.uint8)[column.starts] != ord("n")
    found[list(column.known)] = [each is not None for each in column.known.values()]
    return found


def gathered(column: Sequence[Any], places: Places) -> Sequence[Any]:
    """Its cells in any order."""
    return column.rows(places) if isinstance(column, Texts) else list(map(column.__getitem__, places.tolist()))


def concatenated(columns: Sequence[Sequence[Any]]) -> Sequence[Any]:
    """Each is a list, or has cells of JSON."""
    if len(columns) == 1:
        return columns[0]
    load = next((each.load for each in columns if isinstance(each, Texts)), None)
    if load is None:
        return list(chain.from_iterable(columns))
    parts = [each if isinstance(each, Texts) else _as_known(each) for each in columns]
    offsets = np.cumsum([0, *(len(each.data) for each in parts)])
    firsts = np.cumsum([0, *map(len, parts)]).tolist()
    return Texts(
        b"".join(each.data for each in parts),
        np.concatenate([each.starts + offset for each, offset in zip(parts, offsets, strict=False)]),
        np.concatenate([each.ends + offset for each, offset in zip(parts, offsets, strict=False)]),
        load,
        {first + at: value for each, first in zip(parts, firsts, strict=False) for at, value in each.known.items()},
    )


def _as_known(values: Sequence[Any]) -> Texts:
    return replace(Texts.joined([b"null"] * len(values)), known=dict(enumerate(values)))


def taken(column: Sequence[Any], chosen: Places) -> Sequence[Any]:
    """Some of its cells, in order."""
    if len(chosen) == len(column):
        return column
    if isinstance(column, Texts):
        return column.rows(chosen)
    wanted = np.zeros(len(column), np.bool_)
    wanted[chosen] = True
    return list(compress(column, wanted.tobytes()))


def _is_text_or_integers(column: Sequence[Any]) -> bool:
    return set(map(type, column)) <= {str, int}


def without_repeats(column: Sequence[Any]) -> tuple[Sequence[Any], Places] | None:
    """Its values with few repeats, and each row's place among them. None unless that is quicker than reading all."""
    if isinstance(column, Texts):
        if column.load or column.known:
            return None
        distinct, places = column.distinct()
        return listed(distinct), places
    sample = column[:_SAMPLED]
    if not _is_text_or_integers(sample) or len(set(sample)) > _SAMPLED // 2 or not _is_text_or_integers(column):
        return None
    found: dict[Any, int] = defaultdict(count().__next__)
    places = np.fromiter(map(found.__getitem__, column), np.int64, len(column))
    return list(found), places
