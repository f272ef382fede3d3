"""The `ccount` command line. Each command's code is imported only when it runs, so --help is quick."""

import gc
import importlib
import os
import sys

from agents.cli.parser import build_parser
from schemas.errors import UserError, lack_of_room, printable


def main(arguments: list[str] | None = None) -> int:
    """Exit status: 0 for success, 2 for a problem that the message names, 130 after Ctrl-C."""
    gc.set_threshold(50_000, 2, 10)  # at the default of 700, the records in hand make collections double the CPU time
    bytes(2**24)  # once it has freed so large a block, glibc keeps smaller ones, and their pages are not faulted anew
    args = build_parser().parse_args(arguments)
    encoding = "utf-8" if getattr(args, "json", False) else None  # JSON is UTF-8 whatever the locale is
    for stream in (sys.stdout, sys.stderr):
        if hasattr(stream, "reconfigure"):
            stream.reconfigure(encoding=encoding, errors="backslashreplace")
    try:
        importlib.import_module(f"agents.cli.commands.{args.command}").run(args)
        sys.stdout.flush()
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as under `| head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except Exception as error:
        said = str(error) if isinstance(error, UserError) else lack_of_room(error)
        if said is None:
            raise
        print(f"ccount: {printable(said)}", file=sys.stderr)
        return 2
    return 0
