"""The view of a run of empty windows, which may be far longer than any horizon.

Events come in bursts, such as the items of one basket. If a run was to hold n bursts, its chance is e⁻ⁿ.
"""

import math

from cc_core.compiled import helper
from cc_core.detection.baseline.levels import slow_memory
from cc_core.detection.baseline.noise import deviation
from cc_core.detection.baseline.tracks import FALL, FAST, SILENCE, SLOW, Record, nearest_forecast
from cc_core.detection.baseline.usual import usual_of

UNLIKELY = 5  # bursts. No level follows a run that lacks so many, or it would never get to its limit


@helper
def _least_usual(track: Record, reading: Record, window: int) -> float:
    least = usual_of(track, reading, window, nearest_forecast(track, SLOW), SILENCE, 0.0).least
    if math.isnan(least):
        return usual_of(track, reading, window, nearest_forecast(track, FAST), 0, 0.0).least
    return least


@helper
def _usual_burst(track: Record, reading: Record) -> float:
    return float((track["lacked"] + reading["unit"]) / (track["bursts"] + 1))


@helper
def lengthen(track: Record, reading: Record, window: int) -> float:
    """By the latest window. Returns the events that the run lacks."""
    usual = _least_usual(track, reading, window)
    events = usual / reading["unit"] + 1
    # Where no window was ever empty only the noise tells of bursts, whose variance is about twice their size.
    # Much of the noise is slow change, hence the ceiling.
    by_noise = min(deviation(track, reading, 0, usual)[FALL] ** 2 * events / 2, math.sqrt(events))
    burst = max(reading["unit"] * max(by_noise, 1.0), _usual_burst(track, reading))
    track["gap"] += usual / burst
    track["gap_windows"] += 1
    return float(track["gap"] * burst / reading["unit"])


@helper
def learn_bursts(track: Record, reading: Record, window: int) -> None:
    """A step towards the likeliest size, given which windows were empty."""
    usual = _least_usual(track, reading, window)
    if usual > 0:
        bursts = min(usual / _usual_burst(track, reading), 50.0)
        track["lacked"] *= 1 - 1 / slow_memory(window)
        track["bursts"] *= 1 - 1 / slow_memory(window)
        if reading["amount"]:
            track["bursts"] += bursts / math.expm1(bursts)
        else:
            track["lacked"] += usual
    if reading["amount"]:
        track["gap"] = 0.0
        track["gap_windows"] = 0
