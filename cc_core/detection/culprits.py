"""Which keys account for a change: their totals now, against those of recent calm windows."""

import struct
from typing import NamedTuple

from cc_core.keys import totals
from cc_core.keys.table import USUAL_KEYS, Table
from cc_core.keys.totals import Keeping, Totals
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT
from cc_core.sketching.names import Name

_CONSIDERED = 20
_LEAST_SHARE = 0.05  # of the stream, by which a key must have moved


class Culprit(NamedTuple):
    name: Name | None
    value: int | float
    usual: int | float | None


class UsualKeys:
    """The mean totals of the last `block` to twice `block` calm windows, kept as two sums."""

    def __init__(self, block: int, keeping: Keeping, stored: bytes = b"") -> None:
        self._block, self._keeping = block, keeping._replace(exact_keys=min(keeping.exact_keys, USUAL_KEYS))
        self._sums: list[tuple[int, Totals]] = []  # each with its number of windows
        reader = wire.Reader(stored, 1)
        while not reader.finished():
            self._sums.append((reader.unpack("<I")[0], totals.kept(totals.read(reader), self._keeping)))

    def to_bytes(self) -> bytes:
        return b"".join(struct.pack("<I", count) + totals.write(each) for count, each in self._sums)

    def learn(self, window: Totals) -> None:
        if not self._sums or self._sums[-1][0] >= self._block:
            self._sums = [*(self._sums[-1:] if self._block > 1 else []), (0, Table.empty())]
        count, held = self._sums[-1]
        self._sums[-1] = count + 1, totals.kept(totals.net([held, window]), self._keeping)

    def culprits(self, window: Totals) -> list[Culprit]:
        """The most important first. A key that only moved in step with the whole stream is none."""
        count, before = sum(count for count, _ in self._sums), totals.net([each for _, each in self._sums])
        leading = window.leading(_CONSIDERED), before.leading(_CONSIDERED)
        names = {each.hash: each.name for each in leading[1]}
        names |= {each.hash: each.name or names.get(each.hash) for each in leading[0]}
        now, then = (
            max(abs(each.total) / UNIT, sum(abs(key.total.value) for key in keys))
            for each, keys in zip((window, before), leading, strict=True)
        )
        then /= max(count, 1)
        found = []
        for hash_, name in names.items():
            value, usual = _total(window, hash_), _total(before, hash_) / max(count, 1)
            # By how much it differs from what the other keys' growth would have made of it.
            others_now, others_then = now - abs(value), then - abs(usual)
            expected = usual * others_now / others_then if others_then > 0.01 * then else usual
            moved = min(abs(value - usual), abs(value - expected))
            if moved > 0 and moved >= _LEAST_SHARE * max(now, then):
                usual = round(usual) if usual % 1 == 0 else float(f"{usual:.6g}")
                found.append((-moved, hash_, Culprit(name, value, usual if count else None)))
        return [culprit for _, _, culprit in sorted(found)]


def _total(keys: Totals, hash_: int) -> int | float:
    """0 for a key that cannot be told from the noise."""
    found = keys.lookup(hash_, 0.999)
    return 0 if found.lower <= 0 <= found.upper else found.value
