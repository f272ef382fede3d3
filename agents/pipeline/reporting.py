"""Turns a summary into a report. Files and topics share this code."""

from collections.abc import Iterable, Sequence
from typing import Any

from cc_core.summaries.statistics import Answer, answer
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.inputs.debezium import WHOLE_ROWS
from schemas.messages import Problem, Report, ReportStatus, Statistic
from schemas.scalars.times import MAX_AHEAD

_ADVICE = {
    "negative_totals": "Some key's total is below 0. Set signed = true (--signed) to estimate from absolute totals.",
    "future_time": "A record is stamped in the future, so compounded totals cannot be valued. Set time, or reset.",
}
# Rejected deletions leave totals too high for good.
_LOST_DELETIONS = {
    "no_before": f"Totals still hold rows whose events lacked `before`. {WHOLE_ROWS}. Then snapshot anew, and reset.",
    "truncated_table": "Totals still hold the rows of a truncated table. Reset, with start set to after that.",
}


def statistics(answers: Iterable[Answer], withheld: str | None = None) -> list[Statistic]:
    """If they are `withheld`, all carry that status in place of a value."""
    found = []
    for each in answers:
        estimate = None if withheld else each.estimate
        value, lower, upper = (estimate.value, estimate.lower, estimate.upper) if estimate else (None, None, None)
        status = withheld or each.status
        found.append(Statistic(name=each.name, value=value, lower=lower, upper=upper, status=status, **each.labels))
    return found


def advice(found: Sequence[Statistic]) -> list[Problem]:
    return [Problem(cause, text) for cause, text in _ADVICE.items() if any(each.status == cause for each in found)]


def report(
    name: str,
    monitor: Monitor,
    summary: Summary,
    now: int,
    status: ReportStatus = "ok",
    problems: Sequence[Problem] = (),
    **rest: Any,
) -> Report:
    questions = monitor.questions
    if status == "ok":
        future = any(compounded.latest > now + MAX_AHEAD for compounded in summary.compounded)
        found = [
            statistics([each], "future_time" if future and each.name == "compounded_total" else None)[0]
            for each in answer(questions, summary)
        ]
    else:
        found = statistics(answer(questions, questions.layout.empty()), status)
    lost = [Problem(cause, text) for cause, text in _LOST_DELETIONS.items() if cause in rest.get("rejected", {})]
    return Report(
        monitor=name,
        updates=summary.updates,
        status=status,
        statistics=found,
        problems=[*problems, *lost, *advice(found)],
        **rest,
    )
