"""Runs a contender on a filled topic, and measures its process."""

import json
import os
import statistics
import subprocess
import sys
import tempfile
import time
from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from threading import Thread
from typing import Any, NamedTuple

import numpy as np

from benchmarks.processes import cpu_seconds, megabytes
from benchmarks.streams import fill
from benchmarks.workloads import Message
from tests.deployment import Deployment
from tests.kafka import LocalKafka

ROOT = Path(__file__).parents[1]
FLOOR = [sys.executable, "-m", "benchmarks.contenders.floor"]

Source = str | Callable[[str, str], None]  # a filled topic, or what sends to a new one while the contender runs


class Run(NamedTuple):
    microseconds: float  # of CPU for each message
    rate: float
    megabytes: float
    written: float  # bytes to its own topics, for each message
    fetched: float  # bytes of the source topic, where that is known


def ours(*monitors: Mapping[str, Any]) -> list[str]:
    """The first is called m."""
    named = {f"m{at or ''}": monitor for at, monitor in enumerate(monitors)}
    return ["env", f"MONITORS={json.dumps(named)}", sys.executable, "-m", "benchmarks.contenders.ours"]


@contextmanager
def local_broker() -> Iterator[LocalKafka]:
    settings = {"log.cleaner.min.compaction.lag.ms": 86_400_000, "log.retention.ms": -1}
    with tempfile.TemporaryDirectory() as folder, LocalKafka(folder, settings) as broker:
        yield broker


def filled(broker: LocalKafka, messages: Iterator[Message]) -> str:
    """A new topic of four partitions."""
    kafka = Deployment(broker.bootstrap, broker.directory)
    kafka.create_topic(4)
    fill(broker.bootstrap, kafka.topic, messages)
    return kafka.topic


def medians(commands: Mapping[str, tuple[list[str], Source, int]], broker: LocalKafka, rounds: int) -> dict[str, Run]:
    """Each command has its source, and the number of messages that it reads. They take turns."""
    runs = defaultdict(list)
    for name, (command, topic, count) in list(commands.items()) * rounds:
        runs[name].append(_run(command, broker, topic, count))
        print(name, runs[name][-1], file=sys.stderr)
    return {name: Run(*map(statistics.median, zip(*found, strict=True))) for name, found in runs.items()}


def _run(command: list[str], broker: LocalKafka, source: Source, count: int) -> Run:
    topic = source if isinstance(source, str) else filled(broker, iter([]))
    folder = Path(tempfile.mkdtemp(prefix="app", dir=broker.directory))
    name, marks = folder.name.replace("_", "0"), {}
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    arguments = [*command, broker.bootstrap, topic, name, str(count)]
    with subprocess.Popen(arguments, cwd=folder, env=environment, stdout=subprocess.PIPE, text=True) as process:
        try:
            for line in process.stdout or ():
                word, seen, fetched, *_ = *line.split(), "0", "0", "0"
                if word == "ready" and callable(source):
                    Thread(target=source, args=(broker.bootstrap, topic), daemon=True).start()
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
    return Run(cpu / messages * 1e6, messages / wall, peak, written / count, int(fetched))
