"""What is said when a monitor's figures cannot be right."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from agents.engine.counting.watermark import Watermark
from schemas.config.function import FunctionMonitor
from schemas.config.monitor import Monitor
from schemas.errors import printable
from schemas.inputs.tables.debezium import UNAVAILABLE, WHOLE_ROWS, WRAPPED
from schemas.messages import COMPACTED, Problem, to_datetime
from schemas.state import Origin, Partition, ShardState

_LOST_CHANGES = {
    "no_before": f"Totals still hold rows whose events lacked the old row. {WHOLE_ROWS}. Then",
    "unavailable_value": f"Some events lacked a value that the totals depend on. {UNAVAILABLE}. Then",
    "truncated_table": "Totals still hold the rows of a truncated table. To mend that,",
    "repeated_transaction": "Events may have been sent again, and their binlog positions cannot tell. "
    "Set binlog_transaction_compression = OFF in MySQL. Then",
    "unwrapped_change": f"The records are bare rows. {WRAPPED}. Then",
    "repeated_snapshot": "A snapshot has read rows that may have been counted already. To mend that,",
}

_UNREAD = "over_limit", "not_schema", "unknown_schema"  # reasons for which a connector's own event may be rejected
_OR_UPSERT = ' Or set upsert = "kafka:key" and reset, which needs no old rows and is not harmed by repeats.'
_MENDED_BY_UPSERT = "no_before", "repeated_transaction", "repeated_snapshot"

_REJECTED = "mostly_rejected"
_LEFT_OUT = "The figures leave them out. Compare the records with the monitor's settings: `ccount check` shows both."
_LEAST_REJECTED = 10
_CURRENT = 300_000  # milliseconds behind the partition that was last written to


def way_out(name: str, monitor: Monitor) -> str:
    source = "-A MODULE:APP" if isinstance(monitor, FunctionMonitor) else "-c FILE"
    return f"Run `ccount reset {source} {name}` to rebuild it from the records that Kafka still has."


def origin_lost(name: str, monitor: Monitor) -> Problem:
    message = "The monitor has run before, but the record of how it began is gone from the topic <app>.monitors. "
    return Problem("origin_lost", message + way_out(name, monitor))


def damaged(name: str, monitor: Monitor, what: str, error: Exception) -> Problem:
    return Problem("state_damaged", f"{what} cannot be used: {error}. {way_out(name, monitor)}")


def changed_settings(origin: Origin, monitor: Monitor) -> Problem | None:
    """The problem, if stored state was built with other settings than these, or with unknown ones."""
    if origin.lost:
        return origin_lost(origin.monitor, monitor)
    stored = dict(origin.identity)
    if "window_ms" in stored:  # earlier releases noted the grace period too, which no state depends on
        stored["window_ms"] = {name: stored["window_ms"][name] for name in ("size", "slide")}
    ours = monitor.resuming(stored).identity()

    def show(value: object) -> str:
        return "the default" if value is None else json.dumps(value)

    differences = [
        f"{name} was {show(stored.get(name))} and is now {show(ours.get(name))}"
        for name in sorted(stored.keys() | ours.keys())
        if stored.get(name) != ours.get(name)
    ]
    if not differences:
        return None
    message = f"The settings do not match the stored state: {'; '.join(differences)}. Change them back. Or: "
    return Problem("settings_changed", message + way_out(origin.monitor, monitor))


def lost_changes(
    name: str, monitor: Monitor, rejected: Mapping[str, int], repeated: Iterable[tuple[list[int], int] | None]
) -> list[Problem]:
    """Events that could not be applied leave totals wrong for good. `repeated` has each shard's latest snapshot."""
    causes = [cause for cause in _LOST_CHANGES if cause in rejected]
    snapshots = list(filter(None, repeated))
    reset = way_out(name, monitor) + " From a file, keep only the events from that time on."
    anew = "note the time, have the connector take a new snapshot that is not incremental, and set start to that time."
    problems = {cause: f"{_LOST_CHANGES[cause]} {anew} {reset}" for cause in causes}
    if snapshots and "repeated_snapshot" in problems:
        latest = max(snapshots, key=lambda snapshot: snapshot[1])[0]
        if began := min(time for snapshot, time in snapshots if snapshot == latest):
            start = to_datetime(began).isoformat(timespec="milliseconds").replace("+00:00", "Z")
            said = f'The connector has taken a new snapshot. Set start = "{start}", which is when that began.'
            problems["repeated_snapshot"] = f"{said} {reset}"
    problems |= {cause: problems[cause] + _OR_UPSERT for cause in _MENDED_BY_UPSERT if cause in problems}
    if monitor.debezium and not monitor.upsert and (unread := [each for each in _UNREAD if each in rejected]):
        said = f"Some change events could not be read ({unread[0]}), so totals lack their changes. Mend that. Then"
        problems["unread_change"] = f"{said} {anew} {reset}"
    if "unknown_row" in rejected:
        said = "Some tombstones or batches do not say which row they are of. `ccount check` says how to set upsert."
        problems["unknown_row"] = f"{said} {way_out(name, monitor)}"
    return [Problem(*item) for item in problems.items()]


def scattered_rows(states: Mapping[Partition, ShardState]) -> list[Problem]:
    """Each partition keeps its own rows, so a row's records must all go to one."""
    message = (
        "Some rows' records have no message key, or not always the same one, so a row may count in several partitions. "
        "Have the producer key its records by the row's id, on a new topic."
    )
    notes = filter(None, (each.rows for each in states.values()))
    return [Problem("rows_not_keyed", message)] * any(each.is_scattered and each.partitions > 1 for each in notes)


def partitions_added(topic: str, before: int, now: int) -> Problem:
    message = (
        f"Topic {topic} had {before} partitions and has {now}, so a row may be in two of them and count twice. A reset "
        "would still read both. Have the table written whole to a new topic, or set start to when it was written again."
    )
    return Problem("partitions_added", message)


def compacted_topic(topic: str) -> Problem:
    message = (
        f"Topic {topic} is compacted, so each record probably replaces the last one with its message key. Their "
        'sum is no total. Set upsert = "kafka:key" and reset the monitor. If you only want windows, which go on '
        "meanwhile, or if its records do add up, set upsert = false."
    )
    return Problem(COMPACTED, message)


def too_many_groups(monitor: Monitor, left_out: int) -> list[Problem]:
    message = (
        f"There are more groups than max_groups ({monitor.max_groups:,}), so {left_out:,} updates count for the "
        "monitor and in no group's report. Raise max_groups, or choose another group_by. On a topic, raising it mends "
        "later windows at once, and all time after `ccount reset`."
    )
    return [Problem("too_many_groups", message)] if left_out else []


GROUP_NOT_WHOLE = Problem(
    "group_not_whole",
    "Some updates of this group may have been turned away, while there were more groups than max_groups. Its later "
    "windows can be whole. For all time, raise max_groups and reset the monitor.",
)


def mostly_rejected(states: Mapping[Partition, ShardState]) -> list[Problem]:
    """Of the latest events of some partitions that are still written to. A few bad ones among good ones are not."""
    newest = max((each.lately.written_at for each in states.values()), default=0)
    current = {name: each.lately for name, each in states.items() if each.lately.written_at >= newest - _CURRENT}
    failing = {name: each for name, each in sorted(current.items()) if each.is_mostly_rejected}
    has_read_any = any(each.updates or each.filtered for each in states.values())
    if not failing or (has_read_any and sum(each.rejected.bit_count() for each in failing.values()) < _LEAST_REJECTED):
        return []
    where = ""
    if len(failing) < sum(bool(each.events) for each in current.values()):
        where = f" of {', '.join(map(str, list(failing)[:5]))}" + " and others" * (len(failing) > 5)
    latest = max(failing.values(), key=lambda each: each.written_at)
    why = ": ".join(filter(None, [latest.reason, printable(latest.detail)]))
    return [Problem(_REJECTED, f"Most of the latest records{where} are rejected ({why}). {_LEFT_OUT}")]


def mostly_rejected_in_window(rejected: Counter[str], updates: int) -> Problem:
    reason = rejected.most_common(1)[0][0]
    return Problem(
        _REJECTED, f"{rejected.total():,} records were rejected ({reason}), and {updates:,} counted. {_LEFT_OUT}"
    )


def wrong_times(clocks: Sequence[Watermark]) -> list[Problem]:
    """All time is right in spite of these."""
    found = []
    if skew := max((clock.skew for clock in clocks), default=0):
        apart = f"{round(skew / 60_000)} minutes" if skew > 120_000 else f"{round(skew / 1000)} seconds"
        message = (
            f"Some records are stamped about {apart} apart from others that arrive with them. Each counts in the "
            "window of its own stamp, or is late. Correct that producer's clock, or use the broker's: set the topic's "
            "message.timestamp.type to LogAppendTime, and leave out time."
        )
        found.append(Problem("clock_skew", message))
    if any(clock.lately_undated for clock in clocks):
        message = (
            "Some records have no timestamp (-1), or a time over an hour past their timestamp, so they are late and in "
            "no window. Set time to a field that is right, or the topic's message.timestamp.type to LogAppendTime."
        )
        found.append(Problem("no_timestamp", message))
    return found
