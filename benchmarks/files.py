"""`ccount estimate` on large files, beside an exact count in DuckDB."""

import argparse
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

from benchmarks.streams import zipf_keys
from benchmarks.tables import show

_FORMATS = {"csv": (b"key,delta\n", b"user-%d,%d\n"), "jsonl": (b"", b'{"key":"user-%d","delta":%d}\n')}
_EXACT = """
import duckdb, sys
totals = f"SELECT sum(delta) AS t FROM '{sys.argv[1]}' GROUP BY key"
duckdb.sql(f"SELECT count(*), sum(t), sum(t ** 0.5), sum(t ** 0.95), sum(t ** 2) FROM ({totals})").fetchall()
"""


def _cost(command: list[str], folder: str) -> str:
    began = time.monotonic()
    with subprocess.Popen(command, stdout=subprocess.DEVNULL, cwd=folder) as process:
        _, status, used = os.wait4(process.pid, 0)
    if status:
        raise RuntimeError(f"{command[0]} failed")
    return f"{time.monotonic() - began:.1f} s, {used.ru_maxrss * 1024 / 1e6:,.0f} MB"


def _write(file: Path, rows: int, distinct: bool) -> None:
    """In pieces, since a child's peak memory starts from its parent's."""
    header, line = _FORMATS[file.suffix[1:]]
    with file.open("wb") as out:
        out.write(header)
        for start in range(0, rows, 100_000):
            keys = np.arange(start, start + 100_000) if distinct else zipf_keys(100_000, start)
            out.writelines(line % (key, at % 1500) for at, key in enumerate(keys.tolist()))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--rows", type=int, default=10_000_000)
    parser.add_argument("--beside", metavar="PROGRAM", help="another release's ccount")
    args, rows = parser.parse_args(), []
    programs = [str(Path(sys.executable).with_name("ccount")), *filter(None, [args.beside])]
    with tempfile.TemporaryDirectory() as folder:
        for title in ("Zipf", "distinct"):
            for kind in _FORMATS:
                _write(file := Path(folder, f"rows.{kind}"), args.rows, title == "distinct")
                commands = [[each, "estimate", str(file), "--key", "key", "--delta", "delta"] for each in programs]
                commands.append([sys.executable, "-c", _EXACT, str(file)])
                rows.append([f"{title}, {kind}", *(_cost(command, folder) for command in commands)])
    show(["keys", "ccount", *["the other"] * bool(args.beside), "DuckDB"], rows)


if __name__ == "__main__":
    main()
