"""Compressed Counting: frequency moments of a stream with deletions, in constant memory.

The names exported here are the library's public surface.
"""

from cc_core import bounds, derived, fit, stable
from cc_core.errors import DamagedError, MismatchError, NegativeTotalsError
from cc_core.estimate import Estimate
from cc_core.estimation.estimators import geometric_mean, harmonic_mean
from cc_core.sketch import Sketch
from cc_core.top_keys import TopKeys

__all__ = [
    "DamagedError",
    "Estimate",
    "MismatchError",
    "NegativeTotalsError",
    "Sketch",
    "TopKeys",
    "bounds",
    "derived",
    "fit",
    "geometric_mean",
    "harmonic_mean",
    "stable",
]
