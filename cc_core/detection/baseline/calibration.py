"""How many deviations make a breach, so that false pages are rare however many tests there are.

Real errors have far heavier tails than normal ones, and each stream has its own. So a limit is a multiple of the peak
that its test reaches on an ordinary day. Incidents do not raise it, unless they come on most days. Each further signal
and series raises every limit a little, as much as such tails need to keep the sum of their false pages the same.
"""

import math
from statistics import NormalDist

import numpy as np
from numpy.typing import NDArray

from cc_core.detection.baseline.season import DAY, WEEK
from cc_core.detection.baseline.tracks import SILENCE, VIEWS

DAYS = 14  # whose peaks are kept

_FALSE_PAGES = 0.03  # a week, if the errors were normal. Real ones give about ten times as many
_FALSE_SILENCES = 0.1  # a week
_ORDINARY = 0.25  # the quantile of the daily peaks that stands for an ordinary day
_LEAST_PEAK = 0.77  # of the usual one of normal errors: about the lowest that a day of them has
_MARGIN = 2.5  # over an ordinary day's peak. Fitted to a page in two weeks on web services
_SILENCE_MARGIN = 3  # in place of that, since real streams stall for a minute or two far more often than by chance
_MARGIN_GROWTH = 0.15  # for each factor of e in the tests: one over the logarithm of a day's independent windows
_TAIL = 6  # the power with which the chance of a large error falls


def limits(peaks: NDArray[np.float32], window: int, series: int, sensitivity: float) -> NDArray[np.float64]:
    """By signal, side and view, as `peaks` has them for each of the last days. `series` share the false pages."""
    signals = series * peaks.shape[1]
    windows = max(WEEK / window, 7)
    normal_peak = _deviations_for(0.5 / max(DAY / window, 2))
    ordinary = np.quantile(peaks, _ORDINARY, axis=0) if len(peaks) else np.zeros(peaks.shape[1:])
    least = (_MARGIN + _MARGIN_GROWTH * math.log(signals)) * _LEAST_PEAK * normal_peak
    margin = (_MARGIN + _MARGIN_GROWTH * math.log(peaks.shape[1])) * series ** (1 / _TAIL)
    by_tails = np.maximum(margin * ordinary, least)
    by_chance = np.full(by_tails.shape, _deviations_for(_FALSE_PAGES / (signals * 2 * VIEWS * windows)))
    # The chance of a silence is known outright, since the size of its bursts is learnt.
    by_tails[..., SILENCE] = _SILENCE_MARGIN * _LEAST_PEAK * normal_peak
    by_chance[..., SILENCE] = math.sqrt(2 * math.log(series * windows / _FALSE_SILENCES))
    # Half of the limit that chance sets would page all day.
    return np.maximum(by_tails / sensitivity, by_chance / min(sensitivity, math.sqrt(sensitivity)))


def _deviations_for(chance: float) -> float:
    return -NormalDist().inv_cdf(chance)
