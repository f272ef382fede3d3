"""Answers a monitor's questions from a summary, or from the difference of two."""

import math
from collections.abc import Callable, Iterable, Iterator
from functools import partial
from typing import Literal, NamedTuple

from cc_core import derived, fit
from cc_core.errors import NegativeTotalsError
from cc_core.estimate import Estimate, propagate
from cc_core.sketching.amounts import UNIT, from_units
from cc_core.summaries.key_sample import TooFewKeysError
from cc_core.summaries.questions import FIT_ALPHA, Fit, Questions, rate_alpha, symmetric
from cc_core.summaries.readings import ZERO, reading, renyi
from cc_core.summaries.summary import Summary

Status = Literal["ok", "negative_totals", "too_few_keys", "no_fit", "overflow"]
_Question = tuple[str, dict[str, float], Callable[[], Estimate]]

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


class Answer(NamedTuple):
    """One statistic. It has an estimate exactly when its status is "ok"."""

    name: str
    labels: dict[str, float]
    estimate: Estimate | None
    status: Status


def answer(questions: Questions, summary: Summary, at: int | None = None) -> list[Answer]:
    """Compounded totals are valued `at` a time, or else at the latest record's."""
    return list(_answers(_Totals(questions, summary).questions(at)))


def compare(questions: Questions, first: Summary, second: Summary) -> list[Answer]:
    difference = reading(questions, first - second)
    asked: list[_Question] = [
        ("distance", {"alpha": alpha}, partial(difference.moment, symmetric(alpha))) for alpha in questions.distances
    ]
    asked.append(("log_distance", {}, partial(difference.log_norm, symmetric(questions.log_alpha), None)))
    asked.append(("differing_keys", {}, difference.distinct))
    return list(_answers(asked))


def _answers(questions: Iterable[_Question]) -> Iterator[Answer]:
    for name, labels, compute in questions:
        try:
            yield Answer(name, labels, compute(), "ok")
        except tuple(_WITHHELD) as error:
            yield Answer(name, labels, None, _WITHHELD[type(error)])


class _Totals:
    """A summary of totals. Unless they are signed, any evidence of a negative one withholds all it would spoil."""

    def __init__(self, asked: Questions, summary: Summary) -> None:
        self.asked, self.summary, self._reading = asked, summary, reading(asked, summary)
        self._total = summary.total / UNIT
        self._negative = not asked.signed and self._reading.has_negative()

    def questions(self, at: int | None) -> Iterator[_Question]:
        asked = self.asked
        yield "total", {}, lambda: Estimate.exact(from_units(self.summary.total))
        for alpha in asked.alphas:
            yield "moment", {"alpha": alpha}, partial(self._moment, alpha)
        for rate in asked.rates:
            yield "rate_total", {"rate": rate}, partial(self._moment, rate_alpha(rate))
        for compounded in self.summary.compounded:
            yield "compounded_total", {"rate": compounded.rate}, partial(self._exact, compounded.value, at)
        yield "distinct", {}, self._reading.distinct
        yield "log_norm", {}, self._log_norm
        if "shannon" in asked.entropies:
            yield "entropy", {}, partial(self._entropy, 1, "shannon")
        for kind in ("renyi", "tsallis"):
            for alpha in asked.alphas:
                if kind in asked.entropies and alpha != 1:
                    yield f"{kind}_entropy", {"alpha": alpha}, partial(self._entropy, alpha, kind)
        for family in asked.fits:
            for index, parameter in enumerate(_FIT_PARAMETERS[family]):
                yield f"{family}_{parameter}", {}, partial(self._fit, family, index)

    @staticmethod
    def _exact(compute: Callable[[int | None], float], at: int | None) -> Estimate:
        return Estimate.exact(compute(at))

    def _require_no_negatives(self) -> None:
        if self._negative:
            raise NegativeTotalsError

    def _moment(self, alpha: float) -> Estimate:
        if alpha < 2:  # squares do not mind signs
            self._require_no_negatives()
        if self.asked.law(alpha) == (1, 1):
            return Estimate.exact(from_units(self.summary.total))
        return self._reading.moment(self.asked.law(alpha))

    def _log_norm(self) -> Estimate:
        self._require_no_negatives()
        return self._reading.log_norm(self.asked.law(self.asked.log_alpha), self.asked.live_keys)

    def _entropy(self, alpha: float, kind: str) -> Estimate:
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

    def _fit(self, family: Fit, index: int) -> Estimate:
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
