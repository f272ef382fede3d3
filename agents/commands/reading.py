"""Reading a file for a command: progress on a terminal, and an account of the rows that were skipped."""

import os
import stat
import sys
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, contextmanager
from typing import BinaryIO

from rich.console import Console
from rich.progress import BarColumn, DownloadColumn, Progress, TimeRemainingColumn

from schemas.errors import UserError, printable
from schemas.rejections import RejectedError

_SHOWN_LINES = 5


@contextmanager
def opened(path: str) -> Iterator[BinaryIO]:
    """The file, or standard input for "-". Errors raised while it is open are given its name."""
    console = Console(stderr=True)
    with ExitStack() as stack:
        try:
            stream = sys.stdin.buffer if path == "-" else stack.enter_context(open(path, "rb"))
        except OSError as error:
            raise UserError(f"cannot read {path}: {error.strerror}") from None
        if sys.stderr.isatty():
            status = os.fstat(stream.fileno())
            columns = BarColumn(), DownloadColumn(), TimeRemainingColumn()
            progress = stack.enter_context(
                Progress(*columns, console=console, transient=True, redirect_stdout=sys.stdout.isatty())
            )
            task = progress.add_task("", total=status.st_size)
            stream = progress.wrap_file(stream, task_id=task)
            if not stat.S_ISREG(status.st_mode):
                progress.tasks[0].total = None
        try:
            yield stream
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

    def tell(self, used: int) -> None:
        """On standard error. If nothing at all could be used, zeros would mislead, so that is an error."""
        notes = [
            f"skipped {count:,} {'row' if count == 1 else 'rows'} ({reason}), at "
            f"line {', '.join(map(str, first))}{', …' if count > len(first) else ''}: {detail}"
            for reason, (count, first, detail) in self._reasons.items()
        ]
        if notes and not used:
            raise UserError("no row could be used: " + "; ".join(notes))
        for note in notes:
            print(f"ccount: {printable(note)}", file=sys.stderr)
