"""From a file's bytes to its text: compression and encoding."""

import codecs
import io
import shutil
import tempfile
import zipfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import IO, Any

from schemas.errors import UserError
from schemas.inputs.documents import MAX_RECORD_BYTES
from schemas.inputs.events.unwrapping import OPENERS
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.foreign import foreign_binary

_HEAD_BYTES = 2**17
_BLOCK = 2**20  # characters
_NOT_TEXT = {b"PAR1": "a compressed Parquet file", b"Obj\x01": "an Avro file", b"\xd0\xcf\x11\xe0": "an Excel workbook"}
_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
]


class _Replay(io.RawIOBase):
    """A stream whose start was already read."""

    def __init__(self, head: bytes, rest: IO[bytes]) -> None:
        self._head, self._rest = io.BytesIO(head), rest

    def readable(self) -> bool:
        return True

    def readinto(self, buffer: Any) -> int:
        data = self._head.read(len(buffer)) or self._rest.read(len(buffer))
        buffer[: len(data)] = data
        return len(data)


def peek(stream: IO[bytes], size: int) -> tuple[bytes, Any]:
    """The first bytes, and a stream that still starts with them. Works on pipes."""
    head = stream.read(size)
    return head, io.BufferedReader(_Replay(head, stream), 2**16)


@contextmanager
def decompressed(stream: IO[bytes]) -> Iterator[IO[bytes]]:
    """Told by its first bytes, not by its name."""
    head, stream = peek(stream, 10)
    with ExitStack() as stack:
        if head.startswith(b"PK\x03\x04"):
            copy = stack.enter_context(tempfile.TemporaryFile())  # a zip's index is at its end
            shutil.copyfileobj(stream, copy)
            stream = stack.enter_context(_only_member(stack.enter_context(zipfile.ZipFile(copy))))
        for magic, opener in OPENERS.items():
            if head.startswith(magic):
                stream = stack.enter_context(opener(stream))
        yield stream


def _only_member(archive: zipfile.ZipFile) -> IO[bytes]:
    names = [name for name in archive.namelist() if not name.endswith(("/", ".DS_Store")) and "__MACOSX" not in name]
    if "[Content_Types].xml" in names or "mimetype" in names:
        raise UserError("it is a spreadsheet workbook: save it as CSV")
    if len(names) != 1:
        raise UserError(f"the zip holds {len(names)} files ({', '.join(names[:5])}): extract the one to read")
    try:
        return archive.open(names[0])
    except RuntimeError as error:  # encrypted, or packed by a method that Python lacks
        raise UserError(f"cannot unpack it: {error}") from None


def _marked_encoding(head: bytes) -> str | None:
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    even, odd = head[:2048:2].count(0), head[1:2048:2].count(0)
    if max(even, odd) > len(head[:2048]) / 8 and min(even, odd) < max(even, odd) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    for magic, kind in _NOT_TEXT.items():
        if head.startswith(magic) and b"\0" in head:
            raise UserError(f"it is {kind}: export it as CSV or JSON Lines")
    if not head.startswith(b"\0") and (said := foreign_binary(head)):
        raise UserError(said)
    if b"\0" in head[:2048]:
        raise UserError("it is not text. If it is a tar archive, extract it; if it is text, give --encoding")
    return None


def is_undecoded(text: str) -> bool:
    """Whether it holds bytes that were not UTF-8."""
    try:
        text.encode()
    except UnicodeEncodeError:
        return True
    return False


def _windows_1252(text: str) -> str:
    return text.encode(errors="surrogateescape").decode("cp1252", errors="surrogateescape")


class Text:
    """A file's text. Bytes that are not UTF-8 are kept as surrogates, so that they spoil only their own row."""

    def __init__(self, stream: IO[bytes], options: ReadOptions) -> None:
        head, stream = peek(stream, _HEAD_BYTES)
        encoding = options.encoding or _marked_encoding(head)
        self._note = options.note
        is_known = encoding is not None
        try:
            encoding = codecs.lookup(encoding or "utf-8").name.replace("utf-8-sig", "utf-8")
            errors = "surrogateescape" if encoding == "utf-8" else "strict"
            encoding = "utf-8-sig" if encoding == "utf-8" else encoding
            self._file = io.TextIOWrapper(stream, encoding, errors, newline="")
        except LookupError:
            raise UserError(f"--encoding {encoding} is not a text encoding") from None
        self.head = codecs.getincrementaldecoder(encoding)(errors).decode(head)
        self.read = self._file.read
        are_sound = [not is_undecoded(line) for line in split_lines(self.head)[:-1] if not line.isascii()]
        self._undecided = not (is_known or 2 * sum(are_sound) >= max(len(are_sound), 1))
        self._recode = False

    def blocks(self) -> Iterator[tuple[int, str]]:
        """Runs of whole lines, each with its first line's number. A line over the limit is cut just past it."""
        number = 1
        while block := self._file.read(_BLOCK if number > 1 else min(_BLOCK, _HEAD_BYTES)):
            if not block.endswith("\n"):
                block += (piece := self._file.readline(MAX_RECORD_BYTES + 2))
                while len(piece) > MAX_RECORD_BYTES and not piece.endswith(("\n", "\r")):
                    piece = self._file.readline(MAX_RECORD_BYTES + 2)
            yield number, block
            number += block.count("\n") + (block.count("\r") - block.count("\r\n") if "\r" in block else 0)
            number += not block.endswith(("\n", "\r"))

    def as_utf8(self, block: str) -> bytes | None:
        """None if any of its lines needs `recoded`."""
        if block.isascii() or not (self._undecided or self._recode or "\ufeff" in block or is_undecoded(block)):
            return block.encode()
        return None

    def recoded(self, number: int, line: str) -> str:
        """A line that is not UTF-8 is taken as Windows-1252, unless the file has shown that it is in UTF-8."""
        if line.isascii():
            return line
        if self._undecided:
            self._undecided, self._recode = False, is_undecoded(line)
            if self._recode:
                self._note(f"line {number} is not UTF-8, so Windows-1252 is assumed; --encoding names another")
        return _windows_1252(line) if self._recode and is_undecoded(line) else line.removeprefix("\ufeff")

    def lines(self, first: int, block: str) -> list[str]:
        """With their endings."""
        found = split_lines(block)
        for at, line in enumerate(found if len(block) > MAX_RECORD_BYTES else ()):
            if len(line) > MAX_RECORD_BYTES:
                raise UserError(f"line {first + at} is longer than {MAX_RECORD_BYTES:,} characters")
        return found if block.isascii() else [self.recoded(number, line) for number, line in enumerate(found, first)]


def split_lines(block: str) -> list[str]:
    return io.StringIO(block, newline="").readlines()
