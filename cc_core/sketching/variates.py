"""Tables of α-stable variates, as integers.

The Chambers–Mallows–Stuck variate is a product A(u) · B(w) of two independent uniforms. Each
factor is cut into cells: `CELLS` equal ones, of which the `EDGE` at either end are replaced by
cells of geometrically shrinking width, down to 2⁻⁵⁶. A cell holds the power mean of order
min(α, 1) of the factor over it. That preserves the tail constant when α ≤ 1 and the mean when
α ≥ 1, which are what a sum over very many keys converges by.

Everything here is part of the stored format.
"""

import struct
from collections.abc import Callable
from functools import lru_cache, partial
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from xxhash import xxh3_64_intdigest

from cc_core.sketching.portable import LN2, Floats, exp2, log1p, log2, sinpi

CELLS = 2048
EDGE = 8
OCTAVES = 48
OCTAVE_CELLS = 32
TAIL = OCTAVES * OCTAVE_CELLS
FACTOR = CELLS + 2 * TAIL  # one factor's entries: equal cells, low tail, high tail
_IN_TAIL = -16384  # the exponent of an edge cell: makes any sum of two exponents negative

_GAUSS = 0.28867513459481287  # two-point Gauss nodes, either side of a cell's middle

Law = tuple[float, int]  # α and β
Factor = Callable[[float, Floats], tuple[Floats, Floats]]


class Tables(NamedTuple):
    """A variate is mantissas[a] · mantissas[b] · 256^(exponents[a] + exponents[b] + lowest)."""

    mantissas: NDArray[np.int32]  # 24 to 31 significant bits
    exponents: NDArray[np.int16]
    lowest: int
    limbs: int  # how many values the sum of two exponents can take


def salt_of(law: Law) -> int:
    """Makes sketches of different α independent."""
    return xxh3_64_intdigest(struct.pack("<dB", *law))


def angle_factor(alpha: float, beta: int, anchor: float, offset: Floats) -> tuple[Floats, Floats]:
    """The sign of A(u) and log₂|A(u)| at u = anchor + offset, for S(α, β, 1) as the paper scales it."""
    gap = abs(1 - alpha)
    if beta == 0:
        top = sinpi(alpha * (anchor - 0.5), alpha * offset)
        side = sinpi(0.5 + gap * (anchor - 0.5), gap * offset)
        scale = np.zeros(())
    else:
        top = sinpi(alpha * anchor, alpha * offset) * (1 if alpha < 1 else -1)
        side = sinpi(gap * anchor, gap * offset)
        scale = log2(sinpi(0, gap / 2))
    size = log2(np.maximum(np.abs(top), 1e-300))
    return np.sign(top), size + ((1 - alpha) * log2(side) - log2(sinpi(anchor, offset)) - scale) / alpha


def _exponential_factor(alpha: float, anchor: float, offset: Floats) -> tuple[Floats, Floats]:
    exponential = -log1p(offset) if anchor else -log2(offset) * LN2
    return np.ones_like(offset), log2(exponential) * (alpha - 1) / alpha


def _cell_means(factor: Factor, order: float, anchor: float, middles: Floats, widths: Floats) -> Floats:
    sign1, log_1 = factor(anchor, middles - _GAUSS * widths)
    sign2, log_2 = factor(anchor, middles + _GAUSS * widths)
    mean = (sign1 + sign2 * exp2(order * (log_2 - log_1))) / 2
    return np.stack([np.sign(mean), log_1 + log2(np.maximum(np.abs(mean), 1e-6)) / order])


def _tabulate(factor: Factor, order: float) -> Tables:
    body = (np.arange(CELLS // 2) + 0.5) / CELLS
    body_widths = np.full(CELLS // 2, 1 / CELLS)
    octave, cell = np.divmod(np.arange(TAIL, dtype=np.int32), OCTAVE_CELLS)
    tail_widths = np.ldexp(EDGE / CELLS / OCTAVE_CELLS, -1 - octave)
    tail = (OCTAVE_CELLS + cell + 0.5) * tail_widths
    signs, logs = np.hstack(
        [
            _cell_means(factor, order, 0, body, body_widths),
            _cell_means(factor, order, 1, -body[::-1], -body_widths),
            _cell_means(factor, order, 0, tail, tail_widths),
            _cell_means(factor, order, 1, -tail, -tail_widths),
        ]
    )
    exponents = np.floor((logs - 23) / 8)
    mantissas = signs * np.minimum(np.rint(exp2(logs - 8 * exponents)), 2**31 - 1)
    lowest = int(exponents.min())
    exponents -= lowest
    exponents[:EDGE] = exponents[CELLS - EDGE : CELLS] = _IN_TAIL
    return Tables(mantissas.astype(np.int32), exponents.astype(np.int16), lowest, int(exponents.max()) + 1)


@lru_cache(maxsize=256)
def tables(alpha: float, beta: int) -> Tables:
    """The tables for S(α, β, 1): the angle's entries, then the exponential's."""
    order = min(alpha, 1.0)
    a = _tabulate(partial(angle_factor, alpha, beta), order)
    b = _tabulate(partial(_exponential_factor, alpha), order)
    return Tables(
        np.concatenate([a.mantissas, b.mantissas]),
        np.concatenate([a.exponents, b.exponents]),
        a.lowest + b.lowest,
        a.limbs + b.limbs - 1,
    )
