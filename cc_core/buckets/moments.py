"""F(α) from buckets: the heavy keys' share, plus an unbiased estimate of what they leave in each bucket.

F adds over disjoint sets of keys. The buckets' errors are independent, so their variances add too.
docs/buckets.md derives the bias and the variance.
"""

import math
from statistics import NormalDist
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from cc_core.buckets.heavy import HeavyKeys
from cc_core.buckets.sketches import REGISTERS, Buckets, dropped_bits, project
from cc_core.buckets.tags import COUNTERS, buckets_of
from cc_core.errors import NegativeTotalsError
from cc_core.estimate import Estimate, tail_probability
from cc_core.estimation.estimators import LogMoment, next_to_one
from cc_core.estimation.law import NEAREST_TO_ONE, law
from cc_core.estimation.many_likelihoods import unbiased_moments
from cc_core.estimation.misfit import misfits
from cc_core.sketching.amounts import UNIT, carried, padded_sum, to_floats
from cc_core.sketching.portable import LN2, Floats
from cc_core.sketching.variates import Law, tables
from cc_core.sketching.wide import logs_and_signs

_ROUNDING = 1e-12  # of floats, which is all the error there is while every key has a bucket to itself


class _Draws(NamedTuple):
    """A row for each bucket that is not empty."""

    buckets: NDArray[np.intp]
    y: Floats  # α ln|register|
    is_negative: NDArray[np.bool_]


class Moments:
    """Reads the buckets of one summary, whose total is given in billionths."""

    def __init__(self, buckets: Buckets, total: int) -> None:
        self._buckets = buckets
        self._total = total
        self._heavy = HeavyKeys.of(buckets)

    def log_moment(self, of: Law, confidence: float) -> LogMoment | None:
        """None if F is 0. Raises NegativeTotalsError if a skewed law's registers show a negative total."""
        alpha, beta = of
        if not self._buckets.counters.any():
            return None
        if alpha == 2:
            return _with_interval(*self._sum_of_squares(), confidence)
        if beta == 1 and self._total <= 0:
            raise NegativeTotalsError("the sum of all totals is not above 0")
        if of == (1, 1):
            return _with_interval(self._total / UNIT, 0, confidence)
        if beta == 1 and abs(1 - alpha) < NEAREST_TO_ONE:
            draws = self._draws(of, self._heavy.only(np.zeros(0, np.intp)))
            return next_to_one(float(np.logaddexp.reduce(np.median(draws.y, axis=1))), alpha)
        heavy, draws = self._without_heavy_keys(of)
        value, variance = heavy.share_of_moment(alpha)
        values, variances = unbiased_moments(law(*of), draws.y, draws.is_negative)
        return _with_interval(value + float(values.sum()), variance + float(variances.sum()), confidence)

    def _sum_of_squares(self) -> tuple[float, float]:
        """Each counter's square is unbiased for its bucket's F(2) (Alon, Matias and Szegedy, 1996)."""
        squares = np.square(to_floats(self._buckets.counters)).reshape(-1, COUNTERS)
        return float(squares.sum()) / COUNTERS, float(squares.var(axis=1, ddof=1).sum()) / COUNTERS

    def _without_heavy_keys(self, of: Law) -> tuple[HeavyKeys, _Draws]:
        """A tag that was misread would leave a negative total, so a bucket that then shows one keeps its key."""
        if of[1] == 0:
            return self._heavy, self._draws(of, self._heavy)
        heavy = self._heavy.only(~self._heavy.is_negative)
        while True:
            draws = self._draws(of, heavy)
            spoilt = draws.buckets[misfits(law(*of), draws.y, draws.is_negative)]
            if not len(spoilt):
                return heavy, draws
            if not np.isin(spoilt, buckets_of(heavy.tags)).all():
                raise NegativeTotalsError("the registers of a bucket do not follow the skewed stable law")
            heavy = heavy.only(~np.isin(buckets_of(heavy.tags), spoilt))

    def _draws(self, of: Law, without: HeavyKeys) -> _Draws:
        registers = self._buckets.registers[of]
        if len(without.tags):
            taken = project(without.tags, -without.signed_bounds(), of, self._buckets.count)
            registers = carried(padded_sum([registers, taken]))
        logs, is_negative = logs_and_signs(registers)
        logs = logs.reshape(-1, REGISTERS)
        is_negative = is_negative.reshape(-1, REGISTERS)
        live = np.flatnonzero(np.isfinite(logs).any(axis=1))
        logs = logs[live]
        # Variates are discrete, so two can cancel exactly: about once in 4 million draws.
        least = np.where(np.isfinite(logs), logs, np.inf).min(axis=1, keepdims=True)
        log_unit = (8 * tables(*of).lowest + dropped_bits(of)) * LN2 - math.log(UNIT)
        return _Draws(live, of[0] * (np.maximum(logs, least) + log_unit), is_negative[live])


def _with_interval(value: float, variance: float, confidence: float) -> LogMoment:
    """A sum of independent positive estimates is close to log-normal, whether they are few or many."""
    log_variance = math.log1p(variance / value**2)
    centre = math.log(value) + log_variance / 2
    width = -NormalDist().inv_cdf(tail_probability(confidence)) * math.sqrt(log_variance) + _ROUNDING
    return LogMoment(math.log(value), Estimate(centre, centre - width, centre + width))
