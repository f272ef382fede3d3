"""JSON Lines, a JSON array, or one indented object after another."""

import json
import re
from collections.abc import Iterator
from contextlib import suppress
from dataclasses import dataclass

from schemas.errors import UserError
from schemas.inputs.fields import Fields, paths_in
from schemas.inputs.files.options import CHUNK_BYTES, CHUNK_ROWS, ReadOptions
from schemas.inputs.files.text import Text
from schemas.inputs.json_values import MAX_RECORD_BYTES, JsonSelector, parse
from schemas.rejections import RejectedError

_SKIM = json.JSONDecoder(parse_float=len, parse_int=len).raw_decode  # only to find where a value ends
_BLANKS = re.compile(r"[ \t\r\n]*")
_ARRAY = re.compile(r"\s*\[\s*[{\[\]]")


@dataclass
class JsonChunk:
    lines: list[int]
    values: list[bytes]
    selector: JsonSelector

    def fields(self) -> Fields:
        return self.selector.select(self.values)

    def documents(self) -> tuple[list[bytes], dict[int, RejectedError]]:
        """As they are, bad ones too: a worker will set those aside."""
        return self.values, {}

    def hint(self) -> str:
        for value in self.values[:20]:
            try:
                return f"The fields are: {', '.join(list(paths_in(parse(value)))[:40])}"
            except RejectedError as error:
                if error.reason == "not_utf8":
                    return "Name the file's encoding with --encoding"
        return ""


def looks_like_json(head: str) -> bool:
    starts = [line.lstrip()[:2] for line in head.lstrip().splitlines()[:5]]
    return bool(_ARRAY.match(head) or re.match(r'\s*(\{\s*["}]|\[["\d].*\]\s*\n)', head) or starts.count('{"') > 1)


def _is_indented(head: str) -> bool:
    with suppress(ValueError, RecursionError):
        return "\n" in head[: _SKIM(head)[1]]
    return bool(re.match(r"\{\s*\n", head))


def _one_a_line(text: Text) -> Iterator[tuple[int, str]]:
    lines = text.lines()
    for number, line in enumerate(lines, 1):
        piece = line
        while len(piece) > MAX_RECORD_BYTES and not piece.endswith(("\n", "\r")):
            piece = next(lines, "")  # the first piece is enough to have it rejected
        if value := line if len(line) > MAX_RECORD_BYTES + 1 else line.strip(" \t\r\n\ufeff\x1a"):
            yield number, value


class _Scanner:
    """Cuts text into JSON values, holding no more than the one that it is in."""

    def __init__(self, text: Text) -> None:
        self.line = 1
        self._read = text.read
        self._buffer, self._at = "", 0

    def _more(self) -> bool:
        more = self._read(max(2**16, len(self._buffer) - self._at))
        self._buffer, self._at = self._buffer[self._at :] + more, 0
        return bool(more)

    def _advance(self, end: int) -> str:
        passed, self._at = self._buffer[self._at : end], end
        self.line += passed.count("\n")
        return passed

    def next_character(self) -> str:
        while True:
            self._advance(_BLANKS.match(self._buffer, self._at).end())  # type: ignore[union-attr]
            if self._at < len(self._buffer) or not self._more():
                return self._buffer[self._at : self._at + 1]

    def skip(self, character: str) -> bool:
        return self.next_character() == character and bool(self._advance(self._at + 1))

    def value(self) -> str:
        while True:
            try:
                end, problem = _SKIM(self._buffer, self._at)[1], None
                if end + 2 < len(self._buffer) or self._buffer[end - 1] in '}]"':  # a number may go on
                    return self._advance(end)
            except json.JSONDecodeError as error:
                problem = error.msg
            except RecursionError:
                raise UserError(f"the value at line {self.line} is nested too deep") from None
            if len(self._buffer) - self._at > MAX_RECORD_BYTES or not self._more():
                if problem is None:
                    return self._advance(_SKIM(self._buffer, self._at)[1])
                raise UserError(f"the value at line {self.line} is not JSON, or is too large: {problem}")


def _scanned(text: Text) -> Iterator[tuple[int, str]]:
    scanner = _Scanner(text)
    while scanner.next_character():
        if not scanner.skip("["):
            yield scanner.line, scanner.value()
            continue
        while not scanner.skip("]"):
            yield scanner.line, scanner.value()
            if not scanner.skip(",") and scanner.next_character() != "]":
                raise UserError(f"the JSON array breaks off at line {scanner.line}")


def json_chunks(text: Text, options: ReadOptions) -> Iterator[JsonChunk]:
    selector = JsonSelector(options.paths)
    head = text.head.lstrip()
    chunk, size = JsonChunk([], [], selector), 0
    for number, value in _scanned(text) if _ARRAY.match(head) or _is_indented(head) else _one_a_line(text):
        chunk.lines.append(number)
        chunk.values.append(text.recoded(number, value).encode(errors="surrogateescape"))
        size += len(value)
        if len(chunk.lines) == CHUNK_ROWS or size > CHUNK_BYTES:
            yield chunk
            chunk, size = JsonChunk([], [], selector), 0
    if chunk.lines:
        yield chunk
