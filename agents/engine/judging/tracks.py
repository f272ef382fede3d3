"""Runs through a history, and finds how far each window was from its forecasts.

A track is all that this needs to go on from one window to the next. It is never stored: running through the history
again gives the same track. Amounts here are counted in events, so that chance has a known size.
"""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents.engine.judging import tuning
from agents.engine.judging.forecasts import DAILY, FLAT, FORECASTS, MONTHLY, WEEKLY, Floats, forecast
from agents.engine.judging.history import ACCEPTED, OPEN, USUAL
from cc_core.compiled import compiled, helper

Records = NDArray[np.void]
Record = Any  # one element of such an array

# A view is so many windows together, beside the level that each forecast had just before them. The last is the present
# run of empty windows.
HORIZONS = 1, 2, 4, 8, 16, 32, 1
SILENCE, VIEWS = 6, 7
VOLUME, GAP = 7, 8  # the places, after the views, of a window's usual events and of what a gap that did not page lacks
RING = 32
OCTAVES = 24  # of volume, each with its own noise

TRACK = np.dtype(
    [
        # Of the kind of signal, and fitted to the history
        ("least", "f8", 2),  # the error that is too small to page for, by side
        ("sure", "f8"),  # the error that is news whatever its precedent
        ("fewest", "f8"),  # events, below which nothing is
        ("keeps_records", "?"),
        ("must_last", "?"),
        ("drifts", "?"),
        ("per_update", "?"),  # its events grow with the window's volume
        ("scale", "f8"),  # its events, over its ratio and that volume
        ("mean", "f8"),
        ("noise", "f4", (OCTAVES, VIEWS)),
        ("limit", "f4", (2, VIEWS)),
        ("record", "f8", VIEWS),
        # Of the windows so far
        ("windows", "i8"),
        ("mark", "i8"),
        ("settles_at", "i8"),  # the row from which the seasons know what was last accepted
        ("trend", "f8"),  # of the last few windows that had any, over their flat usual
        ("idle", "i8"),  # windows since the levels last moved
        ("quiet", "i8"),  # those of them before any more than a few records were due
        ("gap", "i8"),  # empty windows since records were due
        ("amounts", "f4", RING),
        ("forecasts", "f4", (RING, FORECASTS)),
        ("levels", "f4", (RING, FORECASTS)),  # as they were before that window
        ("seen", "f8", FORECASTS),  # a fading sum of amounts. The level is its ratio to the next
        ("foreseen", "f8", FORECASTS),
        ("waiting", "f8", FORECASTS),  # the forecasts of empty windows, which count with the next that is not
        ("missed", "f8", FORECASTS),  # the events that the present run of those was to have
        ("misfit", "f8", FORECASTS),
        ("highest", "f8", VIEWS),  # of the ratios. It becomes the record at each fit
        # Of the latest window
        ("weight", "f8"),  # its events, over its ratio. NaN if it is unknown
        ("is_settled", "?"),  # its time of the week is known, and nothing has lately been accepted
        ("octave", "i8"),  # of its usual events
        ("best", "i8"),  # the forecast that has lately been nearest
        ("bands", "f8", (VIEWS, 4)),  # the least and the most of the forecasts at their levels, and of the plain ones
        ("errors", "f8", VIEWS),  # beyond those
        ("previous", "f8"),  # that of the window before
    ]
)


@helper
def error_of(amount: float, low: float, high: float) -> float:
    """Return how far an amount is outside a band."""
    return 2 * math.sqrt((amount + 1) / (min(max(amount, low), high) + 1)) - 2


@helper
def _measure(track: Record, now: int, misses: Floats) -> None:
    """Set the latest window's errors, by which anything between the forecasts is usual, and the best one's misses."""
    best = track["best"]
    errors = track["errors"]
    track["previous"] = errors[0]
    sums = np.zeros(FORECASTS)
    amount = 0.0
    view = 0
    for back in range(RING):
        slot = (now - back) % RING
        levels = track["levels"][slot]
        amount += track["amounts"][slot]
        for each in range(FORECASTS):
            sums[each] += track["forecasts"][slot, each]
        if back + 1 < HORIZONS[view]:
            continue
        low = high = least = most = np.nan
        for each in range(
            DAILY if best != FLAT and (track["is_settled"] or track["mark"] == OPEN) else FLAT, FORECASTS
        ):
            low = np.fmin(low, sums[each] * levels[each])
            high = np.fmax(high, sums[each] * levels[each])
            if each != FLAT or math.isnan(sums[DAILY]):
                least = np.fmin(least, sums[each])
                most = np.fmax(most, sums[each])
        judged = amount or np.nan  # an empty one is left to the silence
        step = error_of(judged, low, high)
        apart = error_of(judged, least, most)
        track["bands"][view] = low, high, least, most
        # A step back towards the plain forecast is a recovery, and no incident.
        errors[view] = np.sign(step) * min(abs(step), max(tuning.RECOVERY * apart * np.sign(step), 0))
        misses[view] = error_of(judged, sums[best] * levels[best], sums[best] * levels[best])
        if track["mark"] < OPEN and sums[FLAT]:
            track["highest"][view] = np.fmax(track["highest"][view], amount / sums[FLAT] * track["mean"])
        view += 1


@helper
def _measure_silence(track: Record, now: int, window: int) -> None:
    """Set how many events the present run of empty windows lacks, by the forecast that expected fewest."""
    is_empty = track["amounts"][now] == 0
    missing = np.inf
    has_days = track["forecasts"][now, DAILY] >= 0
    # A long quiet may be a first night or weekend. On the first day, so may a stream that has been dwindling.
    quiet = track["quiet"] if has_days else track["idle"] + tuning.LEVEL_MEMORY / 2
    trust = 0.5 ** (quiet * window / tuning.DOUBLING_TIME) ** 2 * (1 if has_days else min(track["trend"], 1) ** 3)
    for each in range(FLAT if track["best"] == FLAT else DAILY, FORECASTS):
        due = track["forecasts"][now, each] * track["levels"][now, each] * (1 if track["is_settled"] else trust)
        if due >= 0:
            track["missed"][each] += due
            missing = min(missing, max(track["missed"][each], 0))
    track["errors"][SILENCE] = -missing if is_empty and missing < np.inf else 0
    if track["errors"][SILENCE] > -tuning.CHANCE:
        track["quiet"] = track["idle"] if is_empty else 0
    track["gap"] = track["gap"] + 1 if track["errors"][SILENCE] <= -1 else 0


@helper
def _learn(track: Record, now: int) -> None:
    """Move the levels on."""
    amount = track["amounts"][now]
    is_calm = track["mark"] <= ACCEPTED
    is_accepted = track["mark"] == ACCEPTED
    fade = 1 - 1 / tuning.LEVEL_MEMORY
    track["idle"] = 0 if amount and track["mark"] < OPEN else track["idle"] + 1
    if amount and is_calm:
        due = (track["waiting"][FLAT] + track["forecasts"][now, FLAT]) * track["levels"][now, FLAT]
        track["trend"] += (amount / max(due, 1) - track["trend"]) / 3
    for each in range(FORECASTS):
        plain = track["forecasts"][now, each]
        level = track["levels"][now, each]
        if amount or is_accepted:
            track["missed"][each] = 0 if amount else -np.inf
        if math.isnan(plain):  # so that it must prove itself once there is one
            track["misfit"][each] = track["misfit"][track["best"]]
        if not (is_calm and plain >= 0) or each == MONTHLY:  # which is only a ceiling
            continue
        track["misfit"][each] += (abs(math.sqrt(amount) - math.sqrt(plain * level)) - track["misfit"][each]) / RING
        track["waiting"][each] += plain
        if amount or is_accepted:
            most = np.inf if is_accepted else tuning.LEVEL_CLIP * track["waiting"][each] * level + tuning.LEVEL_PRIOR
            track["seen"][each] = fade * track["seen"][each] + min(amount, most)
            track["foreseen"][each] = fade * track["foreseen"][each] + track["waiting"][each]
            track["waiting"][each] = 0


@helper
def _take_mark(track: Record, mark: int) -> None:
    """No later view holds the windows of a run of marks. A change that is accepted starts the levels anew."""
    if mark != track["mark"] != USUAL:
        track["amounts"][:] = np.nan
        track["errors"][0] = 0
        for each in range(FORECASTS):
            track["missed"][each] = min(track["missed"][each], 0)
    if mark == ACCEPTED != track["mark"]:
        track["seen"][:] = 0
        track["foreseen"][:] = 0
    track["mark"] = mark


@compiled
def run(
    tracks: Records, past: Floats, hours: Floats, ratios: Floats, marks: NDArray[np.int8], first: int, clock: Any
) -> Floats:
    """Take each track through some windows. Return each precedent's misses, VOLUME and GAP, by signal and window.

    `ratios` and `marks` are those of the windows, of which the `first` has that row in the `past`. The `clock` has the
    number of row 0, the window's length, the windows of an hour, and how far the clocks may shift.
    """
    start, window, per_hour, shift = clock
    found = np.full((len(tracks), len(ratios), GAP + 1), np.nan, np.float32)
    scratch = np.zeros(RING, np.float32)
    for signal in range(len(tracks)):
        track = tracks[signal]
        own = past[:, signal + 1], hours[:, signal + 1], per_hour
        for at in range(len(ratios)):
            row = first + at
            weight = track["scale"] * (ratios[at, 0] if track["per_update"] else 1)
            amount = ratios[at, signal + 1] * weight
            if not amount + track["mean"] >= 0:
                track["weight"] = np.nan
                track["idle"] += 1
                continue
            _take_mark(track, marks[at, signal + 1])
            if track["mark"] == ACCEPTED:
                track["settles_at"] = row + tuning.WEEK / window
            track["weight"] = weight
            track["windows"] += 1
            now = track["windows"] % RING
            track["amounts"][now] = amount
            forecasts = track["forecasts"][now]
            forecasts[FLAT] = track["mean"]
            forecast(own, row, (start + row) * window, window, shift, forecasts, scratch)
            track["is_settled"] = forecasts[WEEKLY] >= 0 and row >= track["settles_at"]
            # A flat level that has stood still since an incident began says less and less.
            track["best"] = DAILY if track["mark"] == OPEN and forecasts[DAILY] >= 0 else FLAT
            for each in range(FORECASTS):
                forecasts[each] *= weight
                prior = tuning.LEVEL_PRIOR
                level = (track["seen"][each] + prior) / (track["foreseen"][each] + prior)
                if track["is_settled"] and not 1 / tuning.LEVEL_RANGE < level < tuning.LEVEL_RANGE:
                    level = 1.0 if track["mark"] == OPEN else tuning.LEVEL_RANGE ** np.sign(level - 1)
                track["levels"][now, each] = level
                if (
                    FLAT < each < MONTHLY
                    and forecasts[each] >= 0
                    and track["misfit"][each] < track["misfit"][track["best"]]
                ):
                    track["best"] = each
            misses = found[signal, at] if track["mark"] < OPEN else scratch
            _measure(track, now, misses)
            _measure_silence(track, now, window)
            misses[SILENCE] = track["errors"][SILENCE]
            misses[VOLUME] = track["bands"][0, 1]
            misses[GAP] = -misses[SILENCE] * (track["mark"] == USUAL)
            _learn(track, now)
    return found
