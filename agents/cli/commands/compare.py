"""ccount compare"""

from argparse import Namespace
from contextlib import ExitStack
from dataclasses import replace
from typing import BinaryIO

from rich.console import Console
from rich.progress import Progress

from agents.cli import display
from agents.cli.options import chosen_monitor
from agents.cli.reading import decode_streams, opened, progress_bars
from agents.engine import naming
from agents.engine.counting.shard import MOST_WAITING
from agents.engine.summing import reports
from cc_core import DamagedError, MismatchError
from cc_core.sketching.batch import Batch
from cc_core.summaries.questions import symmetric
from cc_core.summaries.statistics import compare
from cc_core.summaries.summary import MAGIC, Layout, Summary
from schemas.config.monitor import Monitor
from schemas.errors import UserError
from schemas.inputs.files.text import peek
from schemas.messages import Comparison, encode


def run(args: Namespace) -> None:
    if args.files == ["-", "-"]:
        raise UserError("only one of the two can be standard input")
    if args.window or args.period or args.group_by:
        raise UserError("compare takes whole files: leave out --window, --period and --group-by")
    with ExitStack() as stack:
        progress = stack.enter_context(progress_bars())
        inputs = [_saved_or_stream(stack, path, progress) for path in args.files]
        saved = [each for each in inputs if isinstance(each, Summary)]
        # A file is summarised as the saved summary that it is compared with was.
        held = {(alpha, beta) for summary in saved[:1] for alpha, beta, _ in summary.layout.projections}
        distances = sorted(alpha for alpha, beta in held if (alpha, beta) == symmetric(alpha)) if saved else [1, 2]
        defaults: dict[str, object] = {"distances": distances} | ({"seed": saved[0].layout.seed} if saved else {})
        defaults |= {"key": "unused"} if len(saved) == 2 else {}
        monitor = chosen_monitor(args, **defaults)[1].model_copy(update={"window": None, "period": None})
        questions = replace(monitor.questions, alphas=(), rates=(), entropies=(), fits=(), period=None)
        layout = saved[0].layout if saved else questions.layout
        if saved:
            _check_saved(monitor, layout)
        first, second = (
            each.kept(questions.keeping) if isinstance(each, Summary) else _summarise(path, each, monitor, layout, args)
            for path, each in zip(args.files, inputs, strict=True)
        )
    try:
        found = reports.statistics(compare(questions, first, second))
    except MismatchError as error:
        raise UserError(f"the summaries were saved with different settings: {error}") from None
    changes, note = naming.changes(questions, first.keys, second.keys)
    if args.json:
        updates = first.updates, second.updates
        print(encode(Comparison(updates=updates, statistics=found, top_changes=changes, keys_note=note)).decode())
    else:
        headline = f"{first.updates:,} updates against {second.updates:,}"
        keys = display.keys_table(changes, "second − first", note)
        Console().print(headline, display.statistics_table(found, monitor.confidence), *keys, highlight=False)


def _saved_or_stream(stack: ExitStack, path: str, progress: Progress | None) -> Summary | BinaryIO:
    head, stream = peek(stack.enter_context(opened(path, progress)), len(MAGIC) + 1)
    if not head.startswith(MAGIC) or head[-1] >= 9:  # a header might start with these letters
        return stream
    try:
        summary = Summary.from_bytes(stream.read())
        return replace(summary, layout=replace(summary.layout, compounding=()), compounded=())
    except DamagedError as error:
        raise UserError(f"{path}: {error}") from None


def _check_saved(monitor: Monitor, layout: Layout) -> None:
    if monitor.seed != layout.seed:
        raise UserError(f"the summary was saved with seed {layout.seed}, not {monitor.seed}")
    needed = {*monitor.distances, *[monitor.log_alpha] * (monitor.log_method == "moment")}
    for alpha in needed:
        if symmetric(alpha) not in {projection[:2] for projection in layout.projections}:
            raise UserError(f"the summary has no sketch for that distance: save it with --distance {alpha:g}")


def _summarise(path: str, stream: BinaryIO, monitor: Monitor, layout: Layout, args: Namespace) -> Summary:
    keeping = monitor.questions.keeping
    total = layout.empty()
    batches: list[Batch] = []
    for decoded in decode_streams([(path, stream)], False, monitor, args):
        batches.append(decoded.batch)
        if sum(batch.updates for batch in batches) >= MOST_WAITING:
            total = (total + layout.summarise(batches)).kept(keeping)
            batches = []
    return (total + layout.summarise(batches)).kept(keeping) if batches else total
