"""A column of Kafka Connect's decimals: each is its unscaled value, big-endian and in Base64."""

from binascii import a2b_base64
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from cc_core.sketching.amounts import UNIT
from schemas.inputs.columns.scanners import EXACT, Places
from schemas.inputs.columns.texts import Texts
from schemas.scalars.numbers import scaled_decimal

_WIDTH = 8  # characters, which hold 48 bits
_SEXTETS = np.full(256, -1)
_SEXTETS[list(b"ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz0123456789+/")] = np.arange(64)


@dataclass
class _Decimals(Texts):
    scale: int = 0

    @cached_property
    def unscaled(self) -> Places | None:
        """None unless every cell is one or two whole groups of four characters."""
        data, lengths = np.frombuffer(self.data, np.uint8), self.ends - self.starts
        if not ((lengths == 4) | (lengths == _WIDTH)).all():
            return None
        padded = data[self.ends - 1] == ord("=")
        used = lengths - padded - (padded & (data[self.ends - 2] == ord("=")))
        sextets = _SEXTETS[data.take(self.starts[:, None] + np.arange(_WIDTH), mode="clip")]
        sextets *= np.arange(_WIDTH) < used[:, None]
        if (sextets < 0).any():
            return None
        bits = (sextets << 58 - 6 * np.arange(_WIDTH)).sum(axis=1)  # at the top of a word, so that the sign is its own
        return bits >> 64 - 8 * (used * 6 // 8)

    @cached_property
    def numbers(self) -> Places:
        assert self.unscaled is not None
        whole, part = np.divmod(self.unscaled, 10**self.scale)
        return np.stack([whole, part * (UNIT // 10**self.scale), np.full(len(self), EXACT)])


def encoded_decimals(cells: Sequence[str], scale: Any) -> Sequence[Any] | None:
    """None unless all are valid and short, and the scale is from 0 to 9."""
    if str(scale) not in tuple("0123456789"):
        return None
    texts, digits = Texts.of(cells), int(scale)
    column = _Decimals(texts.data, texts.starts, texts.ends, lambda cell: scaled_decimal(a2b_base64(cell), digits))
    column.scale = digits
    return None if column.unscaled is None else column
