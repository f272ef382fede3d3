"""A table of a few keys, held as plain Python: on so little, one NumPy call costs more than all the work."""

from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from cc_core.estimate import Estimate
from cc_core.keys.table import Heavy, Table
from cc_core.sketching.amounts import UNIT, from_units, units_to_digits
from cc_core.sketching.names import as_names, name_of

FEW = 40  # keys. Past about this many, arrays are quicker

Row = tuple[int, int, Any]  # a key's hash, its total in billionths, and its name


def _rank(row: Row) -> tuple[int, int]:
    return -abs(row[1]), row[0]


class FewKeys(Table):
    """It answers as any table does. The arrays are made only if something asks for one."""

    def __init__(self, rows: list[Row]) -> None:
        """No total may be 0."""
        self.ranked = sorted(rows, key=_rank) if len(rows) > 1 else rows
        self.total = sum([row[1] for row in rows])

    def __getattr__(self, name: str) -> Any:
        if name not in ("hashes", "digits", "names"):
            raise AttributeError(name)
        vars(self)["hashes"] = np.array([row[0] for row in self.ranked], np.uint64)
        vars(self)["digits"] = units_to_digits([row[1] for row in self.ranked])
        vars(self)["names"] = as_names([row[2] for row in self.ranked])
        return vars(self)[name]

    @classmethod
    def net_of_few(cls, plus: Sequence[Self], minus: Sequence[Self]) -> Self:
        found: dict[int, Row] = {}
        for sign, tables in ((1, plus), (-1, minus)):
            for table in tables:
                for key, units, name in table.ranked:
                    _, so_far, known = found.get(key, (key, 0, None))
                    found[key] = key, so_far + sign * units, known if name is None else name
        return cls([row for row in found.values() if row[1]])

    def __len__(self) -> int:
        return len(self.ranked)

    def nameless(self) -> Self:
        return type(self)([(key, units, None) for key, units, _ in self.ranked])

    def listed(self) -> list[float]:
        return [row[1] / UNIT for row in self.ranked]

    def top(self, count: int, confidence: float) -> list[Heavy]:
        return [
            Heavy(key, None if name is None else name_of(name), Estimate.exact(from_units(units)))
            for key, units, name in self.ranked[:count]
        ]

    def leading_sizes(self, count: int) -> dict[int, float]:
        return {key: abs(units) / UNIT for key, units, _ in self.ranked[:count]}


NO_KEYS = FewKeys([])
