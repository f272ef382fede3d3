"""Where a key's cells are, and the totals of heavy keys that best explain all the cells.

A key adds its total, with a sign, to one cell in each row (Charikar, Chen and Farach-Colton, 2002).
A heavy key would be most of every other key's noise, so the heavy ones are fitted together by least
squares, and only what is left counts as noise. Which cells and signs a hash has is part of the stored format.
"""

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.sketching.amounts import Digits
from cc_core.sketching.kernel import mix

Floats = NDArray[np.float64]

ROWS, WIDTH = 5, 1024
CELLS = ROWS * WIDTH
SIGNIFICANT = 6  # standard errors: candidates are chosen for looking heavy, from among millions

_BITS = 11  # for each row: its cell, and a sign
_SALT = np.uint64(0x9E3779B97F4A7C15)
_SWEEPS = 60
_LEAST_SHOWN = 0.25  # of a key's total, in all its cells but one
_ROUNDING = 1e-10  # of the fit, relative to the norm of all totals


@compiled
def _locate(hashes: NDArray[np.uint64]) -> tuple[NDArray[np.int32], NDArray[np.int8]]:
    cells, signs = np.empty((len(hashes), ROWS), np.int32), np.empty((len(hashes), ROWS), np.int8)
    for i, value in enumerate(hashes):
        bits = mix(value + _SALT)
        for row in range(ROWS):
            own = np.int64(bits >> np.uint64(_BITS * row))
            cells[i, row] = row * WIDTH + (own & (WIDTH - 1))
            signs[i, row] = 1 if own & WIDTH else -1
    return cells, signs


@compiled
def scatter(hashes: NDArray[np.uint64], digits: Digits) -> Digits:
    cells, signs = _locate(hashes)
    sums = np.zeros((len(digits), CELLS), np.int64)
    for place in range(len(digits)):
        if not digits[place].any():
            continue
        for i in range(len(hashes)):
            for row in range(ROWS):
                sums[place, cells[i, row]] += signs[i, row] * digits[place, i]
    return sums


@compiled
def readings(values: Floats, hashes: NDArray[np.uint64]) -> Floats:
    """What each row says of each key, in ascending order."""
    cells, signs = _locate(hashes)
    found = np.empty((len(hashes), ROWS))
    for i in range(len(hashes)):
        for row in range(ROWS):
            value, at = signs[i, row] * values[cells[i, row]], row
            while at and found[i, at - 1] > value:
                found[i, at] = found[i, at - 1]
                at -= 1
            found[i, at] = value
    return found


def medians(values: Floats, hashes: NDArray[np.uint64]) -> Floats:
    return readings(values, hashes)[:, ROWS // 2]


def rough_sizes(values: Floats, hashes: NDArray[np.uint64]) -> Floats:
    """For ranking. The heaviest are taken out first, since a few of them together can hide another."""
    sizes = medians(values, hashes)
    plain = np.flatnonzero(np.abs(sizes) > np.sqrt(np.square(values).sum() / ROWS) / 16)
    totals, residual = _least_squares(values, hashes[plain], np.abs(sizes).max(initial=0) / 1000)
    sizes = medians(residual, hashes)
    sizes[plain] += totals
    return np.abs(sizes)


@compiled
def _least_squares(values: Floats, hashes: NDArray[np.uint64], tolerance: float) -> tuple[Floats, Floats]:
    """The totals, by coordinate descent, and what they leave of the cells."""
    cells, signs = _locate(hashes)
    totals, residual = np.zeros(len(hashes)), values.copy()
    for _ in range(_SWEEPS):
        moved = 0.0
        for i in range(len(hashes)):
            step = 0.0
            for row in range(ROWS):
                step += signs[i, row] * residual[cells[i, row]]
            step /= ROWS
            totals[i] += step
            for row in range(ROWS):
                residual[cells[i, row]] -= signs[i, row] * step
            moved = max(moved, abs(step))
        if moved <= tolerance:
            break
    return totals, residual


class Fit:
    """Of the candidates that are at least `floor` in size and stand out from the noise.

    Which light keys are candidates depends on batching, so they must sway it as seldom as can be. Keys are taken
    out in tiers, the heaviest first, before a light key that shares their cells can pass for a heavy one.
    """

    def __init__(self, values: Floats, hashes: NDArray[np.uint64], floor: float) -> None:
        self._values, self._hashes = values, hashes
        self._least_error = _ROUNDING * float(np.sqrt(np.square(values).sum() / ROWS))
        self._fit(np.zeros(0, np.intp))
        tiers = int(np.log2(max(np.abs(values).max() / floor, 1))) if floor else 0
        for tier in range(tiers, -1, -1):
            tried = np.isin(np.arange(len(hashes)), self.places)
            while (new := ~tried & (self._sizes() >= floor * 2**tier)).any():
                tried |= new
                self._fit(np.union1d(self.places, np.flatnonzero(new)))
                while (light := np.abs(self.totals) < floor).any():
                    self._fit(self.places[~light])
        while (weak := self._weak(floor)).any():
            self._fit(self.places[~weak])

    def _fit(self, places: NDArray[np.intp]) -> None:
        self.places = places
        self.totals, self.residual = _least_squares(self._values, self._hashes[places], self._least_error / 100)
        variance = np.square(self.residual).sum() / (CELLS - len(places)) / ROWS
        self.error = max(float(np.sqrt(variance)), self._least_error)  # the standard error of one total

    def _sizes(self) -> Floats:
        """What each candidate has of the residual, by the more modest of the median and the mean."""
        found = readings(self.residual, self._hashes)
        return np.minimum(np.abs(found[:, ROWS // 2]), np.abs(found.mean(axis=1)))

    def _weak(self, floor: float) -> NDArray[np.bool_]:
        # One cell that is shared with a heavy key of no name moves the mean, and not the median.
        by_row = self.totals[:, None] + readings(self.residual, self._hashes[self.places])
        sizes = np.abs(self.totals)
        is_noise = np.minimum(sizes, np.abs(by_row[:, ROWS // 2])) <= SIGNIFICANT * self.error
        # Among hundreds of such keys three can be shared, and a deleted candidate would then pass for a heavy one.
        rows_without = (by_row * np.sign(self.totals)[:, None] < _LEAST_SHOWN * sizes[:, None]).sum(axis=1)
        return is_noise | (rows_without > 1) | (sizes < floor)
