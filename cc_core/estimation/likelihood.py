"""The default estimator: all that the registers' likelihood says about F.

ln F is a location parameter, so the likelihood, normalised over ln F, is also the exact sampling
distribution given the registers' ratios (Fisher, 1934; Pitman, 1939). Its quantiles are therefore
intervals with exact coverage at every k, its mean is unbiased for ln F, and 1 / E[1/F] is unbiased
for F. The variance reaches the Cramér–Rao limit as k grows.
"""

import math

import numpy as np
import scipy
from numpy.typing import NDArray

from cc_core.estimation.law import Law
from cc_core.sketching.portable import Floats


class Likelihood:
    """The normalised likelihood of ln F, from y = α ln|register| and the registers' signs."""

    def __init__(self, law: Law, y: Floats, is_negative: NDArray[np.bool_]) -> None:
        parts = law.split(y, is_negative)

        def log_likelihood(log_f: Floats) -> Floats:
            return np.sum([branch.log_density(seen - log_f[:, None]).sum(axis=1) for branch, seen in parts], axis=0)

        # Grids are fine near their centre and coarse far from it: at small k the tails are long.
        error = math.sqrt(law.variance_limit / len(y))
        start = float(np.median(parts[-1][1] if len(parts[-1][1]) else y)) - law.median
        steps = np.sinh(np.linspace(-1, 1, 25) * math.asinh(30 / error))
        best = int(np.clip(log_likelihood(start + error * steps).argmax(), 1, len(steps) - 2))
        peak = scipy.optimize.minimize_scalar(
            lambda step: -log_likelihood(np.array([start + error * step]))[0],
            bounds=steps[[best - 1, best + 1]],
            options={"xatol": 0.2},
        )
        mode = start + error * peak.x
        likely = np.flatnonzero(log_likelihood(mode + error * steps) > -peak.fun - 25)
        low, high = np.arcsinh(steps[[max(likely[0] - 1, 0), min(likely[-1] + 1, len(steps) - 1)]])
        coarse = np.linspace(low, high, max(49, 4096 // len(y)))
        fine = np.linspace(low, high, 2049)
        middles = (fine[1:] + fine[:-1]) / 2
        curve = scipy.interpolate.PchipInterpolator(coarse, log_likelihood(mode + error * np.sinh(coarse)) + peak.fun)
        log_masses = curve(middles) + np.log(np.cosh(middles))
        log_masses -= scipy.special.logsumexp(log_masses)
        self._edges = mode + error * np.sinh(fine)
        self._below = np.concatenate([[0], np.cumsum(np.exp(log_masses))])
        offsets = error * np.sinh(middles)
        self.mean_log = float(mode + np.exp(log_masses) @ offsets)  # unbiased for ln F
        self.log_unbiased = float(mode - scipy.special.logsumexp(log_masses - offsets))  # its exp is unbiased for F

    def interval(self, tail: float) -> tuple[float, float]:
        """The bounds of ln F that leave `tail` out on each side."""
        lower, upper = np.interp([tail, 1 - tail], self._below, self._edges)
        return float(lower), float(upper)
