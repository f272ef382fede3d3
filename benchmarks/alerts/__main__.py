"""How well the automatic rule does on public and generated streams, at default settings."""

import argparse
import os
import tempfile
from concurrent.futures import ProcessPoolExecutor
from importlib import import_module
from operator import call
from pathlib import Path

from agents.engine.judging import tuning
from benchmarks.alerts.tally import Setting, Tally
from benchmarks.tables import show

_FAMILIES = "minutes", "grouped", "fields", "planted", "labelled", "topics"


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m benchmarks.alerts", description=__doc__)
    parser.add_argument("folder", type=Path, help="with the public data")
    parser.add_argument("--only", nargs="+", choices=_FAMILIES, default=_FAMILIES)
    parser.add_argument("--tuning", action="store_true", help="leave out the half of each family that is held out")
    parser.add_argument("--set", nargs="+", default=[], metavar="NAME=NUMBER", help="change constants of `tuning`")
    parser.add_argument("--verbose", action="store_true", help="print each needless page and each miss")
    args = parser.parse_args()
    with tempfile.TemporaryDirectory() as cache:
        for name, _, text in (each.partition("=") for each in args.set):
            usual = getattr(tuning, name)
            values = tuple(map(type(usual[0] if isinstance(usual, tuple) else usual), text.split(",")))
            setattr(tuning, name, values if isinstance(usual, tuple) else values[0])
            os.environ["NUMBA_CACHE_DIR"] = cache  # compiled code has the constants built in
        import_module("tests.counts").Counts().feed([1] * 20)  # compiles it once, for every process
        setting = Setting(args.folder, not args.tuning, args.verbose)
        jobs = [job for family in args.only for job in import_module(f"benchmarks.alerts.{family}").jobs(setting)]
        tally = Tally()
        with ProcessPoolExecutor() as pool:
            for found in pool.map(call, jobs):
                tally.merge(found)
    columns = 2 if args.tuning else 4
    show(["", "tuned on", "held out", "both"][:columns], [row[:columns] for row in tally.rows()])


main()
