"""Moments of the stable law S(α, β, F), and the variances of the estimators built on them.

Lemma numbers are those of Ping Li, "Compressed Counting".
"""

import math

import scipy

__all__ = ["absolute_moment", "geometric_mean_denominator", "geometric_mean_variance", "harmonic_mean_variance"]

EULER = 0.5772156649015329


def check_law(alpha: float, beta: float) -> None:
    if not 0 < alpha <= 2:
        raise ValueError(f"alpha must be above 0 and at most 2, not {alpha}")
    if not -1 <= beta <= 1:
        raise ValueError(f"beta must be between -1 and 1, not {beta}")
    if alpha == 1 and beta != 0:
        raise ValueError("a skewed law needs alpha other than 1, where the sum is an exact counter")


def log_absolute_moment(power: float, alpha: float, beta: float = 1) -> float:
    """ln E|Z|^power for Z ~ S(α, β, 1): Lemma 1."""
    check_law(alpha, beta)
    positive = alpha < 1 and abs(beta) == 1
    if not (power < alpha or alpha == 2) or not (power > -1 or positive):
        raise ValueError(f"E|Z|^{power} is infinite at alpha = {alpha}, beta = {beta}")
    if alpha == 2:
        return float(power * math.log(2) + scipy.special.gammaln((1 + power) / 2) - scipy.special.gammaln(0.5))
    skew = beta / math.tan(math.pi * (1 - alpha) / 2) if beta else 0
    log_moment = power / (2 * alpha) * math.log1p(skew**2) + scipy.special.gammaln(1 - power / alpha)
    if positive:
        return float(log_moment - scipy.special.gammaln(1 - power))
    # (2/π) sin(πλ/2) Γ(λ), without its removable singularity at 0
    half_turns = math.pi * power / 2
    sinc = math.sin(half_turns) / half_turns if power else 1
    return float(
        log_moment + scipy.special.gammaln(1 + power) + math.log(sinc * math.cos(power / alpha * math.atan(skew)))
    )


def absolute_moment(power: float, alpha: float, beta: float = 1, scale: float = 1) -> float:
    """E|Z|^power for Z ~ S(α, β, F = scale): Lemma 1.

    It is finite for −1 < power < α, and for every power < α when α < 1 and β = 1.

    >>> round(absolute_moment(1, alpha=2), 6)  # a normal with variance 2
    1.128379
    """
    return scale ** (power / alpha) * math.exp(log_absolute_moment(power, alpha, beta))


def log_geometric_mean_denominator(alpha: float, k: float, beta: float = 1) -> float:
    check_law(alpha, beta)
    if k < 2:
        raise ValueError(f"the geometric mean needs k of at least 2, not {k}")
    if k == math.inf:
        skew = beta / math.tan(math.pi * (1 - alpha) / 2) if beta else 0
        return EULER * (1 - alpha) + math.log1p(skew**2) / 2
    return k * log_absolute_moment(alpha / k, alpha, beta)


def geometric_mean_denominator(alpha: float, k: float = math.inf, beta: float = 1) -> float:
    """D_gm = (E|Z|^(α/k))^k, which makes Π|xⱼ|^(α/k) unbiased. It falls to its limit as k grows: Lemma 3.

    >>> round(geometric_mean_denominator(0.5, k=100), 4), round(geometric_mean_denominator(0.5), 4)
    (1.8991, 1.8874)
    """
    return math.exp(log_geometric_mean_denominator(alpha, k, beta))


def geometric_mean_variance(alpha: float, k: float = math.inf, beta: float = 1) -> float:
    """V = k Var(F̂) / F² of the geometric mean: exact (Lemma 2), or its limit in k (Lemma 3).

    >>> round(geometric_mean_variance(0.5), 2), round(geometric_mean_variance(0.5, k=10), 2)
    (1.23, 1.6)
    """
    check_law(alpha, beta)
    if k == math.inf:
        kappa = 2 / math.pi * math.atan(beta * math.tan(math.pi * alpha / 2))
        return math.pi**2 / 12 * (alpha**2 + 2 - 3 * kappa**2)
    log_mean = log_geometric_mean_denominator(alpha, k, beta)
    if k == 2 and alpha < 2:
        return math.inf
    return k * math.expm1(k * log_absolute_moment(2 * alpha / k, alpha, beta) - 2 * log_mean)


def harmonic_mean_variance(alpha: float) -> float:
    """V = 2 Γ²(1 + α) / Γ(1 + 2α) − 1 of the harmonic mean, for α < 1 and large k: Lemma 7.

    >>> round(harmonic_mean_variance(0.5), 3)
    0.571
    """
    if not 0 < alpha < 1:
        raise ValueError(f"the harmonic mean needs alpha between 0 and 1, not {alpha}")
    return math.expm1(math.log(2) + 2 * scipy.special.gammaln(1 + alpha) - scipy.special.gammaln(1 + 2 * alpha))
