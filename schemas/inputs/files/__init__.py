"""Reads files of records as people really save them, in bounded chunks. It never guesses silently."""

from collections.abc import Iterator
from typing import BinaryIO

from schemas.errors import UserError
from schemas.inputs.fields import WHOLE
from schemas.inputs.files.json_file import JsonChunk, json_chunks, looks_like_json
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.files.table import TableChunk, table_chunks
from schemas.inputs.files.text import DAMAGE, Text, decompressed

Chunk = JsonChunk | TableChunk


def read_chunks(stream: BinaryIO, options: ReadOptions) -> Iterator[Chunk]:
    try:
        with decompressed(stream) as plain:
            text = Text(plain, options)
            if WHOLE in options.paths or (options.delimiter is None and looks_like_json(text.head)):
                yield from json_chunks(text, options)
            else:
                yield from table_chunks(text, options)
    except UnicodeError as error:
        raise UserError(f"its text cannot be decoded ({error}): name its encoding with --encoding") from None
    except DAMAGE as error:
        raise UserError(f"it is damaged or cut short: {error}") from None
