"""The exact kernel beside the float64 NumPy formula, on keys that are all distinct, at k = 256."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np

from cc_core import Sketch

K = 256
KEYS = 2**15
BLOCK = 64  # keys at a time for NumPy: small enough to stay in cache, which is its fastest


def numpy_formula(alpha: float, increments: np.ndarray) -> None:
    """Chambers–Mallows–Stuck. It is spared hashing the keys, and is not exact under deletion."""
    random, registers = np.random.default_rng(0), np.zeros(K)
    for block in increments.reshape(-1, BLOCK):
        angle, exponential = random.random((BLOCK, K)) * np.pi, random.standard_exponential((BLOCK, K))
        side = (np.sin(abs(1 - alpha) * angle) / exponential) ** ((1 - alpha) / alpha)
        registers += block @ (np.sin(alpha * angle) / np.sin(angle) ** (1 / alpha) * side)


def nanoseconds(work: Callable[[], None], keys: int) -> float:
    start = time.process_time()
    work()
    return (time.process_time() - start) / keys / K * 1e9


def main() -> None:
    keys = [b"client-%d" % number for number in range(KEYS)]
    increments = np.random.default_rng(0).integers(1, 1500, KEYS)
    print("ns per variate, median of 15 alternating runs; ccount's includes hashing and summing by key")
    print("| α | ccount | NumPy | ratio |\n| --- | --- | --- | --- |")
    for alpha in (0.05, 0.5, 0.95, 1.5, 2.0):
        ours = partial(Sketch(alpha, K).update_many, keys, increments)
        theirs = partial(numpy_formula, alpha, increments[:1024])
        ours()
        runs = np.array([(nanoseconds(ours, KEYS), nanoseconds(theirs, 1024)) for _ in range(15)])
        kernel, formula = np.median(runs, axis=0)
        print(f"| {alpha:g} | {kernel:.1f} | {formula:.0f} | {np.median(runs[:, 1] / runs[:, 0]):.0f} |")


if __name__ == "__main__":
    main()
