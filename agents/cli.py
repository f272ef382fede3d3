"""The `ccount` command line. Each command's code is imported only when it runs, so --help is quick."""

import argparse
import importlib
import os
import sys
from importlib.metadata import version
from typing import Any

from schemas.errors import UserError, printable


def _add_config(parser: argparse.ArgumentParser, monitor: bool = False) -> None:
    parser.add_argument("-c", "--config", metavar="FILE", help="a TOML file; CCOUNT_… variables override it")
    if monitor:
        parser.add_argument("--monitor", metavar="NAME", help="which of the file's monitors")


def _add_input(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to read")
    group.add_argument("--key", metavar="PATH", help="the column, or dotted JSON path, of the key")
    group.add_argument("--delta", metavar="PATH", help="that of the increment (default: each row counts 1)")


def _add_statistics(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("what to estimate")
    many: dict[str, Any] = {"action": "append", "type": float}
    group.add_argument(
        "--alpha", dest="alphas", metavar="A", help="a moment; repeatable (default: 0.5, 0.95, 2)", **many
    )
    group.add_argument("--rate", dest="rates", metavar="R", help="a decay or interest rate; repeatable", **many)
    group.add_argument("--k", type=int, help="registers in each sketch (default: 256)")
    group.add_argument("--seed", type=int, help="chooses the random projections (default: 0)")
    group.add_argument("--signed", action="store_true", default=None, help="allow totals below 0")
    group.add_argument("--method", help="optimal (default), geometric_mean or harmonic_mean")
    group.add_argument("--confidence", type=float, help="of every interval (default: 0.95)")


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="ccount",
        description="Watch the shape of Kafka streams, in memory that does not grow with their keys.",
    )
    parser.add_argument("--version", action="version", version=version("compressed-counting"))
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, text: str) -> argparse.ArgumentParser:
        return commands.add_parser(name, help=text, description=text, allow_abbrev=False)

    demo = command("demo", "Run a broker, a worker and a generated stream, and show estimates beside exact answers.")
    demo.add_argument("--duration", type=float, default=120, metavar="SECONDS", help="of the stream (default: 120)")

    worker = command("worker", "Run a worker. Start as many as you need, with the same configuration.")
    _add_config(worker)
    worker.add_argument("-v", "--verbose", action="store_true", help="also show Faust's and aiokafka's logs")

    estimate = command("estimate", "Estimate from a file, exactly as workers would from a topic.")
    estimate.add_argument("file", metavar="FILE", help="CSV or JSON Lines; - for standard input")
    _add_config(estimate, monitor=True)
    _add_input(estimate)
    _add_statistics(estimate)
    estimate.add_argument("--json", action="store_true", help="print the messages that a worker would publish")

    send = command("send", "Send a file's rows to a topic, each as a JSON record.")
    send.add_argument("file", metavar="FILE", help="CSV or JSON Lines; - for standard input")
    _add_config(send, monitor=True)
    send.add_argument("--brokers", metavar="HOST:PORT", help="instead of the configuration's")
    send.add_argument("--topic", help="instead of the monitor's; it must exist")
    _add_input(send)
    return parser


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 for success, 2 for a problem that the message names, 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    args = _parser().parse_args(arguments)
    try:
        importlib.import_module(f"agents.commands.{args.command}").run(args)
        sys.stdout.flush()
    except UserError as error:
        print(f"ccount: {printable(str(error))}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    return 0
