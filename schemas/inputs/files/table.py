"""Delimited text: CSV, TSV and their kin."""

import itertools
import json
import re
from collections import deque
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from schemas.inputs.columns.scanners import scan_table
from schemas.inputs.columns.texts import Texts
from schemas.inputs.documents import MAX_RECORD_BYTES
from schemas.inputs.files.dialect import Dialect, Row, sniff, split_rows
from schemas.inputs.files.numbers import NumberColumn
from schemas.inputs.files.options import CHUNK_BYTES, CHUNK_ROWS, ReadOptions
from schemas.inputs.files.sums import SUM_LABEL, is_labelled, sum_lines
from schemas.inputs.files.text import Text, is_undecoded
from schemas.inputs.parsed import Parsed
from schemas.rejections import RejectedError

_SAMPLE_LINES = 200
_LAST_ROW = 1000  # characters at the end of a block, in which a sum's label is looked for
# What nfdump, psql and other SQL clients print below a table.
_FOOTER = re.compile(
    r"Summary(:.*)?|(Time window|Total (flows|records) processed|Sys): .*|No matching flows"
    r"|\(\d+ rows?( affected)?\)|\d+ rows? (selected|in set).*"
)


@dataclass
class TableChunk:
    dialect: Dialect
    lines: Sequence[int]
    rows: list[list[str]]  # only if whole rows were asked for
    selected: Parsed

    def parsed(self) -> Parsed:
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


def _chunk(
    dialect: Dialect, numbers: dict[str, NumberColumn], numbered: list[Row], deciding: Sequence[str]
) -> TableChunk:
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
    columns: dict[str, Sequence[Any]] = {
        path: [row[place].strip() for row in rows] for path, place in dialect.columns.items()
    }
    for path, cells in columns.items():
        if path in deciding and is_undecoded("".join(cells)):
            error = RejectedError("not_utf8", f"{path!r} is not UTF-8, unlike earlier text. See --encoding")
            failures |= {at: error for at, cell in enumerate(cells) if is_undecoded(cell)}
        if path in numbers:
            columns[path] = numbers[path].plain(cells, lines)
    return TableChunk(dialect, lines, rows, Parsed(len(rows), dict(columns), failures))


def _plain_chunk(dialect: Dialect, numbers: dict[str, NumberColumn], first: int, data: bytes) -> TableChunk | None:
    """The same as `_chunk` gives, with no object for each cell. None unless every row is plain."""
    places = sorted(set(dialect.columns.values()))
    slots = np.full(dialect.width, -1, np.int64)
    slots[places] = np.arange(len(places))
    bounds = np.empty((len(places), 2, data.count(b"\n")), np.int64)
    if (count := scan_table(np.frombuffer(data, np.uint8), ord(dialect.delimiter), slots, bounds)) < 0:
        return None
    lines, columns = range(first, first + count), {}
    for path, place in dialect.columns.items():
        cells: Sequence[str] = Texts(data, *bounds[slots[place]])
        if not data.isascii():
            cells = [cell.strip() for cell in cells]
        columns[path] = numbers[path].plain(cells, lines) if path in numbers else cells
    return TableChunk(dialect, lines, [], Parsed(count, columns))


class _Table:
    def __init__(self, text: Text, options: ReadOptions) -> None:
        self._text, self._options, self._blocks = text, options, text.blocks()
        self._waiting: deque[str] = deque()  # lines of a block that is read row by row
        self._footer = 0  # rows of it that are still to come
        self._has_repeated = False  # the header

    def _lines(self) -> Iterator[str]:
        """A quoted cell may run on into the next block."""
        while self._waiting or self._pull():
            yield self._waiting.popleft()

    def _pull(self) -> bool:
        for block in itertools.islice(self._blocks, 1):
            self._waiting += self._text.lines(*block)
            return True
        return False

    def chunks(self) -> Iterator[TableChunk]:
        while len(self._waiting) < _SAMPLE_LINES and sum(map(len, self._waiting)) < CHUNK_BYTES and self._pull():
            pass
        dialect = sniff(list(itertools.islice(self._waiting, _SAMPLE_LINES)), self._options)
        if dialect is None:
            return
        numbers = {path: NumberColumn(path, dialect.delimiter, self._options) for path in self._options.numeric}
        scannable = dialect.delimiter.isascii() and dialect.delimiter != " " and dialect.width > 1
        header = dialect.header[0].encode(errors="replace") if dialect.header else None
        yield from self._row_by_row(dialect, numbers, 1)
        for first, block in self._blocks:
            data = self._text.as_utf8(block) if scannable and not (self._options.whole_rows or self._footer) else None
            plain = (
                data
                and data.endswith(b"\n")
                and len(data) < MAX_RECORD_BYTES
                and not _may_repeat(header, data, dialect)
                and not SUM_LABEL.search(block[-_LAST_ROW:].rstrip().rpartition("\n")[2])
            )
            if data and plain and (chunk := _plain_chunk(dialect, numbers, first, data)):
                yield chunk
            else:
                self._waiting += self._text.lines(first, block)
                yield from self._row_by_row(dialect, numbers, first)

    def _row_by_row(self, dialect: Dialect, numbers: dict[str, NumberColumn], first: int) -> Iterator[TableChunk]:
        """Read until a row ends with a block. A row that may be a sum is followed on, to see if it is the last."""
        pending: list[Row] = []
        size = 0
        are_all = first == 1
        for row in split_rows(self._lines(), dialect.delimiter, first):
            if row[0] >= dialect.first_line and (row[1] is None or self._is_data(row[0], row[1], dialect)):
                if len(pending) == CHUNK_ROWS or size > CHUNK_BYTES:
                    kept = CHUNK_ROWS // 2 if size <= CHUNK_BYTES else len(pending)  # some stay, to check a sum by
                    yield _chunk(dialect, numbers, pending[:kept], self._options.deciding)
                    del pending[:kept]
                    size = 0
                    are_all = False
                pending.append(row)
                size += len("".join(row[1] or ()))
            if not (self._waiting or (pending and is_labelled(pending[-1]))):
                break
        if sums := sum_lines(pending, are_all):
            self._options.note(f"line {sums[-1]} is a sum of the other rows. It is left out, as are any subtotals")
        if pending := [row for row in pending if row[0] not in sums]:
            yield _chunk(dialect, numbers, pending, self._options.deciding)

    def _is_data(self, number: int, cells: list[str], dialect: Dialect) -> bool:
        """Joined files repeat their header, and their footer. With one column, the header's word is a value too."""
        if cells == dialect.header:
            is_data = dialect.width == 1
            if not self._has_repeated:
                self._options.note(f"line {number} is like the header, and is {'counted' if is_data else 'left out'}")
            self._has_repeated = True
            return is_data
        if self._footer == 1 or (self._footer and cells[0] == "flows"):
            self._footer -= 1
            return False
        self._footer = 0
        if (len(cells) != dialect.width or cells[0] == "Summary:") and _FOOTER.fullmatch(
            dialect.delimiter.join(cells).strip()
        ):
            self._footer = 2 * (cells == ["Summary"])
            self._options.note(f"line {number} starts a footer, which is left out")
            return False
        return True


def _may_repeat(header: bytes | None, data: bytes, dialect: Dialect) -> bool:
    """Whether a line may be the header again, whose first cell this is."""
    if header is None or header not in data:
        return False
    return any(
        data.startswith(cell) or b"\n" + cell in data
        for cell in (header + dialect.delimiter.encode(), b'"%s"' % header)
    )


def table_chunks(text: Text, options: ReadOptions) -> Iterator[TableChunk]:
    return _Table(text, options).chunks()
