"""What is said when a monitor's figures cannot be right."""

import json
from collections import Counter
from collections.abc import Iterable, Mapping, Sequence

from msgspec.structs import replace

from agents.engine.counting import lately
from agents.engine.counting.watermark import Watermark
from schemas.config.function import FunctionMonitor
from schemas.config.monitor import Monitor
from schemas.errors import printable
from schemas.inputs.tables.debezium import FULL_UPDATES, UNAVAILABLE, WHOLE_ROWS, WRAPPED
from schemas.messages import COMPACTED, MOSTLY_REJECTED, Problem, Report, to_datetime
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

# The reasons for which a connector's own event may be rejected.
_UNREAD = "over_limit", "not_schema", "unknown_schema", "unreadable"
_OR_UPSERT = ' Or set upsert = "kafka:key" and reset, which needs no old rows and is not harmed by repeats.'
_MENDED_BY_UPSERT = "no_before", "repeated_transaction", "repeated_snapshot"

_LEFT_OUT = (
    "Compare the records with the monitor's settings: `ccount check` shows both. "
    "Leave out with where any that are not meant to count."
)
_LEAST_REJECTED = 10
# The reasons of events that have met the monitor's conditions.
_OF_THE_CHOSEN = {"no_key", "bad_key", "no_increment", "bad_increment", "bad_sign", "no_time", "bad_time"}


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
    if monitor.debezium and "no_row_id" in rejected:
        said = "Some change events do not say which row they are of. For a table with no key, set upsert = false."
        problems["no_row_id"] = f"{said} {way_out(name, monitor)}"
    if "unknown_row" in rejected:
        said = "Some tombstones or batches do not say which row they are of. `ccount check` says how to set upsert."
        problems["unknown_row"] = f"{said} {way_out(name, monitor)}"
    return [Problem(*item) for item in problems.items()]


def snapshot_expired(name: str, monitor: Monitor) -> Problem:
    message = (
        "Kafka had deleted the topic's first records when the monitor began, so rows may be missing. Note the time, "
        'have the table written whole again, and set start to that time. Or set start = "latest" to count changes. '
    )
    return Problem("snapshot_expired", message + way_out(name, monitor))


def unknown_rows(states: Mapping[Partition, ShardState]) -> list[Problem]:
    message = f"The latest update of some rows does not hold them. That ends if their deletes follow. {FULL_UPDATES}."
    return [Problem("unavailable_value", message)] * any(each.rows and each.rows.unknown for each in states.values())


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
    current = lately.current({name: each.lately for name, each in states.items()})
    failing = {name: each for name, each in sorted(current.items()) if each.is_mostly_rejected}
    has_read_any = any(each.updates or each.filtered for each in states.values())
    if not failing or (has_read_any and sum(each.rejected.bit_count() for each in failing.values()) < _LEAST_REJECTED):
        return []
    where = ""
    if len(failing) < sum(bool(each.events) for each in current.values()):
        where = f" of {', '.join(map(str, list(failing)[:5]))}" + " and others" * (len(failing) > 5)
    latest = max(failing.values(), key=lambda each: each.written_at)
    why = ": ".join(filter(None, [latest.reason, printable(latest.detail)]))
    return [Problem(MOSTLY_REJECTED, f"Most of the latest records{where} are rejected ({why}). {_LEFT_OUT}")]


def are_most_rejected(rejected: Mapping[str, int], updates: int, filtered: float) -> bool:
    """Return whether the figures of a span lack more events than they have, so that they must be withheld."""
    total = sum(count for reason, count in rejected.items() if reason != lately.NO_FAULT)
    chosen = sum(count for reason, count in rejected.items() if reason in _OF_THE_CHOSEN)
    is_telling = total >= _LEAST_REJECTED or not updates + filtered
    return is_telling and (chosen > updates or total > updates + filtered)


def rejections_beside(rejected: Mapping[str, int], updates: int) -> Problem:
    counts = Counter({reason: count for reason, count in rejected.items() if reason != lately.NO_FAULT})
    said = f"{counts.total():,} records were rejected ({counts.most_common(1)[0][0]}), and {updates:,} counted."
    return Problem(MOSTLY_REJECTED, f"{said} {_LEFT_OUT}")


def unless_most_are_rejected(heading: Report) -> Report:
    """Return the heading of a report of all time, which is partial if it lacks more events than it has."""
    if heading.status != "ok" or not are_most_rejected(heading.rejected, heading.updates, heading.filtered):
        return heading
    of_the_latest = [each for each in heading.problems if each.cause == MOSTLY_REJECTED]
    first = of_the_latest or [rejections_beside(heading.rejected, heading.updates)]
    return replace(heading, status="partial", problems=list(dict.fromkeys([*first, *heading.problems])))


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
