"""Evidence, in the registers of a skewed sketch, that some key's total is negative.

With no negative totals the registers are k draws from one known law, up to scale. Negative totals
add a heavy left tail that this law lacks.
"""

import numpy as np
import scipy
from numpy.typing import NDArray

from cc_core.estimation.law import Law
from cc_core.sketching.portable import Floats

_CHANCE = 1e-11  # of a false alarm from each of about 100 bounds


def misfits(law: Law, y: Floats, is_negative: NDArray[np.bool_], log_f_range: tuple[float, float]) -> bool:
    """Whether no ln F in the range puts every order statistic inside its own wide bounds."""
    if law.negative is None:
        if is_negative.any():
            return True
    elif scipy.special.bdtr(is_negative.sum(), len(y), law.negative.probability) < _CHANCE:
        return True
    lowest, highest = log_f_range
    for branch, seen in law.split(y, is_negative):
        if count := len(seen):
            from_end = np.unique(np.geomspace(1, (count + 1) // 2, 12).astype(int))
            ranks = np.union1d(from_end, count + 1 - from_end)
            values = np.sort(seen)[ranks - 1]
            least = scipy.special.betaincinv(ranks, count + 1 - ranks, _CHANCE)
            most = 1 - scipy.special.betaincinv(count + 1 - ranks, ranks, _CHANCE)
            # The far end of a heavy tail is beyond the table, and so is a register that is all but 0.
            if branch is law.negative:
                lowest = max(lowest, (values - branch.quantile(most)).max())
            else:
                lowest = max(lowest, (values - branch.quantile(most))[most < 0.999].max(initial=-np.inf))
            usable = least > (0 if law.negative is None else 1e-3)
            highest = min(highest, (values - branch.quantile(least))[usable].min(initial=np.inf))
    return lowest > highest + 0.05 * law.spread  # one cell of the tables
