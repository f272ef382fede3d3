"""The paper's guarantees: Chernoff tail bounds and sample complexity (Li, Lemmas 4 to 7 and section 4).

They hold at every k, for the estimators without their small bias corrections: the methods
"geometric_mean_asymptotic" and "harmonic_mean_plain".
"""

import math
from collections.abc import Callable

import numpy as np
import scipy

from cc_core.stable import EULER, check_law

__all__ = [
    "log_norm_tail_probabilities",
    "sample_complexity",
    "tail_constants",
    "tail_constants_near_one",
    "tail_probabilities",
]


def tail_constants(alpha: float, epsilon: float, method: str = "geometric_mean", beta: int = 1) -> tuple[float, float]:
    """(G_right, G_left): F̂ is above (1 + ε) F, or below (1 − ε) F, with chance at most exp(−k ε² / G).

    Lemma 4 for the geometric mean, and Lemma 7 for the harmonic mean. A constant is 0 where the
    error cannot happen, or where it is too small for a float.

    >>> right, left = tail_constants(alpha=0.5, epsilon=0.1, method="harmonic_mean")
    >>> round(right, 4), round(left, 4)
    (1.3248, 0.9686)
    """
    if not 0 < epsilon < math.inf:
        raise ValueError(f"epsilon must be above 0, not {epsilon}")
    if beta not in (0, 1):
        raise ValueError(f"beta must be 1 (skewed) or 0 (symmetric), not {beta}")
    if method not in ("geometric_mean", "harmonic_mean"):
        raise ValueError(f"the paper bounds geometric_mean and harmonic_mean, not {method!r}")
    if (alpha, beta) == (1, 1):
        return 0.0, 0.0
    check_law(alpha, beta)
    if method == "geometric_mean":
        right = _geometric_right(alpha, beta, epsilon)
        left = _geometric_left(alpha, beta, epsilon) if epsilon < 1 else math.inf
    elif alpha < 1 and beta == 1:
        right = _harmonic_right(alpha, epsilon)
        left = _harmonic_left(alpha, epsilon) if epsilon < 1 else math.inf
    else:
        raise ValueError(f"harmonic_mean needs alpha below 1 and beta = 1, not alpha = {alpha}, beta = {beta}")
    return epsilon**2 / right, epsilon**2 / left


def tail_constants_near_one(alpha: float, epsilon: float) -> tuple[float, float]:
    """The geometric mean's (G_right, G_left) to first order as α → 1: Lemma 5.

    A constant is inf where α is too far from 1 for its approximation to be positive.

    >>> [round(constant, 3) for constant in tail_constants_near_one(alpha=1.0001, epsilon=0.1)]
    [0.112, 0.104]
    """
    check_law(alpha, 1)
    if not 0 < epsilon < 1:
        raise ValueError(f"epsilon must be between 0 and 1, not {epsilon}")
    gap, up, down = abs(1 - alpha), math.log1p(epsilon), -math.log1p(-epsilon)
    right = up - 2 * math.sqrt(gap * up)
    left = down - 2 * math.sqrt(2 * gap * down) if alpha > 1 else gap * _exp(down / gap - 1 - EULER)
    return (epsilon**2 / right if right > 0 else math.inf), (epsilon**2 / left if left > 0 else math.inf)


def tail_probabilities(
    alpha: float, k: int, epsilon: float, method: str = "geometric_mean", beta: int = 1
) -> tuple[float, float]:
    """Upper bounds on the chances that F̂ ≥ (1 + ε) F and that F̂ ≤ (1 − ε) F.

    >>> [round(chance, 3) for chance in tail_probabilities(alpha=0.9, k=256, epsilon=0.1)]
    [0.046, 0.003]
    """
    right, left = (math.exp(-k * epsilon**2 / g) if g else 0.0 for g in tail_constants(alpha, epsilon, method, beta))
    return right, left


def sample_complexity(alpha: float, epsilon: float, delta: float, method: str = "geometric_mean", beta: int = 1) -> int:
    """The k = G ln(2/δ) / ε² that keeps F̂ within (1 ± ε) F with chance at least 1 − δ: Lemma 6.

    >>> sample_complexity(alpha=0.99, epsilon=0.1, delta=0.05)
    79
    """
    if not 0 < delta < 1:
        raise ValueError(f"delta must be between 0 and 1, not {delta}")
    return max(2, math.ceil(max(tail_constants(alpha, epsilon, method, beta)) * math.log(2 / delta) / epsilon**2))


def log_norm_tail_probabilities(
    alpha: float, k: int, epsilon: float, moment: float, live_keys: float, method: str = "harmonic_mean", beta: int = 1
) -> tuple[float, float]:
    """Bounds on the chances that the paper's log norm is over 1 + ε, or under 1 − ε, times (D/α) ln(F/D).

    That is its value at the true moment F, which must exceed D. For the log distance use the
    geometric mean with `beta=0`.

    >>> [round(p, 3) for p in log_norm_tail_probabilities(0.1, k=4096, epsilon=0.2, moment=1350, live_keys=1000)]
    [0.001, 0.0]
    """
    if not moment > live_keys > 0:
        raise ValueError("the bounds need a positive log norm: moment must exceed live_keys")
    factor = (moment / live_keys) ** epsilon
    right = tail_probabilities(alpha, k, factor - 1, method, beta)[0]
    return right, tail_probabilities(alpha, k, 1 - 1 / factor, method, beta)[1]


def _exp(x: float) -> float:
    return math.exp(x) if x < 709 else math.inf


def _peak(function: Callable[[float], float], low: float, high: float) -> float:
    return float(
        -scipy.optimize.minimize_scalar(lambda z: -function(z), bounds=(low, high), options={"xatol": 1e-8}).fun
    )


def _geometric_cumulant(c: float, alpha: float, beta: int) -> float:
    """ln E exp(c (α ln|Z| − its mean)), from Lemma 1."""
    kappa = 0 if beta == 0 else min(alpha, 2 - alpha)
    if abs(c) < 0.1:  # the closed form cancels here, so sum its series
        n = np.arange(2.0, 30)
        cosines = np.where(n % 2, 0, 2 * (1 - 2**-n) * (alpha**n - kappa**n))
        return float((scipy.special.zeta(n) / n * (1 - alpha**n + cosines)) @ c**n)
    if alpha == 2:
        return float(scipy.special.gammaln(0.5 + c) - scipy.special.gammaln(0.5) + c * (EULER + math.log(4)))
    cumulant = scipy.special.gammaln(1 - c) - scipy.special.gammaln(1 - alpha * c) - EULER * (1 - alpha) * c
    if kappa != alpha:  # at αc = 1 a zero of this cosine meets a pole of Γ(1 − αc): use Γ's reflection
        half_turns = math.pi * alpha * c / 2
        ratio = math.cos(kappa * math.pi * c / 2) * math.sin(half_turns) / half_turns
        cumulant = (
            scipy.special.gammaln(1 - c)
            + scipy.special.gammaln(1 + alpha * c)
            + math.log(ratio)
            - EULER * (1 - alpha) * c
        )
    return float(cumulant)


def _geometric_right(alpha: float, beta: int, epsilon: float) -> float:
    def exponent(z: float) -> float:
        c = math.exp(z) if alpha == 2 else scipy.special.expit(z)
        return c * math.log1p(epsilon) - _geometric_cumulant(c, alpha, beta)

    return _peak(exponent, -45, 30)


def _geometric_left(alpha: float, beta: int, epsilon: float) -> float:
    down = -math.log1p(-epsilon)
    positive = alpha < 1 and beta == 1
    # The best c can be astronomical. Stirling's formula then solves for it.
    if positive and (log_c := (down + alpha * math.log(alpha)) / (1 - alpha) - EULER) > 12:
        return (1 - alpha) * _exp(log_c) + math.log(alpha) / 2

    def exponent(z: float) -> float:
        c = math.exp(z) if positive else scipy.special.expit(z) / alpha
        return c * down - _geometric_cumulant(-c, alpha, beta)

    return _peak(exponent, -45, 13 if positive else 30)


def _log_mittag_leffler(x: float, alpha: float) -> float:
    """ln Σ x^m / Γ(1 + mα). The series alternates for x < 0, so away from 0 an integral is used."""
    if abs(x) < 0.5:
        m = np.arange(1.0, 64)
        return math.log1p(x**m @ scipy.special.rgamma(1 + m * alpha))
    angle = math.pi * (alpha if x < 0 else 1 - alpha)

    def integrand(v: float) -> float:
        kernel = math.sin(angle) / (4 * (math.sinh(v / 2) ** 2 + math.cos(angle / 2) ** 2))
        return kernel * math.exp(-_exp((v + math.log(abs(x))) / alpha))

    fall = -math.log(abs(x))
    low, high = min(fall, 0) - 40, fall + 7 * alpha
    spike = math.cos(angle / 2) * np.geomspace(0.1, 1e8, 10)
    points = [v for v in (*spike, *-spike, 0, fall, fall - 5 * alpha, fall - 30 * alpha) if low < v < high]
    integral = scipy.integrate.quad(integrand, low, high, points=points, epsabs=0, epsrel=1e-11, limit=400)[0] / (
        math.pi * alpha
    )
    if x < 0:
        return math.log(integral)
    growth = x ** (1 / alpha)
    return growth + math.log(1 / alpha - integral * math.exp(-growth))


def _harmonic_right(alpha: float, epsilon: float) -> float:
    slope = 1 / (scipy.special.gamma(1 + alpha) * (1 + epsilon))
    highest = math.log(100 * (1 + epsilon))
    return _peak(lambda z: -_log_mittag_leffler(-math.exp(z), alpha) - slope * math.exp(z), -45, highest)


def _harmonic_left(alpha: float, epsilon: float) -> float:
    slope = 1 / (scipy.special.gamma(1 + alpha) * (1 - epsilon))
    # Once x^(1/α) passes 40 the sum is exp(x^(1/α)) / α to the last digit, and the best x has a closed form.
    if (log_growth := math.log(alpha * slope) / (1 - alpha)) > math.log(40):
        return _exp(log_growth) * (1 - alpha) / alpha + math.log(alpha)
    return _peak(lambda z: slope * math.exp(z) - _log_mittag_leffler(math.exp(z), alpha), -45, alpha * math.log(50))
