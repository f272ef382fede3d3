"""The `ccount` command line. Each command's code is imported only when it runs, so --help is quick."""

import gc
import importlib
import os
import sys

from agents.cli.parser import build_parser
from schemas.errors import UserError, printable


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 for success, 2 for a problem that the message names, 130 after Ctrl-C."""
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(errors="backslashreplace")
    gc.set_threshold(50_000, 2, 10)  # at the default of 700, the records in hand make collections double the CPU time
    bytes(2**24)  # once it has freed so large a block, glibc keeps smaller ones, and their pages are not faulted anew
    args = build_parser().parse_args(arguments)
    try:
        importlib.import_module(f"agents.cli.commands.{args.command}").run(args)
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
