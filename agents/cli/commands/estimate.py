"""ccount estimate: a file or a part of a topic, counted and reported by the same code as in a worker."""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from importlib import import_module
from pathlib import Path
from typing import Any

from agents.cli.options import chosen_kafka, chosen_monitor, chosen_registry
from agents.cli.reading import decode_files, expanded, is_pipe, note, progress_bars
from agents.cli.spans import moment
from agents.engine.backtest import Backtest
from agents.engine.estimation import Message
from agents.engine.problems import compacted_topic
from agents.engine.summing.open_panes import END
from agents.web.backtest_page import START, BacktestPage
from cc_core.summaries.summary import MAGIC
from schemas.config.fields import MISSING
from schemas.config.monitor import Monitor
from schemas.errors import UserError, excerpt
from schemas.messages import Alert, FieldReport, Problem, Report, encode, to_datetime


def run(args: Namespace) -> None:
    name, monitor = chosen_monitor(args)
    files = expanded(args.files)
    if files and (args.since or args.until):
        raise UserError("--since and --until choose a part of a topic, so leave out the file")
    if args.group is not None and not monitor.grouped:
        raise UserError("--group picks one of the groups: say what makes them, with --group-by")
    if args.save:
        _check_target(Path(args.save), MAGIC, "a saved summary, so --save")
    page = None
    if args.html:
        if not monitor.window:
            raise UserError("--html draws windows: give --window and --time")
        _check_target(Path(args.html), START, "an HTML page, so --html")
        first, *others = ["standard input" if each == "-" else Path(each).name for each in files] or monitor.topic
        page = BacktestPage(first + " and others" * bool(others), monitor)
    with ExitStack() as stack:
        if files:
            backtest = Backtest(name, monitor, in_order=any(map(is_pipe, files)))
            messages = backtest.run(decode_files(files, monitor, args, backtest.shard.memory))
        else:
            backtest, messages = _of_topic(stack, name, monitor, args)
        _show(messages, backtest, page, monitor, args)
    if files and backtest.out_of_order:
        note(
            f"{backtest.out_of_order:,} rows came out of order, after their windows had closed, and are in none. "
            "From a file every row finds its window: save the input first, or sort it by time, or give a longer --grace"
        )
    if args.save:
        _write(args.save, backtest.summary.to_bytes())
    if page:
        _write(args.html, page.html())


def _of_topic(stack: ExitStack, name: str, monitor: Monitor, args: Namespace) -> tuple[Backtest, Iterator[Message]]:
    from agents.cli.topic_reading import Bar, reading_topics  # slow to import, and no file needs it

    times = range(moment(args.since, "--since") if args.since else 0, moment(args.until or "now", "--until"))
    if not times:
        raise UserError("--since must be before --until")
    reader = stack.enter_context(reading_topics(chosen_kafka(args), chosen_registry(args)))
    monitor = reader.settled(monitor)
    start: Any = to_datetime(times.start) if args.since else "earliest"
    if monitor.upsert or (monitor.is_table and not args.since):
        if args.since:
            note("a record replaces a row that may be older, so the topic is read from the monitor's start")
        start = "earliest" if monitor.start == "latest" else monitor.start
        times = range(times.stop)
    offsets, beginning = reader.offsets(monitor.topic, start)
    bar = Bar(stack.enter_context(progress_bars(of_bytes=False)), sum(map(len, offsets.values())))
    backtest = Backtest(name, monitor, partitions=list(offsets), beginning=beginning, until=times.stop)
    backtest.estimation.mutes = reader.mutes(name)
    if monitor.upsert and beginning.has_expired and backtest.estimation.windows:
        backtest.estimation.windows.lost_before(END)

    def faults() -> list[Problem]:
        if not reader.count:
            raise UserError(f"{' and '.join(monitor.topic)} has no records from that time")
        return [compacted_topic(each) for each in monitor.topic if monitor.upsert is None and reader.is_compacted(each)]

    backtest.faults = faults
    chosen = times if args.until else range(times.start, END)
    sources = {
        each: reader.updates(monitor, each, own, backtest.shards[each].memory, bar, chosen)
        for each, own in offsets.items()
    }
    return backtest, backtest.run_partitions(sources)


def _show(
    messages: Iterator[Message], backtest: Backtest, page: BacktestPage | None, monitor: Monitor, args: Namespace
) -> None:
    found = False
    show = _print_json if args.json else import_module("agents.cli.display").printer(monitor, args.group)
    valueless = set(monitor.fields) if monitor.top_keys else set()
    for message in messages:
        if isinstance(message, Report):
            valueless -= {name for name, each in message.fields.items() if _has_a_value(each)}
        if page:
            page.add(message)
        found |= message.group is not None and args.group in (None, message.group)
        if not args.json or args.group in (None, message.group):
            show(message)
    if args.group is not None and not found:
        raise UserError(f"no group that was kept is called {excerpt(args.group)}. Leave out --group to list them")
    if monitor.group_by and not found and backtest.updates:
        note(f"no row has a value at {excerpt(monitor.group_by)}, so there are no groups")
    for field in sorted(valueless) if backtest.updates else ():
        note(f"no row has a value at {excerpt(field)}, so that field is always {MISSING}")


def _has_a_value(field: FieldReport) -> bool:
    return not field.exact or any(each.key != MISSING for each in field.top_keys)


def _print_json(message: Report | Alert) -> None:
    print(encode(message).decode())


def _write(path: str, data: bytes) -> None:
    try:
        Path(path).write_bytes(data)
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror}") from None


def _check_target(path: Path, magic: bytes, what: str) -> None:
    """Before the work is done, and so that a slip of the hand cannot overwrite the input."""
    try:
        is_new = not path.exists()
        with path.open("a+b") as file:
            file.seek(0)
            start = file.read(len(magic))
        if is_new:
            path.resolve().unlink()
    except OSError as error:
        raise UserError(f"cannot write {path}: {error.strerror or error}") from None
    if start not in (b"", magic):
        raise UserError(f"{path} exists and is not {what} will not replace it")
