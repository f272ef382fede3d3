"""What a signal was at this time on earlier days, weeks and months."""

import math

import numpy as np
from numpy.typing import NDArray

from agents.engine.judging import tuning
from agents.engine.judging.tuning import DAY
from cc_core.compiled import helper

Floats = NDArray[np.float32]
Past = tuple[Floats, Floats, int]  # a signal's recent windows, its hours before those, and the windows of an hour

FLAT, DAILY, WEEKLY, SHIFTED, MONTHLY, FORECASTS = range(6)


@helper
def _at(past: Past, row: float) -> float:
    """Return one of the recent windows or, before those, a point on a line through the middles of the hours."""
    windows, hours, per_hour = past
    if row > -0.5:
        return float(windows[round(row)])
    place = len(hours) + (row + 0.5) / per_hour - 0.5
    if place < 0:
        return np.nan
    before = hours[int(place)]
    after = hours[min(math.ceil(place), len(hours) - 1)]
    return float(before + place % 1 * (after - before))


@helper
def _typical(past: Past, row: float, period: float, count: int, ascending: Floats) -> float:
    """Return the mean of the middle third of the earlier periods. Where most are empty, it takes them all."""
    size = 0
    for back in range(1, count + 1):
        value = _at(past, row - back * period) if period >= 1 else np.nan
        if value >= 0:
            at = size
            while at and ascending[at - 1] > value:
                ascending[at] = ascending[at - 1]
                at -= 1
            ascending[at] = value
            size += 1
    trimmed = size // 3 if ascending[size // 3] else 0
    return float(ascending[trimmed : size - trimmed].mean()) if size else np.nan


@helper
def _monthly(past: Past, row: int, day: float) -> float:
    """Return what each of the last months reached at this time, on one of the days that may have had this date."""
    least = np.inf if tuning.MONTHS and day >= 1 else np.nan
    for month in range(1, tuning.MONTHS + 1):
        most = 0.0
        for days in range(31 * month - 3, 31 * month + 1):
            most = np.maximum(most, _at(past, row - max(days * day, 1)))
        least = np.minimum(least, most)
    return least


@helper
def forecast(past: Past, row: int, time: int, window: int, shift: int, found: Floats, scratch: Floats) -> None:
    """Fill in all but the flat forecast. NaN stands for one that the history cannot give."""
    day = DAY / window
    date = time / DAY % 365.2425
    moved = shift / window * ((66 <= date < 99) - (297 <= date < 320))  # as in most of Europe and North America
    found[DAILY] = _typical(past, row, day, tuning.DAYS, scratch)
    found[WEEKLY] = _typical(past, row, 7 * day, tuning.WEEKS, scratch)
    found[SHIFTED] = _typical(past, row + moved, 7 * day, tuning.WEEKS, scratch) if moved else np.nan
    found[MONTHLY] = _monthly(past, row, day)
