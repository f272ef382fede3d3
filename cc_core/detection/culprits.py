"""Which keys account for a change: their totals now, against those of recent calm windows."""

import struct
from dataclasses import dataclass
from typing import NamedTuple

from cc_core.detection.signals import mass_of
from cc_core.keys import totals
from cc_core.keys.table import USUAL_KEYS, Table
from cc_core.keys.totals import Keeping, Totals
from cc_core.sketching import wire
from cc_core.sketching.names import Name

_CONSIDERED = 20
_MOST_WAITING = 256  # rows
_LEAST_SHARE = 0.05  # of the stream, by which a key must have moved


class Culprit(NamedTuple):
    name: Name | None
    value: int | float
    usual: int | float | None
    hash: int
    moved: float  # as a share of the stream


@dataclass
class _Block:
    windows: int
    parts: list[Totals]  # they are summed only when that is needed, and most never are
    rows: int = 0  # that have been added since

    def summed(self, keeping: Keeping) -> Totals:
        self.parts = [totals.kept(totals.net(self.parts), keeping)]
        self.rows = 0
        return self.parts[0]


class UsualKeys:
    """The mean totals of the last `block` to twice `block` calm windows, kept as two sums."""

    def __init__(self, block: int, keeping: Keeping, stored: bytes = b"") -> None:
        self._block = block
        self._keeping = keeping._replace(exact_keys=min(keeping.exact_keys, USUAL_KEYS))
        self._blocks: list[_Block] = []
        reader = wire.Reader(stored, 1)
        while not reader.finished():
            self._blocks.append(_Block(reader.unpack("<I")[0], [totals.read(reader)]))

    def to_bytes(self) -> bytes:
        return b"".join(
            struct.pack("<I", each.windows) + totals.write(each.summed(self._keeping)) for each in self._blocks
        )

    def learn(self, window: Totals) -> None:
        if not self._blocks or self._blocks[-1].windows >= self._block:
            earlier = self._blocks[-1:] if self._block > 1 else []
            self._blocks = [*earlier, _Block(0, [])]
        block = self._blocks[-1]
        block.windows += 1
        block.parts.append(window)
        block.rows += len(window) if isinstance(window, Table) else USUAL_KEYS
        if block.rows >= _MOST_WAITING:
            block.summed(self._keeping)

    def heaviest(self, window: Totals, most: int) -> list[Culprit]:
        count, before = self._before()
        return [_culprit(each.hash, each.name, window, before, count) for each in window.leading(most)]

    def culprits(self, window: Totals) -> list[Culprit]:
        """The most important first. A key that only moved in step with the whole stream is none."""
        count, before = self._before()
        names = {each.hash: each.name for each in before.leading(_CONSIDERED)}
        names |= {each.hash: each.name or names.get(each.hash) for each in window.leading(_CONSIDERED)}
        now, then = (mass_of(each, each.leading_sizes(_CONSIDERED)) for each in (window, before))
        then /= max(count, 1)
        found = []
        for hash_, name in names.items():
            culprit = _culprit(hash_, name, window, before, count)
            value, usual = culprit.value, culprit.usual or 0
            # By how much it differs from what the other keys' growth would have made of it.
            others_now, others_then = now - abs(value), then - abs(usual)
            expected = usual * others_now / others_then if others_then > 0.01 * then else usual
            moved = min(abs(value - usual), abs(value - expected))
            if moved > 0 and moved >= _LEAST_SHARE * max(now, then):
                found.append(culprit._replace(moved=moved / max(now, then)))
        return sorted(found, key=lambda culprit: (-culprit.moved, culprit.hash))

    def _before(self) -> tuple[int, Totals]:
        windows = sum(each.windows for each in self._blocks)
        return windows, totals.net([each.summed(self._keeping) for each in self._blocks])


def _culprit(hash_: int, name: Name | None, window: Totals, before: Totals, count: int) -> Culprit:
    usual = _total(before, hash_) / max(count, 1)
    usual = round(usual) if usual % 1 == 0 else float(f"{usual:.6g}")
    return Culprit(name, _total(window, hash_), usual if count else None, hash_, 0)


def _total(keys: Totals, hash_: int) -> int | float:
    """0 for a key that cannot be told from the noise."""
    found = keys.lookup(hash_, 0.999)
    return 0 if found.lower <= 0 <= found.upper else found.value
