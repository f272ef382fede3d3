"""Quantiles of the mean of k copies of Y or of e^(−Y): intervals for the paper's estimators.

Near α = 1 these means are far from normal at any usual k, so the characteristic function is
inverted instead (Gil-Pelaez, 1951).
"""

import math
from functools import lru_cache

import numpy as np
import scipy

from cc_core.estimation.law import law


@lru_cache(maxsize=1024)
def mean_quantiles(alpha: float, beta: int, k: int, harmonic: bool, tail: float) -> tuple[float, float]:
    """The `tail` and 1 − `tail` quantiles of mean(Y), or of −ln mean(e^(−Y)) if `harmonic`."""
    of = law(alpha, beta)
    # Each cell of the law's table is taken as uniform, so high frequencies do not alias.
    edges = [-np.expm1(of.median - b.edges) if harmonic else b.edges - of.median for b in of.branches]
    middles = np.concatenate([(e[1:] + e[:-1]) / 2 for e in edges])
    widths = np.concatenate([np.diff(e) for e in edges])
    masses = np.concatenate([branch.masses for branch in of.branches])
    masses = masses / masses.sum()

    knots = np.geomspace(1e-3 / math.sqrt(k), 400 / of.spread, 400)[:, None]
    change = (np.exp(1j * knots * middles) * np.sinc(knots * widths / (2 * np.pi)) - 1) @ masses
    alive = np.flatnonzero(k * np.log(np.abs(1 + change)) > -16)[-1]
    highest = knots[min(alive + 1, len(knots) - 1), 0]
    bounds = highest * np.linspace(0, 1, 40001) ** 2
    t = (bounds[1:] + bounds[:-1]) / 2
    slope = scipy.interpolate.CubicSpline(np.log(knots[:, 0]), change / knots[:, 0])(np.log(np.maximum(t, knots[0, 0])))
    log_sum = k * np.log(1 + slope * t)
    amplitudes = np.exp(log_sum.real) * np.diff(bounds) / (np.pi * t)

    def excess(total: float, probability: float) -> float:
        return float(0.5 - amplitudes @ np.sin(log_sum.imag - t * total) - probability)

    def quantile(probability: float) -> float:
        start = float(np.interp(highest / 8, t, log_sum.imag) / (highest / 8))
        step = math.copysign(1 / highest, -excess(start, probability))
        while excess(start + step, probability) * step < 0:
            step *= 2
        mean = scipy.optimize.brentq(excess, start, start + step, args=(probability,), xtol=1e-4 / highest) / k
        return of.median + (-math.log(max(1 - mean, 1e-12)) if harmonic else mean)

    return quantile(tail), quantile(1 - tail)
