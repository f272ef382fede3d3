"""The distribution of Y = α ln|X| for X ~ S(α, β, 1).

A register is F^(1/α) X, so α ln|register| is ln F + Y: estimating F is estimating a location.
X = A(U) · W^((α−1)/α) gives Y = a(U) − (1 − α) ln W with W exponential, so the density is one
integral over U (Zolotarev's). It is computed once for each α and interpolated.
"""

import math
from functools import lru_cache

import numpy as np
import scipy
from numpy.typing import ArrayLike

from cc_core.sketching.portable import LN2, Floats
from cc_core.sketching.variates import angle_factor

NEAREST_TO_ONE = 1e-6  # skewed laws closer to α = 1 are narrower than the variates' rounding

_REACH = 48.0  # of logit(U)
_FIXED_CUTS = np.sinh(np.linspace(-1, 1, 25) * math.asinh(_REACH / 2)) * 2
_W_CUTS = np.exp(np.concatenate([np.linspace(-29, -5, 7), np.linspace(-3, 3.9, 10)]))
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(6)


def _log_density(alpha: float, beta: int, low: float, high: float, y: Floats) -> Floats:
    """ln of Y's density from low < U < high, over which a(U) is monotonic."""
    logits = np.linspace(-_REACH, _REACH, 12001)
    near = (high - low) * scipy.special.expit(-np.abs(logits))
    halves = angle_factor(alpha, beta, low, near[:6000]), angle_factor(alpha, beta, high, -near[6000:])
    a = alpha * LN2 * np.concatenate([half[1] for half in halves])
    order = slice(None, None, 1 if a[-1] > a[0] else -1)

    # The integrand W e^(−W) is a narrow peak near α = 1. Cut the range where W passes fixed values.
    with np.errstate(over="ignore"):
        least_w = np.exp((a[[0, -1]] - y[:, None]) / (1 - alpha)).min(axis=1, keepdims=True)
    a_cuts = y[:, None] + (1 - alpha) * np.log(least_w + _W_CUTS)
    moving = np.interp(a_cuts, np.maximum.accumulate(a[order]), logits[order])
    cuts = np.sort(np.hstack([moving, np.broadcast_to(_FIXED_CUTS, (len(y), len(_FIXED_CUTS)))]))

    half_widths = np.diff(cuts)[..., None] / 2
    s = cuts[:, :-1, None] + half_widths * (1 + _NODES)
    log_w = np.minimum((scipy.interpolate.CubicSpline(logits, a)(s) - y[:, None, None]) / (1 - alpha), 600)
    terms = log_w - np.exp(log_w) + 2 * scipy.special.log_expit(s) - s + np.log(half_widths * _WEIGHTS + 1e-300)
    return scipy.special.logsumexp(terms, axis=(1, 2)) + math.log((high - low) / abs(1 - alpha))


class Branch:
    """Y's density for one sign of X. It integrates to `probability`."""

    def __init__(self, y: Floats, log_density: Floats) -> None:
        kept = log_density > -400
        self._spline = scipy.interpolate.CubicSpline(y[kept], log_density[kept])
        self._ends = y[kept][[0, -1]]
        self._end_slopes = self._spline(self._ends, 1)
        self.edges = np.interp(np.arange(0, kept.sum() - 1, 0.25), np.arange(kept.sum()), y[kept])
        self.middles = (self.edges[1:] + self.edges[:-1]) / 2
        at_edges, at_middles = np.exp(self._spline(self.edges)), np.exp(self._spline(self.middles))
        self.masses = (at_edges[1:] + 4 * at_middles + at_edges[:-1]) / 6 * np.diff(self.edges)
        self.probability = float(self.masses.sum())
        self.information = float(self.masses @ self._spline(self.middles, 1) ** 2)

    def log_density(self, y: Floats) -> Floats:
        """Past the table it goes on as a straight line: exact for a power tail of X."""
        inside = np.clip(y, *self._ends)
        return self._spline(inside) + (y - inside) * np.where(y < inside, *self._end_slopes)

    def quantile(self, below: ArrayLike) -> Floats:
        """The y that has this share of the branch below it."""
        return np.interp(np.asarray(below) * self.probability, np.cumsum(self.masses), self.edges[1:])


class Law:
    """Y's branches: `positive` alone, or with `negative` when the sign of X says something."""

    def __init__(self, alpha: float, beta: int) -> None:
        symmetric = beta == 0 or alpha == 2
        self.spread = 1.0 if symmetric else abs(1 - alpha)
        middle = 0.75 if symmetric else 0.5 / max(alpha, 1)
        centre = alpha * LN2 * float(angle_factor(alpha, beta, middle, np.zeros(1))[1][0])
        reach = math.asinh(26 / self.spread)
        y = centre + self.spread * np.sinh(np.linspace(-reach, reach, round(reach * 60)))
        self.negative: Branch | None = None
        if symmetric and abs(1 - alpha) < 1e-3:  # Cauchy, to within 0.1%
            self.positive = Branch(y, -np.log(np.pi * np.cosh(y)))
        elif symmetric:
            self.positive = Branch(y, LN2 + _log_density(alpha, 0, 0.5, 1, y))
        elif alpha < 1:
            self.positive = Branch(y, _log_density(alpha, 1, 0, 1, y))
        else:
            self.negative = Branch(y, _log_density(alpha, 1, 0, 1 / alpha, y))
            self.positive = Branch(y, _log_density(alpha, 1, 1 / alpha, 1, y))
        self.branches = [self.positive] + ([self.negative] if self.negative else [])
        self.median = float(self.branches[-1].quantile(0.5))  # of the likelier branch
        self.variance_limit = 1 / sum(branch.information for branch in self.branches)  # Cramér–Rao

    def split(self, y: Floats, is_negative: np.ndarray) -> list[tuple[Branch, Floats]]:
        """Each branch, with the observations that fall on it."""
        if self.negative is None:
            return [(self.positive, y)]
        return [(self.positive, y[~is_negative]), (self.negative, y[is_negative])]


@lru_cache(maxsize=256)
def law(alpha: float, beta: int) -> Law:
    return Law(alpha, beta)
