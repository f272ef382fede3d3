"""Avro data as the values that JSON would give."""

import json
from collections.abc import Callable, Iterator
from datetime import date, time
from decimal import Decimal
from io import BytesIO
from typing import Any
from uuid import UUID

import fastavro
from fastavro import _read_py

from schemas.inputs.json_values import MAX_DEPTH
from schemas.rejections import RejectedError


def _records(schema: Any, inside: tuple[str, ...] = ()) -> Iterator[dict[str, Any] | None]:
    """Each record type in a parsed schema, and None wherever one contains itself."""
    if isinstance(schema, list):
        for option in schema:
            yield from _records(option, inside)
    elif isinstance(schema, dict) and "fields" in schema:
        yield schema
        yield from _records([field["type"] for field in schema["fields"]], (*inside, schema["name"]))
    elif isinstance(schema, dict):
        yield from _records([schema.get(part) for part in ("type", "items", "values")], inside)
    elif schema in inside:
        yield None


def _plain(value: Any, aliases: dict[str, list[str]], depth: int = 0) -> Any:
    """A renamed field also answers to its aliases."""
    if depth > MAX_DEPTH:
        raise RecursionError
    if isinstance(value, dict):
        plain = {name: _plain(item, aliases, depth + 1) for name, item in value.items()}
        return {old: plain[name] for name in aliases.keys() & plain.keys() for old in aliases[name]} | plain
    if isinstance(value, list):
        return [_plain(item, aliases, depth + 1) for item in value]
    if isinstance(value, float):
        return Decimal(repr(value))
    if isinstance(value, date | time):
        return value.isoformat()
    return str(value) if isinstance(value, UUID) else value


def avro_reader(text: str, references: dict[str, str]) -> Callable[[bytes], Any]:
    try:
        named: dict[str, Any] = {}
        parts = [fastavro.parse_schema(json.loads(each), named) for each in (*references.values(), text)]
    except Exception as error:  # fastavro raises many kinds
        raise ValueError(f"it is not an Avro schema: {error!r}") from None
    records = list(_records(parts))
    fields = [field for record in records if record for field in record["fields"]]
    aliases = {field["name"]: field["aliases"] for field in fields if field.get("aliases")}
    # The compiled reader has no limit on depth: a deep enough record of a recursive type would crash the process.
    read: Any = _read_py.schemaless_reader if None in records else fastavro.schemaless_reader

    def reader(data: bytes) -> Any:
        stream = BytesIO(data)
        try:
            document = _plain(read(stream, parts[-1]), aliases)
        except RecursionError:
            raise RejectedError("over_limit", f"the record is nested more than {MAX_DEPTH} deep") from None
        except Exception as error:
            raise RejectedError("not_schema", f"it does not follow its Avro schema: {type(error).__name__}") from None
        if stream.read(1):
            raise RejectedError("not_schema", "it has more bytes than its Avro schema describes")
        return document

    return reader
