"""Delimited text: CSV, TSV and their kin."""

import itertools
import json
from collections.abc import Iterator
from dataclasses import dataclass

from schemas.inputs.fields import Fields
from schemas.inputs.files.dialect import Dialect, Row, sniff, split_rows
from schemas.inputs.files.numbers import NumberColumn
from schemas.inputs.files.options import CHUNK_BYTES, CHUNK_ROWS, ReadOptions
from schemas.inputs.files.text import Text, is_undecoded
from schemas.rejections import RejectedError

_SAMPLE_LINES = 200
_SUM_LABELS = {"total", "totals", "grand total", "sum", "summe", "gesamt"}


@dataclass
class TableChunk:
    dialect: Dialect
    lines: list[int]
    rows: list[list[str]]
    selected: Fields

    def fields(self) -> Fields:
        return self.selected

    def documents(self) -> tuple[list[bytes], dict[int, RejectedError]]:
        """Each row as a JSON object of strings. The wanted columns go under the names that they were asked by."""
        dialect = self.dialect
        names = [name.strip() for name in dialect.header or map(str, range(1, dialect.width + 1))]
        documents = []
        for at, row in enumerate(self.rows):
            document = dict(zip(names, map(str.strip, row), strict=False))
            document.update((path, column[at]) for path, column in self.selected.columns.items())
            # Bytes that are not UTF-8, in a column that nobody asked for, must not cost the row.
            documents.append(json.dumps(document, ensure_ascii=False, separators=(",", ":")).encode(errors="replace"))
        return documents, self.selected.failures

    def hint(self) -> str:
        return ""


def _chunk(dialect: Dialect, numbers: dict[str, NumberColumn], numbered: list[Row]) -> TableChunk:
    lines, rows, failures = [line for line, _ in numbered], [cells or [] for _, cells in numbered], {}
    width = dialect.width
    for at in [at for at, row in enumerate(rows) if len(row) != width]:
        row = rows[at]
        if not row:
            failures[at] = RejectedError("bad_row", "its quotes are misplaced")
        elif not dialect.ragged and (
            "".join(row[width:]).strip() or dialect.delimiter == " "
        ):  # cells may have shifted
            advice = ". For a log, give --delimiter space and columns by number" * (dialect.delimiter == " ")
            failures[at] = RejectedError("bad_row", f"it has {len(row)} cells, and the table has {width}{advice}")
        rows[at] = ([] if at in failures else row)[:width] + [""] * width
    columns = {path: [row[place].strip() for row in rows] for path, place in dialect.columns.items()}
    for path, cells in columns.items():
        if is_undecoded("".join(cells)):
            error = RejectedError("not_utf8", f"{path!r} is not UTF-8, unlike earlier text. See --encoding")
            failures |= {at: error for at, cell in enumerate(cells) if is_undecoded(cell)}
        if path in numbers:
            columns[path] = numbers[path].plain(cells, lines)
    return TableChunk(dialect, lines, rows, Fields(len(rows), dict(columns), failures))


def table_chunks(text: Text, options: ReadOptions) -> Iterator[TableChunk]:
    lines = text.table_lines()
    sample, size = [], 0
    for line in lines:
        sample.append(line)
        size += len(line)
        if len(sample) >= _SAMPLE_LINES or size > CHUNK_BYTES:
            break
    dialect = sniff(sample, options)
    if dialect is None:
        return
    numbers = {path: NumberColumn(path, dialect.delimiter, options) for path in options.numeric}
    pending: list[Row] = []
    size = 0
    for row in split_rows(itertools.chain(sample, lines), dialect.delimiter):
        if row[0] >= dialect.first_line and (row[1] is None or row[1] != dialect.header):  # joined files repeat it
            if len(pending) == CHUNK_ROWS or size > CHUNK_BYTES:
                yield _chunk(dialect, numbers, pending)
                pending, size = [], 0
            pending.append(row)
            size += len("".join(row[1] or ()))
    if pending:
        number, last = pending[-1]
        if last and last[0].strip(" :").casefold() in _SUM_LABELS:
            options.note(f"line {number} looks like a sum of the other rows, and is counted like them: remove it if so")
        yield _chunk(dialect, numbers, pending)
