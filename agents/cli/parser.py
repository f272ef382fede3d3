"""The commands and their flags."""

import argparse
from importlib import import_module
from typing import Any

_FILE = "a table, a log, JSON or Parquet, compressed or not; - for standard input"


class _Once(argparse.Action):
    """Otherwise the last of two values would win."""

    def __call__(self, parser: argparse.ArgumentParser, namespace: Any, value: Any, flag: str | None = None) -> None:
        given = vars(namespace).setdefault("_given", set())
        if self.dest in given:
            parser.error(f"{flag} takes one value, and was given twice")
        given.add(self.dest)
        setattr(namespace, self.dest, value)


class _Version(argparse.Action):
    def __call__(self, parser: argparse.ArgumentParser, *_: Any) -> None:
        print(import_module("importlib.metadata").version("compressed-counting"))
        parser.exit()


def _add_config(parser: argparse.ArgumentParser, monitor: bool = False) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="a TOML file; CCOUNT_… variables override it")
    if monitor:
        parser.add_argument("--monitor", metavar="NAME", help="which of the file's monitors")


def _add_app(parser: argparse.ArgumentParser) -> None:
    _add_config(parser)
    parser.add_argument("-A", "--app", metavar="MODULE:NAME", help="an agents.App; -c then replaces its file")


def _add_input(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to read")
    group.add_argument(
        "--key",
        metavar="PATH",
        action="append",
        help="the key's column name, number from 1, or JSON path; repeat it for a key of several parts",
    )
    group.add_argument("--delta", metavar="PATH", help="the increment's (default: each row counts 1)")
    group.add_argument("--scale-by", metavar="PATH", help="a number that multiplies it, such as a sampling rate")
    group.add_argument(
        "--time", metavar="PATH", action="append", help="the time's; repeat it to join a date and a time"
    )
    group.add_argument(
        "--field",
        dest="fields",
        metavar="PATH",
        action="append",
        help="also count its values, and name them as causes; PATH/16 is an address's network. Repeat it for more",
    )
    group.add_argument("--group-by", metavar="PATH", help="also report each value of this, such as a tenant")
    group.add_argument("--max-groups", type=int, metavar="N", help="the most that are kept (default: 100)")
    group.add_argument("--drop-port", action="store_true", default=None, help="leave the port out of an address")
    group.add_argument("--ipv4-prefix", type=int, metavar="BITS", help="count an address as its network, such as 24")
    group.add_argument("--ipv6-prefix", type=int, metavar="BITS", help="the same for IPv6, such as 64")
    group.add_argument(
        "--where",
        metavar="TEST",
        action="append",
        help="PATH=VALUE, PATH!=VALUE, PATH~PATTERN, PATH!~PATTERN, PATH>N or PATH<N",
    )
    group.add_argument("--sign", metavar="PATH", help="the field that gives the increment's sign")
    group.add_argument("--plus", metavar="VALUE", action="append", help="one of its values that adds")
    group.add_argument("--minus", metavar="VALUE", action="append", help="one that subtracts")
    group.add_argument("--upsert", metavar="PATH", help="a row's id: each record replaces the last one with its id")
    group.add_argument("--debezium", action="store_true", default=None, help="records are Debezium change events")
    group.add_argument("--decimal-scale", type=int, metavar="DIGITS", help="of their encoded increments")
    group.add_argument(
        "--time-format", metavar="FORMAT", help="s, ms, us, ns, excel, or a pattern such as '%%d/%%m/%%Y'"
    )
    _add_dialect(parser)


def _add_dialect(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("for a file that is ambiguous")
    group.add_argument("--encoding", help="such as cp1251")
    group.add_argument("--delimiter", metavar="CHARACTER", help="or tab, or space")
    group.add_argument("--decimal", choices=["point", "comma"], help="the decimal mark")
    group.add_argument("--header", action=argparse.BooleanOptionalAction, help="whether the first row names columns")


def _add_statistics(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to estimate (* may be repeated)")

    def many(flag: str, setting: str, metavar: str, text: str, kind: Any = float) -> None:
        group.add_argument(flag, dest=setting, metavar=metavar, action="append", type=kind, help=f"* {text}")

    many("--alpha", "alphas", "A", "a moment, the sum of total^A (default: 0.5, 0.95, 2)")
    many("--rate", "rates", "R", "a decay or interest rate")
    group.add_argument("--period", metavar="DURATION", help="also compound each rate over time, once in this long")
    many("--entropy", "entropies", "KIND", "shannon (default), renyi, tsallis or none", str)
    many("--distance", "distances", "A", "a distance, the sum of |difference|^A")
    many("--fit", "fits", "FAMILY", "gamma, pareto, gamma_moment or generalised_gamma", str)
    group.add_argument("--log-method", metavar="METHOD", help="sample (default), or moment as in the paper")
    group.add_argument("--log-alpha", type=float, metavar="A", help="that moment's alpha (default: 0.05)")
    group.add_argument("--live-keys", type=int, metavar="D", help="their number, if known, for that method")
    group.add_argument("--signed", action="store_true", default=None, help="allow totals below 0")
    group.add_argument(
        "--top-keys", type=int, metavar="N", help="the heaviest keys to name (default: 10); 0 keeps none"
    )
    group.add_argument("--window", metavar="DURATION", help="also report windows of this length, and run alert rules")
    group.add_argument("--slide", metavar="DURATION", help="the time between their starts, if they overlap")
    group.add_argument("--grace", metavar="DURATION", help="how long each waits for late records (default: up to 10s)")
    group = parser.add_argument_group("the automatic rule")
    group.add_argument("--sensitivity", type=float, help="2 halves its margins, and 0.5 doubles them (default: 1)")
    group.add_argument("--direction", metavar="SIDE", help="page only for a rise, or only for a fall (default: both)")
    group.add_argument("--accept-after", metavar="DURATION", help="when a change is the usual (default: 1d), or never")
    group.add_argument("--min-updates", type=int, metavar="N", help="the least volume that it judges (default: 20)")
    group.add_argument("--timezone", metavar="ZONE", help="of its days and weeks, such as Europe/Oslo (default: UTC)")
    many("--ignore-key", "ignore_keys", "KEY", "a key that no rule sees", str)
    group = parser.add_argument_group("how well")
    group.add_argument("--exact-keys", type=int, metavar="N", help="be exact up to so many live keys (default: 4,096)")
    group.add_argument("--error", type=float, help="the relative error wanted, such as 0.05; sizes each sketch")
    group.add_argument("--k", type=int, help="or else use the paper's sketch, with so many registers")
    group.add_argument(
        "--buckets",
        action=argparse.BooleanOptionalAction,
        help="split sketches into buckets, or use the paper's (default: buckets, unless --k or --method is given)",
    )
    group.add_argument("--confidence", type=float, help="of every interval (default: 0.95)")
    group.add_argument(
        "--method", help="always estimate, from the paper's sketch: by optimal, geometric_mean or harmonic_mean"
    )
    group.add_argument("--seed", type=int, help="chooses the random projections (default: 0)")


def add_file_monitor(parser: argparse.ArgumentParser) -> None:
    _add_config(parser, monitor=True)
    _add_input(parser)
    _add_statistics(parser)


def _add_topic(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("with no file, a topic is read")
    group.add_argument("--brokers", metavar="HOST:PORT", help="Kafka's address")
    group.add_argument("--topic", help="its name")
    group.add_argument("--registry", metavar="URL", help="the Schema Registry's address")


def _add_init(parser: argparse.ArgumentParser) -> None:
    parser.set_defaults(config=None)
    parser.add_argument("file", nargs="?", metavar="FILE", help=_FILE)
    parser.add_argument("-o", "--output", default="ccount.toml", metavar="FILE", help="default: ccount.toml")
    _add_topic(parser)
    group = parser.add_argument_group("security. CCOUNT_KAFKA_… variables give these too, and the password")
    group.add_argument("--tls", action="store_true", default=None)
    for flag in ("sasl-mechanism", "username", "password-file", "ca-file", "certificate-file", "key-file"):
        group.add_argument(f"--{flag}")
    group = parser.add_argument_group("in place of its own choice")
    for flag in ("key", "delta", "group-by", "time"):
        group.add_argument(f"--{flag}", metavar="PATH")
    group.add_argument("--field", dest="fields", metavar="PATH", action="append")
    group.add_argument("--window", metavar="DURATION")
    _add_dialect(parser)


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccount",
        description="Watch the shape of Kafka streams, in memory that does not grow with their keys.",
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        added = commands.add_parser(name, help=text, description=text, allow_abbrev=False)
        added.register("action", None, _Once)
        return added

    demo = command("demo", "Run a broker, a worker and a generated stream, and show estimates beside exact answers.")
    demo.add_argument("--duration", type=float, default=120, metavar="SECONDS", help="of the stream (default: 120)")

    _add_init(command("init", "Sample a topic or a file, show its fields, and write a ccount.toml for it."))

    worker = command("worker", "Run a worker. Start as many as you need, with the same configuration.")
    _add_app(worker)
    worker.add_argument("-v", "--verbose", action="store_true", help="also show Faust's and aiokafka's logs")

    _add_app(command("check", "Validate the configuration, connect, and show what each monitor would read."))

    reset = command("reset", "Discard one monitor's state. Workers that still have it count its topics again.")
    reset.add_argument("name", metavar="MONITOR")
    _add_app(reset)
    reset.add_argument("--yes", action="store_true", help="do not ask first")

    mute = command("mute", "For planned work: page nobody, and learn nothing, for a while.")
    mute.add_argument("name", metavar="MONITOR")
    _add_app(mute)
    mute.add_argument("--group", metavar="NAME", help="only this group")
    length = mute.add_mutually_exclusive_group(required=True)
    length.add_argument("--for", dest="length", metavar="DURATION", help="from now, such as 2h")
    length.add_argument("--end", action="store_true", help="end the mute now")

    accept = command("accept", "For a change that will last: make what is firing the usual.")
    accept.add_argument("name", metavar="MONITOR")
    _add_app(accept)
    accept.add_argument("--group", metavar="NAME", help="only this group")

    estimate = command("estimate", "Backtest a monitor on a file or on its topic, exactly as workers would run it.")
    estimate.add_argument("--since", metavar="WHEN", help="where to begin a topic: a time, or how long ago, such as 7d")
    estimate.add_argument("--until", metavar="WHEN", help="where to end it")
    _add_topic(estimate)
    estimate.add_argument("files", nargs="*", metavar="FILE", help=f"{_FILE}. Several, or a glob, are one stream")
    add_file_monitor(estimate)
    estimate.add_argument("--json", action="store_true", help="print the messages that a worker would publish")
    estimate.add_argument("--group", metavar="NAME", help="show this group's windows in place of the monitor's")
    estimate.add_argument("--html", metavar="FILE", help="write the windows, usual ranges and alerts as one page")
    estimate.add_argument("--save", metavar="FILE", help="keep the summary, for ccount compare")

    compare = command("compare", "Show what differs between two files, saved summaries or spans of time.")
    for flag, which in (("--first", "the usual span"), ("--second", "the other")):
        compare.add_argument(flag, nargs=2, metavar=("FROM", "TO"), help=f"{which}: times, or how long ago")
    _add_topic(compare)
    compare.add_argument("files", nargs="*", metavar="FILE", help=f"a saved summary, or {_FILE}")
    add_file_monitor(compare)
    compare.add_argument("--json", action="store_true", help="print one JSON object")

    plan = command("plan", "Show the size and expected error of each sketch, beside the paper's guaranteed size.")
    _add_config(plan, monitor=True)
    _add_statistics(plan)

    watch = command("watch", "Follow the workers' estimates and alerts in a terminal.")
    _add_app(watch)
    watch.add_argument("--monitor", metavar="NAME", help="show only this one")
    watch.add_argument("--group", metavar="NAME", help="show this group's figures in place of the monitor's")
    watch.add_argument("--brokers", metavar="HOST:PORT", help="instead of the configuration's")
    watch.add_argument("--app-id", metavar="ID", help="instead of the configuration's (default: ccount)")
    watch.add_argument("--once", action="store_true", help="show the latest, and exit")

    send = command("send", "Send files' rows to a topic: as JSON, or as lines if the monitor reads those.")
    send.add_argument("files", nargs="+", metavar="FILE", help=_FILE)
    _add_config(send, monitor=True)
    send.add_argument("--brokers", metavar="HOST:PORT", help="instead of the configuration's")
    send.add_argument("--topic", help="instead of the monitor's")
    send.add_argument("--create-topic", type=int, metavar="PARTITIONS", help="create it if it does not exist")
    send.add_argument("--follow", action="store_true", help="send each line as it is and as it comes, as from tail -F")
    _add_input(send)
    return parser
