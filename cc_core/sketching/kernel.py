"""The projection kernel: adds increment × variate into k exact registers.

The random bits are wyrand's, started at the key's hash. One 64-bit draw serves two registers,
so the variate for (key, j) does not depend on k. This is part of the stored format.
"""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.sketching.intrinsics import add_product, fold_multiply, leading_zeros, rarely
from cc_core.sketching.variates import CELLS, EDGE, FACTOR, OCTAVE_CELLS, OCTAVES, TAIL, Tables

# A product of two mantissas is below 2⁶², so a limb stays below 2⁶² · 2⁴⁹ · 2¹⁴ = 2¹²⁵.
MAX_WEIGHT = 2**49
_MAX_ROWS = 2**14

GROUP = 16  # registers worked on together: their limbs stay in the first-level cache
_CELL = np.uint64(CELLS - 1)
_STEP = np.uint64(0x2D358DCCAA6C78A5)
_FLIP = np.uint64(0x8BB84B93962EACC9)


@compiled
def mix(state: np.uint64) -> np.uint64:
    """64 random bits from a counter."""
    return fold_multiply(state, state ^ _FLIP)


@compiled
def _refine(cell: np.int64, state: np.uint64) -> np.int64:
    """For an edge cell, draw the tail cell that stands in for it."""
    if EDGE <= cell < CELLS - EDGE:
        return cell
    bits = mix(mix(state) + _STEP)
    octave = min(leading_zeros(bits), OCTAVES - 1)
    side = 0 if cell < EDGE else TAIL
    return CELLS + side + octave * OCTAVE_CELLS + np.int64(bits & np.uint64(OCTAVE_CELLS - 1))


@compiled
def _settle(words: NDArray[np.uint64], slot: int, out: NDArray[np.uint8]) -> None:
    """Carry one register's 128-bit limbs, 8 bits apart, into two's-complement bytes."""
    low, high = np.uint64(0), np.uint64(0)
    for limb in range(len(out)):
        at = 2 * (limb * GROUP + slot)
        if at < len(words):
            low += words[at]
            high += words[at + 1] + np.uint64(low < words[at])
        out[limb] = low & np.uint64(255)
        low = (low >> np.uint64(8)) | (high << np.uint64(56))
        high = np.uint64(np.int64(high) >> 8)


@compiled
def project_runs(
    starts: NDArray[np.uint64],
    weights: NDArray[np.int64],
    bounds: NDArray[np.int64],
    k: int,
    dropped_bits: int,
    tables: Tables,
) -> NDArray[np.uint8]:
    """For each run of rows and each j < k, Σᵢ weights[i] · variate(starts[i], j) as two's-complement bytes.

    The unit is 256^tables.lowest · 2^dropped_bits. Every |weight| must be at most `MAX_WEIGHT`.
    """
    mantissas, exponents = tables.mantissas, tables.exponents
    rounding = (1 << dropped_bits) >> 1
    out = np.empty((len(bounds) - 1, k, (tables.limbs + 19) // 4 * 4), np.uint8)
    words = np.empty(2 * tables.limbs * GROUP, np.uint64)
    for run in range(len(bounds) - 1):
        for first in range(0, k, GROUP):
            words[:] = 0
            counter = np.uint64(first // 2) * _STEP
            for row in range(bounds[run], bounds[run + 1]):
                # The hot loop. As a function of its own it would pay for reference counts on every key.
                state, weight = starts[row] + counter, weights[row]
                for slot in range(0, GROUP, 2):
                    state += _STEP
                    bits = mix(state)
                    for half in range(2):
                        a = np.int64((bits >> np.uint64(32 * half)) & _CELL)
                        b = np.int64((bits >> np.uint64(32 * half + 21)) & _CELL)
                        limb = np.int64(exponents[a]) + np.int64(exponents[FACTOR + b])
                        if rarely(limb < 0):
                            a = np.int64(np.uint32(_refine(a, state + np.uint64(2 * half + 1))))
                            b = np.int64(np.uint32(_refine(b, state + np.uint64(2 * half + 2))))
                            limb = np.int64(exponents[a]) + np.int64(exponents[FACTOR + b])
                        product = np.int64(mantissas[a]) * np.int64(mantissas[FACTOR + b])
                        variate = (product + rounding) >> dropped_bits
                        add_product(words, 2 * (limb * GROUP + slot + half), variate, weight)
            for slot in range(min(GROUP, k - first)):
                _settle(words, slot, out[run, first + slot])
    return out


def runs_of(rows: int, cuts: Sequence[int] | NDArray[np.intp] = ()) -> NDArray[np.int64]:
    """The bounds of runs that are short enough for the kernel, and that reach across none of these cuts."""
    return np.unique(np.concatenate([np.arange(0, rows, _MAX_ROWS), np.array(cuts, np.int64), [rows]]))


def project(hashes: NDArray[np.uint64], weights: NDArray[np.int64], salt: int, k: int, tables: Tables) -> list[int]:
    """Σᵢ weights[i] · variate(hashes[i], j) for each j < k, in units of 256^tables.lowest."""
    sums = [0] * k
    starts = hashes ^ np.uint64(salt)
    for bounds in pairwise(runs_of(len(hashes))):
        (settled,) = project_runs(starts, weights, np.array(bounds), k, 0, tables)
        data, width = settled.tobytes(), settled.shape[1]
        sums = [
            total + int.from_bytes(data[at : at + width], "little", signed=True)
            for total, at in zip(sums, range(0, len(data), width), strict=True)
        ]
    return sums
