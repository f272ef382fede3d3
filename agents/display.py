"""Reports as terminal tables. Users' text is only ever put in as `Text`, which has no markup."""

from collections.abc import Iterable, Mapping

from rich import box
from rich.console import Group
from rich.table import Column, Table
from rich.text import Text

from schemas.errors import printable
from schemas.messages import Report, Statistic


def number(value: float) -> str:
    if isinstance(value, int):
        return f"{value:,}"
    return f"{value:,.0f}" if 1e4 <= abs(value) < 1e7 else f"{value:,.5g}".replace("e+0", "e").replace("e+", "e")


def table(*headers: str) -> Table:
    """The first column is for names, the rest for numbers. Nothing is ever cut short."""
    columns = [Column(text, justify="right" if at else "left", overflow="fold") for at, text in enumerate(headers)]
    return Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)


def headline(report: Report) -> Text:
    parts = [f"{report.updates:,} updates"]
    if report.as_of or report.status != "ok":
        parts += [
            f"{report.partitions.covered} of {report.partitions.total} partitions",
            f"lag {report.lag:,}",
        ]
    if report.rejected:
        parts.append(f"{sum(report.rejected.values()):,} rejected")
    status = printable(report.status), "green" if report.status == "ok" else "bold red"
    return Text.assemble((printable(report.monitor), "bold"), ", all time: ", status, ", " + ", ".join(parts))


def statistics_table(
    statistics: Iterable[Statistic], confidence: float | None, exact: Mapping[str, float] | None = None
) -> Table:
    """With `exact` answers by label, each estimate is shown beside its own."""
    interval = f"{confidence * 100:g}% interval" if confidence else "interval"
    rows = table("statistic", "estimate", interval, *(["exact", "error"] if exact else []))
    for statistic in statistics:
        value, lower, upper = statistic.value, statistic.lower, statistic.upper
        if value is None or lower is None or upper is None:
            cells = ["withheld", statistic.status]
        else:
            cells = [number(value), "exact" if lower == upper else f"{number(lower)} to {number(upper)}"]
            if exact and (truth := exact.get(statistic.label)):
                cells += [number(truth), f"{value / truth - 1:+.1%}"]
        rows.add_row(*(Text(printable(cell)) for cell in (statistic.label, *cells)))
    return rows


def report_table(report: Report, confidence: float | None, exact: Mapping[str, float] | None = None) -> Group:
    notes = (Text(printable(problem.message), style="yellow") for problem in report.problems)
    return Group(headline(report), statistics_table(report.statistics, confidence, exact), *notes)
