"""Turns a summary into a report, and a bad record into a rejection. Files and topics share this code."""

from collections.abc import Iterable, Sequence
from typing import Any

from agents.pipeline import naming
from cc_core.summaries.statistics import Answer, answer
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.inputs.records import Content
from schemas.messages import Problem, Rejection, Report, ReportStatus, Statistic
from schemas.rejections import RejectedError
from schemas.scalars.numbers import format_number
from schemas.scalars.times import MAX_AHEAD
from schemas.state import Partition

_KEPT_BYTES = 2**15  # of a rejected key and value: the origin leads to the rest
_SIGNED = "Set signed = true (--signed) to estimate from absolute totals."
_ADVICE = {
    "negative_totals": f"Some key's total is below 0. {_SIGNED}",
    "future_time": "A record is stamped in the future, so compounded totals cannot be valued. Set time, or reset.",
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


def advice(found: Sequence[Statistic], summary: Summary) -> list[Problem]:
    causes = {each.status for each in found}
    texts = {cause: text for cause, text in _ADVICE.items() if cause in causes}
    negative = summary.keys.most_negative() if "negative_totals" in causes and summary.keys is not None else None
    if negative and negative.name is not None:
        culprit = f"The total of key {naming.quoted(negative.name)} is {format_number(negative.total.value)}."
        texts["negative_totals"] = f"{culprit} {_SIGNED}"
    return [Problem(cause, text) for cause, text in texts.items()]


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
        rest["top_keys"], rest["keys_note"] = naming.heaviest(questions, summary.keys)
        rest["exact"] = summary.table is not None
    else:
        found = statistics(answer(questions, questions.layout.empty()), status)
    return Report(
        monitor=name,
        updates=summary.updates,
        status=status,
        statistics=found,
        problems=[*problems, *advice(found, summary)],
        **rest,
    )


def rejection(monitor: str, source: Partition, offset: int, record: Content, error: RejectedError) -> Rejection:
    key, value = record.key, record.value
    return Rejection(
        monitor=monitor,
        topic=source.topic,
        partition=source.number,
        offset=offset,
        timestamp=record.timestamp,
        reason=error.reason,
        detail=error.detail.encode(errors="backslashreplace").decode(),
        key=key and key[:_KEPT_BYTES],
        value=value and value[:_KEPT_BYTES],
        truncated=max(len(key or b""), len(value or b"")) > _KEPT_BYTES,
    )
