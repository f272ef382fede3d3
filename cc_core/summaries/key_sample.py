"""A linear sample of the live keys: how many there are, and the logarithms of their totals.

Each key hashes to a level, with chance 2^−(level+1), and to one of `WIDTH` cells there. A cell
keeps Σv, Σv·h and Σv·h² over its keys' totals v, with h a hash and the last two modulo a prime.
(Σv·h)² = Σv · Σv·h² when one live key is there, and otherwise about once in 2 · 10⁹. Whether a
key is alone does not depend on its total, so the lone keys are a uniform sample.
"""

import math
from collections.abc import Sequence
from typing import Self

import numpy as np
import scipy
from numpy.typing import NDArray

from cc_core.compiled import compiled
from cc_core.estimate import Estimate, tail_probability
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT, Digits, carried, net_sum, read_digits, write_digits
from cc_core.sketching.batch import Batch
from cc_core.sketching.intrinsics import leading_zeros
from cc_core.sketching.kernel import mix

WIDTH = 512
_LEVELS = 40
_PRIME = 4294967291
_IMAGINED = 2  # keys, as the Agresti-Coull interval adds to a count that may be 0


@compiled
def _residue(digits: Digits, i: int) -> np.uint64:
    residue = 0
    for place in range(len(digits) - 1, -1, -1):
        residue = (residue * UNIT + digits[place, i]) % _PRIME
    return np.uint64(residue)


@compiled
def _scatter(hashes: NDArray[np.uint64], digits: Digits) -> tuple[NDArray[np.int64], Digits]:
    prime = np.uint64(_PRIME)
    cells = np.empty(len(hashes), np.int64)
    top = 0
    for i, value in enumerate(hashes):
        cells[i] = min(leading_zeros(value), _LEVELS - 1) * WIDTH + np.int64(value & np.uint64(WIDTH - 1))
        top = max(top, cells[i] + 1)
    checks = np.zeros((2, top), np.int64)
    sums = np.zeros((len(digits), top), np.int64)
    for i, cell in enumerate(cells):
        point = mix(hashes[i]) % prime
        first = _residue(digits, i) * point % prime
        checks[0, cell] += np.int64(first)
        checks[1, cell] += np.int64(first * point % prime)
        for place in range(len(digits)):
            sums[place, cell] += digits[place, i]
    return checks, sums


@compiled
def _alone(checks: NDArray[np.int64], sums: Digits) -> NDArray[np.bool_]:
    prime = np.uint64(_PRIME)
    alone = np.empty(checks.shape[1], np.bool_)
    for cell in range(len(alone)):
        first, second = np.uint64(checks[0, cell]), np.uint64(checks[1, cell])
        alone[cell] = first * first % prime == _residue(sums, cell) * second % prime
    return alone


class KeySample:
    """The cells, level after level. Never changed once built."""

    def __init__(self, checks: NDArray[np.int64] | None = None, sums: Digits | None = None) -> None:
        """`checks` must be reduced and `sums` carried."""
        self._checks = np.zeros((2, 0), np.int64) if checks is None else checks
        self._sums = np.zeros((0, 0), np.int64) if sums is None else sums

    @classmethod
    def of(cls, batch: Batch) -> Self:
        checks, sums = _scatter(batch.hashes, batch.digits)
        return cls(checks % _PRIME, carried(sums))

    @classmethod
    def net(cls, plus: Sequence[Self], minus: Sequence[Self] = ()) -> Self:
        checks = net_sum([each._checks for each in plus], [each._checks for each in minus])
        sums = net_sum([each._sums for each in plus], [each._sums for each in minus])
        return cls(checks % _PRIME, carried(sums))

    def __add__(self, other: Self) -> Self:
        return self.net([self, other])

    def __sub__(self, other: Self) -> Self:
        return self.net([self], [other])

    def _occupied(self) -> NDArray[np.bool_]:
        return np.logical_or(self._checks.any(axis=0), self._sums.any(axis=0))

    def is_empty(self) -> bool:
        return not self._occupied().any()

    def write(self) -> bytes:
        """A bitmap of occupied cells, their check sums, then each decimal place that is in use."""
        occupied = self._occupied()
        cells = np.flatnonzero(occupied)
        bitmap = np.packbits(occupied, bitorder="little").tobytes().rstrip(b"\0")
        checks = self._checks.take(cells, axis=1).astype("<u4").tobytes()
        return b"".join([wire.sized(bitmap), checks, write_digits(self._sums[:, cells])])

    @classmethod
    def read(cls, reader: wire.Reader) -> Self:
        bitmap = np.frombuffer(reader.sized(), np.uint8)
        if len(bitmap) * 8 > _LEVELS * WIDTH:
            raise ValueError("the key sample has too many cells")
        cells = np.flatnonzero(np.unpackbits(bitmap, bitorder="little").view(bool))
        checks = np.zeros((2, 8 * len(bitmap)), np.int64)
        for row in checks:
            row[cells] = np.frombuffer(reader.take(4 * len(cells)), "<u4")
        stored = read_digits(reader, len(cells))
        sums = np.zeros((len(stored), 8 * len(bitmap)), np.int64)
        sums[:, cells] = stored
        if checks.max(initial=0) >= _PRIME:
            raise ValueError("a cell of the key sample is out of range")
        return cls(checks, sums)

    def keys(self, total: float = 0, norm: float = 0) -> "SampledKeys":
        """Read the cells. The sum of all totals and the root of their squares tell how much the sample may miss."""
        totals = (float(UNIT) ** np.arange(len(self._sums))) @ self._sums / UNIT
        occupied = self._occupied()
        alone = _alone(self._checks, self._sums) & (totals != 0)
        crowded = np.bincount(np.flatnonzero(occupied & ~alone) // WIDTH, minlength=_LEVELS)
        return SampledKeys(totals[alone], crowded, has_negative=bool((totals[occupied] <= 0).any()), sums=(total, norm))


class SampledKeys:
    """What the cells show: the totals of lone keys, and how many cells at each level hold more."""

    def __init__(
        self, totals: NDArray[np.float64], crowded: NDArray[np.intp], has_negative: bool, sums: tuple[float, float]
    ) -> None:
        self._total, self._norm = sums
        self.has_negative = has_negative
        self._logs = np.log(np.abs(totals))
        self._certain = len(totals) + 2 * int(crowded.sum())
        self._unseen, self._variance = _unseen_keys(crowded, self._certain)

    def distinct(self, confidence: float = 0.95) -> Estimate:
        """The number of keys whose total is not 0. Exact when no cell is crowded."""
        tail = tail_probability(confidence)
        if not self._unseen:
            return Estimate.exact(self._certain)
        # A negative binomial with the right mean and variance serves both few keys and many.
        chance = min(self._unseen / self._variance, 1 - 1e-6)
        size = self._unseen * chance / (1 - chance)
        lower, upper = np.ceil(scipy.special.nbdtrik([tail, 1 - tail], size, chance))
        lower = 0 if chance**size >= tail else lower
        upper = 0 if chance**size >= 1 - tail else upper
        unseen = round(self._unseen)
        return Estimate(*(self._certain + int(count) for count in (unseen, lower, max(upper, unseen, 1))))

    def mean_log(self, confidence: float = 0.95) -> Estimate:
        """The mean of ln|total| over live keys; 0 if there are none."""
        mean, variance = self._mean_log()
        return self._interval(mean, variance, confidence)

    def log_norm(self, confidence: float = 0.95) -> Estimate:
        """Σ ln|total| over live keys."""
        mean, variance = self._mean_log()
        count = self._certain + self._unseen
        return self._interval(count * mean, count**2 * variance + mean**2 * self._variance, confidence)

    def unevenness(self, alpha: float) -> float:
        """How far the sample's mean of total^α is from its mean^α, as a logarithm. At α = 0, for the mean log."""
        if len(self._logs) < 2:
            return 0.0
        logs = self._logs - math.log(np.exp(self._logs).mean())
        return abs(math.log(np.exp(alpha * logs).mean()) if alpha else float(logs.mean()))

    def _mean_log(self) -> tuple[float, float]:
        seen = len(self._logs)
        if not self._unseen:
            return float(self._logs.sum()) / max(seen, 1), 0.0
        if seen < 2:
            raise TooFewKeysError
        unsampled = 1 - seen / (self._certain + self._unseen)
        # Equal totals in the sample do not prove that all are equal. So imagine some keys that hold all which it lacks.
        mean = float(self._logs.mean())
        fewest = self._certain + self._unseen - 2 * math.sqrt(self._variance)
        lacking = self._norm if self.has_negative else self._total - fewest * math.exp(mean)
        excess = math.log(max(lacking * (1 - unsampled) / _IMAGINED / math.exp(mean), 2))
        variance = (float(self._logs.var()) * seen + _IMAGINED * excess**2) / (seen - 1)
        return mean, variance / seen * unsampled

    def _interval(self, value: float, variance: float, confidence: float) -> Estimate:
        tail = tail_probability(confidence)
        width = -(
            scipy.special.stdtrit(len(self._logs) - 1, tail) if variance else scipy.special.ndtri(tail)
        ) * math.sqrt(variance)
        return Estimate(value, value - float(width), value + float(width))


class TooFewKeysError(ValueError):
    """There are very few keys, and by chance they share cells, so their totals cannot be read."""


def _unseen_keys(crowded: NDArray[np.intp], certain: int) -> tuple[float, float]:
    """The mean and variance of the number of keys that crowded cells hold beyond their two."""
    if not crowded.any():
        return 0.0, 0.0
    shares = 0.5 ** np.arange(1, _LEVELS + 1) / WIDTH

    def beyond_two(count: float) -> tuple[float, float]:
        load = count * shares  # a cell's keys are Poisson; here, given that there are at least two
        at_least_two = scipy.special.gammainc(2, load)
        mean = load * -np.expm1(-load) / at_least_two
        variance = load**2 / at_least_two + mean - mean**2
        return float(crowded @ (mean - 2)), float(crowded @ np.maximum(variance, 0))

    # The most likely count is the one that the cells, filled in by it, add up to.
    count = scipy.optimize.brentq(lambda n: certain + beyond_two(n)[0] - n, certain, 2.0**60, rtol=1e-12, maxiter=500)
    unseen, variance = beyond_two(count)
    return unseen, variance / (1 - variance / count)  # the count itself is uncertain
