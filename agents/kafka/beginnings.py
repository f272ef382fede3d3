"""Finds where reading begins in a monitor's topics, and what they had held before that."""

from collections.abc import Mapping, Sequence
from datetime import datetime
from typing import Literal

from agents import clock
from agents.kafka.cluster import EARLIEST, LATEST, Cluster, partitions_of
from agents.kafka.fetcher import first_records
from agents.kafka.topics import retention_of
from schemas.config.monitor import MESSAGE_KEY, Monitor
from schemas.messages import to_milliseconds
from schemas.state import Beginning, Partition

Start = Literal["earliest", "latest"] | datetime

_SOON = 3_600_000  # milliseconds after a start that was given, within which a table's snapshot is taken to begin


async def find_start(
    cluster: Cluster, partitions: Sequence[Partition], start: Start
) -> tuple[dict[Partition, int], Beginning]:
    """Return the first offset to read of each partition, and what that leaves out."""
    earliest = await cluster.offsets(partitions, EARLIEST)
    offsets = dict(earliest) if start == "earliest" else await cluster.offsets(partitions, LATEST)
    time = clock.now()
    if isinstance(start, datetime):  # where no record is that new, the end stands
        time = min(to_milliseconds(start), time)
        found = await cluster.offsets(partitions, max(time, 0))
        offsets |= {partition: offset for partition, offset in found.items() if offset >= 0}
    cuts = {partition: time for partition, offset in offsets.items() if offset > 0}
    expired = {each: offsets[each] for each in cuts if offsets[each] == earliest[each] and start != "latest"}
    survivors = await _first_times(cluster, expired)
    for partition in expired:
        whole_from = survivors.get(partition) or await _emptied_by(cluster, partition, survivors)
        cuts[partition] = whole_from if start == "earliest" else max(whole_from, time)
    has_expired = bool(expired)
    if has_expired and start != "earliest":
        has_expired = max(survivors.values() or cuts.values()) > time + _SOON
    return offsets, Beginning(sorted(cuts.items()), has_expired)


async def _first_times(cluster: Cluster, offsets: Mapping[Partition, int]) -> dict[Partition, int]:
    """Return the time just after each partition's first record, where it has one."""
    found = {}
    for partition, offset in offsets.items():
        for record in (await first_records(cluster, partition, offset))[:1]:
            found[partition] = record.timestamp + 1 if 0 < record.timestamp < clock.now() else clock.now()
    return found


async def _emptied_by(cluster: Cluster, partition: Partition, survivors: Mapping[Partition, int]) -> int:
    """Return a time after all that an empty partition has held. Others show if it was their age that removed them."""
    expiry = clock.now() - await retention_of(cluster, partition.topic)
    return expiry if any(time <= expiry for time in survivors.values()) else clock.now()


async def have_message_keys(cluster: Cluster, offsets: Mapping[Partition, int]) -> bool | None:
    """Return whether the records from these offsets on have message keys, or None if there is no record yet."""
    samples = [await first_records(cluster, partition, offset) for partition, offset in offsets.items()]
    verdicts = [any(record.key for record in records) for records in samples if records]
    return all(verdicts) if verdicts else None


async def as_new(cluster: Cluster, monitor: Monitor) -> Monitor:
    """Return a monitor as it would begin now: with upserts, if it reads Debezium's events with message keys."""
    if not monitor.may_upsert:
        return monitor
    offsets = await cluster.offsets(partitions_of(await cluster.describe(monitor.topic)), EARLIEST)
    return monitor.changed(upsert=MESSAGE_KEY) if await have_message_keys(cluster, offsets) else monitor
