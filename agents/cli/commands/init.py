"""ccount init"""

import os
import re
import shlex
import sys
from argparse import Namespace
from collections.abc import Sequence
from pathlib import Path
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from agents.cli.options import chosen_kafka, chosen_registry
from agents.cli.reading import note
from agents.cli.setup import sampling, writing
from agents.cli.setup.choosing import chosen
from agents.cli.setup.columns import Column, described
from agents.cli.topic_reading import reading_topics
from schemas.config.connections import Secured
from schemas.config.loading import validate
from schemas.config.monitor import Monitor
from schemas.errors import UserError, excerpt, printable
from schemas.inputs.foreign import foreign_text

_GIVEN = "key", "delta", "group_by", "time", "window", "fields"
_SECRETS = {"password", "key_password"}
_EXAMPLES = 3


def run(args: Namespace) -> None:
    target = Path(args.output)
    if os.path.lexists(target):
        raise UserError(f"{target} exists, and is left as it is: give another name with --output")
    if not args.file:
        args.brokers = args.brokers or os.environ.get("CCOUNT_KAFKA_BROKERS") or _ask("Kafka's address", "--brokers")
        args.topic = args.topic or _ask("The topic", "--topic")
    sections: dict[str, Secured | None] = {"kafka": chosen_kafka(args) if args.brokers else None}
    sections["registry"] = chosen_registry(args)
    if args.file:
        sample = sampling.of_file(args.file, args)
    else:
        with reading_topics(chosen_kafka(args), chosen_registry(args)) as reader:
            sample = sampling.of_topic(reader, args.topic)
    columns = [described(path, cells) for path, cells in sample.columns.items()]
    form = "a table" if sample.has_header else sample.format + ", from Debezium" * sample.is_debezium
    print(f"The format is {form}. In {len(sample.partitions):,} events:")
    Console().print(_table_of([each for each in columns if each.counts]), highlight=False)

    for column in columns:
        if said := foreign_text(next(iter(column.counts), "").partition("…")[0]):
            note(f"{excerpt(column.path)}: {said}")
    settings = {"topic": args.topic} if args.topic else {}
    settings |= chosen(sample, columns, {name: value for name in _GIVEN if (value := getattr(args, name))})
    validate(Monitor, settings)
    if "window" not in settings:
        note("no field holds a time, so there is no window and no alert. Name one with --time")
    text = "\n".join([*_connections(sections), _monitor(args, settings, columns)])
    _write(target, text)
    source = shlex.quote(args.file) if args.file else "--since 7d"
    flag = f"-c {shlex.quote(str(target))}"
    print(f"\nWrote {printable(str(target))}:\n", *map(printable, text.splitlines()), "\nNext:", sep="\n")
    print(printable(f"  ccount estimate {source} {flag}{' --html backtest.html' * ('window' in settings)}"))
    print(printable(f"  ccount worker {flag}"))


def _ask(what: str, flag: str) -> str:
    if sys.stdin.isatty():
        print(f"{what}: ", end="", flush=True)
        if answer := sys.stdin.readline().strip():
            return answer
    raise UserError(f"give {flag}, or a file to learn from")


def _table_of(columns: Sequence[Column]) -> Table:
    table = Table("path", "kind", "values", "examples", box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    table.columns[0].overflow = "fold"
    table.columns[2].justify = "right"
    for each in columns:
        examples = ", ".join(value[:28] for value, _ in each.counts.most_common(_EXAMPLES))
        kind = each.kind + f", in {each.present:.0%}" * (each.present < 0.99)
        table.add_row(Text(printable(each.path)), kind, f"{len(each.counts):,}", Text(printable(examples)))
    return table


def _connections(sections: dict[str, Secured | None]) -> list[str]:
    """A secret stays where it was given."""
    tables = [] if sections["kafka"] else [writing.table("kafka", {}, {"brokers": "127.0.0.1:9092"})]
    for title, section in sections.items():
        if section:
            settings = section.model_dump(mode="json", exclude_defaults=True, exclude=_SECRETS)
            secrets = [f"CCOUNT_{title}_{name}".upper() for name in sorted(_SECRETS) if getattr(section, name)]
            tables.append(writing.table(title, settings, {}) + "".join(f"# Keep {each} set.\n" for each in secrets))
    return tables


def _monitor(args: Namespace, settings: dict[str, Any], columns: Sequence[Column]) -> str:
    name = (
        re.sub(r"[^A-Za-z0-9_-]+", "-", args.topic or Path(args.file).name.partition(".")[0]).strip("-_")[:100]
        or "stream"
    )
    amounts = [each.path for each in columns if each.kind == "amount" and each.present > 0.99]
    offered = {"topic": name} | ({"delta": amounts[0]} if amounts else {})
    return writing.table(f"monitors.{name}", settings, {n: each for n, each in offered.items() if n not in settings})


def _write(target: Path, text: str) -> None:
    try:
        with target.open("x", encoding="utf-8") as file:
            file.write(text)
    except OSError as error:
        raise UserError(f"cannot write {target}: {error.strerror}") from None
