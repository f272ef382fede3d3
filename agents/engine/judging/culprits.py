"""What is usual for a series' heavy keys: their mean totals of late, and the largest total that each has held."""

import math
import struct
from collections import Counter
from typing import NamedTuple

from agents.engine.judging import tuning
from cc_core.keys import totals
from cc_core.keys.table import USUAL_KEYS, Table
from cc_core.keys.totals import Keeping, Totals
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT
from cc_core.sketching.names import Name
from schemas.state import KeyRecords

_CONSIDERED = 20  # keys of a window
_MOST_WAITING = 256  # rows
_MOST_RECORDS = 128
_ALL = 0  # stands for the hash of all keys together


class Culprit(NamedTuple):
    name: Name | None
    value: int | float
    usual: int | float | None


def mass_of(keys: Totals) -> float:
    """Return what a key has a share of. Signed totals may cancel, so it is at least the sizes of the leading keys."""
    return max(abs(keys.total) / UNIT, sum(keys.leading_sizes(_CONSIDERED).values()))


def surge(records: KeyRecords, keys: Totals, tiles: bool, is_calm: bool) -> float | None:
    """Return the share by which one key has beaten its own record, in this window and in the last.

    Where the window is larger than any so far, every record grows with it.
    """
    sizes = keys.leading_sizes(5)
    mass = sizes[_ALL] = max(abs(keys.total) / UNIT, sum(sizes.values()))
    held = {key: min(size, records.latest.get(key, 0) * mass) for key, size in sizes.items()}
    if tiles:
        records.latest = {key: size / mass for key, size in sizes.items()}
    if tiles and is_calm:
        records.fresh |= {key: size for key, size in held.items() if size > records.fresh.get(key, 0)}
    if _ALL not in records.highest:
        return None
    growth = max(mass / records.highest[_ALL], 1)
    return max(max(size - growth * records.highest.get(key, 0) for key, size in held.items()) / mass, 0)


def renew(records: KeyRecords) -> None:
    """Let the fresh records count. They wait for this, so that a slow flood does not keep raising its own."""
    merged = Counter({key: size * tuning.KEY_FADE for key, size in records.highest.items()}) | Counter(records.fresh)
    records.highest = dict(merged.most_common(_MOST_RECORDS))
    records.fresh = {}


class UsualKeys:
    """The mean totals of the last `block` to twice `block` calm windows, kept as two sums."""

    def __init__(self, block: int, keeping: Keeping, stored: bytes = b"") -> None:
        self._block = block
        self._keeping = keeping._replace(exact_keys=min(keeping.exact_keys, USUAL_KEYS))
        self._windows: list[int] = []  # of each sum
        self._parts: list[list[Totals]] = []  # they are summed only when that is needed, and most never are
        self._waiting = 0
        reader = wire.Reader(stored, 1)
        while not reader.finished():
            self._windows += reader.unpack("<I")
            self._parts.append([totals.read(reader)])

    def _sums(self) -> list[Totals]:
        self._parts = [[totals.kept(totals.net(parts), self._keeping)] for parts in self._parts]
        self._waiting = 0
        return [parts[0] for parts in self._parts]

    def to_bytes(self) -> bytes:
        pairs = zip(self._windows, self._sums(), strict=True)
        return b"".join(struct.pack("<I", windows) + totals.write(each) for windows, each in pairs)

    def learn(self, window: Totals) -> None:
        if not self._windows or self._windows[-1] >= self._block:
            kept = slice(-1, None if self._block > 1 else 0)
            self._windows = [*self._windows[kept], 0]
            self._parts = [*self._parts[kept], []]
        self._windows[-1] += 1
        self._parts[-1].append(window)
        self._waiting += len(window) if isinstance(window, Table) else USUAL_KEYS
        if self._waiting >= _MOST_WAITING:
            self._sums()

    def beside(self, window: Totals) -> tuple[list[Culprit], float]:
        """Return the heaviest keys of a window and then the usual ones, and the usual mass."""
        count = sum(self._windows)
        before = totals.net(self._sums())
        names: dict[int, Name | None] = {}
        for each in (*window.leading(_CONSIDERED), *before.leading(_CONSIDERED)):
            names[each.hash] = names.get(each.hash) or each.name
        found = [
            Culprit(name, _total(window, key), tidy(_total(before, key) / count) if count else None)
            for key, name in names.items()
        ]
        return found, mass_of(before) / max(count, 1)


def _total(keys: Totals, key: int) -> int | float:
    """Return 0 for a key that cannot be told from the noise."""
    found = keys.lookup(key, 0.999)
    return 0 if found.lower <= 0 <= found.upper else found.value


def tidy(amount: float) -> int | float:
    """Return a whole number as one, and any other to six digits."""
    return round(amount) if math.isclose(amount, round(amount)) else float(f"{amount:.6g}")
