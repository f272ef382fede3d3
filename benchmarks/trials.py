"""Estimates of fixed totals under many seeds, through the real kernel."""

from collections import defaultdict
from dataclasses import dataclass, replace

import numpy as np

from benchmarks.exact import Label, exact_answers
from cc_core import Sketch
from cc_core.sketching.amounts import UNIT, Digits, ones, to_digits
from cc_core.sketching.batch import Batch, hash_keys
from cc_core.summaries.questions import Questions
from cc_core.summaries.statistics import answer, compare


@dataclass
class Outcome:
    truth: float
    values: np.ndarray  # of the trials that gave one
    coverage: float
    withheld: float

    @property
    def error(self) -> float:
        return float(np.sqrt(np.mean((self.values - self.truth) ** 2)))


def measure(questions: Questions, totals: np.ndarray | Digits, trials: int, deleted: int = 0) -> dict[Label, Outcome]:
    """`totals` are numbers, or the digits of exact ones. No key has a name.

    So many more keys are counted with them, and `deleted` once all are in the sketches.
    """
    digits = totals if totals.ndim == 2 else to_digits(totals)
    exact = exact_answers(questions, (float(UNIT) ** np.arange(len(digits))) @ digits / UNIT)
    keys = [b"%d" % key for key in range(digits.shape[1])]
    rows = defaultdict(list)
    for seed in range(trials):
        layout = replace(questions.layout, seed=seed)
        summary = layout.summarise([Batch(hash_keys(keys, seed), digits, len(keys))])
        if deleted:
            gone = layout.summarise([Batch(hash_keys(range(-deleted, 0), seed), ones(deleted) * 1000, deleted)])
            summary = (summary + gone).projected() - gone
        summary = summary.kept(questions.keeping)
        distances = compare(questions, layout.empty(), summary) if questions.distances else []
        for each in answer(questions, summary) + distances:
            found = each.estimate
            row = (found.value, found.lower, found.upper) if found else (np.nan,) * 3
            rows[each.name, next(iter(each.labels.values()), None)].append(row)
    outcomes = {}
    for label, found_rows in rows.items():
        if label in exact:
            table, truth = np.array(found_rows), exact[label]
            values, lower, upper = table[~np.isnan(table[:, 0])].T
            slack = 1e-12 * abs(truth)  # the exact answer is a float too
            covered = (lower - slack <= truth) & (truth <= upper + slack)
            outcomes[label] = Outcome(truth, values, covered.sum() / max(len(values), 1), 1 - len(values) / trials)
    return outcomes


def relative_estimates(alpha: float, k: int, trials: int) -> np.ndarray:
    """F̂ / F by the default estimator, on 30 keys."""
    totals = np.arange(1, 31) ** 2
    keys, values = [b"%d" % key for key in range(len(totals))], []
    for seed in range(trials):
        sketch = Sketch(alpha, k, seed)
        sketch.update_many(keys, totals)
        values.append(sketch.estimate().value)
    return np.array(values) / (totals ** float(alpha)).sum()
