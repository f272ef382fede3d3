"""ccount plan"""

import math
from argparse import Namespace

from rich.console import Console

from agents.cli import display
from agents.cli.options import chosen_monitor
from cc_core import Sketch, bounds
from cc_core.estimation import sizing
from cc_core.keys.fitting import CELLS
from cc_core.summaries import key_sample
from cc_core.summaries.questions import ENTROPY_LAW, Questions
from cc_core.summaries.summary import Projection

_PROBE_K = 32


def _typical_bytes(projection: Projection) -> int:
    """Measured on a small sketch of 100,000 keys of total 1,000."""
    probe = Sketch(projection.alpha, _PROBE_K, beta=projection.beta)
    empty = len(Sketch(1).to_bytes())
    probe.update_many(range(100_000), [1000] * 100_000)
    return empty + (len(probe.to_bytes()) - empty) * projection.k // _PROBE_K


def _row(questions: Questions, projection: Projection) -> list[str]:
    alpha, beta, k = projection
    error = sizing.expected_error(questions.variance((alpha, beta)), k, questions.confidence)
    size = f"{_typical_bytes(projection):,}"
    if (alpha, beta) == ENTROPY_LAW and "shannon" in questions.entropies:
        return ["entropy", f"{k:,}", size, f"±{error / math.log(2):.2g} bits", "-", "-"]
    if (alpha, beta) == (1, 1):
        return ["α = 1", "-", size, "exact", "-", "-"]
    epsilon = questions.error or max(error, 1e-7)
    guaranteed = [
        f"{bounds.sample_complexity(alpha, epsilon, 1 - questions.confidence, method, beta):,}" if applies else "-"
        for method, applies in [("geometric_mean", True), ("harmonic_mean", alpha < 1 and beta == 1)]
    ]
    return [f"α = {alpha:.12g}{'' if beta else ', symmetric'}", f"{k:,}", size, f"±{error * 100:.2g}%", *guaranteed]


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
    Console().print(
        rows,
        f"The paper's k guarantees {f'±{questions.error * 100:g}%' if questions.error else 'the same error'}"
        " with its own two estimators.",
        f"Up to {questions.exact_keys:,} live keys, a table of exact totals takes the place of all these.",
        f"Past that, the cells of the heavy keys add {4 * CELLS:,} bytes for each nine digits of a total.",
        f"The key sample adds {12 * key_sample.WIDTH:,} bytes for each doubling of the live keys past 500.",
        f"A summary takes at most {questions.layout.max_bytes(questions.exact_keys):,} bytes.",
        sep="\n",
        highlight=False,
    )
