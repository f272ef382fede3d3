"""ccount beside exact totals per key in other frameworks: one process each, in turn, on the same filled topic."""

import argparse
import subprocess
from pathlib import Path

import numpy as np

from benchmarks.runs import FLOOR, ROOT, filled, local_broker, medians, ours
from benchmarks.streams import zipf_keys
from benchmarks.tables import show
from benchmarks.workloads import HEADLINE, requests
from tests.kafka import jars

_CONTENDERS = ROOT / "benchmarks" / "contenders"
_MOST_MESSAGES = {"Faust table": 20_000, "Quix Streams": 200_000}


def _commands(folder: Path) -> dict[str, list[str]]:
    peers, classes = str(ROOT / ".venv-peers" / "bin" / "python"), jars(_CONTENDERS / "pom.xml")
    subprocess.run(["javac", "-cp", classes, "-d", folder, _CONTENDERS / "Count.java"], check=True)
    java = "java", "-Dorg.slf4j.simpleLogger.defaultLogLevel=error", "-cp", f"{classes}:{folder}"
    return {
        "ccount": ours(HEADLINE),
        "parse, and count nothing": FLOOR,
        "Kafka Streams, in memory": [*java, "-Dstore=InMemory", "Count"],
        "Kafka Streams, RocksDB": [*java, "-Dstore=RocksDB", "Count"],
        "Quix Streams": [peers, "-m", "benchmarks.contenders.quix"],
        "Faust table": [peers, "-m", "benchmarks.contenders.faust_table"],
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--messages", type=int, default=3_000_000)
    parser.add_argument("--rounds", type=int, default=3, help="the median is shown (default: 3)")
    parser.add_argument("--only", action="append", metavar="WORD", help="the peers with this in their name")
    args = parser.parse_args()
    with local_broker() as broker:
        commands = {
            name: (command, min(_MOST_MESSAGES.get(name, args.messages), args.messages))
            for name, command in _commands(broker.directory).items()
            if name == "ccount" or any(word in name for word in args.only or [""])
        }
        for title, keys in [("Zipf", zipf_keys(args.messages)), ("all keys distinct", np.arange(args.messages))]:
            topic = filled(broker, requests(keys))
            found = medians(
                {n: (command, topic, count) for n, (command, count) in commands.items()}, broker, args.rounds
            )
            own = found["ccount"].microseconds
            rows = [
                [name, f"{cpu:.3g}", f"{cpu / own:.3g}", f"{rate:,.0f}", f"{peak:,.0f}", f"{written:.2g}"]
                for name, (cpu, rate, peak, written, _) in found.items()
            ]
            show(
                [title, "CPU µs a message", "÷ ccount", "messages a second", "peak MB", "bytes stored a message"], rows
            )


if __name__ == "__main__":
    main()
