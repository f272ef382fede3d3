import math
from dataclasses import replace

import numpy as np
import pytest

from benchmarks.trials import measure
from cc_core import NegativeTotalsError
from cc_core.buckets.moments import Moments
from cc_core.sketching.batch import Batch
from cc_core.summaries.questions import Questions

DEFAULT = Questions(alphas=(0.5, 0.95), entropies=("shannon",), confidence=0.8)
CALM = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, 4097)).astype(int)
TRIALS = 100
SLACK = 1 + 3 / math.sqrt(2 * TRIALS)  # three standard errors of a root mean square


def assert_unbiased_and_covering(outcome):
    assert outcome.withheld == 0
    assert abs(outcome.values.mean() - outcome.truth) < 4 * outcome.error / math.sqrt(TRIALS)
    assert abs(outcome.coverage - 0.8) < 4 * math.sqrt(0.8 * 0.2 / TRIALS)


def moments(questions, totals):
    summary = questions.layout.summarise([Batch.of(range(len(totals)), totals, 0)]).projected()
    return Moments(summary.buckets, summary.total)


@pytest.mark.parametrize(
    ("totals", "deleted"),
    [
        (CALM, 0),
        (np.ceil(1e6 / np.arange(1, 5001) ** 1.1), 0),
        (np.append(CALM, CALM.sum()), 0),
        (np.append(CALM, [CALM.sum() // 30] * 30), 0),
        (CALM[:200], 4000),
    ],
    ids=["log-normal", "Zipf", "a flood", "a flood of 30 keys", "mostly deleted"],
)
def test_default_errors_are_within_their_targets_though_no_key_has_a_name(totals, deleted):
    outcomes = measure(DEFAULT, totals, TRIALS, deleted)
    half, near_one, entropy = outcomes["moment", 0.5], outcomes["moment", 0.95], outcomes["entropy", None]
    assert half.error / half.truth < 0.02
    assert near_one.error / near_one.truth < 0.002
    assert entropy.error < 0.06
    for outcome in (half, near_one, entropy):
        assert_unbiased_and_covering(outcome)


@pytest.mark.parametrize(
    "questions",
    [
        Questions(alphas=(0.05, 1.01, 1.5), rates=(-0.0001,), confidence=0.8),
        Questions(alphas=(0.5, 1.0), distances=(1.5,), signed=True, confidence=0.8),
    ],
    ids=["skewed", "signed"],
)
def test_every_law_is_unbiased_and_its_interval_covers(questions):
    signs = np.random.default_rng(0).choice([1, -1 if questions.signed else 1], 1500)
    outcomes = measure(questions, CALM[:1500] * signs, TRIALS)
    of_laws = [each for (name, _), each in outcomes.items() if name in ("moment", "rate_total", "distance")]
    assert len(of_laws) == len(questions.layout.laws)
    for outcome in of_laws:
        assert_unbiased_and_covering(outcome)


def test_flat_totals_have_the_variance_that_is_derived():
    outcome = measure(replace(DEFAULT, alphas=(0.5,), entropies=()), np.ones(4480), TRIALS)["moment", 0.5]
    derived = math.sqrt(1.125 * 0.5 / (16 * 224) * (1 + 224 / 4480))
    assert derived / SLACK < outcome.error / outcome.truth < derived * SLACK


def test_the_counters_give_the_second_moment():
    found = moments(Questions(alphas=(2.0,), error=0.02), np.ones(20_000)).log_moment((2.0, 1), 0.9999).moment()
    assert found.lower < 20_000 < found.upper < 1.04 * found.value


@pytest.mark.parametrize("keys", [3500, 50_000], ids=["crowded", "even"])
def test_the_error_that_is_asked_for_is_met(keys):
    questions = Questions(alphas=(0.5,), error=0.01)
    assert questions.layout.buckets == 2720  # stored state depends on this
    found = moments(questions, np.ones(keys)).log_moment((0.5, 1), 0.95).moment()
    assert (found.upper - found.lower) / 2 < 0.01 * keys
    assert abs(found.value - keys) < 0.02 * keys


def test_an_error_that_needs_too_many_buckets_is_refused():
    with pytest.raises(ValueError, match=r"error = 0.0001 needs [\d,]+ buckets"):
        _ = Questions(alphas=(0.5,), error=0.0001).layout


@pytest.mark.parametrize("alpha", [0.05, 0.5, 1 - 1e-9, 1.5])
def test_keys_that_each_have_a_bucket_are_read_all_but_exactly(alpha):
    totals = np.array([0.25, 3, 10**15])
    found = moments(Questions(alphas=(alpha,)), totals).log_moment((alpha, 1), 0.95).moment()
    assert found.lower <= (totals**alpha).sum() <= found.upper < found.lower * (1 + 2e-6)


def test_a_negative_total_of_a_hundredth_of_the_whole_is_seen_in_its_bucket():
    totals = np.append(np.full(20_000, 100), -20_000)
    with pytest.raises(NegativeTotalsError):
        moments(DEFAULT, totals).log_moment((0.95, 1), 0.95)
