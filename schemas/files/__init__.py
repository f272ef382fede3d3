"""Reads files of records, in bounded chunks."""

import csv
import io
import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import BinaryIO

from schemas.errors import UserError
from schemas.fields import Fields
from schemas.json_values import JsonSelector
from schemas.messages import encode

_ROWS = 4096


@dataclass
class JsonChunk:
    lines: Sequence[int]
    values: list[bytes]

    def fields(self, paths: Sequence[str]) -> Fields:
        return JsonSelector(paths).select(self.values)

    def documents(self) -> list[bytes]:
        return self.values


@dataclass
class TableChunk:
    lines: Sequence[int]
    header: list[str]
    rows: list[list[str]]

    def fields(self, paths: Sequence[str]) -> Fields:
        for path in paths:
            if path not in self.header:
                raise UserError(f"there is no column {path!r}. The columns are: {', '.join(self.header)}")
        at = [self.header.index(path) for path in paths]
        return Fields.by_record(self.rows, paths, lambda row: [row[i] if i < len(row) else None for i in at])

    def documents(self) -> list[bytes]:
        return [encode(dict(zip(self.header, row, strict=False))) for row in self.rows]


def read_chunks(stream: BinaryIO) -> Iterator[JsonChunk | TableChunk]:
    buffered = io.BufferedReader(stream)  # type: ignore[type-var]
    if buffered.peek(1).lstrip().startswith(b"{"):
        numbered = ((number, line.strip()) for number, line in enumerate(buffered, 1) if line.strip())
        while chunk := list(itertools.islice(numbered, _ROWS)):
            yield JsonChunk([number for number, _ in chunk], [line for _, line in chunk])
    else:
        reader = csv.reader(io.TextIOWrapper(buffered, "utf-8-sig", newline=""))
        header = next(reader, [])
        rows = ((reader.line_num, row) for row in reader if row)
        while part := list(itertools.islice(rows, _ROWS)):
            yield TableChunk([number for number, _ in part], header, [row for _, row in part])
