"""What a distinct key costs: in the kernel beside the float64 NumPy formula, and in each kind of summary."""

import time
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from benchmarks.tables import show
from cc_core import Sketch
from cc_core.sketching.batch import Batch, hash_keys
from cc_core.sketching.kernel import project
from cc_core.sketching.variates import tables
from cc_core.summaries.questions import Questions
from cc_core.summaries.statistics import answer
from schemas.config.monitor import Monitor

K = 256
KEYS = 2**15
BLOCK = 64  # keys at a time for NumPy: small enough to stay in cache, which is its fastest


def numpy_formula(alpha: float, increments: np.ndarray) -> None:
    """Chambers–Mallows–Stuck. Like the kernel it is spared hashing the keys. It is not exact under deletion."""
    random, registers = np.random.default_rng(0), np.zeros(K)
    for block in increments.reshape(-1, BLOCK):
        angle, exponential = random.random((BLOCK, K)) * np.pi, random.standard_exponential((BLOCK, K))
        side = (np.sin(abs(1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
        registers += block @ (np.sin(alpha * angle) / np.sin(angle) ** (1 / alpha) * side)


def nanoseconds(work: Callable[[], object], keys: int) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / keys / K * 1e9


def _milliseconds(work: Callable[[], object]) -> float:
    return nanoseconds(work, 1) * K / 1e6


def _costs(questions: Questions, batch: Batch) -> tuple[float, float, int]:
    """The CPU milliseconds to project it and to report on it, and the bytes stored."""
    table = questions.layout.summarise([batch])
    projecting = _milliseconds(table.projected)
    return projecting, _milliseconds(partial(answer, questions, table.projected())), len(table.projected().to_bytes())


def summaries() -> None:
    """With the default statistics. Projection includes the key sample and the cells."""
    kinds: dict[str, Any] = {"the paper's, k = 256": {"k": K}, "buckets": {}, "buckets, error = 0.01": {"error": 0.01}}
    questions = [Monitor(key=("key",), **settings).questions for settings in kinds.values()]
    for count in (10_000, 250_000):
        batch = Batch.of(range(count), np.random.default_rng(0).integers(1, 1500, count), 0)
        runs = np.array([[_costs(each, batch) for each in questions] for _ in range(8)])[1:]
        ratios = np.median(runs[:, :, 0] / runs[:, :1, 0], axis=0)
        rows = [
            [kind, f"{projecting * 1000 / count:.2f}", f"{ratio:.2f}", f"{reporting:.0f}", f"{size / 1000:,.0f}"]
            for kind, (projecting, reporting, size), ratio in zip(kinds, np.median(runs, axis=0), ratios, strict=True)
        ]
        show([f"{count:,} keys", "µs to project a key", "÷ the paper's", "ms for a report", "kB stored"], rows)


def variates() -> None:
    keys = [b"client-%d" % number for number in range(KEYS)]
    increments = np.random.default_rng(0).integers(1, 1500, KEYS)
    hashes = hash_keys(keys, 0)
    print("ns per variate (and times as fast as NumPy), medians of 15 alternating runs")
    print("| α | NumPy | kernel | `update_many` |\n| --- | --- | --- | --- |")
    for alpha in (0.05, 0.5, 0.95, 1.5, 2.0):
        contenders: list[tuple[Callable[[], object], int]] = [
            (partial(numpy_formula, alpha, increments[:1024]), 1024),
            (partial(project, hashes, increments, 0, K, tables(alpha, 1)), KEYS),
            (partial(Sketch(alpha, K).update_many, keys, increments), KEYS),
        ]
        runs = np.array([[nanoseconds(*contender) for contender in contenders] for _ in range(16)])[1:]
        times, ratios = np.median(runs, axis=0), np.median(runs[:, :1] / runs, axis=0)
        print(f"| {alpha:g} | {times[0]:.0f} | {times[1]:.1f} ({ratios[1]:.0f}×) | {times[2]:.1f} ({ratios[2]:.0f}×) |")


if __name__ == "__main__":
    summaries()
    variates()
