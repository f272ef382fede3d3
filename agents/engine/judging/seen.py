"""One report of a series, as its rules see it."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

from agents.engine.judging.causes import Suspect
from agents.engine.judging.signals import Estimates
from agents.engine.summing.reports import SeriesReport
from cc_core.summaries.questions import Questions
from cc_core.summaries.statistics import answer, compare
from cc_core.summaries.summary import Summary
from schemas.messages import to_milliseconds


class Peers(NamedTuple):
    """The series that one is judged among."""

    series: int  # that share one allowance of false pages
    least_learnt: int  # windows, before its automatic rule may fire
    suspects: Callable[[], Iterable[Suspect]]  # the values and the groups that may explain a change in it


class Seen(NamedTuple):
    reading: SeriesReport
    summary: Summary  # without the keys that rules ignore
    estimates: Estimates  # of that
    peers: Peers


def estimates_of(questions: Questions, reading: SeriesReport, summary: Summary) -> Estimates:
    """Return those of a summary that lacks the keys which rules ignore."""
    report = reading.report
    if not questions.keeping.ignored:
        return {(each.name, each.alpha or each.rate or None): each.estimate for each in report.statistics}
    answers = answer(questions, summary, to_milliseconds(report.window.end) if report.window else None)
    if questions.distances and reading.previous:
        answers += compare(questions, summary, reading.previous.without(questions.keeping.ignored))
    return {(each.name, next(iter(each.labels.values()), None) or None): each.estimate for each in answers}
