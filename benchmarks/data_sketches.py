"""Moments and entropy from Apache DataSketches, which has no sketch for either.

Frequent items gives the heavy keys' totals, and a tuple sketch gives a sample of the others'. Each key comes once with
its whole total, which is the best case for both. Together they store about as much as a summary.
"""

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple, Self

import datasketches
import numpy as np

_SAMPLE_SIZE = 13  # 2¹³ keys, and up to nearly twice that
_ITEMS_SIZE = 12
_HEAVY = 10  # times the most by which frequent items can be wrong


class DataSketches(NamedTuple):
    items: Any
    sample: Any
    seed: int

    @classmethod
    def of(cls, keys: Sequence[str], totals: np.ndarray, seed: int) -> Self:
        items = datasketches.frequent_strings_sketch(_ITEMS_SIZE)
        sample = datasketches.update_tuple_sketch(datasketches.AccumulatorPolicy(), _SAMPLE_SIZE, seed=seed + 1)
        order = np.random.default_rng(seed).permutation(len(keys))
        for at, total in zip(order.tolist(), totals[order].tolist(), strict=True):
            items.update(keys[at], total)
            sample.update(keys[at], total)
        sample.trim()
        return cls(items, sample.compact(), seed + 1)

    def stored(self) -> tuple[bytes, bytes, int]:
        return self.items.serialize(), self.sample.serialize(datasketches.PyLongsSerDe()), self.seed

    @classmethod
    def read(cls, stored: tuple[bytes, bytes, int]) -> Self:
        items, sample, seed = stored
        return cls(
            datasketches.frequent_strings_sketch.deserialize(items),
            datasketches.compact_tuple_sketch.deserialize(sample, datasketches.PyLongsSerDe(), seed),
            seed,
        )

    def _sum(self, function: Callable[[np.ndarray], np.ndarray]) -> float:
        """The light keys' part is scaled so that all the totals add up to the known whole."""
        listed = self.items.get_frequent_items(datasketches.frequent_items_error_type.NO_FALSE_NEGATIVES)
        least_heavy = _HEAVY * max(upper - lower for _, _, lower, upper in listed)
        heavy = np.array([lower for _, _, lower, _ in listed if lower > least_heavy], float)
        light = np.array([total for _, total in self.sample if total <= least_heavy], float)
        by_share = (self.items.total_weight - heavy.sum()) / light.sum()
        return float(function(heavy).sum() + function(light).sum() * by_share)

    def moment(self, alpha: float) -> float:
        return self._sum(lambda totals: totals**alpha)

    def entropy(self) -> float:
        whole = self.items.total_weight
        return self._sum(lambda totals: totals / whole * np.log2(whole / totals))
