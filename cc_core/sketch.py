"""The Compressed Counting sketch: k stable projections of the totals per key."""

import math
import operator
import struct
from collections.abc import Callable
from typing import Self

import numpy as np

from cc_core.errors import NegativeTotalsError, require_same
from cc_core.estimate import Estimate, tail_probability
from cc_core.estimation.estimators import LogMoment, Method, check_method, log_moment
from cc_core.estimation.law import NEAREST_TO_ONE, law
from cc_core.estimation.misfit import misfits
from cc_core.sketching import wire
from cc_core.sketching.amounts import UNIT, Increment, Increments, from_units, to_units, total_units, units_to_digits
from cc_core.sketching.batch import Batch, Key, Keys, hash_keys, key_bytes
from cc_core.sketching.kernel import project
from cc_core.sketching.variates import salt_of, tables

MIN_ALPHA, MAX_ALPHA = 0.01, 2.0
MAX_K = 2**20

_MAGIC, _VERSION, _HEADER = b"CCSK", 1, "<dBIQ"
_BUFFERED_KEYS = 8192


def check_seed(seed: int) -> int:
    if not 0 <= operator.index(seed) < 2**64:
        raise ValueError(f"seed must be from 0 to 2^64 - 1, not {seed}")
    return int(seed)


class Sketch:
    """Estimates F(α) = Σ total^α over keys, in memory that does not depend on their number.

    Registers are exact integers, so the result depends only on the totals: not on order, batching
    or what was inserted and deleted again. With `beta=1` every total must be at least 0 when you
    estimate. With `beta=0` the sketch estimates Σ |total|^α, less precisely.

    >>> sketch = Sketch(alpha=0.5, k=256)
    >>> sketch.update_many(["a", "b", "c"], [4, 9, 7])
    >>> sketch.update("c", -7)
    >>> estimate = sketch.estimate()
    >>> estimate.lower < 4**0.5 + 9**0.5 < estimate.upper
    True
    """

    def __init__(self, alpha: float, k: int = 256, seed: int = 0, beta: int = 1) -> None:
        if not MIN_ALPHA <= alpha <= MAX_ALPHA:
            raise ValueError(f"alpha must be from {MIN_ALPHA} to {MAX_ALPHA:g}, not {alpha}")
        if not 2 <= operator.index(k) <= MAX_K:
            raise ValueError(f"k must be from 2 to {MAX_K}, not {k}")
        if beta not in (0, 1):
            raise ValueError(f"beta must be 1 (skewed) or 0 (symmetric), not {beta}")
        self._settings = (float(alpha), int(beta), int(k), check_seed(seed))
        self._total = 0  # in billionths
        self._registers = [] if (alpha, beta) == (1, 1) else [0] * k  # α = 1 needs only the total
        self._buffer: dict[bytes, int] = {}

    @property
    def alpha(self) -> float:
        return self._settings[0]

    @property
    def beta(self) -> int:
        return self._settings[1]

    @property
    def k(self) -> int:
        return self._settings[2]

    @property
    def seed(self) -> int:
        return self._settings[3]

    def update(self, key: Key, increment: Increment = 1) -> None:
        """Add `increment`, rounded to nine decimal places, to a key's total. 42 and "42" are one key."""
        name = key_bytes(key)
        self._buffer[name] = self._buffer.get(name, 0) + to_units(increment)
        if len(self._buffer) >= _BUFFERED_KEYS:
            self._flush()

    def update_many(self, keys: Keys, increments: Increments | None = None) -> None:
        """Apply many updates; each counts 1 without `increments`. If one is bad, none is applied."""
        self._absorb(Batch.summed([Batch.of(keys, increments, self.seed)]))

    def estimate(self, method: Method = "optimal", confidence: float = 0.95) -> Estimate:
        """F(α) with its interval. Raises NegativeTotalsError if the registers show a negative total."""
        found = self._log_moment(method, confidence)
        if found is None:
            return Estimate.exact(0.0)
        return found.moment() if self._registers else Estimate.exact(from_units(self._total))

    def __add__(self, other: Self) -> Self:
        return self._combine(other, operator.add) if isinstance(other, Sketch) else NotImplemented

    def __sub__(self, other: Self) -> Self:
        return self._combine(other, operator.sub) if isinstance(other, Sketch) else NotImplemented

    def __eq__(self, other: object) -> bool:
        return self.to_bytes() == other.to_bytes() if isinstance(other, Sketch) else NotImplemented

    def __repr__(self) -> str:
        return f"Sketch(alpha={self.alpha}, k={self.k}, seed={self.seed}, beta={self.beta})"

    def to_bytes(self) -> bytes:
        """Versioned, checksummed bytes. Equal sketches have equal bytes, on every machine."""
        self._flush()
        fields = wire.integers([self._total, *self._registers])
        return wire.seal(_MAGIC, _VERSION, [struct.pack(_HEADER, *self._settings), fields])

    @classmethod
    def from_bytes(cls, data: bytes) -> Self:
        """The sketch that `to_bytes` wrote. Raises DamagedError for anything else."""
        with wire.unseal(data, _MAGIC, _VERSION, "sketch") as reader:
            alpha, beta, k, seed = reader.unpack(_HEADER)
            sketch = cls(alpha, k, seed, beta)
            sketch._total = reader.integer()
            sketch._registers = reader.integers(len(sketch._registers))
        return sketch

    # The rest is shared with the other modules of this package, and is not for users.

    def _flush(self) -> None:
        if buffer := self._buffer:
            self._buffer = {}
            digits = units_to_digits(list(buffer.values()))
            self._absorb(Batch(hash_keys(list(buffer), self.seed), digits, len(buffer)))

    def _absorb(self, batch: Batch) -> None:
        self._total += total_units(batch.digits)
        if self._registers:
            salt = salt_of((self.alpha, self.beta))
            for place, hashes, weights in batch.terms():
                scale = UNIT**place
                sums = project(hashes, weights, salt, self.k, tables(self.alpha, self.beta))
                self._registers = [old + scale * new for old, new in zip(self._registers, sums, strict=True)]

    def _combine(self, other: Self, combine: Callable[[int, int], int]) -> Self:
        if self._settings != other._settings:
            pairs = zip(self._settings, other._settings, strict=True)
            require_same(**dict(zip(("alpha", "beta", "k", "seed"), pairs, strict=True)))
        self._flush()
        other._flush()
        result = type(self)(self.alpha, self.k, self.seed, self.beta)
        result._total = combine(self._total, other._total)
        result._registers = list(map(combine, self._registers, other._registers))
        return result

    def _max_bytes(self) -> int:
        """The most that `to_bytes` can return, while totals stay below 10⁴⁸."""
        register = tables(self.alpha, self.beta).limbs + 36 if self._registers else 0
        return 64 + self.k * register

    def _log_moment(self, method: Method, confidence: float) -> LogMoment | None:
        """What the registers say of ln F; None if F is 0."""
        tail = tail_probability(confidence)
        check_method(method, self.alpha, self.beta)
        self._flush()
        alpha, registers = self.alpha, self._registers
        if self._total == 0 and not any(registers):
            return None
        skewed = self.beta == 1 and alpha < 2  # at α = 2 both laws are the same normal
        if skewed and self._total <= 0:
            raise _negative_totals(f"the sum of all totals is {from_units(self._total)}")
        if not registers:
            log_total = math.log(self._total) - math.log(UNIT)
            return LogMoment(log_total, Estimate.exact(log_total))

        # Variates are discrete, so two can cancel exactly: about once in 4 million draws.
        least = min(filter(None, map(abs, registers)), default=1)
        log_unit = 8 * tables(alpha, self.beta).lowest * math.log(2) - math.log(UNIT)
        y = alpha * (np.array([math.log(abs(value) or least) for value in registers]) + log_unit)
        is_negative = np.array([value < 0 for value in registers])
        if skewed and abs(1 - alpha) >= NEAREST_TO_ONE:
            one_key = alpha * (math.log(self._total) - math.log(UNIT))  # ln F if one key held it all
            possible = (one_key, math.inf) if alpha < 1 else (-math.inf, one_key)
            if misfits(law(alpha, 1), y[None], is_negative[None], possible).any():
                raise _negative_totals("the registers do not follow the skewed stable law")
        return log_moment(y, is_negative, alpha, self.beta, method, tail)


def _negative_totals(evidence: str) -> NegativeTotalsError:
    return NegativeTotalsError(f"some key's total is negative ({evidence}): use beta=0 to estimate Σ|total|^α")
