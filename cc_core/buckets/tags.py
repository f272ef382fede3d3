"""A key's tag: its bucket, and 32 more bits. Its signs and its variates depend on nothing else.

So whoever can read a tag from a bucket's counters can take that key out of the registers, with no name and no hash.
All of this is part of the stored format.
"""

import numpy as np
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.sketching.amounts import Digits
from cc_core.sketching.kernel import mix

Tags = NDArray[np.uint64]

BITS = 32
# One counter for each bit, and one that makes the number of plus signs even. A negative total flips all 33 signs,
# which makes that number odd.
COUNTERS = BITS + 1

_SHIFT = np.uint64(BITS)
_LOW_BITS = np.uint64(2**BITS - 1)
_SALT = np.uint64(0xA0761D6478BD642F)


@compiled
def tags_by_bucket(hashes: NDArray[np.uint64], buckets: int) -> tuple[Tags, NDArray[np.int64]]:
    """The tags in order of bucket, and the place among `hashes` that each came from."""
    tags = np.empty_like(hashes)
    free = np.zeros(buckets + 1, np.int64)  # becomes each bucket's next place
    for i, value in enumerate(hashes):
        bits = mix(value + _SALT)
        bucket = (bits >> _SHIFT) * np.uint64(buckets) >> _SHIFT
        tags[i] = bucket << _SHIFT | bits & _LOW_BITS
        free[np.int64(bucket) + 1] += 1
    free = np.cumsum(free)
    order = np.empty(len(tags), np.int64)
    for i, tag in enumerate(tags):
        order[free[tag >> _SHIFT]] = i
        free[tag >> _SHIFT] += 1
    return tags[order], order


def buckets_of(tags: Tags) -> NDArray[np.int64]:
    return (tags >> _SHIFT).view(np.int64)


@compiled
def first_states(tags: Tags, salt: np.uint64) -> NDArray[np.uint64]:
    """Where the kernel's random bits start."""
    states = np.empty_like(tags)
    for i, tag in enumerate(tags):
        states[i] = mix(tag + salt)
    return states


def signed_sums(tags: Tags, digits: Digits, buckets: int) -> Digits:
    """The counters of one bucket after another: each key adds its total to all of its bucket's, with their signs."""
    bits = tags & _LOW_BITS
    signs = bits | (np.bitwise_count(bits) & np.uint64(1)) << _SHIFT
    return _signed_sums(buckets_of(tags), signs.view(np.int64), digits, buckets)


@compiled
def _signed_sums(homes: NDArray[np.int64], signs: NDArray[np.int64], digits: Digits, buckets: int) -> Digits:
    sums = np.zeros((len(digits), buckets, COUNTERS), np.int64)
    for place in range(len(digits)):
        for i in range(len(homes)):
            digit = digits[place, i]
            if digit:
                for counter in range(COUNTERS):
                    sums[place, homes[i], counter] += digit if signs[i] >> counter & 1 else -digit
    return sums.reshape(len(digits), buckets * COUNTERS)


def read_tags(buckets: NDArray[np.intp], is_plus: NDArray[np.bool_]) -> tuple[Tags, NDArray[np.bool_]]:
    """The tags whose keys would give these buckets' counters these signs, and whether their totals are negative."""
    is_negative = is_plus.sum(axis=1) % 2 == 1
    bits = np.packbits(is_plus[:, :BITS] != is_negative[:, None], axis=1, bitorder="little")
    return buckets.astype(np.uint64) << _SHIFT | bits.view("<u4")[:, 0], is_negative
