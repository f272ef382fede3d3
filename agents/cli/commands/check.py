"""ccount check"""

from argparse import Namespace
from collections import Counter
from contextlib import closing, suppress

from agents.cli import display
from agents.cli.apps import chosen_app
from agents.cli.running import run_with_kafka
from agents.kafka.cluster import EARLIEST, LATEST, Cluster, connect, partitions_of
from agents.kafka.fetcher import Fetcher
from agents.kafka.origins import Origins
from agents.kafka.schema_registry import learn_schemas
from agents.kafka.topics import Topics
from agents.pipeline.problems import changed_settings
from cc_core.sketching.amounts import from_units
from schemas.config.monitor import HEADER, MESSAGE_KEY, Monitor
from schemas.config.worker import Config
from schemas.errors import UserError, excerpt, printable
from schemas.inputs.fields import paths_in
from schemas.inputs.function import FunctionDecoder, decoder_for
from schemas.inputs.records import KafkaRecord, RecordDecoder
from schemas.messages import to_datetime
from schemas.rejections import RejectedError

_SAMPLED = 100  # of each partition's latest records
_SHOWN = 5


def run(args: Namespace) -> None:
    config = chosen_app(args)._config(args.config)
    print("The configuration is valid.")
    run_with_kafka(_check(config))


def _say(text: str) -> None:
    print(printable(text))


async def _check(config: Config) -> None:
    """It creates nothing and writes nothing."""
    failed = []
    async with connect(config.kafka) as cluster:
        _say(f"Connected to Kafka at {', '.join(config.kafka.brokers)}.")
        topics = Topics(config.kafka)
        origins = Origins(topics, cluster)
        if await cluster.describe([topics.name("monitors")]):
            await topics.check(cluster)
            await origins.read()
        for name, monitor in config.monitors.items():
            if name in origins.current and (problem := changed_settings(origins.current[name], monitor)):
                print()
                _say(f"{name}: {problem.message}")
                failed.append(name)
            for topic in monitor.topic:
                print()
                if not await _check_topic(config, cluster, f"{name}, topic {topic}", monitor, topic):
                    failed.append(name)
    if failed:
        raise UserError(f"these monitors would not work: {', '.join(dict.fromkeys(failed))}")


async def _check_topic(config: Config, cluster: Cluster, title: str, monitor: Monitor, topic: str) -> bool:
    partitions = partitions_of(await cluster.describe([topic]))
    if not partitions:
        _say(f"{title}: it does not exist.")
        return False
    starts, ends = await cluster.offsets(partitions, EARLIEST), await cluster.offsets(partitions, LATEST)
    records: list[KafkaRecord] = []
    with closing(Fetcher(cluster, min_bytes=0)) as fetcher:
        fetcher.positions = {each: max(starts[each], ends[each] - _SAMPLED) for each in partitions}
        async for fetched in fetcher.to_end():
            records += [record for record in fetched.records() if record.offset < ends[fetched.partition]]
    _say(f"{title}: {len(partitions)} partitions, {len(records):,} recent records sampled.")
    decoder = decoder_for(monitor)
    if config.registry and isinstance(decoder, RecordDecoder):
        await learn_schemas(config.registry, decoder, records)
    return _show(decoder, monitor, records) if records else True


def _show(decoder: FunctionDecoder | RecordDecoder, monitor: Monitor, records: list[KafkaRecord]) -> bool:
    updates, rejected, filtered = decoder.updates(records)
    by = "the function" if isinstance(decoder, FunctionDecoder) else "where"
    _say(f"  {len(updates):,} updates, {len(rejected):,} rejected, {filtered:,} left out by {by}")
    for update in updates[-_SHOWN:]:
        key = ", ".join(excerpt(part.decode(errors="backslashreplace")) for part in update.key)
        time = "" if update.time is None else f" at {display.moment_in_time(to_datetime(update.time))} UTC"
        _say(f"    {key} {from_units(update.amount):+,}{time}")
    details = {error.reason: error.detail for error in rejected.values()}
    for reason, count in Counter(error.reason for error in rejected.values()).most_common():
        _say(f"  {count:,} {reason}, such as: {details[reason]}")
    if isinstance(decoder, FunctionDecoder):
        return bool(updates) or not rejected
    unmatched = [
        path for path, column in decoder.fields(records).columns.items() if all(value is None for value in column)
    ]
    if unmatched or not updates:
        _say(f"  No record has {', '.join(map(repr, unmatched))}." if unmatched else "  No record gives an update.")
        _say(f"  The fields are: {', '.join(_paths(decoder, monitor, records)[:60]) or 'none'}")
    return bool(updates) or not (rejected or unmatched)


def _paths(decoder: RecordDecoder, monitor: Monitor, records: list[KafkaRecord]) -> list[str]:
    found: list[str] = []
    for record in records:
        with suppress(RejectedError):
            paths = list(paths_in(decoder.parse(record.value)))
            columns = [path.partition("after.")[2] for path in paths if path.startswith(("after.", "payload.after."))]
            found += columns if monitor.debezium and columns else paths
        found += [MESSAGE_KEY] * bool(record.key) + [HEADER + name for name, _ in record.headers]
    return list(dict.fromkeys(found))
