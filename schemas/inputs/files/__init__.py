"""Reads files of records as people really save them, in bounded chunks. It never guesses silently."""

from collections.abc import Iterator
from typing import BinaryIO

from schemas.errors import UserError
from schemas.inputs.documents import WHOLE
from schemas.inputs.files.json_file import JsonChunk, json_chunks, looks_like_json, one_a_line
from schemas.inputs.files.logs import LogChunk, log_chunks, log_format
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.files.parquet import ParquetChunk, parquet_chunks
from schemas.inputs.files.table import TableChunk, table_chunks
from schemas.inputs.files.text import DAMAGE, Text, decompressed, peek
from schemas.inputs.json_values import JsonSelector

Chunk = JsonChunk | LogChunk | ParquetChunk | TableChunk


def read_chunks(stream: BinaryIO, options: ReadOptions, as_lines: bool = False) -> Iterator[Chunk]:
    """With `as_lines`, each line is a document as it stands."""
    try:
        head, replayed = peek(stream, 5)
        if head == b"PAR1\x15":
            yield from parquet_chunks(stream if stream.seekable() else replayed, options)
            return
        with decompressed(replayed) as plain:
            text = Text(plain, options)
            if as_lines:
                yield from one_a_line(text, JsonSelector([]), options)
            elif WHOLE in options.paths or (options.delimiter is None and looks_like_json(text.head)):
                yield from json_chunks(text, options)
            elif parser := log_format(text, options):
                yield from log_chunks(text, options, parser)
            else:
                yield from table_chunks(text, options)
    except UnicodeError as error:
        raise UserError(f"its text cannot be decoded ({error}): name its encoding with --encoding") from None
    except DAMAGE as error:
        raise UserError(f"it is damaged or cut short: {error}") from None
