"""Puts every signal on one scale: as a ratio that the volume does not move, and as a number of independent events."""

import math

import numpy as np

from agents.engine.judging import tuning
from agents.engine.judging.forecasts import Floats
from agents.engine.judging.signals import kind_of
from agents.engine.judging.tracks import TRACK
from schemas.config.monitor import Monitor
from schemas.messages import TOTAL


class Scales:
    """They are fitted to the calm part of a history, whose first column is the volume."""

    def __init__(self, monitor: Monitor, labels: list[str], hours: Floats, windows: Floats, is_alone: bool) -> None:
        """Fit them, and make a new track for each signal. One of many series is not `is_alone`."""
        kinds = list(map(kind_of, labels))
        known = np.concatenate([hours, windows])
        logarithms = np.log(np.where(known > 0, known, np.nan))
        middles = np.nanmean(logarithms, axis=0)
        apart = logarithms - middles
        self._middle = float(middles[0])
        self._spread = float(np.nanstd(apart[:, 0]))
        self.grows = [each.grows for each in kinds]
        slopes = np.nanmean(apart * apart[:, :1], axis=0) / (self._spread**2 + 0.001)
        self.powers = np.nan_to_num(slopes.clip(0, 1) * [False, *self.grows]).astype(np.float32)

        # Rows that come like clockwork are counts themselves, and each stands for many events.
        variation = np.nanmean(np.diff(windows[:, 0]) ** 2 / (windows[1:, 0] + windows[:-1, 0]))
        per_row = 1 / np.fmax(np.fmin(4 * variation, 1), 0.01)
        is_ready_made = monitor.main_measure == TOTAL
        volume, *amounts = np.nanmean(known, axis=0)
        self.tracks = np.zeros(len(kinds), TRACK)
        self.tracks["mean"] = np.nanmean(self.ratios(known), axis=0)[1:]
        self.tracks["amounts"] = np.nan
        self.tracks["fewest"] = monitor.min_updates
        for track, kind, amount in zip(self.tracks, kinds, amounts, strict=True):
            track["least"] = np.divide(kind.least, monitor.sensitivity)
            track["sure"] = kind.sure
            track["must_last"] = kind.is_weighed and monitor.has_increments and not is_ready_made
            track["drifts"] = kind.basis != "shape"
            track["per_update"] = kind.basis != "count"
            track["keeps_records"] = kind.basis == "count" and is_alone
            track["scale"] = per_row if track["must_last"] else 1
            if kind.basis == "shape":  # a share's variance is at most a quarter, but a few keys vary more
                independent = min(tuning.UPDATES_OF_A_KEY * amount / volume, 1) if kind.grows else 1
                track["scale"] = 4 * independent / track["mean"]
            elif (
                kind.basis == "count" and kind.is_weighed and amount and (not is_ready_made or (windows % 1 > 0).any())
            ):
                track["scale"] = max(per_row * volume / amount, is_ready_made)

    def ratios(self, amounts: Floats) -> Floats:
        return amounts / np.maximum(amounts[:, :1], 1) ** self.powers

    def doubt(self, volume: float) -> float:
        """Return how far a volume is beyond those that are known. There a shape may stay put, or grow in step."""
        return abs(math.log(max(volume, 1)) - self._middle) - 2 * self._spread
