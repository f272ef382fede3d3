"""The default sketches' error, coverage and size, beside Apache DataSketches and an exact table."""

import argparse
import math
import os
import sys
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from typing import Any

import numpy as np

from agents.cli.options import chosen_monitor
from agents.cli.parser import add_file_monitor
from agents.cli.reading import decode_files
from benchmarks.data_sketches import DataSketches
from benchmarks.exact import Label, exact_answers
from benchmarks.processes import megabytes
from benchmarks.streams import zipf_keys
from benchmarks.tables import show
from benchmarks.trials import Outcome, measure
from cc_core.sketching.amounts import to_floats
from cc_core.sketching.batch import Batch
from cc_core.summaries.questions import Questions
from cc_core.summaries.summary import Summary
from schemas.config.monitor import Monitor
from schemas.errors import UserError

LABELS: list[Label] = [("moment", 0.5), ("moment", 0.95), ("entropy", None)]
HEADERS = ["F(0.5)", "F(0.95)", "entropy, bits"]

_HELD_BYTES = 20_000_000  # stored, of all the copies whose memory is measured together


def _questions(**settings: Any) -> Questions:
    return Monitor(key=("key",), **settings).questions


def _log_normal(count: int) -> np.ndarray:
    return np.ceil(np.random.default_rng(0).lognormal(3, 1.5, count)).astype(int)


def _zipf(updates: int) -> np.ndarray:
    return np.unique(zipf_keys(updates), return_counts=True)[1]


def _generated() -> dict[str, tuple[np.ndarray, int]]:
    """The totals, and how many more keys were counted and then deleted."""
    calm = _log_normal(20_000)
    return {
        "Zipf(1.1)": (_zipf(100_000), 0),
        "log-normal": (calm, 0),
        "one key holds half": (np.append(calm, calm.sum()), 0),
        "30 keys hold half": (np.append(calm, [calm.sum() // 30] * 30), 0),
        "equal, just past `exact_keys`": (np.ones(4097, int), 0),
        "log-normal, just past `exact_keys`": (calm[:4097], 0),
        "after 75% are deleted": (calm[:5000], 15_000),
        "after 99% are deleted": (calm[:200], 19_800),
        "300 equal keys are left": (np.ones(300, int), 5000),
    }


def _errors(outcomes: dict[Label, Outcome]) -> list[str]:
    half, near_one, entropy = (outcomes[label] for label in LABELS)
    return [f"{half.error / half.truth:.2%}", f"{near_one.error / near_one.truth:.3%}", f"{entropy.error:.3f}"]


def errors_and_coverage(streams: dict[str, tuple[np.ndarray, int]], questions: Questions, seeds: int) -> None:
    """No key has a name here."""
    rows = []
    for title, (totals, deleted) in streams.items():
        outcomes = measure(questions, totals, seeds, deleted)
        covers = ", ".join(f"{100 * outcomes[label].coverage:.1f}" for label in LABELS)
        bias = np.mean(outcomes[LABELS[0]].values) / outcomes[LABELS[0]].truth - 1
        withheld = max(outcomes[label].withheld for label in LABELS)
        rows.append([title, f"{len(totals):,}", *_errors(outcomes), covers, f"{bias:+.3%}", f"{withheld:.1%}"])
    show(["totals", "live keys", *HEADERS, "intervals cover, %", "F(0.5)'s bias", "withheld"], rows)


def _held(load: Callable[[Any], object], stored: Any, copies: int) -> float:
    """The kilobytes of memory that each copy takes."""
    held = [load(stored)]
    before = megabytes(os.getpid())
    held += [load(stored) for _ in range(copies)]
    return (megabytes(os.getpid()) - before) * 1000 / copies


def _sizes(load: Callable[[Any], object], stored: Any, size: int) -> list[str]:
    with ProcessPoolExecutor(1, max_tasks_per_child=1) as fresh:  # where no freed memory can be used again
        memory = fresh.submit(_held, load, stored, math.ceil(_HELD_BYTES / size)).result()
    return [f"{size / 1000:,.0f}", f"{memory:,.0f}"]


def beside_others(title: str, totals: np.ndarray, seeds: int) -> None:
    keys = [f"key-{at}" for at in range(len(totals))]
    rows = []
    for name, questions, trials in [
        ("ccount", _questions(), seeds),
        ("ccount, the paper's sketch at k = 256", _questions(k=256), seeds // 2),
        ("an exact table", replace(_questions(), exact_keys=len(keys)), 1),
    ]:
        stored = questions.layout.summarise([Batch.of(keys, totals, 0)]).kept(questions.keeping).to_bytes()
        errors = _errors(measure(questions, totals, trials))
        rows.append([name, *errors, *_sizes(Summary.from_bytes, stored, len(stored))])
    peers = [DataSketches.of(keys, totals, seed) for seed in range(seeds // 2)]
    found = np.array([[each.moment(0.5), each.moment(0.95), each.entropy()] for each in peers])
    truths = exact_answers(_questions(), totals)
    outcomes = {label: Outcome(truths[label], column, 0, 0) for label, column in zip(LABELS, found.T, strict=True)}
    parts = peers[0].stored()
    rows.append(["DataSketches", *_errors(outcomes), *_sizes(DataSketches.read, parts, sum(map(len, parts[:2])))])
    show([f"{title}, {len(keys):,} keys", *HEADERS, "kB stored", "kB of memory"], rows)


def _of_file(args: argparse.Namespace) -> np.ndarray:
    batches = [decoded.batch for decoded in decode_files([args.file], chosen_monitor(args)[1], args)]
    totals = to_floats(Batch.summed(batches).digits)
    if (totals <= 0).any() or (totals % 1).any():
        raise UserError("DataSketches takes only whole totals above 0")
    return totals.astype(np.int64)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("file", nargs="?", metavar="FILE", help="instead of generated totals")
    parser.add_argument("--seeds", type=int, default=1000)
    add_file_monitor(parser)
    args = parser.parse_args()
    try:
        streams = {args.file: (_of_file(args), 0)} if args.file else _generated()
    except UserError as error:
        sys.exit(str(error))
    errors_and_coverage(streams, _questions(), args.seeds)
    title, (totals, _) = next(iter(streams.items()))
    print("With error = 0.01:")
    errors_and_coverage({title: (totals, 0)}, _questions(error=0.01), args.seeds // 5)
    beside_others(title, totals if args.file else _zipf(1_000_000), args.seeds // 5)


if __name__ == "__main__":
    main()
