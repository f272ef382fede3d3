"""ccount compare"""

from argparse import Namespace
from collections.abc import Iterator
from contextlib import ExitStack
from dataclasses import replace
from typing import BinaryIO

from rich.console import Console
from rich.progress import Progress

from agents.cli import display
from agents.cli.options import chosen_kafka, chosen_monitor, chosen_registry, monitor_settings
from agents.cli.reading import decode_files, decode_streams, is_pipe, note, opened, progress_bars
from agents.cli.spans import span, within
from agents.engine import naming
from agents.engine.comparing import Side, causes_of
from agents.engine.summing import reports
from cc_core import DamagedError, MismatchError
from cc_core.summaries.questions import Questions, symmetric
from cc_core.summaries.statistics import compare
from cc_core.summaries.summary import MAGIC, Layout, Summary
from schemas.config.monitor import Monitor
from schemas.errors import UserError
from schemas.inputs.decoded import Decoded
from schemas.inputs.files.text import peek
from schemas.messages import Comparison, encode, to_datetime, to_milliseconds
from schemas.scalars.times import MAX_AHEAD


def run(args: Namespace) -> None:
    if args.files == ["-", "-"]:
        raise UserError("only one of the two can be standard input")
    if args.period or args.group_by:
        raise UserError("compare takes no --period and no --group-by. To compare the values of a path, give --field")
    monitor, sides = _of_spans(args) if args.first or args.second else _of_files(args)
    questions = _questions(monitor)
    first, second = (each.summary for each in sides)
    try:
        found = reports.statistics(compare(questions, first, second))
    except MismatchError as error:
        raise UserError(f"the summaries were saved with different settings: {error}") from None
    changes, keys_note = naming.changes(questions, first.keys, second.keys)
    comparison = Comparison(
        updates=(first.updates, second.updates),
        statistics=found,
        top_changes=changes,
        keys_note=keys_note,
        causes=causes_of(monitor, *sides),
    )
    if args.json:
        print(encode(comparison).decode())
    else:
        Console().print(display.comparison_tables(comparison, monitor), highlight=False)


def _questions(monitor: Monitor) -> Questions:
    return replace(monitor.questions, alphas=(), rates=(), entropies=(), fits=())


def _of_files(args: Namespace) -> tuple[Monitor, list[Side]]:
    if len(args.files) != 2:
        raise UserError("give two files, or two spans of one file or topic with --first and --second")
    with ExitStack() as stack:
        progress = stack.enter_context(progress_bars())
        inputs = [_saved_or_stream(stack, path, progress) for path in args.files]
        saved = [each for each in inputs if isinstance(each, Summary)]
        monitor = _settings(args, saved)
        if len(saved) == 2 and _differ_only_in_kind(saved[0].layout, saved[1].layout):
            monitor, layout = _common_ground(monitor, saved)
            return monitor, [Side(monitor, each.in_layout(layout).kept(monitor.questions.keeping)) for each in saved]
        questions = _questions(monitor)
        layout = saved[0].layout if saved else questions.layout
        sides = []
        for path, each in zip(args.files, inputs, strict=True):
            if isinstance(each, Summary):
                sides.append(Side(monitor, each.kept(questions.keeping)))
            else:
                sides.append(Side(monitor, layout.empty()))
                sides[-1].count(decode_streams([(path, each)], False, monitor, args))
    return monitor, sides


def _differ_only_in_kind(first: Layout, second: Layout) -> bool:
    """As when the same command saved them, before and after an upgrade."""
    return bool(first.buckets) != bool(second.buckets) and (first.seed, first.laws) == (second.seed, second.laws)


def _common_ground(monitor: Monitor, saved: list[Summary]) -> tuple[Monitor, Layout]:
    """A table can take the other's sketches. If neither is one, they share only the key sample and the cells."""
    projected = [each for each in saved if each.table is None]
    if len(projected) < 2:
        return monitor, (projected or saved)[0].layout
    has_cells = all(each.keys is not None for each in saved)
    distances = tuple(alpha for alpha in monitor.distances if alpha == 2 and has_cells)
    if lacking := [f"distance({alpha:g})" for alpha in monitor.distances if alpha not in distances]:
        note(f"only one summary is in buckets, so there is no {' and no '.join(lacking)}. Save it with --no-buckets")
    return monitor.changed(distances=distances, log_method="sample", method=None), Layout(monitor.seed, ())


def _of_spans(args: Namespace) -> tuple[Monitor, list[Side]]:
    """Causes are always rates, for each window or else for each minute."""
    if not (args.first and args.second) or len(args.files) > 1 or any(map(is_pipe, args.files)):
        raise UserError("--first and --second go together, with a topic or with one file that is no pipe")
    spans = span(args.first, "--first"), span(args.second, "--second")
    monitor = chosen_monitor(args, distances=[1, 2], window="1m")[1].changed(period=None, alerts=())
    sides = [Side(monitor, _questions(monitor).layout.empty()) for _ in spans]
    for side, times in zip(sides, spans, strict=True):
        side.length = len(times)
        if args.files:
            side.count(within(times, decode_files(args.files, monitor, args)))
        else:
            side.count(_from_topic(times, monitor, args))
    if not sides[0].summary.updates:
        raise UserError("there is no update in the --first span, so there is nothing to compare with")
    return monitor, sides


def _from_topic(times: range, monitor: Monitor, args: Namespace) -> Iterator[Decoded]:
    from agents.cli.topic_reading import Bar, reading_topics  # slow to import, and no file needs it

    with reading_topics(chosen_kafka(args), chosen_registry(args)) as reader, progress_bars(of_bytes=False) as progress:
        monitor = reader.settled(monitor)
        since = to_datetime(times.start - MAX_AHEAD * bool(monitor.time))
        offsets, beginning = reader.offsets(monitor.topic, "earliest" if monitor.upsert else since)
        if beginning.since and to_milliseconds(beginning.since) > times.start:
            raise UserError(
                f"Kafka has deleted records from before {beginning.since:%Y-%m-%d %H:%M:%S} UTC: give a later span"
            )
        bar = Bar(progress, sum(map(len, offsets.values())))
        for partition, own in offsets.items():
            yield from within(times, reader.updates(monitor, partition, own, None, bar))


def _settings(args: Namespace, saved: list[Summary]) -> Monitor:
    """It has a window only if each side is to be taken as a rate."""
    given = monitor_settings(args)[1]
    defaults: dict[str, object] = {"distances": [1, 2]}
    if saved:  # a file is summarised as the saved summary that it is compared with was
        defaults = {
            "distances": sorted(law[0] for law in saved[0].layout.laws if law == symmetric(law[0])),
            "seed": saved[0].layout.seed,
        }
    if len(saved) == 2:
        defaults["key"] = "unused"
    if given.get("fields"):
        defaults["window"] = "1m"  # a worker needs one for them, and here it is dropped again
    monitor = chosen_monitor(args, **defaults)[1]
    window = monitor.window if "window" in given and monitor.time and not saved else None
    if args.window and not window:
        raise UserError("--window takes each side as a rate, which needs --time and two files of records")
    if saved:
        _check_saved(monitor, saved[0].layout)
    if monitor.method and any(each.layout.buckets for each in saved):
        note("a summary in buckets has only its own estimator. To choose one, give --method when you save it too")
    if saved and monitor.fields:
        note("a saved summary holds no fields, so only the keys are compared")
    fields = () if saved else monitor.fields
    return monitor.changed(window=window, period=None, fields=fields, alerts=())


def _saved_or_stream(stack: ExitStack, path: str, progress: Progress | None) -> Summary | BinaryIO:
    head, stream = peek(stack.enter_context(opened(path, progress)), len(MAGIC) + 1)
    if not head.startswith(MAGIC) or head[-1] >= 9:  # a header might start with these letters
        return stream
    try:
        summary = Summary.from_bytes(stream.read())
        return summary.in_layout(replace(summary.layout, compounding=()))
    except DamagedError as error:
        raise UserError(f"{path}: {error}") from None


def _check_saved(monitor: Monitor, layout: Layout) -> None:
    if monitor.seed != layout.seed:
        raise UserError(f"the summary was saved with seed {layout.seed}, not {monitor.seed}")
    needed = {*monitor.distances, *[monitor.log_alpha] * (monitor.log_method == "moment")}
    for alpha in needed:
        if symmetric(alpha) not in layout.laws:
            raise UserError(f"the summary has no sketch for that distance: save it with --distance {alpha:g}")
