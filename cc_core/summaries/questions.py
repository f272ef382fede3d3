"""What a monitor asks for, and the sketches that this needs."""

from dataclasses import dataclass
from functools import cached_property
from typing import Literal

from cc_core.buckets.sizing import DEFAULT_BUCKETS, bucket_variance, buckets_for
from cc_core.buckets.sketches import MAX_BUCKETS, REGISTERS
from cc_core.estimation import sizing
from cc_core.estimation.estimators import Method, check_method
from cc_core.keys.table import USUAL_KEYS
from cc_core.keys.totals import Keeping
from cc_core.sketch import MAX_K
from cc_core.sketching.batch import hash_keys, joined, key_bytes
from cc_core.sketching.variates import Law
from cc_core.summaries.summary import Layout, Projection

Entropy = Literal["shannon", "renyi", "tsallis"]
Fit = Literal["gamma", "pareto", "gamma_moment", "generalised_gamma"]
LogMethod = Literal["sample", "moment"]

DEFAULT_K = 256
FIT_ALPHA = 0.5
ENTROPY_LAW: Law = sizing.ENTROPY_ALPHA, 1


def rate_alpha(rate: float) -> float:
    """1 + rate, rounded so that a rate of −0.05 shares the sketch for α = 0.95."""
    return round(1 + rate, 12)


def symmetric(alpha: float) -> Law:
    """At α = 2 the skewed law is the symmetric one, so one sketch serves as both."""
    return alpha, int(alpha == 2)


@dataclass(frozen=True, kw_only=True, eq=False)
class Questions:
    """The fields are a monitor's settings of the same names."""

    alphas: tuple[float, ...] = ()
    rates: tuple[float, ...] = ()
    period: int | None = None
    entropies: tuple[Entropy, ...] = ()
    distances: tuple[float, ...] = ()
    fits: tuple[Fit, ...] = ()
    log_method: LogMethod = "sample"
    log_alpha: float = 0.05
    live_keys: int | None = None
    k: int | None = None
    error: float | None = None
    buckets: bool | None = None
    seed: int = 0
    signed: bool = False
    method: Method | None = None
    confidence: float = 0.95
    exact_keys: int = 0
    top_keys: int = 10
    ignore_keys: tuple[tuple[str, ...], ...] = ()

    @property
    def estimator(self) -> Method:
        return self.method or "optimal"

    @property
    def in_buckets(self) -> bool:
        """`k` and `method` speak of the paper's sketch."""
        return not (self.k or self.method or self.buckets is False)

    @cached_property
    def keeping(self) -> Keeping:
        ignored = hash_keys([joined(list(map(key_bytes, parts))) for parts in self.ignore_keys], self.seed)
        return Keeping(self.exact_keys, self.top_keys > 0, tuple(ignored.tolist()))

    @property
    def in_transit(self) -> Keeping:
        """For summaries that are still to be summed: a table is kept while it is smaller than its sketches."""
        return self.keeping.at_least(self.layout.sketched_rows)

    @property
    def fields_in_transit(self) -> Keeping:
        """A field's totals have cells and no sketches, so their table is the larger sooner."""
        return self.keeping.at_least(USUAL_KEYS)

    def law(self, alpha: float) -> Law:
        return symmetric(alpha) if self.signed else (alpha, 1)

    @cached_property
    def moment_laws(self) -> set[Law]:
        """The sketches that `method` is used on."""
        alphas = [*self.alphas, *map(rate_alpha, self.rates)]
        alphas += [FIT_ALPHA] * bool({"gamma_moment", "generalised_gamma"} & set(self.fits))
        alphas += [2.0] * ("generalised_gamma" in self.fits)
        distances = list(self.distances)
        if self.log_method == "moment":
            alphas.append(self.log_alpha)
            distances += [self.log_alpha] * bool(self.distances)
        return {*map(self.law, alphas), *map(symmetric, distances)}

    def variance(self, law: Law) -> float:
        """k times the variance of what `error` speaks of: a moment's relative error, or entropy in nats."""
        if law == ENTROPY_LAW and "shannon" in self.entropies:
            return sizing.ENTROPY_VARIANCE
        return sizing.variance(*law, self.estimator)

    def _registers(self, law: Law) -> int:
        if law in self.moment_laws:
            check_method(self.estimator, *law)
        if self.error is None:
            return self.k or DEFAULT_K
        k = sizing.registers(self.variance(law), self.error, self.confidence)
        if k > MAX_K:
            raise ValueError(f"error = {self.error} needs k = {k:,} at alpha = {law[0]}, and the most is {MAX_K:,}")
        return k

    def _bucket_count(self, laws: list[Law]) -> int:
        """All laws share the buckets, so the one that needs the most decides."""
        if self.error is None:
            return DEFAULT_BUCKETS
        variance = max((bucket_variance(law, self.variance(law)) for law in laws), default=0)
        count = buckets_for(variance, self.error, self.confidence)
        if count > MAX_BUCKETS:
            raise ValueError(f"error = {self.error} needs {count:,} buckets, and the most is {MAX_BUCKETS:,}")
        return count

    @cached_property
    def layout(self) -> Layout:
        laws = sorted(self.moment_laws | ({ENTROPY_LAW} if "shannon" in self.entropies else set()))
        compounding = tuple((rate, self.period) for rate in sorted(self.rates)) if self.period else ()
        if self.in_buckets:
            projections = tuple(Projection(*law, REGISTERS) for law in laws)
            return Layout(self.seed, projections, compounding, self._bucket_count(laws))
        return Layout(self.seed, tuple(Projection(*law, self._registers(law)) for law in laws), compounding)
