"""Reads files of records as people really save them, in bounded chunks. It never guesses silently."""

import zipfile
from collections.abc import Iterator
from typing import BinaryIO

from schemas.errors import UserError, lack_of_room
from schemas.inputs.events.unwrapping import DAMAGE
from schemas.inputs.files import json_cutter
from schemas.inputs.files.extended_logs import LogChunk, extended_chunks, is_extended
from schemas.inputs.files.formats import record_format
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.files.parquet import ParquetChunk, parquet_chunks
from schemas.inputs.files.records import RecordChunk, in_chunks, is_otlp_protobuf, one_a_line, otlp_chunks, reader_for
from schemas.inputs.files.table import TableChunk, table_chunks
from schemas.inputs.files.text import Text, decompressed, peek

Chunk = RecordChunk | LogChunk | ParquetChunk | TableChunk


def read_chunks(stream: BinaryIO, options: ReadOptions, form: str | None = None) -> Iterator[Chunk]:
    """With a `form`, each line is a record of that format. Otherwise the content tells."""
    try:
        head, replayed = peek(stream, 5)
        if head == b"PAR1\x15":
            yield from parquet_chunks(stream if stream.seekable() else replayed, options)
            return
        with decompressed(replayed) as unpacked:
            head, plain = peek(unpacked, 32)
            if is_otlp_protobuf(head):
                yield from otlp_chunks(plain, options)
            else:
                yield from _text_chunks(Text(plain, options), options, form)
    except UnicodeError as error:
        raise UserError(f"its text cannot be decoded ({error}): name its encoding with --encoding") from None
    except (*DAMAGE, zipfile.BadZipFile) as error:
        if lack_of_room(error):
            raise
        raise UserError(f"it is damaged or cut short: {error}") from None


def _text_chunks(text: Text, options: ReadOptions, form: str | None) -> Iterator[Chunk]:
    if form is None and is_extended(text, options):
        return extended_chunks(text, options)
    form = form or record_format(text.head, options)
    if form is None:
        return table_chunks(text, options)
    if form == "json" and json_cutter.spans_lines(text.head):
        return in_chunks(text, json_cutter.records_in(text, options), reader_for(form, options))
    return one_a_line(text, form, options)
