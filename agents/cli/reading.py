"""Reading a file for a command: progress on a terminal, and an account of the rows that were skipped."""

import os
import stat
import sys
from argparse import Namespace
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

import numpy as np
from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from agents import clock
from schemas.config.monitor import Monitor
from schemas.errors import UserError, printable
from schemas.inputs.files import read_chunks
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.repeats import Repeats
from schemas.inputs.updates import Decoded, Extractor
from schemas.rejections import RejectedError

_SHOWN_LINES = 5


def note(message: str) -> None:
    print(f"ccount: {printable(message)}", file=sys.stderr)


def read_options(args: Namespace, paths: Sequence[str], numeric: Sequence[str]) -> ReadOptions:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(args.delimiter, args.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UserError("--delimiter must be one character, or tab, or space")
    decimal = {"point": ".", "comma": ","}.get(args.decimal)
    return ReadOptions(paths, numeric, note, args.encoding, delimiter, decimal, args.header)


def progress_bars() -> Progress:
    """Shown only on a terminal."""
    return Progress(
        *(BarColumn(), DownloadColumn(), TimeRemainingColumn()),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
        disable=not sys.stderr.isatty(),
    )


@contextmanager
def opened(path: str, progress: Progress) -> Iterator[BinaryIO]:
    """The file, or standard input for "-"."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None
        if not progress.disable:
            status = os.fstat(stream.fileno())
            stream = progress.wrap_file(stream, total=status.st_size)
            if not stat.S_ISREG(status.st_mode):
                progress.tasks[-1].total = None
        yield stream


@contextmanager
def naming(path: str) -> Iterator[None]:
    """Put the file's name before any message from the block."""
    try:
        yield
    except UserError as error:
        raise UserError(f"{'standard input' if path == '-' else path}: {error}") from None


class Skipped:
    """Counts skipped rows by reason, and remembers the first few."""

    def __init__(self) -> None:
        self._reasons: dict[str, tuple[int, list[int], str]] = {}

    def add(self, lines: Sequence[int], rejected: Mapping[int, RejectedError]) -> None:
        for index, error in sorted(rejected.items()):
            count, first, detail = self._reasons.get(error.reason, (0, [], error.detail))
            if count < _SHOWN_LINES:
                first.append(lines[index])
            self._reasons[error.reason] = count + 1, first, detail

    def tell(self, used: int, hint: str = "") -> None:
        """On standard error. If nothing at all could be used, zeros would mislead, so that is an error."""
        notes = [
            f"skipped {count:,} {'row' if count == 1 else 'rows'} ({reason}), at "
            f"line {', '.join(map(str, first))}{', …' if count > len(first) else ''}: {detail}"
            for reason, (count, first, detail) in self._reasons.items()
        ]
        if notes and not used:
            raise UserError(f"no row could be used: {'; '.join(notes)}. {hint}".strip())
        for each in notes or ["there are no rows to read"] * (not used):
            note(each)


def decode_file(
    path: str, stream: BinaryIO, monitor: Monitor, args: Namespace, repeats: Repeats | None = None
) -> Iterator[Decoded]:
    """The file's updates, a chunk at a time. At its end, the user is told of the rows that were skipped."""
    if monitor.timed and not monitor.time:
        raise UserError("a file has no timestamps of its own: say which column holds the time, with --time")
    if outside := next(filter(monitor.is_outside_value, monitor.paths), None):
        raise UserError(f"a file has no message keys or headers: name a column in place of {outside}")
    extractor, skipped, used, updates, hint = Extractor(monitor), Skipped(), 0, 0, ""
    extractor.repeats = repeats or extractor.repeats
    options = read_options(args, extractor.paths, monitor.numeric_paths)
    with naming(path):
        for chunk in read_chunks(stream, options):
            arrivals = np.full(len(chunk.lines), clock.now()) if monitor.timed else None
            decoded = extractor.extract(chunk.fields(), arrivals)
            skipped.add(chunk.lines, decoded.rejected)
            used += len(chunk.lines) - len(decoded.rejected)
            updates += decoded.batch.updates
            hint = "" if used else hint or chunk.hint()
            yield decoded
        skipped.tell(used, hint)
        if monitor.where and used and not updates:
            note("no row meets the where conditions")
