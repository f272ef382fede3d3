import math
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from benchmarks.trials import measure
from cc_core import Estimate
from cc_core.sketching.batch import Batch
from cc_core.summaries.questions import Questions
from cc_core.summaries.statistics import answer
from tests.records import projected

EVERYTHING = Questions(
    alphas=(0.5, 2.0),
    rates=(0.02,),
    entropies=("shannon", "renyi", "tsallis"),
    distances=(1.0,),
    fits=("gamma", "pareto", "gamma_moment", "generalised_gamma"),
    confidence=0.8,
)
DAY = 86_400_000


def summarise(questions, keys, increments, times=None):
    batch = replace(Batch.of(keys, increments, 0), times=times and np.array(times))
    return questions.layout.summarise([batch]).kept(questions.keeping)


def answers(questions, *stream):
    return {
        (a.name, *a.labels.values()): a.estimate or a.status for a in answer(questions, summarise(questions, *stream))
    }


@pytest.mark.parametrize("k", [None, 256])
@pytest.mark.parametrize("questions", [EVERYTHING, Questions(distances=(2.0,), log_method="moment", confidence=0.8)])
def test_every_statistic_covers_its_exact_answer(questions, k):
    questions = replace(questions, k=k)
    trials = 150
    totals = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, 1500)).astype(int)
    outcomes = measure(questions, totals, trials)
    assert len(outcomes) == (len(answers(questions, [], [])) - 1) + 3  # less the total, plus the distances
    for label, outcome in outcomes.items():
        assert outcome.withheld < 0.1, label
        assert abs(outcome.coverage - 0.8) < 4 * math.sqrt(0.8 * 0.2 / trials), label
    if "shannon" in questions.entropies:
        assert 256 * (outcomes["entropy", None].error * math.log(2)) ** 2 < 2.9 * (1 + 4 * math.sqrt(2 / trials))


@pytest.mark.parametrize("k", [None, 256])
def test_an_emptied_stream_reports_zeros(k):
    found = answers(replace(EVERYTHING, fits=(), k=k), ["a", "b", "a", "b"], [5, -1.5, -5, 1.5])
    assert set(found.values()) == {Estimate(0, 0, 0)}


@pytest.mark.parametrize("k", [None, 256])
def test_a_negative_total_withholds_all_that_it_would_spoil(k):
    found = answers(replace(EVERYTHING, k=k), ["a", "b", "c"], [1000, 1000, -1])
    kept = {label for label, result in found.items() if result != "negative_totals"}
    assert kept == {("total",), ("moment", 2.0), ("distinct",)}
    signed = answers(Questions(alphas=(0.5, 1.0), signed=True, confidence=0.9999, k=k), ["a", "b"], [9, -16])
    assert signed["moment", 0.5].lower < 7 < signed["moment", 0.5].upper
    assert signed["moment", 1.0].lower < 25 < signed["moment", 1.0].upper


@pytest.mark.parametrize("k", [None, 256])
def test_one_heavy_negative_key_that_the_sample_misses_is_seen_in_the_registers(k):
    questions = Questions(alphas=(0.95,), entropies=("shannon",), k=k)
    summary = summarise(questions, [*range(50_000), "overdrawn"], [100] * 50_000 + [-500_000])
    hidden = replace(summary, keys=None, sample=summarise(questions, range(50_000), None).sample)
    assert {a.name for a in answer(questions, hidden) if a.status != "ok"} == {"moment", "log_norm", "entropy"}


def test_k_follows_from_the_error_for_each_alpha():
    questions = Questions(alphas=(0.5, 0.95, 2.0), entropies=("shannon",), error=0.1, buckets=False)
    assert [k for _, _, k in questions.layout.projections] == [208, 16, 1120, 784]  # stored state depends on these
    for label, found in answers(questions, range(100), range(100)).items():
        if label[0] == "moment":
            assert (found.upper - found.lower) / 2 / found.value < 0.105


def test_compounding_by_record_time():
    questions = Questions(rates=(-0.5, 0.1), period=DAY, k=16)
    start = 1_700_000_000_000
    found = answers(questions, ["a", "b", "a"], [100, 10, -1], [start, start + DAY // 2, start + 2 * DAY])
    assert found["compounded_total", 0.1].value == pytest.approx(100 * 1.1**2 + 10 * 1.1**1.5 - 1, rel=1e-14)
    assert found["compounded_total", -0.5].value == pytest.approx(100 / 4 + 10 * 0.5**1.5 - 1, rel=1e-14)


def test_years_of_compounding_by_the_second_neither_overflow_nor_grow():
    questions = Questions(rates=(-0.01, 0.01), period=1000, k=16)
    stream = ["a"] * 3651, [7] * 3651, [day * DAY for day in range(3650)] + [3649 * DAY + 1000]
    found = answers(questions, *stream)
    assert found["compounded_total", -0.01].value == pytest.approx(7 + 7 * 0.99, rel=1e-14)
    assert found["compounded_total", 0.01] == "overflow"
    assert all(len(each.write()) < 1024 for each in summarise(questions, *stream).compounded)


@given(st.lists(st.tuples(st.decimals(-100, 100, places=2), st.integers(0, 5000)), min_size=2), st.randoms())
def test_compounding_does_not_depend_on_order_or_batching(updates, random):
    questions = Questions(rates=(-0.5,), period=1, k=16)

    def of(part):
        return summarise(questions, ["a"] * len(part), [Decimal(a) for a, _ in part], [time for _, time in part])

    whole = of(updates)
    random.shuffle(updates)
    first, rest = of(updates[:1]), of(updates[1:])
    assert projected(first + rest) == projected(whole) == projected(whole.to_bytes())
    assert projected(first + whole - first) == projected(whole)


@pytest.mark.parametrize("log_method", ["sample", "moment"])
def test_every_statistic_is_exact_while_the_keys_are_few(log_method):
    totals = np.ceil(np.random.default_rng(0).lognormal(3, 1.5, 1500)).astype(int)
    questions = replace(EVERYTHING, exact_keys=1500, log_method=log_method)
    for label, outcome in measure(questions, totals, 1).items():
        assert outcome.values[0] == pytest.approx(outcome.truth, rel=1e-9), label
    assert all(found.lower == found.upper for found in answers(questions, range(1500), totals).values())
    past = answers(questions, range(1501), [*totals, 1])
    assert all(found.lower < found.upper for label, found in past.items() if label != ("total",))


def test_a_named_method_is_used_for_the_second_moment_too():
    def width(**settings):
        found = answers(Questions(alphas=(2.0,), **settings), range(5000), None)["moment", 2.0]
        return found.upper / found.value - 1

    assert width() < 0.05 < 0.15 < width(method="optimal") < width(method="geometric_mean")
    assert width(k=2**14) < 0.03


@pytest.mark.parametrize("least", [1, 30, 95])
def test_a_fit_to_nearly_equal_totals_is_withheld_or_honest(least):
    questions = Questions(fits=("gamma", "gamma_moment", "generalised_gamma"), k=64)
    for label, outcome in measure(questions, np.random.default_rng(0).integers(least, 101, 1000), 150).items():
        given = len(outcome.values)
        assert not given or outcome.coverage > 0.95 - 3 * math.sqrt(0.95 * 0.05 / given), label
