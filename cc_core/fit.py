"""Distributions fitted to the totals, from the sums that a stream can give (Li, sections 1.4 and 4, appendix A).

Each function takes means over the live keys. A ValueError says that no parameters match them.
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

__all__ = [
    "gamma_by_likelihood",
    "gamma_by_moment",
    "gamma_shape_variance",
    "generalised_gamma",
    "generalised_gamma_by_moment",
    "pareto_by_likelihood",
]


class NoFitError(ValueError):
    """No member of the family has these moments."""


def _solve(function: Callable[[float], float], family: str, reach: float = 1e8) -> float:
    """The positive root of a monotonic function."""
    if not function(1 / reach) * function(reach) < 0:
        raise NoFitError(f"no {family} distribution has these moments")
    return math.exp(
        scipy.optimize.brentq(lambda z: function(math.exp(z)), -math.log(reach), math.log(reach), xtol=1e-12)
    )


def gamma_by_likelihood(mean: float, mean_log: float) -> tuple[float, float]:
    """The maximum-likelihood (shape θ, scale), which solves ln θ − ψ(θ) = ln mean − mean_log.

    >>> [round(value, 3) for value in gamma_by_likelihood(mean=6.0, mean_log=1.52140)]
    [2.0, 3.0]
    """
    shape = _solve(lambda theta: math.log(theta) - scipy.special.digamma(theta) - math.log(mean) + mean_log, "gamma")
    return shape, mean / shape


def pareto_by_likelihood(mean_log: float) -> float:
    """The maximum-likelihood shape θ = 1 / mean_log of the density θ / x^(θ+1) on x ≥ 1.

    >>> pareto_by_likelihood(0.5)
    2.0
    """
    if not mean_log > 0:
        raise NoFitError("no Pareto distribution on x ≥ 1 has a mean logarithm of 0 or less")
    return 1 / mean_log


def gamma_by_moment(alpha: float, moment: float, mean: float | None = None) -> tuple[float, float]:
    """(shape θ, scale) from the mean of x^α, which is scale^α Γ(θ + α) / Γ(θ).

    Without `mean` the scale is taken to be 1, as in appendix A.

    >>> [round(value, 3) for value in gamma_by_moment(0.5, moment=2.302485, mean=6.0)]
    [2.0, 3.0]
    """
    if mean is None:
        return _solve(lambda theta: scipy.special.poch(theta, alpha) - moment, "gamma"), 1.0
    if alpha == 1:
        raise ValueError("the mean and a moment with alpha = 1 are one equation, not two")
    shape = _solve(lambda theta: scipy.special.poch(theta, alpha) * (mean / theta) ** alpha - moment, "gamma")
    return shape, mean / shape


def gamma_shape_variance(shape: float, alpha: float, count: float) -> float:
    """The sampling variance of `gamma_by_moment` at scale 1, from `count` draws and an exact moment.

    >>> round(gamma_shape_variance(shape=2, alpha=1, count=100), 6)
    0.02
    """
    spread = scipy.special.poch(shape, 2 * alpha) / scipy.special.poch(shape, alpha) ** 2 - 1
    return float(spread / count / (scipy.special.digamma(shape + alpha) - scipy.special.digamma(shape)) ** 2)


def shape_and_scale(mean: float, mean_square: float) -> tuple[float, float]:
    if not mean_square > mean**2 > 0:
        raise NoFitError("no generalised gamma distribution has a variance of 0 or less")
    scale = mean_square / mean - mean
    return mean / scale, scale


def generalised_gamma(mean: float, mean_square: float, mean_cube: float) -> tuple[float, float, float]:
    """The paper's (θ, γ, η): the mean is θγ, the variance θγ², and the third central moment (η + 1) θγ³.

    η = 1 is the gamma distribution and η = 2 the inverse Gaussian. It is not Stacy's family of that name.

    >>> generalised_gamma(6, 54, 648)
    (2.0, 3.0, 1.0)
    """
    shape, scale = shape_and_scale(mean, mean_square)
    return shape, scale, (mean_cube - 3 * mean * mean_square + 2 * mean**3) / (shape * scale**3) - 1


def generalised_gamma_by_moment(
    alpha: float, moment: float, mean: float, mean_square: float
) -> tuple[float, float, float]:
    """(θ, γ, η) with the mean of x^α, α < 1, in place of the cube, which no sketch can give.

    The family is the one with the cumulant function θ (1 − (1 − γηs)^(1 − 1/η)) / (η − 1).

    >>> [round(value, 2) for value in generalised_gamma_by_moment(0.5, 2.302485, mean=6, mean_square=54)]
    [2.0, 3.0, 1.0]
    """
    if not 0.05 <= alpha <= 0.95:
        raise ValueError(f"alpha must be from 0.05 to 0.95, not {alpha}")
    shape, scale = shape_and_scale(mean, mean_square)
    log_s = np.arange(-600, 600, 0.2)

    def relative_moment(eta: float) -> float:
        """E (X / mean)^α = α / Γ(1 − α) · ∫ (1 − E e^(−sX / mean)) s^(−α − 1) ds."""
        log_base = np.log1p(eta / shape * np.exp(log_s))
        exponent = shape / eta * log_base * scipy.special.exprel((1 - 1 / eta) * log_base)
        return float(alpha / scipy.special.gamma(1 - alpha) * 0.2 * (-np.expm1(-exponent) @ np.exp(-alpha * log_s)))

    return shape, scale, _solve(lambda eta: relative_moment(eta) - moment / mean**alpha, "generalised gamma", 1e4)
