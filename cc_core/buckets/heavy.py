"""The key that outweighs the rest of its bucket, where there is one, as the bucket's counters show it.

Each counter is that key's total with a sign, plus noise from the other keys that is as likely to be up as down. If the
key is heavy enough, the counters' signs spell its tag, and their sizes give its total.
"""

from typing import Any, NamedTuple, Self

import numpy as np

from cc_core.buckets.sketches import Buckets
from cc_core.buckets.tags import COUNTERS, Tags, read_tags
from cc_core.sketching.amounts import Digits, carried, to_floats
from cc_core.sketching.portable import Floats

# The least counter must be this share of the greatest. Where the other keys can outvote the heaviest, some patterns of
# signs give a third or less of what others give. Three equal keys come nearest, and pass about once in 13,000 times.
_LEAST_SHARE = 0.4


class HeavyKeys(NamedTuple):
    """At most one for each bucket, in order of bucket."""

    tags: Tags
    is_negative: np.ndarray
    bounds: Digits  # the size of each one's least counter, which is above the key's own once in 2³²
    sizes: Floats  # the estimate of |total|
    excesses: Floats  # of that over the bound
    variances: Floats  # of both

    @classmethod
    def of(cls, buckets: Buckets) -> Self:
        values = to_floats(buckets.counters).reshape(buckets.count, COUNTERS)
        sizes = np.abs(values)
        chosen = np.flatnonzero(sizes.min(axis=1) > _LEAST_SHARE * sizes.max(axis=1))
        is_plus = values[chosen] > 0
        places = len(buckets.counters)
        exact = buckets.counters.reshape(places, buckets.count, COUNTERS)[:, chosen] * np.where(is_plus, 1, -1)
        # Differences are taken exactly, since the noise may be too small for a float of the total to show.
        differences = (exact - exact[:, :, :1]).reshape(places, is_plus.size)
        noise = to_floats(carried(differences)).reshape(is_plus.shape)
        bounds = exact[:, np.arange(len(chosen)), noise.argmin(axis=1)]
        excesses = noise.mean(axis=1) - noise.min(axis=1)
        variances = noise.var(axis=1, ddof=1) / COUNTERS
        return cls(*read_tags(chosen, is_plus), bounds, sizes[chosen].mean(axis=1), excesses, variances)

    def only(self, chosen: np.ndarray) -> Self:
        columns: list[Any] = [column[..., chosen] for column in self]
        return type(self)(*columns)

    def signed_bounds(self) -> Digits:
        return self.bounds * np.where(self.is_negative, -1, 1)

    def share_of_moment(self, alpha: float) -> tuple[float, float]:
        """By how much F(α) falls when their bounds are taken out, and the variance of that estimate."""
        fall = self.sizes**alpha - self.excesses**alpha
        noisy = self.only(self.excesses > 0)
        slopes = alpha * (noisy.sizes ** (alpha - 1) - noisy.excesses ** (alpha - 1))
        return float(fall.sum()), float(np.square(slopes) @ noisy.variances)
