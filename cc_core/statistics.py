"""The statistics that a monitor asks for: which sketches they need, and their answers from a summary."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, partial
from typing import Literal

from cc_core.amounts import from_units
from cc_core.errors import NegativeTotalsError
from cc_core.estimate import Estimate
from cc_core.estimators import LogMoment, Method
from cc_core.key_sample import TooFewKeysError
from cc_core.summary import Layout, Projection, Summary

Status = Literal["ok", "negative_totals", "too_few_keys"]


@dataclass(frozen=True)
class Answer:
    """One statistic. It has an estimate exactly when its status is "ok"."""

    name: str
    labels: dict[str, float]
    estimate: Estimate | None
    status: Status


def rate_alpha(rate: float) -> float:
    """1 + rate, rounded so that a rate of −0.05 shares the sketch for α = 0.95."""
    return round(1 + rate, 12)


@dataclass(frozen=True)
class Questions:
    """What to estimate, and how well."""

    alphas: tuple[float, ...]
    rates: tuple[float, ...] = ()
    k: int = 256
    seed: int = 0
    signed: bool = False
    method: Method = "optimal"
    confidence: float = 0.95

    @cached_property
    def layout(self) -> Layout:
        beta = 0 if self.signed else 1
        laws = {(alpha, beta) for alpha in [*self.alphas, *map(rate_alpha, self.rates)]}
        return Layout(self.seed, tuple(Projection(alpha, beta, self.k) for alpha, beta in sorted(laws)))

    def answer(self, summary: Summary) -> list[Answer]:
        answers = []
        for name, labels, compute in self._list(_Evidence(self, summary)):
            try:
                answers.append(Answer(name, labels, compute(), "ok"))
            except NegativeTotalsError:
                answers.append(Answer(name, labels, None, "negative_totals"))
            except TooFewKeysError:
                answers.append(Answer(name, labels, None, "too_few_keys"))
        return answers

    def _list(self, seen: "_Evidence") -> Iterator[tuple[str, dict[str, float], Callable[[], Estimate]]]:
        yield "total", {}, seen.total
        for alpha in self.alphas:
            yield "moment", {"alpha": alpha}, partial(seen.moment, alpha)
        for rate in self.rates:
            yield "rate_total", {"rate": rate}, partial(seen.moment, rate_alpha(rate))
        yield "distinct", {}, seen.distinct
        yield "log_norm", {}, seen.log_norm


class _Evidence:
    """One summary, read once for all the statistics."""

    def __init__(self, questions: Questions, summary: Summary) -> None:
        self._asked = questions
        self._summary = summary
        self._census = summary.sample.census()
        self._log_moments: dict[float, LogMoment | None] = {}
        self._negative = not questions.signed and self._census.has_negative
        for sketch in summary.sketches:
            try:
                self._log_moments[sketch.alpha] = sketch._log_moment(questions.method, questions.confidence)
            except NegativeTotalsError:
                self._negative = True

    def _require_no_negatives(self) -> None:
        if self._negative:
            raise NegativeTotalsError

    def total(self) -> Estimate:
        return Estimate.exact(from_units(self._summary.total))

    def moment(self, alpha: float) -> Estimate:
        if alpha < 2:  # squares do not mind signs
            self._require_no_negatives()
        if alpha == 1 and not self._asked.signed:
            return self.total()
        found = self._log_moments[alpha]
        return found.moment() if found else Estimate.exact(0)

    def distinct(self) -> Estimate:
        return self._census.distinct(self._asked.confidence)

    def log_norm(self) -> Estimate:
        self._require_no_negatives()
        return self._census.log_norm(self._asked.confidence)
