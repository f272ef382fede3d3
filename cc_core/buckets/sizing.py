"""The number of buckets that an error asks for, and the error that a number gives."""

import math
from statistics import NormalDist

from cc_core.buckets.sketches import REGISTERS
from cc_core.buckets.tags import COUNTERS
from cc_core.estimate import tail_probability
from cc_core.sketching.variates import Law

DEFAULT_BUCKETS = 224  # with the default statistics, a summary then usually takes under 2.5 times the paper's room

_LEAST_BUCKETS = 32
_SHORTFALL = 1.125  # of 16 registers from the variance at large k
_CROWDING = 2  # the most by which uneven buckets raise the variance: equal keys, of which a few share a bucket


def bucket_variance(law: Law, variance: float) -> float:
    """The relative variance of one bucket's estimate, from V = k Var(F̂) / F² at large k."""
    return variance / COUNTERS if law[0] == 2 else _SHORTFALL * variance / REGISTERS


def worst_error(bucket_variance: float, buckets: int, confidence: float) -> float:
    """The relative half-width. With many keys in each bucket it is 1/√2 of this."""
    return -NormalDist().inv_cdf(tail_probability(confidence)) * math.sqrt(_CROWDING * bucket_variance / buckets)


def buckets_for(bucket_variance: float, error: float, confidence: float) -> int:
    """The number, in steps of 32, whose interval is at worst about ± `error`. Stored state depends on this rule."""
    needed = (worst_error(bucket_variance, 1, confidence) / error) ** 2
    return _LEAST_BUCKETS * max(math.ceil(needed / _LEAST_BUCKETS), 1)
