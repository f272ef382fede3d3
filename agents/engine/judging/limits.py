"""Fits each signal's limits to its own past errors, and scores its latest window against them."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from agents.engine.judging import tuning
from agents.engine.judging.forecasts import Floats
from agents.engine.judging.tracks import GAP, HORIZONS, OCTAVES, RING, SILENCE, VIEWS, VOLUME, Record, Records, error_of
from cc_core.compiled import compiled, helper

_NEARNESS = 0.1 ** abs(np.arange(OCTAVES)[:, None] - np.arange(OCTAVES))  # of each two octaves


class Score(NamedTuple):
    """One signal's latest window. The first two are below 0 for a fall."""

    score: float  # of its worst view. Beyond 1 is a breach
    error: float
    usual: float
    low: float  # the amounts at which one window would breach, or NaN while it is not judged
    high: float


def fit(tracks: Records, found: Floats, day: int) -> None:
    """Set the noise at each volume, and the limits that the worst of an ordinary day gives, whether or not it paged.

    `found` is what running through the history gave. One of less than a week is cut into shorter days.
    """
    found = found[:, (found[..., VOLUME] >= 0).any(axis=0)][:, ::-1]
    misses = found[..., :VIEWS]
    is_known = misses > -np.inf
    signals = np.arange(len(tracks))[:, None]
    octaves = np.log2(np.fmax(found[..., VOLUME], 0) + 1).astype(int).clip(max=OCTAVES - 1)
    places = ((signals * OCTAVES + octaves)[..., None] * VIEWS + np.arange(VIEWS))[is_known]
    noise = tracks["noise"]
    roots, counts = (
        _NEARNESS @ np.bincount(places, weights, noise.size).reshape(noise.shape)
        for weights in (np.sqrt(abs(misses[is_known])), None)
    )
    # For a normal this is its deviation, and yet incidents hardly move it.
    noise[:] = 1.5 * np.nan_to_num(roots / counts) ** 2 + 0.001
    # Records that come in clumps leave gaps. What those lack, when they do not page, tells the size of a clump.
    gaps = np.nan_to_num(found[..., GAP])
    clumps = np.fmax(tuning.CLUMP * (gaps**2).sum(axis=1) / gaps.sum(axis=1), 1).clip(max=tracks["fewest"])
    noise[..., SILENCE] = np.maximum(clumps, np.median(clumps))[:, None]
    tracks["record"] = tracks["highest"]

    length = np.clip(misses.shape[1] // tuning.DAYS, 1, day)
    days = min(misses.shape[1] // length, 2 * tuning.DAYS)
    deviations = (misses / noise[signals, octaves])[:, : days * length].reshape(len(tracks), days, length, VIEWS)
    samples = is_known[..., SILENCE:].sum(axis=1) / HORIZONS
    for side, sign in enumerate([-1, 1] if days else []):
        peaks = np.sort(np.fmax.reduce(sign * deviations, axis=2), axis=1)
        # A day's peak is the highest of its parts', so a shorter day takes a higher quantile.
        quantile = min(tuning.ORDINARY_DAY[side] ** (length / day), tuning.ORDINARY_GAP)
        quantiles = np.where(np.arange(VIEWS) == SILENCE, tuning.ORDINARY_GAP, quantile)
        ranks = quantiles * np.isfinite(peaks).sum(axis=1, keepdims=True)
        ordinary = np.take_along_axis(peaks, ranks.astype(int), axis=1)[:, 0]
        limit = np.fmax(tuning.TIMES_ORDINARY[side] * ordinary, tuning.CHANCE) * (1 + tuning.WARM_UP / samples)
        tracks["limit"][:, side] = np.where(samples >= tuning.WARM_UP - 1, limit, 0)


@helper
def _allowed(track: Record, view: int, side: int, window: int, margin: float) -> float:
    """Return the largest error that is no news. `margin` widens it."""
    is_rise = int(side > 0)
    noise = margin * track["noise"][track["octave"], view]
    allowed = noise * track["limit"][is_rise, view]
    if not allowed > 0:
        return np.inf
    if view == SILENCE:
        return float(max(allowed, noise * 2 * tuning.CHANCE, track["fewest"] / 2))
    usual = track["bands"][view, is_rise]
    allowed = min(allowed, margin * track["sure"])
    if track["drifts"] and not track["is_settled"]:  # it may be a first morning, evening or weekend
        age = (tuning.LEVEL_MEMORY + HORIZONS[view]) / 2 + track["idle"]
        allowed = max(allowed, 2 * abs(2 ** (side * min(age * window / tuning.DOUBLING_TIME, 40) / 2) - 1))
    if is_rise and track["keeps_records"] and track["windows"] * window > 2 * tuning.DAY:
        # Where bursts are routine, the limit is far away. There the news is a new record.
        record = tuning.RECORD * track["record"][view] * track["weight"] * HORIZONS[view]
        allowed = min(allowed, max(margin * error_of(record, usual, usual), tuning.RECORD_NOISE * noise))
    by_chance = margin * tuning.CHANCE * math.sqrt(track["noise"][0, SILENCE] / (usual + 1))
    too_few = error_of(track["fewest"] - 1, usual, usual) if is_rise else 2.0 * (usual < track["fewest"])
    return float(max(allowed, by_chance, too_few, track["least"][is_rise]))


@helper
def bound(track: Record, error: float) -> float:
    """Return the events at which the latest window alone would have this error."""
    low, high, least, most = track["bands"][0]
    step = max(1 + error / 2, 0) ** 2
    apart = max(1 + error / 2 / tuning.RECOVERY, 0) ** 2
    return float(max((high + 1) * step, (most + 1) * apart) - 1 if error > 0 else min(low * step, least * apart))


@compiled
def score(tracks: Records, doubts: NDArray[np.float64], window: int, margin: float) -> NDArray[np.float64]:
    """Return each track's `Score`, with ratios for amounts. A doubt is an error that its forecasts may have."""
    scores = np.zeros((len(tracks), 5))
    scores[:, 2:] = np.nan
    for signal in range(len(tracks)):
        track = tracks[signal]
        own = scores[signal]
        if not track["weight"] > 0:
            continue
        now = track["windows"] % RING
        track["octave"] = min(math.log2(track["bands"][0, 1] + 1), OCTAVES - 1)
        own[2] = track["forecasts"][now, track["best"]] * track["levels"][now, track["best"]] / track["weight"]
        for side in (-1, 1):
            for view in range(VIEWS):
                shown = side * track["errors"][view]
                allowed = max(_allowed(track, view, side, window, margin), doubts[signal])
                if view == 0 and allowed < np.inf:
                    own[3 + (side > 0)] = bound(track, side * allowed) / track["weight"]
                if view != SILENCE:  # it must still show in the latest window, and perhaps in the one before
                    latest = side * track["errors"][0] if track["amounts"][now] else 0.0
                    shown = min(shown, min(latest, side * track["previous"]) if track["must_last"] else 2 * latest)
                if shown / allowed > abs(own[0]):
                    own[0] = side * shown / allowed
                    own[1] = -2 if view == SILENCE else track["errors"][view]
    return scores
