"""Statistics that follow from one moment F(α)."""

import math

__all__ = ["log_norm", "renyi_entropy", "tsallis_entropy"]


def _check(alpha: float) -> None:
    if alpha == 1:
        raise ValueError("alpha = 1 gives only the total: take alpha = 0.9999 for Shannon's entropy")


def renyi_entropy(alpha: float, moment: float, total: float) -> float:
    """log₂(F(α) / F(1)^α) / (1 − α), in bits. It tends to Shannon's entropy as α → 1.

    >>> renyi_entropy(alpha=2, moment=4 * 5**2, total=4 * 5)  # four equal keys
    2.0
    """
    _check(alpha)
    return math.log2(moment / total**alpha) / (1 - alpha)


def tsallis_entropy(alpha: float, moment: float, total: float) -> float:
    """(F(α) / F(1)^α − 1) / (1 − α).

    >>> tsallis_entropy(alpha=2, moment=4 * 5**2, total=4 * 5)
    0.75
    """
    _check(alpha)
    return (moment / total**alpha - 1) / (1 - alpha)


def log_norm(alpha: float, moment: float, live_keys: float) -> float:
    """(D/α) ln(F(α) / D), which tends to Σ ln total as α → 0 (Li, section 4).

    It is too high by about D α Var(ln total) / 2, and divides the error of F by α. From a symmetric
    sketch of the difference of two streams, with D the keys that differ, it is their log distance.

    >>> round(log_norm(0.01, moment=2**0.01 + 8**0.01, live_keys=2), 2), round(math.log(2 * 8), 2)
    (2.78, 2.77)
    """
    return live_keys / alpha * math.log(moment / live_keys)
