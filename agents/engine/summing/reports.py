"""The figures of a report, from a summary."""

from collections.abc import Iterable, Mapping, Sequence
from functools import lru_cache
from typing import Any, NamedTuple

from msgspec.structs import replace

from agents.engine import naming
from cc_core.keys.few import FewKeys
from cc_core.summaries.questions import Questions
from cc_core.summaries.statistics import Answer, answer, compare
from cc_core.summaries.summary import Summary
from schemas.messages import FieldReport, Measure, Problem, Report, Statistic
from schemas.scalars.numbers import format_number
from schemas.scalars.times import MAX_AHEAD

Figures = dict[str, Any]  # fields of a report

_REMEMBERED_KEYS = 2
_SIGNED = "Set signed = true (--signed) to estimate from absolute totals."
_FUTURE = "A record is stamped in the future, so compounded totals cannot be valued. Set time, or reset."


class SeriesReport(NamedTuple):
    """One series' report, with what its rules need beside."""

    report: Report
    summary: Summary
    previous: Summary | None = None  # the window before, if that is whole
    learn: bool = False  # it overlaps no other that is learnt from
    is_beginning: bool = False  # the series began in this window
    fields: Mapping[str, Mapping[Measure, Summary]] = {}  # those that are whole, without the keys that rules ignore
    lost: Mapping[str, int] = {}  # the events that came in this window and were rejected or late, by reason
    is_muted: bool = False  # so nothing is learnt from it


def statistics(answers: Iterable[Answer], withheld: str | None = None) -> list[Statistic]:
    """If they are `withheld`, all carry that status in place of a value."""
    found = []
    for name, labels, estimate, status in answers:
        if estimate and not withheld:
            value, lower, upper = estimate.value, estimate.lower, estimate.upper
            found.append(Statistic(name=name, value=value, lower=lower, upper=upper, status=status, **labels))
        else:
            found.append(Statistic(name=name, value=None, lower=None, upper=None, status=withheld or status, **labels))
    return found


def _advice(found: Sequence[Statistic], summary: Summary) -> list[Problem]:
    causes = {each.status for each in found}
    problems = []
    if "negative_totals" in causes:
        said = "Some key's total is below 0."
        negative = None if summary.keys is None else summary.keys.most_negative()
        if negative and negative.name is not None:
            said = f"The total of key {naming.quoted(negative.name)} is {format_number(negative.total.value)}."
        problems.append(Problem("negative_totals", f"{said} {_SIGNED}"))
    if "future_time" in causes:
        problems.append(Problem("future_time", _FUTURE))
    return problems


def _with_keys(questions: Questions, summary: Summary, found: list[Statistic]) -> Figures:
    top_keys, note = naming.heaviest(questions, summary.keys)
    return {
        "statistics": found,
        "problems": _advice(found, summary),
        "exact": summary.table is not None,
        "top_keys": top_keys,
        "keys_note": note,
    }


def of_all_time(questions: Questions, summary: Summary, status: str, now: int) -> Figures:
    if status != "ok":
        return {"statistics": statistics(answer(questions, questions.layout.empty()), status), "problems": []}
    future = any(compounded.latest > now + MAX_AHEAD for compounded in summary.compounded)
    found = []
    for each in answer(questions, summary):
        found += statistics([each], "future_time" if future and each.name == "compounded_total" else None)
    return _with_keys(questions, summary, found)


def of_window(questions: Questions, window: Summary, previous: Summary | None, whole: bool, end: int) -> Figures:
    if not whole:
        found = statistics(answer(questions, questions.layout.empty()), "partial")
        return {"statistics": found + _distances(questions, window, None)}
    if isinstance(window.keys, FewKeys) and len(window.keys) <= _REMEMBERED_KEYS and not window.compounded:
        found = _of_totals(questions, tuple([units for _, units, _ in window.keys.ranked]))
    else:
        found = statistics(answer(questions, window, end))
    figures = _with_keys(questions, window, found + _distances(questions, window, previous))
    if previous is not None and previous.updates:
        figures["top_changes"] = naming.changes(questions, previous.keys, window.keys)[0]
    elif previous is not None:
        figures["top_changes"] = figures["top_keys"]
    return figures


def withheld(report: Report) -> Report:
    """Return a window's report as partial, without its values."""

    def blank(found: list[Statistic]) -> list[Statistic]:
        return [replace(each, value=None, lower=None, upper=None, status="partial") for each in found]

    fields = {
        name: FieldReport(status="partial", statistics=blank(own.statistics)) for name, own in report.fields.items()
    }
    of_keys: Figures = {"exact": False, "top_keys": [], "top_changes": [], "keys_note": None}
    return replace(report, status="partial", statistics=blank(report.statistics), fields=fields, watched=[], **of_keys)


def of_field(questions: Questions, window: Summary | None) -> FieldReport:
    """None stands for one that is not whole."""
    if window is None:
        return FieldReport(
            status="partial", statistics=statistics(answer(questions, questions.layout.empty()), "partial")
        )
    top_keys, note = naming.heaviest(questions, window.keys)
    found = statistics(answer(questions, window))
    return FieldReport(status="ok", statistics=found, exact=window.table is not None, top_keys=top_keys, keys_note=note)


@lru_cache(2**12)
def _of_totals(questions: Questions, totals: tuple[int, ...]) -> list[Statistic]:
    """Most windows of a small group have no key or one, and the same few totals come again and again."""
    keys = FewKeys([(at, units, None) for at, units in enumerate(totals)])
    return statistics(answer(questions, Summary(questions.layout, len(totals), keys.total, (), keys)))


def _distances(questions: Questions, window: Summary, previous: Summary | None) -> list[Statistic]:
    if not questions.distances:
        return []
    if previous is None:
        empty = questions.layout.empty()
        return statistics(compare(questions, empty, empty), "no_previous_window")
    return statistics(compare(questions, window, previous))
