"""ccount estimate: a file is one partition, read by the same shard and reported by the same code."""

from argparse import Namespace
from pathlib import Path

from rich.console import Console

from agents.cli import display
from agents.cli.options import chosen_monitor
from agents.cli.reading import decode_file, opened, progress_bars
from agents.pipeline.backtest import Backtest
from agents.web.backtest_page import START, BacktestPage
from cc_core.summaries.summary import MAGIC
from schemas.errors import UserError
from schemas.messages import Alert, encode


def run(args: Namespace) -> None:
    name, monitor = chosen_monitor(args)
    if args.save:
        _check_target(Path(args.save), MAGIC, "a saved summary, so --save")
    page = None
    if args.html:
        if not monitor.window:
            raise UserError("--html draws windows: give --window and --time")
        _check_target(Path(args.html), START, "an HTML page, so --html")
        page = BacktestPage("standard input" if args.file == "-" else Path(args.file).name, monitor)
    backtest, console = Backtest(name, monitor), Console()
    with progress_bars() as progress, opened(args.file, progress) as stream:
        for message in backtest.run(decode_file(args.file, stream, monitor, args, backtest.repeats)):
            if page:
                page.add(message)
            if args.json:
                print(encode(message).decode())
            elif isinstance(message, Alert):
                console.print(display.alert_line(message), soft_wrap=True)
            elif message.window:
                console.print(display.window_line(message), soft_wrap=True)
            else:
                console.print(display.report_table(message, monitor.confidence))
    if args.save:
        _write(args.save, backtest.shard.flush().to_bytes())
    if page:
        _write(args.html, page.html())


def _write(path: str, data: bytes) -> None:
    try:
        Path(path).write_bytes(data)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _check_target(path: Path, magic: bytes, what: str) -> None:
    """Before the work is done, and so that a slip of the hand cannot overwrite the input."""
    try:
        with path.open("a+b") as file:
            file.seek(0)
            start = file.read(len(magic))
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None
    if start not in (b"", magic):
        raise UserError(f"{path} exists and is not {what} will not replace it")
