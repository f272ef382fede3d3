"""Estimators of F from k draws of S(α, β, F).

They work on y = α ln|x|, because the draws themselves overflow float64 at small α.
"""

import math
from typing import Literal, NamedTuple, get_args

import numpy as np
import scipy
from numpy.typing import ArrayLike, NDArray

from cc_core import stable
from cc_core.estimate import Estimate
from cc_core.estimation.law import NEAREST_TO_ONE, law
from cc_core.estimation.likelihood import Likelihood
from cc_core.estimation.pivot import mean_quantiles
from cc_core.sketching.portable import Floats

Method = Literal["optimal", "geometric_mean", "geometric_mean_asymptotic", "harmonic_mean", "harmonic_mean_plain"]


class LogMoment(NamedTuple):
    """What is known of ln F."""

    of_value: float  # ln F̂
    log: Estimate  # of ln F itself

    def moment(self) -> Estimate:
        return Estimate(math.exp(self.of_value), math.exp(self.log.lower), math.exp(self.log.upper))


def check_method(method: str, alpha: float, beta: int) -> None:
    if method not in get_args(Method):
        raise ValueError(f"unknown method {method!r}: choose from {', '.join(get_args(Method))}")
    if method.startswith("harmonic_mean") and (alpha > 1 or beta != 1):
        raise ValueError(f"{method} needs a skewed sketch with alpha below 1, not alpha = {alpha}, beta = {beta}")


def _log_geometric_mean(y: Floats, alpha: float, beta: float, unbiased: bool) -> float:
    return float(y.mean()) - stable.log_geometric_mean_denominator(alpha, len(y) if unbiased else math.inf, beta)


def _log_harmonic_mean(y: Floats, alpha: float, corrected: bool) -> float:
    correction = math.log1p(-stable.harmonic_mean_variance(alpha) / len(y)) if corrected else 0
    return float(
        stable.log_absolute_moment(-alpha, alpha) + math.log(len(y)) - scipy.special.logsumexp(-y) + correction
    )


def geometric_mean(draws: ArrayLike, alpha: float, beta: float = 1, *, unbiased: bool = True) -> float:
    """Π|xⱼ|^(α/k) / D_gm at any β (Li, section 2); with D_gm's limit in k if not `unbiased`.

    >>> round(geometric_mean([4.0, 9.0], alpha=0.5), 4)
    0.8279
    """
    return math.exp(_log_geometric_mean(alpha * np.log(np.abs(draws)), alpha, beta, unbiased))


def harmonic_mean(draws: ArrayLike, alpha: float, *, corrected: bool = True) -> float:
    """k cos(απ/2) / (Γ(1 + α) Σ xⱼ^(−α)), times 1 − V/k if `corrected` (Li, Lemma 7).

    >>> round(harmonic_mean([4.0, 9.0], alpha=0.5, corrected=False), 4)
    1.9149
    """
    return math.exp(_log_harmonic_mean(alpha * np.log(np.abs(draws)), alpha, corrected))


def next_to_one(median: float, alpha: float) -> LogMoment:
    """From the median of y: all but a few registers equal F / |cos(απ/2)| to within the variates' rounding."""
    value = median - stable.log_geometric_mean_denominator(alpha, math.inf)
    margin = 2**-21 + 50 * abs(1 - alpha)
    return LogMoment(value, Estimate(value, value - margin, value + margin))


def log_moment(
    y: Floats, is_negative: NDArray[np.bool_], alpha: float, beta: int, method: Method, tail: float
) -> LogMoment:
    """Estimate ln F, with an interval that leaves `tail` out on each side."""
    if beta == 1 and abs(1 - alpha) < NEAREST_TO_ONE:
        return next_to_one(float(np.median(y)), alpha)
    if method == "optimal":
        likelihood = Likelihood(law(alpha, beta), y, is_negative)
        return LogMoment(likelihood.log_unbiased, Estimate(likelihood.mean_log, *likelihood.interval(tail)))
    harmonic = method.startswith("harmonic_mean")
    if harmonic:
        value = _log_harmonic_mean(y, alpha, corrected=method == "harmonic_mean")
        mean = float(math.log(len(y)) - scipy.special.logsumexp(-y))
    else:
        value = _log_geometric_mean(y, alpha, beta, unbiased=method == "geometric_mean")
        mean = float(y.mean())
    low, high = mean_quantiles(alpha, beta, len(y), harmonic, max(tail, 1e-5))
    # Very near α = 1 rare huge draws set the mean, and the unbiased value falls outside the central 95%.
    return LogMoment(value, Estimate(value, min(mean - high, value), max(mean - low, value)))
