"""ccount send"""

import asyncio
import itertools
import sys
from argparse import Namespace
from collections.abc import Iterator, Sequence
from contextlib import nullcontext
from typing import Any, NamedTuple

from aiokafka.errors import MessageSizeTooLargeError
from rich.progress import Progress

from agents.cli.options import chosen_kafka, monitor_settings
from agents.cli.reading import Skipped, expanded, naming, note, opened, progress_bars, read_options
from agents.cli.running import run_with_kafka
from agents.kafka.cluster import REQUEST_TIMEOUT, connect, producing
from agents.kafka.topics import Topics, create_topic
from schemas.config.loading import validate
from schemas.config.monitor import MESSAGE_KEY, Monitor
from schemas.config.worker import Kafka
from schemas.errors import UserError
from schemas.inputs.files import Chunk, read_chunks
from schemas.inputs.files.live import live_chunks
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.files.records import RecordChunk
from schemas.inputs.files.table import TableChunk
from schemas.inputs.lines import PARSERS
from schemas.rejections import RejectedError


def run(args: Namespace) -> None:
    kafka = chosen_kafka(args)
    settings = monitor_settings(args)[1]
    topics = settings.get("topic")
    topics = topics if isinstance(topics, list) else [topics]
    if len(topics) != 1 or not isinstance(topics[0], str):
        raise UserError("say which topic to send to, with --topic")
    if args.create_topic is not None and args.create_topic < 1:
        raise UserError("--create-topic takes the number of partitions, which is at least 1")
    run_with_kafka(_send(kafka, topics[0], settings, args))


def _options(monitor: Monitor, args: Namespace) -> ReadOptions:
    """With the paths that the monitor will read, where those tell how to write a row or which key to give it."""
    is_plain = monitor.format == "json" and not monitor.debezium
    paths = [path for path in monitor.paths if is_plain and not monitor.is_outside_value(path)]
    return read_options(
        args,
        paths,
        monitor.numeric_paths if is_plain else [],
        whole_rows=True,
        only_in_fields=set(paths) - set(monitor.deciding_paths),
        batch_paths=monitor.batch_paths,
    )


def _chunks(
    files: list[str], options: ReadOptions, progress: Progress | None, form: str | None, follow: bool
) -> Iterator[tuple[str, Chunk]]:
    for path in files:
        with opened(path, progress) as stream, naming(path):
            chunks = live_chunks(stream, options) if follow else read_chunks(stream, options, form)
            yield from ((path, chunk) for chunk in chunks)


class _Rows(NamedTuple):
    lines: Sequence[int]
    values: list[bytes]
    keys: Sequence[Any]
    failures: dict[int, RejectedError]


def _rows_of(chunk: Chunk, key: str | None, as_they_are: bool) -> _Rows:
    if as_they_are and isinstance(chunk, RecordChunk):
        keys: list[Any] = [None] * len(chunk.values)
        for at, name in zip(chunk.parsed().records.tolist(), chunk.parsed().columns[key], strict=True) if key else ():
            keys[at] = name
        return _Rows(chunk.first_lines, chunk.values, keys, {})
    values, failures = chunk.documents()
    return _Rows(chunk.lines, values, chunk.parsed().columns[key] if key else [None] * len(values), failures)


async def _send(kafka: Kafka, topic: str, settings: dict[str, Any], args: Namespace) -> None:
    async with connect(kafka) as cluster:
        found = await cluster.describe([topic])
        if args.create_topic is not None and not found:
            await create_topic(kafka, topic, args.create_topic, Topics(kafka).replicas(cluster), {})
            async with asyncio.timeout(REQUEST_TIMEOUT):
                while not (found := await cluster.describe([topic])):
                    await asyncio.sleep(0.1)
    if not found:
        raise UserError(f"topic {topic} does not exist. Create it first, or give --create-topic PARTITIONS")
    partitions = itertools.cycle(sorted(found[topic].leaders))
    monitor = validate(Monitor, {"key": MESSAGE_KEY} | settings)
    if monitor.format == "registry":
        raise UserError("send writes JSON, and the monitor's format is registry")
    options = _options(monitor, args)
    key = next((path for path in (monitor.upsert, *monitor.key) if path and path in options.paths), None)
    form = monitor.format if monitor.format in PARSERS else None
    sent, skipped, files = 0, Skipped(), expanded(args.files)
    async with producing(kafka, enable_idempotence=True, max_batch_size=2**18) as producer:
        with nullcontext() if args.follow else progress_bars() as progress:
            for path, chunk in _chunks(files, options, progress, form, args.follow):
                if not (sent or options.paths) and isinstance(chunk, TableChunk) and chunk.dialect.delimiter != ",":
                    note("cells are sent as they are written: give --delta to have numbers such as 1.234,5 rewritten")
                lines, documents, keys, failures = _rows_of(chunk, key, as_they_are=bool(form or args.follow))
                skipped.add(lines, failures, path if len(files) > 1 else None)
                # A key's updates stay in order on one partition, so its deletions never overtake its insertions.
                try:
                    sends = [
                        await producer.send(topic, value, partition=next(partitions))
                        if name is None
                        else await producer.send(topic, value, str(name).encode(errors="replace"))
                        for at, (value, name) in enumerate(zip(documents, keys, strict=True))
                        if at not in failures
                    ]
                    await asyncio.gather(*set(sends))
                except MessageSizeTooLargeError:
                    raise UserError(
                        f"{path}: a row at lines {lines[0]} to {lines[-1]} is too large for topic {topic}. "
                        f"The {sent:,} rows before those lines were sent, and perhaps some among them"
                    ) from None
                sent += len(sends)
            skipped.tell(sent)
    print(f"sent {sent:,} records to {topic}", file=sys.stderr)
