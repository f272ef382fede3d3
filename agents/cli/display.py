"""Reports as terminal tables. Users' text is only ever put in as `Text`, which has no markup."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime

from rich import box
from rich.console import Console, Group, RenderableType
from rich.live import Live
from rich.table import Column, Table
from rich.text import Text

from agents.engine.judging.words import rounded
from agents.engine.naming import bare_if_plain, quoted, shown
from cc_core import Estimate
from schemas.config.monitor import Monitor
from schemas.config.rules import AUTO_RULE, GROUPS_RULE
from schemas.errors import printable
from schemas.group_rows import GroupRow, WorstWindows
from schemas.messages import Alert, Cause, Comparison, KeyTotal, Report, Statistic
from schemas.scalars.durations import format_duration
from schemas.scalars.numbers import format_number

_GROUPS_SHOWN = 20
_VALUES_SHOWN = 5  # of each field


def table(*headers: str) -> Table:
    """The first column is for names, the rest for numbers. Nothing is ever cut short."""
    columns = [Column(text, justify="right" if at else "left", overflow="fold") for at, text in enumerate(headers)]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def moment_in_time(moment: datetime) -> str:
    return moment.replace(tzinfo=None).isoformat(" ", "milliseconds" if moment.microsecond else "seconds")


def headline(report: Report) -> Text:
    parts = [f"{report.updates:,} updates"]
    if report.as_of or report.status != "ok":
        parts += [f"{report.partitions.covered} of {report.partitions.total} partitions", f"lag {report.lag:,}"]
    parts += [f"{sum(report.rejected.values()):,} rejected"] * bool(report.rejected)
    parts += [f"{report.filtered:,} left out by where"] * bool(report.filtered)
    parts += [f"{report.late:,} late"] * bool(report.late)
    span = f"window to {moment_in_time(report.window.end)} UTC" if report.window else "all time"
    span += f" since {moment_in_time(report.since)} UTC" if report.since else ""
    status = printable(report.status), "green" if report.status == "ok" else "bold red"
    name = printable(report.monitor) + ("" if report.group is None else f", group {quoted(report.group)}")
    return Text.assemble((name, "bold"), f", {span}: ", status, ", " + ", ".join(parts))


def window_line(report: Report) -> str:
    assert report.window
    values = [f"{s.label}={s.status if s.value is None else format_number(s.value)}" for s in report.statistics]
    values += [f"heaviest={quoted(each.key)}:{format_number(each.value)}" for each in report.top_keys[:1]]
    text = " ".join(values) if report.updates else "empty"
    text = text if report.status == "ok" else report.status
    return printable(f"{moment_in_time(report.window.start)} updates={report.updates:,} {text}")


def alert_line(alert: Alert) -> Text:
    says_since_when = alert.state == "firing" and alert.rule in (AUTO_RULE, GROUPS_RULE)
    when = f"{moment_in_time(alert.window.start)} " if alert.window and not says_since_when else ""
    state = alert.state.upper(), "bold red" if alert.state == "firing" else "bold green"
    state = (f"{alert.state}, covered by another alert:", "dim") if alert.covered else state
    return Text.assemble(when, state, " ", printable(alert.message))


def alert_with_causes(alert: Alert) -> list[RenderableType]:
    """Its sentence has the first."""
    return [alert_line(alert), *causes_table(alert.causes if len(alert.causes) > 1 else [])]


def sparkline(values: Sequence[float | None]) -> str:
    known = [value for value in values if value is not None]
    low, span = min(known, default=0), max(known, default=0) - min(known, default=0)
    return "".join(" " if v is None else "▁▂▃▄▅▆▇█"[round((v - low) / (span or 1) * 7)] for v in values)


def trend_table(reports: Sequence[Report]) -> Group:
    """The last report, with each statistic's course over the ones before."""
    rows = table("statistic", "estimate", "interval", "recent")
    earlier = [{each.label: each.value for each in report.statistics} for report in reports[-20:]]
    for statistic in reports[-1].statistics:
        cells = statistic.label, *_cells(statistic), sparkline([each.get(statistic.label) for each in earlier])
        rows.add_row(*(Text(printable(cell)) for cell in cells))
    return Group(headline(reports[-1]), rows, *_keys(reports[-1]), *_notes(reports[-1]))


def _cells(statistic: Statistic) -> list[str]:
    if not (found := statistic.estimate):
        return ["withheld", statistic.status]
    return _with_interval(found)


def _with_interval(found: Estimate | KeyTotal) -> list[str]:
    exact = found.lower == found.upper
    return [
        format_number(found.value),
        "exact" if exact else f"{format_number(found.lower)} to {format_number(found.upper)}",
    ]


def keys_table(keys: Sequence[KeyTotal], heading: str, note: str | None = None) -> list[RenderableType]:
    rows = table("key", heading, "interval")
    for each in keys:
        rows.add_row(*map(Text, (shown(each.key), *_with_interval(each))))
    parts: list[RenderableType] = [Text(), rows] if keys else []
    return [*parts, Text(printable(note))] if note else parts


def causes_table(causes: Sequence[Cause], now: str = "now", usual: str = "usually") -> list[RenderableType]:
    rows = table("cause", "measure", usual, now, "change")
    for each in causes:
        before = "not known" if each.usual is None else format_number(each.usual)
        cells = (
            f"{each.field} {bare_if_plain(each.value)}",
            each.measure,
            before,
            format_number(each.amount),
            _change(each),
        )
        rows.add_row(*(Text(printable(cell)) for cell in cells))
    return [rows, Text()] if causes else []


def _change(cause: Cause) -> str:
    if cause.usual is None:
        return ""
    if not (cause.usual and cause.amount):
        return "new" if cause.amount else "gone"
    ratio = cause.amount / cause.usual
    return f"×{rounded(ratio)}" if ratio >= 2 else f"{ratio - 1:+.0%}"


def comparison_tables(comparison: Comparison, monitor: Monitor) -> Group:
    first, second = comparison.updates
    per = f", per {format_duration(monitor.window)}" if monitor.window else ""
    causes = causes_table(comparison.causes, f"second{per}", f"first{per}")
    if monitor.fields and monitor.top_keys and not causes:
        causes = [Text("No value stands out: they have all moved together, or not at all.")]
    return Group(
        Text(f"{first:,} updates against {second:,}"),
        *causes,
        statistics_table(comparison.statistics, monitor.confidence),
        *keys_table(comparison.top_changes, "second − first", comparison.keys_note),
    )


def fields_table(report: Report) -> list[RenderableType]:
    """The values that are followed, or else the heaviest."""
    rows = table("field", "value", "amount", "usually")
    for name, field in report.fields.items():
        cells = [(each.value, each.amount, each.usual) for each in field.values]
        cells = cells or [(shown(each.key), each.value, None) for each in field.top_keys]
        distinct = next((each.value for each in field.statistics if each.name == "distinct"), None)
        rows.add_row(Text(printable(name), "bold"), field.status if distinct is None else f"{distinct:,.0f} values")
        for value, amount, usual in cells[:_VALUES_SHOWN]:
            rows.add_row("", Text(shown(value)), format_number(amount), "" if usual is None else rounded(usual))
    return [Text(), rows] if report.fields else []


def _keys(report: Report) -> list[RenderableType]:
    return (
        keys_table(report.top_keys, "total", report.keys_note)
        + keys_table(report.top_changes[:3], "change")
        + fields_table(report)
    )


def _notes(report: Report) -> list[Text]:
    return [Text(printable(problem.message), style="yellow") for problem in report.problems]


def statistics_table(
    statistics: Iterable[Statistic], confidence: float | None, exact: Mapping[str, float] | None = None
) -> Table:
    """With `exact` answers by label, each estimate is shown beside its own."""
    interval = f"{confidence * 100:g}% interval" if confidence else "interval"
    rows = table("statistic", "estimate", interval, *(["exact", "error"] if exact else []))
    for statistic in statistics:
        cells = _cells(statistic)
        if exact and statistic.value is not None and (truth := exact.get(statistic.label)):
            cells += [format_number(truth), f"{statistic.value / truth - 1:+.1%}"]
        rows.add_row(*(Text(printable(cell)) for cell in (statistic.label, *cells)))
    return rows


def report_table(report: Report, confidence: float | None, exact: Mapping[str, float] | None = None) -> Group:
    statistics = statistics_table(report.statistics, confidence, exact)
    return Group(headline(report), statistics, *_keys(report), *_notes(report))


def groups_table(rows: Sequence[GroupRow], window: str) -> list[RenderableType]:
    """`window` says which window each row tells of."""
    if not rows:
        return []
    windowed = any(row.window for row in rows)
    found = table("group", "updates", *["unusual", window, "usual range"] * windowed, "heaviest key")
    for row in rows[:_GROUPS_SHOWN]:
        cells = [_count(row.updates)]
        if windowed:
            expected = " to ".join(f"{each:,.0f}" for each in row.expected or ())
            cells += ["" if row.unusual is None else f"{row.unusual:.1f}", _count(row.window_updates), expected]
        name = Text(shown(row.group), "bold red" if row.firing else "")
        found.add_row(name, *map(Text, cells), Text(shown(row.top_key.key) if row.top_key else ""))
    more = [Text(f"and {len(rows) - _GROUPS_SHOWN:,} more groups")] * (len(rows) > _GROUPS_SHOWN)
    return [found, *more, Text()]


def _count(updates: int | None) -> str:
    return "not whole" if updates is None else f"{updates:,}"


def refresh(live: Live, view: Group) -> None:
    """Redraw in place on a terminal. In a pipe or a file, print below what came before."""
    if live.console.is_terminal:
        live.update(view, refresh=True)
    else:
        live.console.print(view, "")


def printer(monitor: Monitor, group: str | None) -> Callable[[Report | Alert], None]:
    """For a backtest: a line for each window and alert, and tables for the groups and for all time."""
    console, worst = Console(), WorstWindows(monitor.max_groups)

    def show(message: Report | Alert) -> None:
        if isinstance(message, Alert):
            if group in (None, message.group, *message.groups):
                console.print(*alert_with_causes(message), soft_wrap=True)
        elif message.group != group:
            if group is None:
                worst.add(message)
        elif message.window:
            print(window_line(message))
        else:
            console.print(
                Group(*groups_table(worst.rows(), "in that window"), report_table(message, monitor.confidence))
            )

    return show
