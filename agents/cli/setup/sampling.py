"""The events of a topic's latest records, or of a file's first, as columns."""

from argparse import Namespace
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import islice
from typing import Any

import numpy as np

from agents.cli.reading import naming, opened, read_options
from agents.cli.topic_reading import TopicReader
from schemas.config.monitor import MESSAGE_KEY, Monitor
from schemas.errors import UserError
from schemas.inputs import lines
from schemas.inputs.columns.texts import listed
from schemas.inputs.events.offers import paths_in
from schemas.inputs.files import read_chunks
from schemas.inputs.files.records import RecordChunk
from schemas.inputs.framing import schema_id
from schemas.inputs.function import Record
from schemas.inputs.parsed import Rows
from schemas.inputs.records import UNNAMED, Content, RecordDecoder, timestamps
from schemas.inputs.tables.debezium import IN_NEW_ROW

_RECORDS = 20_000
_OPENED = 300  # records, for their paths
_MOST_PATHS = 80


@dataclass
class Sample:
    format: str
    columns: dict[str, Sequence[Any]]  # by path, with a cell for each event
    partitions: Rows  # of each event, whose order within one is kept
    timestamps: Rows | None  # of their records. A file has none
    is_debezium: bool = False
    is_compacted: bool = False
    has_header: bool = False  # it is a file of rows, which reach a topic as JSON


def of_topic(reader: TopicReader, topic: str) -> Sample:
    by_partition = reader.latest(topic, _RECORDS)
    records = [record for each in by_partition for record in each if record.value]
    if not records:
        raise UserError(f"topic {topic} has no records to learn from")
    form = _format_of(records, has_registry=bool(reader.registry))
    if form == "registry" and not reader.registry:
        raise UserError("the records are in Schema Registry framing: give the registry's address with --registry")
    places = np.array([at for at, each in enumerate(by_partition) for record in each if record.value])

    def decoder_of(paths: Sequence[str]) -> RecordDecoder:
        decoder = RecordDecoder(Monitor.model_validate({"key": paths, "format": form}))
        reader.learn_schemas(decoder, topic, records)
        return decoder

    paths = _paths(decoder_of(["any"]), records)
    found = _sample(decoder_of([*paths, MESSAGE_KEY]), records, places)
    found.is_compacted = reader.is_compacted(topic)
    return found


def of_file(path: str, args: Namespace) -> Sample:
    values: list[bytes] = []
    form = "json"
    with opened(path, None) as stream, naming(path):
        for chunk in read_chunks(stream, read_options(args, [], [], whole_rows=True)):
            is_lines = isinstance(chunk, RecordChunk) and chunk.reader.documents.form != "json"
            form = chunk.reader.documents.form if isinstance(chunk, RecordChunk) else form
            values += chunk.values if isinstance(chunk, RecordChunk) and is_lines else chunk.documents()[0]
            if len(values) >= _RECORDS:
                break
        if not values:
            raise UserError("there are no rows to learn from")
        records = list(map(Record, values[:_RECORDS]))
        paths = _paths(RecordDecoder(Monitor.model_validate({"key": "any", "format": form})), records)
    decoder = RecordDecoder(Monitor.model_validate({"key": paths, "format": form}))
    found = _sample(decoder, records, np.zeros(len(records), np.int64))
    found.timestamps = None
    found.has_header = not isinstance(chunk, RecordChunk)
    return found


def _format_of(records: Sequence[Content], has_registry: bool) -> str:
    some = RecordDecoder(Monitor.model_validate({"key": "any", "format": "registry"})).parser.values_of(records[-50:])
    ids = [schema_id(each or b"") for each in some]
    are_numbers = all(len(each or b"") == 8 for each in some) and not (has_registry and all(ids))
    if 2 * sum(each is not None for each in ids) > len(some) and not are_numbers:
        return "registry"
    texts = [each[:5000].decode(errors="replace").partition("\n")[0] for each in some if each and each[:1] != b"{"]
    requests = sum(bool(lines.parse_access(each) or lines.parse_proxy(each)) for each in texts)
    return "access_log" if 2 * requests > len(some) else "json"  # which also reads name=value pairs


def _paths(decoder: RecordDecoder, records: Sequence[Content]) -> list[str]:
    some = records[:: max(len(records) // _OPENED, 1)]
    documents = (each for value in decoder.parser.values_of(some) for each in decoder.parser.values.whole(value))
    found = dict.fromkeys(path for document in documents for path in paths_in(document) if path.isprintable())
    if found.keys() & {"op", "payload.op"} and (own := [path for path in found if path.startswith(IN_NEW_ROW)]):
        return own[:_MOST_PATHS]
    if not found:
        failures = next(decoder.runs(some))[1].rejected.values()
        raise UserError(f"no record has any field: {next((each.detail for each in failures), 'they are empty')}")
    return list(islice((path for path in found if not Monitor.is_outside_value(path)), _MOST_PATHS))


def _sample(decoder: RecordDecoder, records: Sequence[Content], partitions: Rows) -> Sample:
    run, _ = next(decoder.runs(records))
    parsed = decoder.parsed(records[run], {}, UNNAMED)
    is_debezium = all(path.startswith(IN_NEW_ROW) for path in decoder.parser.in_value)
    columns = {
        path.partition("after.")[2] if is_debezium and path != MESSAGE_KEY else path: listed(column)
        for path, column in parsed.columns.items()
    }
    times = timestamps(records[run])[parsed.records]
    return Sample(decoder.parser.values.form, columns, partitions[parsed.records], times, is_debezium)
