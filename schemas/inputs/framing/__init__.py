"""Values in Confluent's Schema Registry framing: a schema's id, and the data.

The id is a zero byte and a number of four bytes, or a one and a GUID. It may come in a header instead.
"""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any
from uuid import UUID

from schemas.inputs.documents import MAX_RECORD_BYTES, WHOLE, parse, plain, present
from schemas.inputs.foreign import foreign
from schemas.inputs.parsed import Parsed
from schemas.inputs.paths import lookup
from schemas.rejections import RejectedError

Reader = Callable[[bytes, frozenset[str] | None], Any]  # the data, and the names that are wanted of it


@dataclass(frozen=True)
class Schema:
    kind: str  # AVRO, PROTOBUF or JSON
    text: str
    references: dict[str, str]  # the texts that it needs, by name, each after those that it needs itself


SchemaId = int | UUID

VALUE_HEADER, KEY_HEADER = "__value_schema_id", "__key_schema_id"

_ID_BYTES = {0: 5, 1: 17}  # by the first


def _id_bytes(value: bytes) -> int:
    """0 if it has no id."""
    length = _ID_BYTES.get(value[0], 0) if value else 0
    return length if len(value) >= length else 0


def schema_id(value: bytes) -> SchemaId | None:
    if not (length := _id_bytes(value)):
        return None
    return UUID(bytes=value[1:length]) if value[0] else int.from_bytes(value[1:length], "big")


def with_id(data: bytes | None, headers: Sequence[tuple[str, bytes | None]], name: str) -> bytes | None:
    """With the id from this header before it, if it has that."""
    in_header = dict(headers).get(name)
    return in_header + data if in_header and data is not None else data


def _refuse(why: str, *_: object) -> Any:
    raise RejectedError("not_schema", why)


class Framed:
    """Reads each record with the schema that it was written with, so paths follow names through every version."""

    def __init__(self) -> None:
        self.readers: dict[SchemaId, Reader] = {}

    def learn(self, number: SchemaId, schema: Schema) -> None:
        """If the schema cannot be used, its records are rejected: asking again would not help."""
        from schemas.inputs.framing.avro import avro_reader  # slow to import, and no file needs them
        from schemas.inputs.framing.protobuf import ProtobufReader

        makers: dict[str, Callable[[str, dict[str, str]], Reader]] = {
            "AVRO": avro_reader,
            "PROTOBUF": ProtobufReader,
            "JSON": lambda *_: lambda data, _: parse(data),
        }
        try:
            if schema.kind not in makers:
                raise ValueError(f"its type is {schema.kind}")
            self.readers[number] = makers[schema.kind](schema.text, schema.references)
        except ValueError as error:
            self.readers[number] = partial(_refuse, f"schema {number} cannot be used: {str(error)[:300]}")

    def unknown(self, written: Iterable[tuple[bytes | None, int]]) -> dict[SchemaId, int]:
        """The ids that these values need and that are not learnt, each with its last time. A registry's are 31 bits."""
        found = {value[: _ID_BYTES.get(value[0], 0)]: time for value, time in written if value}
        numbers = {schema_id(start): time for start, time in found.items()}
        possible = {n: time for n, time in numbers.items() if isinstance(n, UUID) or (n is not None and n < 2**31)}
        return {n: time for n, time in possible.items() if n is not None and n not in self.readers}

    def parse(self, value: bytes | None, wanted: frozenset[str] | None = None) -> Any:
        """The document may lack the fields that are not `wanted`."""
        value = present(value)
        number = schema_id(value)
        if number is None:
            raise RejectedError("not_framed", foreign(value) or "it has no schema id at its start or in a header")
        if number not in self.readers:
            raise RejectedError("unknown_schema", f"the registry has no schema {number}")
        return self.readers[number](value[_id_bytes(value) :], wanted)

    def select(self, paths: Sequence[str], values: Sequence[bytes | None]) -> Parsed:
        wanted = None if WHOLE in paths else frozenset(path.partition(".")[0] for path in paths)

        def one(value: bytes | None) -> list[Any]:
            document = self.parse(value, wanted)
            return [plain(lookup(document, path)) for path in paths]

        if wanted and (found := self._columns(values, wanted)) is not None:
            return Parsed(len(values), {path: _at(path, found, len(values)) for path in paths})
        return Parsed.by_record(values, paths, one)

    def _columns(self, values: Sequence[Any], wanted: frozenset[str]) -> dict[str, list[Any]] | None:
        """From a reader that can take a whole run."""
        if not values or set(map(type, values)) != {bytes} or max(map(len, values)) > MAX_RECORD_BYTES:
            return None
        number = schema_id(values[0])
        columns = None if number is None else getattr(self.readers.get(number), "columns", None)
        return columns(values, _id_bytes(values[0]), wanted) if columns else None


def _at(path: str, columns: dict[str, list[Any]], count: int) -> list[Any]:
    name = path.partition(".")[0]
    column = columns.get(name, [None] * count)
    if name == path and set(map(type, column)) <= {str, int}:
        return column
    return [plain(lookup({name: each}, path)) for each in column]
