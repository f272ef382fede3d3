"""ccount beside exact counts per key in other frameworks: one process each, in turn, on the same filled topic."""

import argparse
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from pathlib import Path
from typing import NamedTuple

import numpy as np

from benchmarks.function import own_microseconds
from benchmarks.processes import cpu_seconds, megabytes
from benchmarks.streams import fill, zipf_keys
from benchmarks.tables import show
from tests.deployment import Deployment
from tests.kafka import LocalKafka, jars

_ROOT = Path(__file__).parents[1]
_CONTENDERS = _ROOT / "benchmarks" / "contenders"
_FAUST_MESSAGES = 100_000
_FUNCTION = "ccount, with a function"


class Run(NamedTuple):
    microseconds: float  # of CPU for each message
    rate: float
    megabytes: float
    written: float  # bytes to its own topics, for each message


def _commands(folder: Path) -> dict[str, list[str]]:
    peers, classes = str(_ROOT / ".venv-peers" / "bin" / "python"), jars(_CONTENDERS / "pom.xml")
    subprocess.run(["javac", "-cp", classes, "-d", folder, _CONTENDERS / "Count.java"], check=True)
    quiet = "-Dorg.slf4j.simpleLogger.defaultLogLevel=error"
    return {
        "ccount": [sys.executable, "-m", "benchmarks.contenders.ours"],
        _FUNCTION: ["env", "FUNCTION=1", sys.executable, "-m", "benchmarks.contenders.ours"],
        "confluent-kafka, no counting": [peers, "-m", "benchmarks.contenders.floor"],
        "Kafka Streams": ["java", quiet, "-cp", f"{classes}:{folder}", "Count"],
        "Quix Streams": [peers, "-m", "benchmarks.contenders.quix"],
        "Faust table": [peers, "-m", "benchmarks.contenders.faust_table"],
    }


def _run(command: list[str], broker: LocalKafka, topic: str, count: int) -> Run:
    folder = Path(tempfile.mkdtemp(prefix="app", dir=broker.directory))
    name, marks = folder.name.replace("_", "0"), {}
    environment = os.environ | {"PYTHONPATH": str(_ROOT)}
    arguments = [*command, broker.bootstrap, topic, name, str(count)]
    with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stdout or ():
                word, _, seen = line.partition(" ")
                if word in ("start", "done"):
                    marks[word] = np.array([int(seen), cpu_seconds(process.pid), time.monotonic()])
                if word == "done":
                    break
            else:
                raise RuntimeError(f"{command[-1]} ended early")
            peak = megabytes(process.pid, peak=True)
            written = sum(file.stat().st_size for file in broker.directory.glob(f"data/*{name}*/*.log"))
        finally:
            process.kill()
    messages, cpu, wall = marks["done"] - marks["start"]
    return Run(cpu / messages * 1e6, messages / wall, peak, written / count)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=5_000_000)
    parser.add_argument("--rounds", type=int, default=3, help="the median is shown (default: 3)")
    parser.add_argument("--only", action="append", metavar="WORD", help="the peers with this in their name")
    args = parser.parse_args()
    with (
        tempfile.TemporaryDirectory() as folder,
        LocalKafka(folder, {"log.cleaner.min.compaction.lag.ms": 86_400_000}) as broker,
    ):
        commands = _commands(Path(folder))
        names = [name for name in commands if name == "ccount" or any(word in name for word in args.only or [""])]
        for title, keys in [("Zipf", zipf_keys(args.messages)), ("all keys distinct", np.arange(args.messages))]:
            kafka = Deployment(broker.bootstrap, Path(folder))
            kafka.create_topic(4)
            fill(broker.bootstrap, kafka.topic, keys)
            runs = defaultdict(list)
            for name in names * args.rounds:
                count = min(_FAUST_MESSAGES, args.messages) if name == "Faust table" else args.messages
                runs[name].append(_run(commands[name], broker, kafka.topic, count))
                print(title, name, runs[name][-1], file=sys.stderr)
            medians = {name: Run(*map(statistics.median, zip(*found, strict=True))) for name, found in runs.items()}
            ours = medians["ccount"].microseconds
            rows = [
                [name, f"{cpu:.3g}", f"{cpu / ours:.3g}", f"{rate:,.0f}", f"{peak:,.0f}", f"{written:.2g}"]
                for name, (cpu, rate, peak, written) in medians.items()
            ]
            show(
                [title, "CPU µs a message", "÷ ccount", "messages a second", "peak MB", "bytes stored a message"], rows
            )
        if _FUNCTION in names:
            print(f"The function itself takes {own_microseconds():.2f} µs a message.")


if __name__ == "__main__":
    main()
