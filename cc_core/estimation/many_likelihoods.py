"""The default estimator for many small sketches at once. `likelihood` says why it is unbiased.

With E taken over the normalised likelihood, 1 / E[1/F] is unbiased for F, and 1 / E[1/F²] for F². So the square of
the first, less the second, is unbiased for the first's variance.
"""

import math
from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.estimation.law import Law
from cc_core.sketching.portable import Floats

# The log density is tabulated evenly in t / (_KNEE + |t|), where t is in spreads from the median. That is fine where
# it bends, and reaches far into the heavy tail.
_NODES = 8192
_KNEE = 8.0

_STEP = 0.6  # standard errors. The trapezoid rule converges exponentially on a smooth peak
_NEGLIGIBLE = 16.0  # below the peak of the log likelihood
_MOST_STEPS = 2048  # to each side


@lru_cache(maxsize=256)
def _tabulated(law: Law) -> Floats:
    """A row for positive registers, and one for negative ones."""
    squashed = (np.arange(_NODES) + 0.5) * 2 / _NODES - 1
    y = law.median + law.spread * _KNEE * squashed / (1 - np.abs(squashed))
    return np.array([law.positive.log_density(y), (law.negative or law.positive).log_density(y)])


@compiled
def _log_likelihood(table: Floats, t: Floats, is_negative: NDArray[np.bool_], row: int, shift: float) -> float:
    total = 0.0
    for j in range(t.shape[1]):
        offset = t[row, j] - shift
        position = (offset / (_KNEE + abs(offset)) + 1) * (_NODES / 2) - 0.5
        node = min(max(int(position), 0), _NODES - 2)
        branch = int(is_negative[row, j])
        total += table[branch, node] + (position - node) * (table[branch, node + 1] - table[branch, node])
    return total


@compiled
def _inverse_moments(table: Floats, t: Floats, is_negative: NDArray[np.bool_], step: float, spread: float) -> Floats:
    """For each row, the mean and the variance of 1/F. It walks out to each side until the likelihood has died away."""
    found = np.empty((2, len(t)))
    shifts = np.empty(2 * _MOST_STEPS)
    heights = np.empty(2 * _MOST_STEPS)
    for row in range(len(t)):
        count = 0
        peak = -np.inf
        for direction in (step, -step):
            for walked in range(_MOST_STEPS):
                shifts[count] = (walked + 0.5) * direction
                heights[count] = _log_likelihood(table, t, is_negative, row, shifts[count])
                peak = max(peak, heights[count])
                count += 1
                if heights[count - 1] < peak - _NEGLIGIBLE:
                    break
        mass = first = second = 0.0
        for at in range(count):
            if heights[at] > peak - _NEGLIGIBLE:
                weight = math.exp(heights[at] - peak)
                change = math.expm1(-spread * shifts[at])  # near α = 1 it is tiny
                mass += weight
                first += weight * change
                second += weight * change**2
        found[0, row] = 1 + first / mass
        found[1, row] = max(second / mass - (first / mass) ** 2, 0)
    return found


def unbiased_moments(law: Law, y: Floats, is_negative: NDArray[np.bool_]) -> tuple[Floats, Floats]:
    """Each row is a sketch's α ln|register|. Gives F̂ for each, and an estimate of its variance."""
    middles = np.sort(y, axis=1)[:, y.shape[1] // 2]
    step = _STEP * math.sqrt(law.variance_limit / y.shape[1]) / law.spread
    t = (y - middles[:, None]) / law.spread
    mean, variance = _inverse_moments(_tabulated(law), t, is_negative, step, law.spread)
    values = np.exp(middles - law.median) / mean
    return values, np.square(values) * variance / (np.square(mean) + variance)
