"""The Prometheus metrics, computed from the worker's status at each scrape. A series has one exporter: its owner."""

from collections.abc import Iterator
from typing import get_args

from prometheus_client import Metric
from prometheus_client.registry import Collector

from agents import clock
from agents.runtime.status import GroupFigures, WorkerStatus
from schemas.config.rules import GROUPS_RULE
from schemas.errors import printable
from schemas.messages import Cause, FieldReport, Report, ReportStatus, to_milliseconds
from schemas.rejections import REASONS

METRICS = {
    "cc_estimate": "A statistic's estimate. Absent while it cannot be trusted.",
    "cc_estimate_lower": "The lower bound of the estimate's interval.",
    "cc_estimate_upper": "The upper bound of the estimate's interval.",
    "cc_estimate_withheld": "1 for a statistic that has no value now, with the reason as its status.",
    "cc_alert_firing": "1 while one of the monitor's rules fires, else 0.",
    "cc_alert_info": "1 for each rule that fires, with its alert's sentence as the message.",
    "cc_muted_until_timestamp_seconds": "The end of a mute that is in force. Its group is empty for the whole monitor.",
    "cc_watched": "A value of the latest window, as the automatic rule saw it.",
    "cc_expected_lower": "Below this, that value would breach.",
    "cc_expected_upper": "Above this, that value would breach.",
    "cc_alert_learnt_seconds": "The traffic that the automatic rule has learnt from.",
    "cc_window_end_timestamp_seconds": 'The end of the latest closed window, which span="window" estimates are of.',
    "cc_window_updates": "Updates in that window.",
    "cc_report_status": "1 for the status of the monitor's latest all-time report, 0 for the others.",
    "cc_report_timestamp_seconds": "When the monitor's latest all-time report was made.",
    "cc_report_as_of_timestamp_seconds": "The latest report holds every record written before this time.",
    "cc_problem": "1 for each cause that needs a person.",
    "cc_partitions": "Partitions that the monitor's topics have.",
    "cc_partitions_covered": "Partitions whose current shard is in the latest report.",
    "cc_updates_total": "Updates that the monitor has counted.",
    "cc_late_updates_total": "Updates that count for all time but came too late for their window.",
    "cc_filtered_records_total": "Records that the monitor's where left out, or for which its function gave no update.",
    "cc_rejected_records_total": "Records that the monitor could not read, by reason.",
    "cc_groups": "Groups that have an all-time report.",
    "cc_groups_left_out_updates": "Updates that have a group, and are in none of those reports.",
    "cc_group_estimate": "A statistic's estimate for one group. Absent while it cannot be trusted.",
    "cc_group_estimate_lower": "The lower bound of its interval. Absent if it is exact.",
    "cc_group_estimate_upper": "The upper bound of its interval. Absent if it is exact.",
    "cc_group_updates_total": "Updates of the group. Absent unless they are all counted.",
    "cc_group_window_updates": "Those of its latest window.",
    "cc_group_unusual": "How far that window strays from the usual. Over 1 is a breach.",
    "cc_group_watched": "Its updates, live keys and entropy, as the group's automatic rule saw them.",
    "cc_group_expected_lower": "Below this, that value would breach.",
    "cc_group_expected_upper": "Above this, that value would breach.",
    "cc_group_alert_info": "1 for each rule that fires in a group, with its alert's sentence as the message.",
    "cc_field_estimate": "A statistic of one field's values in the latest window. Absent while it cannot be trusted.",
    "cc_field_value": "The amount in that window of a value that is followed. A field has at most top_keys of these.",
    "cc_field_value_usual": "What that value would usually have.",
    "cc_alert_cause": "The amount of each cause of a rule that fires, as of its alert. Rank 1 is the most telling.",
    "cc_alert_cause_usual": "What that cause would usually have had.",
    "cc_shard_updates_total": "Updates in the last checkpoint of a shard that this worker owns.",
    "cc_shard_lag_records": "Committed offsets of the partition that lie beyond its shard's last checkpoint.",
    "cc_shard_size_bytes": "The size of the shard's latest snapshot.",
    "cc_callback_backlog": "Messages that wait for one of the app's callbacks.",
    "cc_callback_failures_total": "Calls of it on this worker that raised or timed out.",
    "cc_callback_dropped_total": "Messages that this worker gave up handing to it.",
    "cc_worker_monitor_info": "1 for each monitor in this worker's configuration.",
    "cc_worker_ready": "1 if /readyz would answer 200.",
}

Sample = tuple[str, dict[str, str], float]


def _distinct_labels(texts: set[str]) -> dict[str, str]:
    """With control characters escaped. If that gives another of the texts, a mark tells the two apart."""
    labels = {text: text for text in texts if text.isprintable()}
    taken = set(labels)
    for text in sorted(texts - taken):
        labels[text] = printable(text)
        while labels[text] in taken:
            labels[text] += "'"
        taken.add(labels[text])
    return labels


def _estimates(report: Report, span: str, withheld: str | None) -> Iterator[Sample]:
    for statistic in report.statistics:
        labels = {"monitor": report.monitor, "span": span, "statistic": statistic.name}
        labels |= {name: f"{value:.12g}" for name, value in statistic.parameters.items()}
        if (estimate := statistic.estimate) and not withheld:
            yield "cc_estimate", labels, estimate.value
            yield "cc_estimate_lower", labels, estimate.lower
            yield "cc_estimate_upper", labels, estimate.upper
        else:
            yield "cc_estimate_withheld", labels | {"status": withheld or statistic.status}, 1


def _window(report: Report, withheld: str | None) -> Iterator[Sample]:
    assert report.window
    yield from _estimates(report, "window", withheld)
    yield "cc_window_end_timestamp_seconds", {"monitor": report.monitor}, to_milliseconds(report.window.end) / 1000
    if not withheld and report.status == "ok":
        yield "cc_window_updates", {"monitor": report.monitor}, report.updates
        for each in report.watched:
            labels = {"monitor": report.monitor, "statistic": each.name}
            labels |= {"alpha": f"{each.alpha:.12g}"} if each.alpha else {}
            yield "cc_watched", labels, each.value
            yield "cc_expected_lower", labels, each.expected_lower
            yield "cc_expected_upper", labels, each.expected_upper
        for name, field in report.fields.items():
            yield from _field({"monitor": report.monitor, "field": printable(name)}, field)


def _field(own: dict[str, str], field: FieldReport) -> Iterator[Sample]:
    """Only a value that has stayed common is followed, so values that come and go never become labels."""
    for each in field.statistics:
        if each.value is not None:
            parameters = {name: f"{value:.12g}" for name, value in each.parameters.items()}
            yield "cc_field_estimate", own | {"statistic": each.name} | parameters, each.value
    names = _distinct_labels({each.value for each in field.values})
    for value in field.values:
        labels = own | {"value": names[value.value], "measure": value.measure}
        yield "cc_field_value", labels, value.amount
        if value.usual is not None:
            yield "cc_field_value_usual", labels, value.usual


def _causes(own: dict[str, str], causes: list[Cause]) -> Iterator[Sample]:
    for rank, cause in enumerate(causes, 1):
        labels = own | {"rank": str(rank), "measure": cause.measure}
        labels |= {"field": printable(cause.field), "value": printable(cause.value)}
        yield "cc_alert_cause", labels, cause.amount
        if cause.usual is not None:
            yield "cc_alert_cause_usual", labels, cause.usual


def _monitor(report: Report, made_at: int, stale: bool) -> Iterator[Sample]:
    labels = {"monitor": report.monitor}
    yield from _estimates(report, "all", "stale" if stale else None)
    for status in (*get_args(ReportStatus), "stale"):
        yield "cc_report_status", labels | {"status": status}, status == ("stale" if stale else report.status)
    yield "cc_report_timestamp_seconds", labels, made_at / 1000
    if report.as_of:
        yield "cc_report_as_of_timestamp_seconds", labels, to_milliseconds(report.as_of) / 1000
    for rule, message in report.firing.items():
        yield "cc_alert_info", labels | {"rule": rule, "message": message}, 1
        yield from _causes(labels | {"rule": rule}, report.causes.get(rule, []))
    groups = _distinct_labels({each.group or "" for each in report.mutes})
    for mute in report.mutes:
        yield "cc_muted_until_timestamp_seconds", labels | {"group": groups[mute.group or ""]}, mute.end.timestamp()
    yield "cc_partitions", labels, report.partitions.total
    yield "cc_partitions_covered", labels, 0 if stale else report.partitions.covered
    if report.status == "catching_up" or report.has_current_windows:  # a partial sum would look like a reset
        yield "cc_updates_total", labels, report.updates
        yield "cc_late_updates_total", labels, report.late
        yield "cc_filtered_records_total", labels, report.filtered
        for reason in REASONS:
            yield "cc_rejected_records_total", labels | {"reason": reason}, report.rejected.get(reason, 0)


def _group(report: Report, group: str) -> Iterator[Sample]:
    """Fewer series than the monitor has, since there are many groups."""
    own = {"monitor": report.monitor, "group": group}
    yield "cc_group_window_updates" if report.window else "cc_group_updates_total", own, report.updates
    spanned = own | {"span": "window" if report.window else "all"}
    for each in report.statistics:
        if each.value is not None and each.lower is not None and each.upper is not None:
            labels = spanned | {"statistic": each.name} | {n: f"{value:.12g}" for n, value in each.parameters.items()}
            yield "cc_group_estimate", labels, each.value
            if each.lower < each.upper:
                yield "cc_group_estimate_lower", labels, each.lower
                yield "cc_group_estimate_upper", labels, each.upper
    if report.watched and report.unusual is not None:
        yield "cc_group_unusual", own, report.unusual
    for seen in report.watched:
        if seen.name in ("updates", "distinct", "entropy"):
            labels = own | {"statistic": seen.name}
            yield "cc_group_watched", labels, seen.value
            yield "cc_group_expected_lower", labels, seen.expected_lower
            yield "cc_group_expected_upper", labels, seen.expected_upper


def _groups(monitor: str, figures: GroupFigures, current: bool) -> Iterator[Sample]:
    yield "cc_groups", {"monitor": monitor}, len(figures.reports)
    yield "cc_groups_left_out_updates", {"monitor": monitor}, figures.left_out
    names = _distinct_labels({str(report.group) for report in (*figures.reports, *figures.windows)})
    for report in figures.reports:
        for rule, message in report.firing.items():
            labels = {"monitor": monitor, "group": names[str(report.group)], "rule": rule, "message": message}
            yield "cc_group_alert_info", labels, 1
    for report in (*figures.reports, *figures.windows) if current else ():
        if report.status == "ok":
            yield from _group(report, names[str(report.group)])


class StatusCollector(Collector):
    def __init__(self, status: WorkerStatus) -> None:
        self._status = status

    def _samples(self) -> Iterator[Sample]:
        status = self._status
        yield "cc_worker_ready", {}, status.unready() is None
        for name in status.config.monitors:
            yield "cc_worker_monitor_info", {"monitor": name}, 1
            reported = status.reports[name][1].problems if name in status.reports else []
            for cause in sorted({problem.cause for problem in (*reported, *status.problems(name))}):
                yield "cc_problem", {"monitor": name, "cause": cause}, 1
        for name, (made_at, report) in status.reports.items():
            stale, settings = clock.now() - made_at > status.config.kafka.stale_after, status.config.monitors[name]
            yield from _monitor(report, made_at, stale)
            if window := status.windows.get(name):  # while the monitor is behind, its latest window is not the latest
                yield from _window(window, "stale" if stale or not report.has_current_windows else None)
            if groups := status.groups.get(name):
                yield from _groups(name, groups, not stale and report.has_current_windows)
            if report.learnt and settings.window:
                yield "cc_alert_learnt_seconds", {"monitor": name}, report.learnt.windows * settings.window / 1000
            for rule in (*settings.rules("window"), *settings.rules("all"), *[GROUPS_RULE] * bool(groups and window)):
                yield "cc_alert_firing", {"monitor": name, "rule": rule}, rule in report.firing
        for title, calls in status.callbacks.items():
            yield "cc_callback_failures_total", {"callback": title}, calls.failures
            yield "cc_callback_dropped_total", {"callback": title}, calls.dropped
            if calls.backlog is not None:
                yield "cc_callback_backlog", {"callback": title}, calls.backlog
        for monitor, shards in status.shards.items():
            for partition, figures in shards.items():
                labels = {"monitor": monitor, "topic": partition.topic, "partition": str(partition.number)}
                yield "cc_shard_updates_total", labels, figures.updates
                yield "cc_shard_lag_records", labels, figures.lag
                yield "cc_shard_size_bytes", labels, figures.size

    def collect(self) -> list[Metric]:
        families = {
            name: Metric(name.removesuffix("_total"), text, "counter" if name.endswith("_total") else "gauge")
            for name, text in METRICS.items()
        }
        for name, labels, value in self._samples():
            families[name].add_sample(name, labels, float(value))
        return [family for family in families.values() if family.samples]
