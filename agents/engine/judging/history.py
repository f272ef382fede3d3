"""The past values of some signals of one series. What is usual is worked out from this alone."""

import warnings
import zlib
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.engine.judging.tuning import DAY, HOUR
from schemas.state import StoredHistory

# The marks. Only a USUAL or an ACCEPTED window moves a level, and an OPEN or a MUTED one is no precedent.
USUAL, ACCEPTED, PAGED, OPEN, MUTED = range(5)

SERIES_SIZE, GROUP_SIZE = 72_000, 22_000  # amounts, which pack into under 150 kB and 50 kB

_LONGEST = 70 * DAY  # so that it reaches back two months
_LONGEST_GAP = 2**20  # windows
_SPARE_BITS = 13  # of a float's 23, which leaves three digits and packs into under two bytes


class History:
    """A row for each recent window, and before those a row for each hour, which holds the means of its windows.

    The first column is the window's volume, and then each label has one. An unknown amount is NaN. Rows are numbered
    from 1970 in local time, so that a day is always so many rows.
    """

    def __init__(self, stored: StoredHistory, window: int, size: int) -> None:
        """It keeps about `size` amounts."""
        self.labels = list(stored.labels)
        self.names = stored.names  # of a field's values that are followed, by hash
        self.start = stored.start  # the number of the first window
        self.fitted = stored.fitted  # the windows that it had when its limits were last fitted
        self.per_hour = max(HOUR // window, 1)
        self.amounts = _unpack(stored.amounts, np.float32, len(self.labels) + 1)
        self.hours = _unpack(stored.hours, np.float32, len(self.labels) + 1)
        self.marks = _unpack(stored.marks, np.int8, len(self.labels) + 1)
        self.length = len(self.amounts)
        self._longest = _LONGEST // window + 2
        self._size = size

    def stored(self) -> StoredHistory:
        packed = _pack(self.amounts[: self.length]), _pack(self.hours), _pack(self.marks[: self.length])
        return StoredHistory(list(self.labels), self.start, self.fitted, *packed, self.names)

    def resize(self, rows: int) -> None:
        """Make room for so many windows in all."""
        more = [(0, rows - self.length), (0, 0)]
        self.amounts = np.pad(self.amounts[: self.length], more, constant_values=np.nan)
        self.marks = np.pad(self.marks[: self.length], more)

    def choose(self, labels: list[str]) -> None:
        """Keep these signals. Nothing is known of a new one."""
        columns = [0, *(self.labels.index(each) + 1 if each in self.labels else -1 for each in labels)]
        self.amounts, self.hours, self.marks = (
            np.pad(each, [(0, 0), (0, 1)], constant_values=unknown).take(columns, axis=1)
            for each, unknown in ((self.amounts, np.nan), (self.hours, np.nan), (self.marks, USUAL))
        )
        self.labels = labels
        self.fitted = 0

    def add(self, row: int, amounts: NDArray[np.float32], marks: NDArray[np.int8]) -> None:
        """Add a window that there is room for. Any that it skips are unknown."""
        self.amounts[row] = amounts
        self.marks[row] = marks
        self.length = row + 1

    def advance(self, number: int) -> None:
        """Make this the next window, and sum the oldest ones by the hour, or drop them, until the rest fit."""
        if number - self.start - self.length > min(self._longest, _LONGEST_GAP) or not self.length:
            self.start = number - number % self.per_hour
            self.length = 0
            self.hours = self.hours[:0]
        rows = self._size // (len(self.labels) + 1)
        most_hours = min(self._longest // self.per_hour, rows // 2)
        surplus = number - self.start - min(rows - most_hours, self._longest)
        old = min(max(-(-surplus // self.per_hour), 0), (number - self.start) // self.per_hour) * self.per_hour
        self.resize(number - self.start)
        with warnings.catch_warnings(action="ignore"):
            means = np.nanmean(self.known()[:old].reshape(-1, self.per_hour, self.hours.shape[1]), axis=1)
        self.hours = np.concatenate([self.hours, rounded(means)])[-most_hours:]
        self.amounts = self.amounts[old:]
        self.marks = self.marks[old:]
        self.start += old
        self.length = self.fitted = len(self.amounts)

    def known(self) -> NDArray[np.float32]:
        """Return the amounts that are a precedent."""
        return np.where(self.marks < OPEN, self.amounts, np.nan)

    def mark(self, label: str, since: int, old: list[int], new: int) -> None:
        """Change some of a signal's marks to another, from the window with this number on."""
        if label in self.labels:
            marks = self.marks[max(since - self.start, 0) : self.length, self.labels.index(label) + 1]
            marks[np.isin(marks, old)] = new
            self.fitted = 0


def rounded(amounts: Any) -> NDArray[np.float32]:
    """Return amounts as a history holds them."""
    bits = np.array(amounts, np.float32).view(np.uint32) + (1 << _SPARE_BITS - 1)
    return (bits >> _SPARE_BITS << _SPARE_BITS).view(np.float32)


def _pack(rows: NDArray[Any]) -> bytes:
    """Like bytes of each column go together, which compresses far better."""
    return zlib.compress(np.ascontiguousarray(rows[..., None].view(np.uint8).T).data, 1)


def _unpack(data: bytes, dtype: type, columns: int) -> NDArray[Any]:
    planes = np.frombuffer(data and zlib.decompress(data), np.uint8).reshape(np.dtype(dtype).itemsize, columns, -1)
    return planes.T.copy().view(dtype)[..., 0]
