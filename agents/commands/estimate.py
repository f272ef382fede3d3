"""ccount estimate: a file is one partition, read by the same shard and reported by the same code."""

from argparse import Namespace

from rich.console import Console

from agents import display, reporting
from agents.commands.options import chosen_monitor
from agents.commands.reading import Skipped, opened
from agents.shard import MAX_PENDING, Shard
from schemas.files import read_chunks
from schemas.messages import Partitions, encode
from schemas.updates import Extractor


def run(args: Namespace) -> None:
    name, monitor = chosen_monitor(args)
    extractor, shard, skipped = Extractor(monitor), Shard(monitor), Skipped()
    with opened(args.file) as stream:
        for chunk in read_chunks(stream):
            decoded = extractor.extract(chunk.fields(extractor.paths))
            skipped.add(chunk.lines, decoded.rejected)
            shard.apply(decoded, shard.offset + len(chunk.lines))
            if shard.pending >= MAX_PENDING:
                shard.flush()
        summary = shard.flush()
        skipped.tell(summary.updates)
    report = reporting.report(name, monitor, summary, partitions=Partitions(1, 1), rejected=dict(shard.rejected))
    if args.json:
        print(encode(report).decode())
    else:
        Console().print(display.report_table(report, monitor.confidence))
