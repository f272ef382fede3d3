"""Answers a monitor's questions from a summary, or from the difference of two."""

import math
from collections.abc import Callable, Iterable
from functools import lru_cache
from itertools import product
from typing import Literal, NamedTuple

from cc_core import derived, fit
from cc_core.errors import NegativeTotalsError
from cc_core.estimate import Estimate, propagate
from cc_core.sketching.amounts import UNIT, from_units
from cc_core.sketching.variates import Law
from cc_core.summaries.key_sample import TooFewKeysError
from cc_core.summaries.questions import FIT_ALPHA, Fit, Questions, rate_alpha, symmetric
from cc_core.summaries.readings import ZERO, reading, renyi
from cc_core.summaries.summary import Summary

Status = Literal["ok", "negative_totals", "too_few_keys", "no_fit", "overflow"]

_WITHHELD: dict[type[Exception], Status] = {
    NegativeTotalsError: "negative_totals",
    TooFewKeysError: "too_few_keys",
    fit.NoFitError: "no_fit",
    OverflowError: "overflow",
}
_FIT_PARAMETERS: dict[Fit, tuple[str, ...]] = {
    "gamma": ("shape", "scale"),
    "pareto": ("shape",),
    "gamma_moment": ("shape", "scale"),
    "generalised_gamma": ("shape", "scale", "eta"),
}


class _Question(NamedTuple):
    name: str
    labels: dict[str, float]
    method: Callable[..., Estimate]
    arguments: tuple[object, ...] = ()


class Answer(NamedTuple):
    """One statistic. It has an estimate exactly when its status is "ok"."""

    name: str
    labels: dict[str, float]
    estimate: Estimate | None
    status: Status


def answer(questions: Questions, summary: Summary, at: int | None = None) -> list[Answer]:
    """Compounded totals are valued `at` a time, or else at the latest record's."""
    return _answers(_Totals(questions, summary, at), _of_totals(questions))


def compare(questions: Questions, first: Summary, second: Summary) -> list[Answer]:
    difference = reading(questions, first - second)
    asked = [_Question("distance", {"alpha": a}, type(difference).moment, (symmetric(a),)) for a in questions.distances]
    asked.append(_Question("log_distance", {}, type(difference).log_norm, (symmetric(questions.log_alpha), None)))
    asked.append(_Question("differing_keys", {}, type(difference).distinct))
    return _answers(difference, asked)


def _answers(source: object, questions: Iterable[_Question]) -> list[Answer]:
    found = []
    for name, labels, method, arguments in questions:
        try:
            found.append(Answer(name, labels, method(source, *arguments), "ok"))
        except tuple(_WITHHELD) as error:
            found.append(Answer(name, labels, None, _WITHHELD[type(error)]))
    return found


@lru_cache(256)
def _of_totals(asked: Questions) -> list[_Question]:
    found = [_Question("total", {}, _Totals.total)]
    found += [_Question("moment", {"alpha": alpha}, _Totals.moment, (asked.law(alpha),)) for alpha in asked.alphas]
    found += [_Question("rate_total", {"rate": r}, _Totals.moment, (asked.law(rate_alpha(r)),)) for r in asked.rates]
    for at, (rate, _) in enumerate(asked.layout.compounding):
        found.append(_Question("compounded_total", {"rate": rate}, _Totals.compounded, (at,)))
    found += [_Question("distinct", {}, _Totals.distinct), _Question("log_norm", {}, _Totals.log_norm)]
    if "shannon" in asked.entropies:
        found.append(_Question("entropy", {}, _Totals.entropy, (1, "shannon")))
    for kind, alpha in product(("renyi", "tsallis"), asked.alphas):
        if kind in asked.entropies and alpha != 1:
            found.append(_Question(f"{kind}_entropy", {"alpha": alpha}, _Totals.entropy, (alpha, kind)))
    for family in asked.fits:
        for index, parameter in enumerate(_FIT_PARAMETERS[family]):
            found.append(_Question(f"{family}_{parameter}", {}, _Totals.fit, (family, index)))
    return found


class _Totals:
    """A summary of totals. Unless they are signed, any evidence of a negative one withholds all it would spoil."""

    def __init__(self, asked: Questions, summary: Summary, at: int | None) -> None:
        self._asked = asked
        self._summary = summary
        self._at = at
        self._reading = reading(asked, summary)
        self._total = summary.total / UNIT
        self._negative = not asked.signed and self._reading.has_negative()

    def _require_no_negatives(self) -> None:
        if self._negative:
            raise NegativeTotalsError

    def total(self) -> Estimate:
        return Estimate.exact(from_units(self._summary.total))

    def compounded(self, at: int) -> Estimate:
        return Estimate.exact(self._summary.compounded[at].value(self._at))

    def distinct(self) -> Estimate:
        return self._reading.distinct()

    def moment(self, law: Law) -> Estimate:
        if self._negative and law[0] < 2:  # squares do not mind signs
            raise NegativeTotalsError
        return self.total() if law == (1, 1) else self._reading.moment(law)

    def log_norm(self) -> Estimate:
        self._require_no_negatives()
        return self._reading.log_norm(self._asked.law(self._asked.log_alpha), self._asked.live_keys)

    def entropy(self, alpha: float, kind: str) -> Estimate:
        self._require_no_negatives()
        if self._reading.distinct().upper <= 1:
            return ZERO
        if kind == "shannon":
            return self._reading.shannon()
        found = self._reading.log_moment((alpha, 1))
        if found is None:
            return ZERO
        # Each is linear in what is put in, F or ln F, so each takes the estimate that is unbiased for that.
        if kind == "tsallis":
            return found.moment().map(lambda f: max(derived.tsallis_entropy(alpha, f, self._total), 0.0))
        return renyi(alpha, found, self._total)

    def fit(self, family: Fit, index: int) -> Estimate:
        """The interval is for the parameter that the exact totals would give."""
        self._require_no_negatives()
        total, keys = self._total, self._reading.distinct()
        if not keys.lower:
            raise fit.NoFitError
        if family == "pareto":
            return self._reading.mean_log().map(fit.pareto_by_likelihood)
        alphas = {"gamma": [0.0], "gamma_moment": [FIT_ALPHA]}.get(family) or [2.0, FIT_ALPHA][: 1 + (index == 2)]
        if not all(map(self._reading.can_fit, alphas)):
            raise fit.NoFitError
        count = keys.map(math.log)

        def log_moment(alpha: float) -> Estimate:
            found = self._reading.log_moment((alpha, 1))
            assert found
            return found.log

        def parameters(log_count: float, second: float, log_squares: float = 0) -> tuple[float, ...]:
            n = math.exp(log_count)
            if family == "gamma":
                return fit.gamma_by_likelihood(total / n, second)
            if family == "gamma_moment":
                return fit.gamma_by_moment(FIT_ALPHA, math.exp(second) / n, total / n)
            if index < 2:
                return fit.shape_and_scale(total / n, math.exp(log_squares) / n)
            return fit.generalised_gamma_by_moment(
                FIT_ALPHA, math.exp(second) / n, total / n, math.exp(log_squares) / n
            )

        inputs = [count, self._reading.mean_log() if family == "gamma" else log_moment(FIT_ALPHA)]
        inputs += [log_moment(2.0)] if family == "generalised_gamma" else []
        # The errors are added on a scale where the parameter is close to linear in its inputs.
        power = 1 if _FIT_PARAMETERS[family][index] == "scale" else -1
        linear = propagate(lambda *values: parameters(*values)[index] ** power, *inputs)
        if linear.lower <= 0:
            raise fit.NoFitError
        return linear.map(lambda value: value**power)
