"""Reading a file for a command: progress on a terminal, and an account of the rows that were skipped."""

import glob
import os
import stat
import sys
from argparse import Namespace
from collections import Counter
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext, suppress
from typing import TYPE_CHECKING, Any, BinaryIO

import numpy as np

from agents import clock
from schemas.config.monitor import Monitor
from schemas.errors import UserError, printable
from schemas.inputs.decoded import Decoded
from schemas.inputs.files import Chunk, read_chunks
from schemas.inputs.files.options import ReadOptions
from schemas.inputs.files.records import RecordChunk
from schemas.inputs.updates import Extractor, Memory
from schemas.rejections import RejectedError
from schemas.scalars.times import EXCEL_DAYS

if TYPE_CHECKING:
    from rich.progress import Progress

_SHOWN_LINES = 5


def note(message: str) -> None:
    print(f"ccount: {printable(message)}", file=sys.stderr)


def read_options(args: Namespace, paths: Sequence[str], numeric: Sequence[str], **rest: Any) -> ReadOptions:
    delimiter = {"tab": "\t", "\\t": "\t", "space": " "}.get(args.delimiter, args.delimiter)
    if delimiter is not None and (len(delimiter) != 1 or delimiter in '"\r\n'):
        raise UserError("--delimiter must be one character, or tab, or space")
    decimal = {"point": ".", "comma": ","}.get(args.decimal)
    return ReadOptions(paths, numeric, note, args.encoding, delimiter, decimal, args.header, **rest)


def expanded(paths: Sequence[str]) -> list[str]:
    """With each pattern replaced by its files, since not every shell does that."""
    found = []
    for path in paths:
        is_pattern = not os.path.exists(path) and any(mark in path for mark in "*?[")
        found += (sorted(filter(os.path.isfile, glob.glob(path, recursive=True))) if is_pattern else []) or [path]
    if twice := [path for path, count in Counter(map(os.path.abspath, found)).items() if count > 1]:
        raise UserError(f"{os.path.basename(twice[0])} is given twice, and would be counted twice")
    return found


def is_pipe(path: str) -> bool:
    with suppress(OSError):
        return not stat.S_ISREG((os.fstat(sys.stdin.fileno()) if path == "-" else os.stat(path)).st_mode)
    return path == "-"


def progress_bars(of_bytes: bool = True) -> "AbstractContextManager[Progress | None]":
    """Shown only on a terminal."""
    if not sys.stderr.isatty():
        return nullcontext()
    from rich.console import Console  # slow to import
    from rich.progress import BarColumn, DownloadColumn, MofNCompleteColumn, Progress, TimeRemainingColumn

    return Progress(
        *(BarColumn(), DownloadColumn() if of_bytes else MofNCompleteColumn(), TimeRemainingColumn()),
        console=Console(stderr=True),
        transient=True,
        redirect_stdout=sys.stdout.isatty(),
    )


@contextmanager
def opened(path: str, progress: "Progress | None") -> Iterator[BinaryIO]:
    """The file, or standard input for "-"."""
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None
        if progress:
            status = os.fstat(stream.fileno())
            stream = progress.wrap_file(stream, total=status.st_size)
            if not stat.S_ISREG(status.st_mode):
                progress.tasks[-1].total = None
        yield stream
        if progress:
            progress.remove_task(progress.tasks[-1].id)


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
        self._reasons: dict[str, tuple[int, list[str], str]] = {}

    def add(self, lines: Sequence[int], rejected: Mapping[int, RejectedError], file: str | None = None) -> None:
        for index, error in sorted(rejected.items()):
            count, first, detail = self._reasons.get(error.reason, (0, [], error.detail))
            if count < _SHOWN_LINES:
                first.append(f"{lines[index]} of {file}" if file else str(lines[index]))
            self._reasons[error.reason] = count + 1, first, detail

    def tell(self, used: int, hint: str = "") -> None:
        """On standard error. If nothing at all could be used, zeros would mislead, so that is an error."""
        notes = [
            f"skipped {count:,} {'row' if count == 1 else 'rows'} ({reason}), at "
            f"line {', '.join(first)}{', …' if count > len(first) else ''}: {detail}"
            for reason, (count, first, detail) in self._reasons.items()
        ]
        if notes and not used:
            raise UserError(f"no row could be used: {'; '.join(notes)}. {hint}".strip())
        for each in notes or ["there are no rows to read"] * (not used):
            note(each)


def decode_files(
    paths: Sequence[str], monitor: Monitor, args: Namespace, memory: Memory | None = None
) -> Iterator[Decoded]:
    """As one stream."""
    with progress_bars() as progress:

        def streams() -> Iterator[tuple[str, BinaryIO]]:
            for path in paths:
                with opened(path, progress) as stream:
                    yield path, stream

        yield from decode_streams(streams(), len(paths) > 1, monitor, args, memory)


def decode_streams(
    streams: Iterable[tuple[str, BinaryIO]],
    several: bool,
    monitor: Monitor,
    args: Namespace,
    memory: Memory | None = None,
) -> Iterator[Decoded]:
    """Their updates, a chunk at a time. At the end, the user is told of the rows that were skipped."""
    if monitor.timed and not monitor.time:
        raise UserError("a file has no timestamps of its own: say which column holds the time, with --time")
    if outside := next(filter(monitor.is_outside_value, monitor.paths), None):
        raise UserError(f"a file has no message keys or headers: name a column in place of {outside}")
    extractor = Extractor(monitor)
    extractor.memory = memory
    skipped = Skipped()
    used = updates = 0
    hint = path = ""
    for path, stream in streams:
        with naming(path):
            for chunk, decoded in _decode(stream, extractor, monitor, args):
                if not updates and monitor.timed and not monitor.time_format:
                    _refuse_day_numbers(decoded)
                for warning in chunk.warnings() if not used and isinstance(chunk, RecordChunk) else ():
                    note(warning)
                skipped.add(chunk.lines, decoded.rejected, path if several else None)
                used += len(chunk.lines) - len(decoded.rejected)
                updates += decoded.batch.updates
                hint = "" if used else hint or chunk.hint()
                yield decoded
    with nullcontext() if several else naming(path):
        skipped.tell(used, hint)
    if monitor.where and used and not updates:
        note("no row meets the where conditions")
    for advice in extractor.advice() if used else ():
        note(advice)


def _decode(
    stream: BinaryIO, extractor: Extractor, monitor: Monitor, args: Namespace
) -> Iterator[tuple[Chunk, Decoded]]:
    options = read_options(
        args,
        extractor.paths,
        monitor.numeric_paths,
        only_numeric=monitor.only_numeric_paths,
        only_in_fields=set(monitor.paths) - set(monitor.deciding_paths),
        batch_paths=monitor.batch_paths,
    )
    for chunk in read_chunks(stream, options):
        arrivals = np.full(len(chunk.lines), clock.now()) if monitor.timed else None
        yield chunk, extractor.extract(chunk.parsed(), arrivals)


def _refuse_day_numbers(first: Decoded) -> None:
    times = first.batch.times
    if times is not None and len(times) and 1000 * EXCEL_DAYS[0] <= times.min() <= times.max() < 1000 * EXCEL_DAYS[1]:
        raise UserError(
            f"its times, such as {times[0] / 1000:g}, may be a spreadsheet's day numbers: "
            "give --time-format excel, or --time-format s if they are seconds"
        )
