"""The number of registers that an error asks for, and the error that a number gives."""

import math

import scipy

from cc_core import stable
from cc_core.estimate import tail_probability
from cc_core.estimation.estimators import Method
from cc_core.estimation.law import NEAREST_TO_ONE, law

MIN_K = 16
ENTROPY_ALPHA = 0.9999  # Rényi's entropy here is above Shannon's by Var(ln p) / 20,000
ENTROPY_VARIANCE = 2.902  # k · Var(Ĥ) in nats², the Cramér–Rao limit as α → 1
_LOST = 4  # registers' worth by which a small sketch falls short of the large-k variance


def variance(alpha: float, beta: int, method: Method) -> float:
    """V = k Var(F̂) / F², for large k."""
    if beta == 1 and abs(1 - alpha) < NEAREST_TO_ONE:
        return 0.0
    if method == "optimal":
        return law(alpha, beta).variance_limit
    if method.startswith("harmonic_mean"):
        return stable.harmonic_mean_variance(alpha)
    return stable.geometric_mean_variance(alpha, beta=beta)


def registers(variance: float, error: float, confidence: float) -> int:
    """The k, in steps of 16, whose interval is about ± `error`. Stored state depends on this rule."""
    needed = variance * (scipy.special.ndtri(tail_probability(confidence)) / error) ** 2 + _LOST
    return MIN_K * math.ceil(needed / MIN_K)


def expected_error(variance: float, k: int, confidence: float) -> float:
    return float(-scipy.special.ndtri(tail_probability(confidence)) * math.sqrt(variance / (k - _LOST)))
