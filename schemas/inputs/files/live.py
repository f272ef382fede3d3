"""Lines from a pipe that is still being written, each as soon as it has come."""

from collections.abc import Iterator, Sequence
from typing import Any

from schemas.errors import UserError
from schemas.inputs.documents import MAX_RECORD_BYTES
from schemas.inputs.files.json_file import JsonChunk
from schemas.inputs.json_values import JsonSelector


def live_chunks(stream: Any, paths: Sequence[str]) -> Iterator[JsonChunk]:
    """Nothing is sniffed, since that would wait for more. `stream` is buffered."""
    selector, number, rest = JsonSelector(paths), 1, b""
    while (data := stream.read1(2**19)) or rest:
        *lines, rest = (rest + (data or b"\n")).split(b"\n")
        if kept := {at: line.strip() for at, line in enumerate(lines, number) if line.strip()}:
            yield JsonChunk(list(kept), list(kept.values()), selector)
        number += len(lines)
        if len(rest) > MAX_RECORD_BYTES:
            raise UserError(f"line {number} is longer than {MAX_RECORD_BYTES:,} bytes")
