"""ccount estimate: a file is one partition, read by the same shard and reported by the same code."""

from argparse import Namespace
from pathlib import Path

from rich.console import Console

from agents import clock, display, reporting
from agents.commands.options import chosen_monitor
from agents.commands.reading import decode_file, opened, progress_bars
from agents.shard import Shard
from cc_core.summary import MAGIC
from cc_core.tally import MAX_PENDING
from schemas.errors import UserError
from schemas.messages import Partitions, encode


def run(args: Namespace) -> None:
    name, monitor = chosen_monitor(args)
    if args.save:
        _check_target(Path(args.save))
    shard = Shard(monitor)
    with progress_bars() as progress, opened(args.file, progress) as stream:
        for decoded in decode_file(args.file, stream, monitor, args):
            shard.apply(decoded, shard.offset + 1)
            if shard.pending >= MAX_PENDING:
                shard.flush()
    summary = shard.flush()
    report = reporting.report(
        name, monitor, summary, clock.now(), partitions=Partitions(1, 1), rejected=dict(shard.rejected)
    )
    if args.json:
        print(encode(report).decode())
    else:
        Console().print(display.report_table(report, monitor.confidence))
    if args.save:
        try:
            Path(args.save).write_bytes(summary.to_bytes())
        except OSError as error:
            raise UserError(f"cannot write {args.save}: {error.strerror}") from None


def _check_target(path: Path) -> None:
    """Before the work is done, and so that a slip of the hand cannot overwrite the input."""
    try:
        with path.open("a+b") as file:
            file.seek(0)
            start = file.read(len(MAGIC))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None
    if start not in (b"", MAGIC):
        raise UserError(f"{path} exists and is not a saved summary, so --save will not replace it")
