"""Turns a summary into a report. Files and topics share this code."""

from typing import Any

from cc_core.summary import Summary
from schemas.messages import Report, ReportStatus, Statistic
from schemas.monitor import Monitor


def statistics(monitor: Monitor, summary: Summary, status: ReportStatus = "ok") -> list[Statistic]:
    """The monitor's statistics. Unless the report's status is "ok", they all carry it in place of a value."""
    questions = monitor.questions
    found = []
    for answer in questions.answer(summary if status == "ok" else questions.layout.empty()):
        estimate = answer.estimate if status == "ok" else None
        value, lower, upper = (estimate.value, estimate.lower, estimate.upper) if estimate else (None, None, None)
        own_status = answer.status if status == "ok" else status
        found.append(
            Statistic(name=answer.name, value=value, lower=lower, upper=upper, status=own_status, **answer.labels)
        )
    return found


def report(name: str, monitor: Monitor, summary: Summary, status: ReportStatus = "ok", **rest: Any) -> Report:
    return Report(
        monitor=name,
        updates=summary.updates,
        status=status,
        statistics=statistics(monitor, summary, status),
        **rest,
    )
