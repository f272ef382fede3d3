"""ccount check"""

from argparse import Namespace
from collections import Counter
from contextlib import closing, suppress
from typing import Any

import numpy as np
from numpy.typing import NDArray

from agents import clock
from agents.cli import display
from agents.cli.apps import chosen_app
from agents.cli.deployment import check_deployment, say
from agents.cli.rejected import show_rejected
from agents.cli.running import run_with_kafka
from agents.engine.problems import changed_settings, compacted_topic, lost_changes, origin_lost
from agents.kafka.beginnings import as_new
from agents.kafka.cluster import EARLIEST, LATEST, Cluster, connect, partitions_of
from agents.kafka.fetcher import Fetcher
from agents.kafka.origins import Origins
from agents.kafka.schema_registry import learn_schemas
from agents.kafka.topics import Topics, compaction_of
from cc_core.sketching.amounts import from_units, total_units
from cc_core.sketching.batch import NO_TIME
from cc_core.sketching.names import name_of
from schemas.config.monitor import HEADER, MESSAGE_KEY, PARTITION, Monitor
from schemas.config.worker import Config
from schemas.errors import UserError, excerpt
from schemas.inputs.columns.texts import has_values
from schemas.inputs.events.offers import first_only, paths_in
from schemas.inputs.function import FunctionDecoder, decoder_for
from schemas.inputs.records import KafkaRecord, RecordDecoder
from schemas.inputs.tables.debezium import IN_NEW_ROW
from schemas.messages import to_datetime
from schemas.state import Partition

_SAMPLED = 100  # of each partition's latest records
_SHOWN = 5
_DEBEZIUM_SETTINGS = (
    "No event can show whether the connector has skipped.operations=none, and its JSON converter "
    "replace.null.with.default=false. Without them, a TRUNCATE or a NULL leaves totals wrong."
)


def run(args: Namespace) -> None:
    app = chosen_app(args)
    config = app._config(args.config)
    print("The configuration is valid.")
    run_with_kafka(_check(config, [callback.title for callback in app._callbacks]))


async def _check(config: Config, callbacks: list[str]) -> None:
    """It creates nothing and writes nothing."""
    failed = []
    async with connect(config.kafka) as cluster:
        say(f"Connected to Kafka at {', '.join(config.kafka.brokers)}.")
        with suppress(UserError):  # an ACL is missing, which is told next
            config = await _as_workers_have_it(config, cluster)
        faults = await check_deployment(config, callbacks, cluster)
        origins = await Origins.of(Topics(config.kafka), cluster)
        for name in filter(origins.has_state, origins.current.keys() - config.monitors.keys()):
            say(f"Note: {name} is not in the configuration. `ccount reset` deletes the keys that it has left.")
        for name, monitor in config.monitors.items():
            problem = changed_settings(origins.current[name], monitor) if origins.has_state(name) else None
            if name not in origins.current and await origins.was_lost(name, monitor):
                problem = origin_lost(name, monitor)
            if problem:
                print()
                say(f"{name}: {problem.message}")
                failed.append(name)
            for topic in monitor.topic:
                print()
                if not await _check_topic(config, cluster, name, topic):
                    failed.append(name)
            await show_rejected(config, cluster, name)
    if failed:
        faults.append(f"these monitors would not work: {', '.join(dict.fromkeys(failed))}")
    if faults:
        raise UserError("; ".join(faults))


async def _as_workers_have_it(config: Config, cluster: Cluster) -> Config:
    origins = await Origins.of(Topics(config.kafka), cluster)
    monitors = {
        name: each.resuming(origins.current[name].identity) if origins.has_state(name) else await as_new(cluster, each)
        for name, each in config.monitors.items()
    }
    return config.model_copy(update={"monitors": monitors})


async def _check_topic(config: Config, cluster: Cluster, name: str, topic: str) -> bool:
    title, monitor = f"{name}, topic {topic}", config.monitors[name]
    partitions = partitions_of(await cluster.describe([topic]))
    if not partitions:
        say(f"{title}: it does not exist.")
        return False
    starts, ends = await cluster.offsets(partitions, EARLIEST), await cluster.offsets(partitions, LATEST)
    records: list[KafkaRecord] = []
    has_gaps = False
    with closing(Fetcher(cluster, min_bytes=0)) as fetcher:
        fetcher.positions = {each: max(starts[each], ends[each] - _SAMPLED) for each in partitions}
        async for fetched in fetcher.to_end():
            has_gaps |= fetched.has_gaps
            records += [record for record in fetched.records() if record.offset < ends[fetched.partition]]
    say(f"{title}: {len(partitions)} partitions, {len(records):,} recent records sampled.")
    compaction = (await compaction_of(cluster, [topic])).get(topic)
    is_misread = monitor.upsert is None and (compaction.is_on if compaction else has_gaps)
    if is_misread:
        say(f"  {compacted_topic(topic).message}")
    if monitor.debezium:
        say(f"  {_DEBEZIUM_SETTINGS}")
    decoder = decoder_for(monitor)
    if config.registry and isinstance(decoder, RecordDecoder):
        await learn_schemas(config.registry, decoder, topic, records)
    return (not records or _show(decoder, name, monitor, topic, records)) and not is_misread


def _times_are_sound(times: NDArray[np.int64]) -> bool:
    if undated := int((times == NO_TIME).sum()):
        say(f"  {undated:,} have no timestamp (-1) or a time far past it, and would be in no window: set time.")
    if ahead := int((times > clock.now() + 60_000).sum()):
        say(f"  {ahead:,} are stamped up to {(times.max() - clock.now()) // 60_000:,} minutes ahead: a clock is wrong.")
    return not undated or undated < len(times)


def _show(
    decoder: FunctionDecoder | RecordDecoder, name: str, monitor: Monitor, topic: str, records: list[KafkaRecord]
) -> bool:
    run, decoded = next(decoder.runs(records, source=Partition(topic, 0)))
    records = records[run]
    if decoded.events.owners is not None:
        say(f"  {len(records):,} records hold {decoded.events.count:,} events.")
    batch, rejected, updates = decoded.batch, decoded.rejected, decoded.batch.updates
    by = "the function" if isinstance(decoder, FunctionDecoder) else "where"
    say(f"  {updates:,} updates, {len(rejected):,} rejected, {decoded.filtered:,} left out by {by}")
    for at in range(updates)[-_SHOWN:]:
        known = name_of(batch.names[at]) if batch.names is not None else ""
        key = ", ".join(map(excerpt, [known] if isinstance(known, str) else known))
        time = NO_TIME if batch.times is None else int(batch.times[at])
        when = "" if time == NO_TIME else f" at {display.moment_in_time(to_datetime(time))} UTC"
        where = f" in group {excerpt(decoded.groups[at])}" if decoded.groups and decoded.groups[at] else ""
        say(f"    {key} {from_units(total_units(batch.digits[:, at : at + 1])):+,}{when}{where}")
    if groups := set(decoded.groups or ()) - {None}:
        say(
            f"  {len(groups):,} groups"
            + f", and max_groups is {monitor.max_groups:,}" * (len(groups) > monitor.max_groups)
        )
    for field in [each for each in monitor.fields if updates and each != PARTITION]:
        values = decoded.fields[field]
        counts = Counter(values.names[values.places].tolist())
        heaviest = ", ".join(f"{excerpt(value)} ({count:,})" for value, count in counts.most_common(_SHOWN))
        say(f"  field {field}: {len(counts):,} values, such as {heaviest}")
    details = {error.reason: error.detail for error in rejected.values()}
    for reason, count in Counter(error.reason for error in rejected.values()).most_common():
        say(f"  {count:,} {reason}, such as: {details[reason]}")
    lost = lost_changes(name, monitor, Counter(error.reason for error in rejected.values()), [])
    for problem in lost:
        say(f"  {problem.message}")
    if lost or (monitor.window and batch.times is not None and not _times_are_sound(batch.times)):
        return False
    if isinstance(decoder, FunctionDecoder):
        return bool(updates) or not rejected
    latest = decoder.parser.values_of(records[-_SAMPLED:])
    documents = [each for value in latest for each in decoder.parser.values.whole(value)]
    for advice in (*first_only(decoder.parser.in_value, documents), *decoder.extractor.advice()):
        say(f"  Warning: {advice}.")
    if monitor.scale_by and updates and not batch.digits.any():
        say(f"  Warning: times {excerpt(monitor.scale_by)}, every increment is 0.")
    unmatched = [path for path, column in decoded.events.columns.items() if not has_values(column).any()]
    if unmatched or not updates:
        say(f"  No record has {', '.join(map(repr, unmatched))}." if unmatched else "  No record gives an update.")
        say(f"  The fields are: {', '.join(_paths(monitor, documents, records)[:60]) or 'none'}")
    return bool(updates) or not (rejected or unmatched)


def _paths(monitor: Monitor, documents: list[Any], records: list[KafkaRecord]) -> list[str]:
    found: list[str] = []
    for document in documents:
        paths = list(paths_in(document))
        columns = [path.partition("after.")[2] for path in paths if path.startswith(IN_NEW_ROW)]
        found += columns if monitor.debezium and columns else paths
    for record in records:
        found += [MESSAGE_KEY] * bool(record.key) + [HEADER + name for name, _ in record.headers]
    return list(dict.fromkeys(found))
