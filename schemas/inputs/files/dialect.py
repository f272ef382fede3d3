"""Works out, from the start of a table, its delimiter, its header and where the wanted columns are."""

import csv
import re
import unicodedata
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

from schemas.errors import UserError, excerpt
from schemas.inputs.documents import MAX_RECORD_BYTES
from schemas.inputs.files.numbers import is_number
from schemas.inputs.files.options import ReadOptions

Row = tuple[int, list[str] | None]  # its first line, and its cells unless its quoting is broken

_DELIMITERS = ["\t", ";", "|", ",", " "]  # commas and blanks turn up inside cells, so they come last
_TITLE_ROWS = 50
_WORD = re.compile(r'"([^"]*)"(?!\S)|(\S+)')

csv.field_size_limit(MAX_RECORD_BYTES)


def split_rows(lines: Iterable[str], delimiter: str, first: int = 1) -> Iterator[Row]:
    """The rows that are not empty."""
    if delimiter == " ":
        for number, line in enumerate(lines, first):
            if words := [a or b for a, b in _WORD.findall(line)] if '"' in line else line.split():
                yield number, words
        return
    reader = csv.reader(lines, delimiter=delimiter, skipinitialspace=True, strict=True)
    number = first
    while True:
        try:
            for cells in reader:
                if cells and (cells[0].strip(" \t\x1a") or "".join(cells).strip(" \t\x1a")):
                    yield number, cells
                number = reader.line_num + first
            return
        except csv.Error:
            if reader.line_num + first - 1 > number:
                raise UserError(f"the quote that opens on line {number} is not closed properly") from None
            yield number, None
            number = reader.line_num + first


@dataclass(frozen=True)
class Dialect:
    delimiter: str
    first_line: int  # of the data
    header: list[str] | None
    width: int
    columns: dict[str, int]  # by the path that was asked for
    ragged: bool  # as a log is: columns count from the left, and rows may have any number


def _plain(name: str) -> str:
    return " ".join(unicodedata.normalize("NFKC", name).casefold().replace("_", " ").split()).lstrip("#\ufeff ")


def matches(header: Sequence[str], path: str) -> list[int]:
    exact = [at for at, name in enumerate(header) if name.strip() == path]
    return exact or [at for at, name in enumerate(header) if _plain(name) == _plain(path)]


class _Sample:
    """The start of the file, as one delimiter would split it."""

    def __init__(self, lines: list[str], delimiter: str) -> None:
        self.delimiter = delimiter
        self.rows: list[tuple[int, list[str]]] = []
        try:
            for number, cells in split_rows(lines, delimiter):
                if cells and not re.match(r"sep=.?$", delimiter.join(cells)):
                    self.rows.append((number, cells))
        except UserError:
            pass  # the sample may end inside a quote
        widths = Counter(len(cells) for _, cells in reversed(self.rows))
        self.width, usual = widths.most_common(1)[0] if widths else (0, 0)
        self.regularity = usual / max(len(self.rows), 1) if self.width > 1 else 0

    def header_with(self, names: Sequence[str]) -> int | None:
        """A row of the usual width is preferred: a title may happen to hold a name too."""
        found = [at for at, (_, row) in enumerate(self.rows[:_TITLE_ROWS]) if all(matches(row, n) for n in names)]
        return min(found, key=lambda at: len(self.rows[at][1]) < self.width, default=None)

    def start(self) -> int:
        """The first row that is not a title."""
        for at, (_, cells) in enumerate(self.rows[:_TITLE_ROWS]):
            filled = sum(bool(cell.strip()) for cell in cells)
            if len(cells) >= self.width and filled >= min(self.width, 2):
                return at
        return 0

    def has_header_at(self, at: int) -> bool | None:
        """None if nothing tells: every column is text."""
        first, below = self.rows[at][1], [cells for _, cells in self.rows[at + 1 : at + 21]]
        if any(map(is_number, first)):
            return False
        return True if any(all(map(is_number, column)) for column in zip(*below, strict=False)) else None


def sniff(lines: list[str], options: ReadOptions) -> Dialect | None:
    """None if the file has no rows."""
    declared = re.match(r'"?sep=([^\r\n"])', lines[0]) if lines else None
    given = options.delimiter or (declared and declared[1])
    samples = [_Sample(lines, delimiter) for delimiter in ([given] if given else _DELIMITERS)]
    if not any(sample.rows for sample in samples):
        return None
    best = max(sample.regularity for sample in samples)
    samples = [sample for sample in samples if sample.rows]
    samples.sort(key=lambda sample: (sample.regularity <= 0.7 * best, best == 0 and sample.delimiter != ","))
    names = [path for path in options.paths if not (path.isascii() and path.isdigit())]
    if names:
        return _by_header(samples, names, options)

    sample = samples[0]
    at = 0 if options.delimiter == " " else sample.start()
    line, first = sample.rows[at]
    if at:
        options.note(f"the table starts at line {line}, and what is above it is left out")
    header = options.header
    if header is None:
        evident = sample.has_header_at(at)
        expected = not options.paths  # columns asked for by number suggest that they have no names
        header = expected if evident is None else evident
        if evident is None or header != expected:
            choice = "the header; --no-header" if header else "data; --header"
            options.note(f"line {line} is taken as {choice} changes that")
    return _dialect(sample, line + bool(header), first if header else None, max(sample.width, len(first)), options)


def _by_header(samples: list[_Sample], names: list[str], options: ReadOptions) -> Dialect:
    if options.header is False:
        raise UserError(f"with --no-header, give columns by number from 1, not as {excerpt(names[0])}")
    found = [(sample, at) for sample in samples if (at := sample.header_with(names)) is not None]
    if not found:
        sample = samples[0]
        rows = [cells for _, cells in sample.rows[sample.start() :][:_TITLE_ROWS]]
        header = max(rows, key=lambda cells: sum(bool(matches(cells, name)) for name in names))
        missing = next(name for name in names if not matches(header, name))
        listed = ", ".join(name.strip()[:40] for name in header[:100])
        raise UserError(
            f"there is no column {excerpt(missing)}. The columns are: {listed}. "
            "In a file with no header, give columns by number from 1; --delimiter names another separator"
        )
    sample, at = max(found, key=lambda pair: len(pair[0].rows[pair[1]][1]) > 1)
    line, header = sample.rows[at]
    if len(header) == 1 and options.delimiter is None:
        sample = _Sample([], "\t")  # one column: commas and blanks are part of its cells
    return _dialect(sample, line + 1, header, len(header), options)


def _dialect(sample: _Sample, first_line: int, header: list[str] | None, width: int, options: ReadOptions) -> Dialect:
    columns = {}
    for path in options.paths:
        places = matches(header or [], path) or [int(path) - 1]
        if len(places) > 1:
            numbers = " and ".join(str(place + 1) for place in places)
            raise UserError(f"columns {numbers} are both called {excerpt(path)}: give the one to use by its number")
        if not 0 <= places[0] < width:
            raise UserError(f"there is no column {path}: they are numbered from 1 to {width}. See also --delimiter")
        columns[path] = places[0]
    return Dialect(sample.delimiter, first_line, header, width, columns, ragged=options.delimiter == " " and not header)
