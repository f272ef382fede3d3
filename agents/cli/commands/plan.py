"""ccount plan"""

import math
from argparse import Namespace
from functools import cache

from rich.console import Console

from agents.cli import display
from agents.cli.options import chosen_monitor
from cc_core import Sketch, bounds
from cc_core.buckets.sizing import DEFAULT_BUCKETS, bucket_variance, worst_error
from cc_core.buckets.sketches import REGISTERS, Buckets
from cc_core.buckets.tags import COUNTERS
from cc_core.estimation import sizing
from cc_core.keys.fitting import CELLS
from cc_core.sketching.batch import Batch
from cc_core.sketching.variates import Law
from cc_core.sketching.wide import write_wide
from cc_core.summaries import key_sample
from cc_core.summaries.questions import ENTROPY_LAW, Questions
from cc_core.summaries.summary import Projection

# Bytes are measured on a small sketch of so many keys, each with this total.
_KEYS, _TOTAL = 100_000, 1000
_PROBE_K = 32


def _paper_bytes(projection: Projection) -> int:
    probe = Sketch(projection.alpha, _PROBE_K, beta=projection.beta)
    empty = len(Sketch(1).to_bytes())
    probe.update_many(range(_KEYS), [_TOTAL] * _KEYS)
    return empty + (len(probe.to_bytes()) - empty) * projection.k // _PROBE_K


@cache
def _bucket_bytes(law: Law | None, buckets: int) -> int:
    """Of a law's registers, or with None of the counters."""
    keys = max(_KEYS * DEFAULT_BUCKETS // max(buckets, DEFAULT_BUCKETS), 1)
    probe = Buckets.of(Batch.of(range(keys), [_TOTAL] * keys, 0), [law] if law else [], DEFAULT_BUCKETS)
    integers = probe.registers.get(law) if law else probe.counters
    return 0 if integers is None else len(write_wide(integers)) * buckets // DEFAULT_BUCKETS


def _row(questions: Questions, projection: Projection) -> list[str]:
    alpha, beta, k = projection
    law = alpha, beta
    variance = questions.variance(law)
    if buckets := questions.layout.buckets:
        error = worst_error(bucket_variance(law, variance), buckets, questions.confidence)
        if alpha == 2:
            size = [f"{buckets * COUNTERS:,}", f"{_bucket_bytes(None, buckets):,}"]
        else:
            size = [f"{buckets * k:,}", f"{_bucket_bytes(law, buckets):,}"]
    else:
        error = sizing.expected_error(variance, k, questions.confidence)
        size = [f"{k:,}", f"{_paper_bytes(projection):,}"]
    if law == ENTROPY_LAW and "shannon" in questions.entropies:
        return ["entropy", *size, f"±{error / math.log(2):.2g} bits", "-", "-"]
    if law == (1, 1):
        return ["α = 1", "-", size[1], "exact", "-", "-"]
    epsilon = questions.error or max(error, 1e-7)
    guaranteed = [
        f"{bounds.sample_complexity(alpha, epsilon, 1 - questions.confidence, method, beta):,}" if applies else "-"
        for method, applies in [("geometric_mean", True), ("harmonic_mean", alpha < 1 and beta == 1)]
    ]
    return [f"α = {alpha:.12g}{'' if beta else ', symmetric'}", *size, f"±{error * 100:.2g}%", *guaranteed]


def _notes(questions: Questions) -> list[str]:
    notes = []
    if buckets := questions.layout.buckets:
        notes += [
            f"Each key goes to one of {buckets:,} buckets, which has {REGISTERS} registers of each sketch.",
            "These errors are for the worst totals. With many keys in each bucket they are 30% less.",
            f"The buckets' counters take {_bucket_bytes(None, buckets):,} bytes, and are also the sketch for α = 2.",
        ]
    error = f"±{questions.error * 100:g}%" if questions.error else "the same error"
    return [
        *notes,
        f"The paper's k guarantees {error} with its own two estimators.",
        f"Up to {questions.exact_keys:,} live keys, a table of exact totals takes the place of all these.",
        f"Past that, the cells of the heavy keys add {4 * CELLS:,} bytes for each nine digits of a total.",
        f"The key sample adds {12 * key_sample.WIDTH:,} bytes for each doubling of the live keys past 500.",
        f"A summary takes at most {questions.layout.max_bytes(questions.exact_keys):,} bytes.",
    ]


def run(args: Namespace) -> None:
    monitor = chosen_monitor(args, key="unused")[1]
    questions = monitor.questions
    rows = display.table(
        "sketch",
        "k",
        "bytes",
        f"{questions.confidence * 100:g}% error",
        "paper's k,\ngeometric",
        "paper's k,\nharmonic",
    )
    for projection in questions.layout.projections:
        rows.add_row(*_row(questions, projection))
    Console().print(rows, *_notes(questions), sep="\n", highlight=False)
