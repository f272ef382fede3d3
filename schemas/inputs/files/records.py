"""A file cut into records, which are then read just as a topic's are."""

import struct
from collections.abc import Iterable, Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import cached_property
from itertools import islice
from typing import IO, Any

from schemas.errors import UserError
from schemas.inputs.columns.flat_json import select_flat
from schemas.inputs.documents import MAX_RECORD_BYTES, parse, written
from schemas.inputs.events import otlp
from schemas.inputs.events.offers import first_only, paths_in
from schemas.inputs.events.reader import Events
from schemas.inputs.files.options import CHUNK_BYTES, CHUNK_ROWS, ReadOptions
from schemas.inputs.files.text import Text, split_lines
from schemas.inputs.parsed import Parsed
from schemas.inputs.paths import lookup
from schemas.rejections import RejectedError

_SAMPLED = 20  # records
_LENGTH = struct.Struct(">I")  # before each message, in the files of OpenTelemetry's collector


@dataclass
class RecordChunk:
    first_lines: Sequence[int]  # of each record
    values: list[bytes]
    reader: Events
    selected: Parsed | None = None  # if that is known already. Then only the first values are kept

    @cached_property
    def lines(self) -> Sequence[int]:
        """Of each event."""
        owners = self.parsed().owners
        return self.first_lines if owners is None else [self.first_lines[at] for at in owners.tolist()]

    def parsed(self) -> Parsed:
        self.selected = self.selected or self.reader.read(self.values)
        return self.selected

    def documents(self) -> tuple[list[bytes], dict[int, RejectedError]]:
        """Each event as JSON. Bad JSON stays as it is: a worker will set it aside."""
        parsed = self.parsed()
        is_json = self.reader.documents.form == "json"
        if is_json and parsed.owners is None and not parsed.documents:
            return self.values, {}
        return [self._document(at) for at in range(parsed.count)], {} if is_json else parsed.failures

    def _document(self, at: int) -> bytes:
        """With the wanted values that it had from its batch, or under other names."""
        parsed = self.parsed()
        value = parsed.values[at]
        if at in parsed.failures:
            return value if isinstance(value, bytes) else written(value)
        document = next(iter(self.reader.documents.whole(value)), None) if isinstance(value, bytes) else value
        own = dict(document) if isinstance(document, dict) else {}
        wanted = {path: column[at] for path, column in parsed.columns.items() if path and column[at] is not None}
        if all(lookup(own, path) == each for path, each in wanted.items()) and _is_json(value):
            return value
        return written(own | wanted)

    def _sample(self) -> list[Any]:
        return [each for value in self.values[:_SAMPLED] for each in self.reader.documents.whole(value)]

    def warnings(self) -> list[str]:
        paths = self.reader.documents.paths
        return first_only(paths, self._sample()) if any(map(str.isdecimal, ".".join(paths).split("."))) else []

    def hint(self) -> str:
        if paths := dict.fromkeys(path for document in self._sample() for path in paths_in(document)):
            return f"The fields are: {', '.join(islice(paths, 60))}"
        reasons = {each.reason for each in self.parsed().failures.values()}
        return "Name the file's encoding with --encoding" if "not_utf8" in reasons else ""


def _is_json(value: Any) -> bool:
    with suppress(RejectedError):
        return isinstance(value, bytes) and parse(value) is not None
    return False


def reader_for(form: str, options: ReadOptions) -> Events:
    deciding = [path for path in options.paths if path in options.batch_paths]
    return Events.of(form, options.paths, deciding, options.only_numeric)


def one_a_line(text: Text, form: str, options: ReadOptions) -> Iterator[RecordChunk]:
    reader = reader_for(form, options)
    for first, block in text.blocks():
        data = text.as_utf8(block)
        may_be_flat = form == "json" and data and len(data) < MAX_RECORD_BYTES and not options.whole_rows
        if data and may_be_flat and (found := select_flat(data, options.paths, options.only_numeric)):
            yield RecordChunk(range(first, first + found.count), [data[: data.index(b"\n")]], reader, found)
            continue
        values = data.splitlines() if data and b"\x1a" not in data else []
        if values and min(map(len, values)) > 1 and not any(map(bytes.isspace, values)):
            yield RecordChunk(range(first, first + len(values)), values, reader)
        else:
            lines = (
                line if len(line) > MAX_RECORD_BYTES + 1 else line.strip(" \t\r\n\ufeff\x1a")
                for line in split_lines(block)
            )
            yield from in_chunks(text, ((number, line) for number, line in enumerate(lines, first) if line), reader)


def in_chunks(text: Text, numbered: Iterable[tuple[int, str]], reader: Events) -> Iterator[RecordChunk]:
    lines: list[int] = []
    values: list[bytes] = []
    size = 0
    for number, value in numbered:
        lines.append(number)
        values.append(text.recoded(number, value).encode(errors="surrogateescape"))
        size += len(value)
        if len(lines) == CHUNK_ROWS or size > CHUNK_BYTES:
            yield RecordChunk(lines, values, reader)
            lines = []
            values = []
            size = 0
    if lines:
        yield RecordChunk(lines, values, reader)


def is_otlp_protobuf(head: bytes) -> bool:
    """One message, or many that each follow their length. Each begins with two tags that text has no use for."""
    return otlp.begins_as_protobuf(head[_LENGTH.size :] if head.startswith(b"\0") else head)


def otlp_chunks(stream: IO[bytes], options: ReadOptions) -> Iterator[RecordChunk]:
    """A message's number stands for its line."""
    reader = reader_for("json", options)
    number = 1
    while start := stream.read(_LENGTH.size):
        if not start.startswith(b"\0"):
            value = start + stream.read(MAX_RECORD_BYTES)
        elif len(start) < _LENGTH.size or len(value := stream.read(size := _LENGTH.unpack(start)[0])) < size:
            raise UserError(f"it is cut short in message {number}")
        if len(value) > MAX_RECORD_BYTES:
            raise UserError(f"message {number} is over the limit of {MAX_RECORD_BYTES:,} bytes")
        yield RecordChunk([number], [value], reader)
        number += 1
