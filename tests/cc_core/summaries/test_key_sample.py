import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cc_core import Estimate
from cc_core.sketching.batch import Batch
from cc_core.summaries.key_sample import KeySample
from cc_core.summaries.statistics import answer
from cc_core.summaries.summary import Layout, Projection, Summary
from schemas.config.monitor import Monitor


def sample(keys, increments, seed=0):
    return KeySample.of(Batch.of(keys, increments, seed))


def test_a_few_keys_are_read_exactly():
    sampled = sample(["a", "b", "c", "d", "d"], [2**64, 0.5, 3, 7, -7]).keys()
    assert sampled.distinct() == Estimate.exact(3)
    assert sampled.log_norm().value == pytest.approx(math.log(2**64 * 0.5 * 3))
    assert not sampled.has_negative
    assert sample(["a", "b"], [5, -1]).keys().has_negative


@given(*[st.lists(st.tuples(st.integers(0, 3000), st.integers(-(2**70), 2**70) | st.floats(-9, 9)), min_size=1)] * 2)
def test_summaries_are_linear_and_round_trip(first, second):
    layout = Layout(3, (Projection(0.5, 1, 16),))
    a, b, both = (layout.summarise([Batch.of(*zip(*part, strict=True), 3)]) for part in (first, second, first + second))
    assert (a + b).to_bytes() == both.to_bytes() == Summary.from_bytes(both.to_bytes()).to_bytes()
    assert (both - b).to_bytes() == a.to_bytes()
    assert len(both.to_bytes()) <= layout.max_bytes(0)


def test_errors_on_log_normal_totals_before_and_after_deleting_99_percent():
    totals = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, 20_000)).astype(int)
    keys = [b"%d" % key for key in range(len(totals))]
    errors = []
    for seed in range(60):
        full = sample(keys, totals, seed)
        for found, live in [(full, totals), (full - sample(keys[200:], totals[200:], seed), totals[:200])]:
            sampled = found.keys()
            errors.append([sampled.distinct().value / len(live) - 1, sampled.mean_log().value - np.log(live).mean()])
    assert np.all(np.sqrt((np.array(errors).reshape(-1, 2, 2) ** 2).mean(axis=0)) < [0.03, 0.07])
    assert len(full.write()) < 80_000


@pytest.mark.parametrize(("keys", "heavy", "total"), [(30_000, 20, 1000), (60_000, 20, 30), (10_000, 5, 10**6)])
def test_the_log_norms_interval_allows_for_heavy_keys_that_the_sample_missed(keys, heavy, total):
    names = [b"%d" % key for key in range(keys)]
    totals = np.where(np.arange(keys) < heavy, total, 1)
    held = 0
    for seed in range(100):
        questions = Monitor(key="k", alphas=[], entropies=[], seed=seed).questions
        summary = questions.layout.summarise([Batch.of(names, totals, seed)]).kept(questions.keeping)
        found = next(each.estimate for each in answer(questions, summary) if each.name == "log_norm")
        held += found.lower <= heavy * math.log(total) <= found.upper
    assert held >= 89  # a true 95% falls short of this once in 230 runs
