"""What a summary says of its totals, whatever their signs: exactly from a table, or else from its sketches."""

import math
from typing import Any

import numpy as np

from cc_core import derived
from cc_core.buckets.moments import Moments
from cc_core.errors import NegativeTotalsError
from cc_core.estimate import Estimate, propagate
from cc_core.estimation import sizing
from cc_core.estimation.estimators import LogMoment, Method
from cc_core.keys.cells import Cells
from cc_core.keys.table import Table
from cc_core.sketching.amounts import UNIT
from cc_core.sketching.variates import Law
from cc_core.summaries.questions import ENTROPY_LAW, Questions
from cc_core.summaries.summary import Summary

ZERO = Estimate.exact(0)

_SUMMED_IN_ORDER = 8  # NumPy adds fewer values than this one after another, as Python does


class Exact:
    def __init__(self, table: Table) -> None:
        self._values = table.values
        self._sizes = np.sort(np.abs(table.values))  # so that sums do not depend on the order of rows

    def has_negative(self) -> bool:
        return bool(self._values.min(initial=0) < 0)

    def moment(self, law: Law) -> Estimate:
        return Estimate.exact(float((self._sizes ** law[0]).sum())) if len(self._sizes) else ZERO

    def log_moment(self, law: Law) -> LogMoment | None:
        if not len(self._sizes):
            return None
        log = math.log(self.moment(law).value)
        return LogMoment(log, Estimate.exact(log))

    def distinct(self) -> Estimate:
        return Estimate.exact(len(self._sizes))

    def log_norm(self, law: Law, live_keys: int | None) -> Estimate:
        return Estimate.exact(float(np.log(self._sizes).sum()))

    def mean_log(self) -> Estimate:
        return Estimate.exact(float(np.log(self._sizes).mean()))

    def can_fit(self, alpha: float) -> bool:
        return True

    def shannon(self) -> Estimate:
        shares = self._sizes / self._sizes.sum()
        return Estimate.exact(abs(float((shares * np.log2(shares)).sum())))


class ExactOfFew(Exact):
    """The same sums in plain Python, which is far quicker for a few keys."""

    def __init__(self, table: Table) -> None:
        self._listed = table.listed()
        self._sizes: Any = sorted(map(abs, self._listed))

    def has_negative(self) -> bool:
        return min(self._listed, default=0) < 0

    def moment(self, law: Law) -> Estimate:
        alpha = law[0]
        if alpha == 2:  # as NumPy has it, since these two are rounded better than a power
            return Estimate.exact(sum([size * size for size in self._sizes]))
        if alpha == 0.5:
            return Estimate.exact(sum(map(math.sqrt, self._sizes)))
        return Estimate.exact(sum([size**alpha for size in self._sizes]))

    def log_norm(self, law: Law, live_keys: int | None) -> Estimate:
        return Estimate.exact(sum(map(math.log, self._sizes), 0.0))

    def shannon(self) -> Estimate:
        total = sum(self._sizes)
        shares = [size / total for size in self._sizes]
        return Estimate.exact(abs(sum([share * math.log2(share) for share in shares])))


class Estimated:
    """Each sketch is read once."""

    def __init__(self, asked: Questions, summary: Summary) -> None:
        assert summary.sample
        self._asked = asked
        self._summary = summary
        cells = summary.keys
        self._sampled = summary.sample.keys(summary.total / UNIT, cells.norm if isinstance(cells, Cells) else 0)
        self._sketches = {(sketch.alpha, sketch.beta): sketch for sketch in summary.sketches}
        self._buckets = summary.buckets and Moments(summary.buckets, summary.total)
        self._read: dict[tuple[Law, bool], LogMoment | None] = {}

    def has_negative(self) -> bool:
        """Whether the sample, the heavy keys or any skewed sketch shows a negative total."""
        keys = self._summary.keys
        if self._sampled.has_negative or (keys is not None and keys.most_negative()):
            return True
        try:
            for law in self._summary.layout.laws:
                if law[1] == 1:
                    self.log_moment(law, optimal=law not in self._asked.moment_laws)
        except NegativeTotalsError:
            return True
        return False

    def moment(self, law: Law) -> Estimate:
        found = self.log_moment(law)
        return found.moment() if found else ZERO

    def log_moment(self, law: Law, optimal: bool = False) -> LogMoment | None:
        method = "optimal" if optimal else self._asked.estimator
        key = law, method == "optimal"
        if key not in self._read:
            self._read[key] = self._in_buckets(law) if self._buckets else self._in_sketch(law, method)
        return self._read[key]

    def _in_buckets(self, law: Law) -> LogMoment | None:
        assert self._buckets
        found = self._buckets.log_moment(law, self._asked.confidence)
        return found and (self._from_cells(law, math.expm1(found.log.upper - found.of_value)) or found)

    def _in_sketch(self, law: Law, method: Method) -> LogMoment | None:
        sketch = self._sketches.get(law)
        if sketch is None:  # summaries of unlike kinds are compared without
            return self._from_cells(law, math.inf)
        error = sizing.expected_error(2, sketch.k, self._asked.confidence)
        return self._from_cells(law, error) or sketch._log_moment(method, self._asked.confidence)

    def _from_cells(self, law: Law, error: float) -> LogMoment | None:
        """F(2), unless an estimator was named or the cells' relative error is more than this."""
        cells = self._summary.keys
        if law[0] != 2 or self._asked.method or not isinstance(cells, Cells) or not cells.digits.any():
            return None
        squares = cells.sum_of_squares(self._asked.confidence)
        if squares.upper / squares.value - 1 > error:
            return None
        return LogMoment(math.log(squares.value), squares.map(math.log))

    def distinct(self) -> Estimate:
        return self._sampled.distinct(self._asked.confidence)

    def log_norm(self, law: Law, live_keys: int | None) -> Estimate:
        if self._asked.log_method == "sample":
            return self._sampled.log_norm(self._asked.confidence)
        found = self.log_moment(law)
        keys = Estimate.exact(live_keys) if live_keys else self.distinct()
        if found is None or not keys.lower:
            return ZERO
        return propagate(lambda log_f, count: derived.log_norm(law[0], math.exp(log_f), count), found.log, keys)

    def mean_log(self) -> Estimate:
        return self._sampled.mean_log(self._asked.confidence)

    def can_fit(self, alpha: float) -> bool:
        """Whether the totals are uneven enough to show through the errors of F(α), or at 0 of the mean log.

        The sample decides. If the estimate itself did, only the unlucky ones would be let through.
        """
        found = self.log_moment((alpha, 1)) if alpha else None
        moment, count = found.log if found else self.mean_log(), self.distinct().map(math.log)
        width = math.hypot(moment.upper - moment.lower, (1 - alpha) * (count.upper - count.lower))
        return self._sampled.unevenness(alpha) >= width

    def shannon(self) -> Estimate:
        found = self.log_moment(ENTROPY_LAW, optimal=True)
        return renyi(ENTROPY_LAW[0], found, self._summary.total / UNIT) if found else ZERO


def renyi(alpha: float, found: LogMoment, total: float) -> Estimate:
    return found.log.map(lambda log_f: max(derived.renyi_entropy(alpha, math.exp(log_f), total), 0.0))


def reading(asked: Questions, summary: Summary) -> Exact | Estimated:
    table = summary.table
    if table is None:
        return Estimated(asked, summary)
    return ExactOfFew(table) if len(table) < _SUMMED_IN_ORDER else Exact(table)
