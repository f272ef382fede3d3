"""Evidence, in the registers of a skewed sketch, that some key's total is negative.

With no negative totals the registers are k draws from one known law, up to scale. Negative totals
add a heavy left tail that this law lacks.
"""

from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import NDArray

from cc_core.estimation.law import Branch, Law
from cc_core.sketching.portable import Floats

_CHANCE = 1e-11  # of a false alarm from each of about 100 bounds, in all the sketches together


@lru_cache(maxsize=1024)
def _order_bounds(law: Law, branch: Branch, count: int, chance: float) -> tuple[NDArray[np.intp], Floats, Floats]:
    """Some places among so many sorted draws of Y, with the least and the most that each can be."""
    from_end = np.unique(np.geomspace(1, (count + 1) // 2, 12).astype(int))
    ranks = np.union1d(from_end, count + 1 - from_end)
    least = scipy.special.betaincinv(ranks, count + 1 - ranks, chance)
    most = 1 - scipy.special.betaincinv(count + 1 - ranks, ranks, chance)
    # The far end of a heavy tail is beyond the table, and so is a register that is all but 0.
    has_least = least > (0 if law.negative is None else 1e-3)
    has_most = (most < 0.999) | (branch is law.negative)
    lower = np.where(has_least, branch.quantile(least), -np.inf)
    return ranks - 1, lower, np.where(has_most, branch.quantile(most), np.inf)


def misfits(
    law: Law, y: Floats, is_negative: NDArray[np.bool_], log_f_range: tuple[float, float] = (-np.inf, np.inf)
) -> NDArray[np.bool_]:
    """Each row is a sketch. Whether no ln F in the range puts every order statistic inside its own wide bounds."""
    chance = _CHANCE / 2 ** (len(y) - 1).bit_length()
    if law.negative is None:
        has_wrong_signs = is_negative.any(axis=1)
        branches = [(law.positive, np.ones_like(is_negative))]
    else:
        has_wrong_signs = scipy.special.bdtr(is_negative.sum(axis=1), y.shape[1], law.negative.probability) < chance
        branches = [(law.positive, ~is_negative), (law.negative, is_negative)]
    lowest, highest = (np.full(len(y), bound) for bound in log_f_range)
    for branch, is_on_it in branches:
        ordered = np.sort(np.where(is_on_it, y, np.inf), axis=1)
        counts = is_on_it.sum(axis=1)
        for count in set(counts.tolist()) - {0}:
            rows = np.flatnonzero(counts == count)
            places, least, most = _order_bounds(law, branch, count, chance)
            values = ordered[rows][:, places]
            lowest[rows] = np.maximum(lowest[rows], (values - most).max(axis=1))
            highest[rows] = np.minimum(highest[rows], (values - least).min(axis=1))
    return has_wrong_signs | (lowest > highest + 0.05 * law.spread)  # one cell of the tables
