"""The forecast of a shape: what it was in earlier windows of like volume.

This takes out the daily cycle and the bias of small samples with no clock. It is a straight line through the
logarithms, fitted mostly to the nearest volumes.
"""

import math
from collections.abc import Sequence

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.detection.baseline.season import COUNTS, DAY
from cc_core.detection.baseline.tracks import WEEKLY, Records
from cc_core.detection.signals import MEAN, SURGES

_BINS = 48  # of half an octave each. Volumes that are 2²⁴ apart share one
_MEMORY = 2 * DAY  # of each bin
_LEAST_MEMORY = 200  # windows
_NEAR = 0.25  # how far, as a logarithm, the volume of a window is when it counts a quarter
_FURTHEST = 0.5  # from the line that a window counts as, so that an incident which went unnoticed bends it little
_LEAST_SPREAD = 0.03  # of the volumes, below which they tell little of the slope

LINE = np.dtype(
    [
        ("is_fitted", "<i8"),  # or else the forecast is 1
        ("steepest", "<f8"),  # 1 if it may grow in step with the volume, as a number of keys may, or else 0
        ("windows", "<f8", _BINS),
        ("x", "<f8", _BINS),  # the means of the logarithms of the volume and of the amount, and of their products
        ("y", "<f8", _BINS),
        ("xx", "<f8", _BINS),
        ("xy", "<f8", _BINS),
    ]
)


def new_lines(labels: Sequence[str]) -> Records:
    lines = np.zeros(len(labels), LINE)
    lines["is_fitted"] = [label not in SURGES for label in labels]
    lines["steepest"] = [label != MEAN for label in labels]
    return lines


@compiled
def forecast(lines: Records, updates: int, forecasts: NDArray[np.float64], slacks: NDArray[np.float64]) -> None:
    """Beyond the volumes that it knows, a shape may stay put or grow in step. The slack is how far that is."""
    volume = math.log(updates)
    for signal in range(COUNTS, len(lines)):
        line = lines[signal]
        if not line["is_fitted"]:
            forecasts[signal, WEEKLY] = 1.0
            continue
        total = x = y = xx = xy = 0.0
        for at in range(_BINS):
            if line["windows"][at]:
                weight = line["windows"][at] / (1 + ((line["x"][at] - volume) / _NEAR) ** 2) ** 2
                total += weight
                x += weight * line["x"][at]
                y += weight * line["y"][at]
                xx += weight * line["xx"][at]
                xy += weight * line["xy"][at]
        if not total:
            forecasts[signal, WEEKLY] = np.nan
            continue
        x /= total
        y /= total
        variance = max(xx / total - x * x, 0.0)
        slope = min(max((xy / total - x * y) / (variance + _LEAST_SPREAD**2), 0.0), line["steepest"])
        forecasts[signal, WEEKLY] = math.exp(y + slope * (volume - x))
        slacks[signal] = line["steepest"] * max(abs(volume - x) - 2 * math.sqrt(variance), 0.0)


@compiled
def learn(
    lines: Records,
    readings: Records,
    window: int,
    updates: int,
    forecasts: NDArray[np.float64],
    slacks: NDArray[np.float64],
) -> None:
    x = math.log(updates)
    at = int(2 * math.log2(updates)) % _BINS
    for signal in range(COUNTS, len(lines)):
        if lines[signal]["is_fitted"] and not math.isnan(readings[signal]["amount"]):
            line = lines[signal]
            y = math.log(readings[signal]["amount"])
            if not math.isnan(forecasts[signal, WEEKLY]):
                usual = math.log(forecasts[signal, WEEKLY])
                y = min(max(y, usual - slacks[signal] - _FURTHEST), usual + slacks[signal] + _FURTHEST)
            windows = min(line["windows"][at] + 1, max(_MEMORY / window, _LEAST_MEMORY))
            line["windows"][at] = windows
            line["x"][at] += (x - line["x"][at]) / windows
            line["y"][at] += (y - line["y"][at]) / windows
            line["xx"][at] += (x * x - line["xx"][at]) / windows
            line["xy"][at] += (x * y - line["xy"][at]) / windows
