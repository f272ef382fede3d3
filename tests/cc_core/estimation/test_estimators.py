import math

import numpy as np
import pytest
from scipy.stats import levy_stable

from cc_core import NegativeTotalsError, Sketch, geometric_mean, stable
from cc_core.estimation.law import law

TOTALS = np.arange(1, 11) ** 2
KEYS = [b"%d" % key for key in range(len(TOTALS))]


def estimates(alpha, beta, k, method, trials):
    """Value, lower and upper bound, each divided by the truth."""
    rows = []
    for seed in range(trials):
        sketch = Sketch(alpha, k, seed, beta)
        sketch.update_many(KEYS, TOTALS if beta else TOTALS * (-1) ** TOTALS)
        found = sketch.estimate(method, confidence=0.8)  # a wider tail shows a wrong interval in fewer trials
        rows.append((found.value, found.lower, found.upper))
    return np.array(rows).T / (TOTALS ** float(alpha)).sum()


def assert_covers(lower, upper):
    for missed in (lower > 1, upper < 1):
        assert abs(missed.mean() - 0.1) < 4 * math.sqrt(0.1 * 0.9 / len(missed))


@pytest.mark.parametrize(("alpha", "beta"), [(0.01, 1), (0.5, 1), (0.9999, 1), (1.01, 1), (1.5, 1), (2, 1), (1, 0)])
def test_the_default_is_unbiased_calibrated_and_at_the_limit(alpha, beta):
    k, trials = 64, 500
    values, lower, upper = estimates(alpha, beta, k, "optimal", trials)
    assert_covers(lower, upper)
    assert abs(values.mean() - 1) < 4 * values.std() / math.sqrt(trials)
    assert k * values.var() / law(alpha, beta).variance_limit == pytest.approx(1, abs=4 / k + 4 * math.sqrt(2 / trials))


@pytest.mark.parametrize(
    ("alpha", "beta", "method"),
    [
        (0.1, 1, "harmonic_mean"),
        (0.95, 1, "harmonic_mean"),
        (0.5, 1, "geometric_mean"),
        (1.05, 1, "geometric_mean"),
        (1.5, 0, "geometric_mean"),
    ],
)
def test_the_papers_estimators_are_unbiased_and_calibrated_at_k_16(alpha, beta, method):
    values, lower, upper = estimates(alpha, beta, 16, method, 1000)
    assert_covers(lower, upper)
    variance = (
        stable.harmonic_mean_variance(alpha) if "harm" in method else stable.geometric_mean_variance(alpha, 16, beta)
    )
    assert abs(values.mean() - 1) < 4 * math.sqrt(variance / 16 / len(values))


def test_the_limit_is_the_known_one_where_there_is_a_closed_form():
    assert [law(*each).variance_limit for each in [(0.5, 1), (1, 0), (2, 1)]] == pytest.approx([0.5, 2, 2], rel=1e-3)
    assert stable.geometric_mean_variance(0.99) / law(0.99, 1).variance_limit > 100
    assert stable.geometric_mean_variance(1.01) / law(1.01, 1).variance_limit > 200


@pytest.mark.parametrize("alpha", [1 - 1e-5, 1 - 1e-7, 1 + 1e-12])
def test_alpha_a_hair_from_one(alpha):
    values, lower, upper = estimates(alpha, 1, 16, "optimal", 20)
    assert np.abs(values - 1).max() < 2e-5
    assert np.mean((lower < 1) & (upper > 1)) >= 0.5


def test_the_geometric_mean_at_any_skew_has_lemma_2s_variance():
    draws = levy_stable.rvs(0.7, 0.5, scale=3 ** (1 / 0.7), size=(5000, 20), random_state=1)
    ratios = np.array([geometric_mean(row, 0.7, 0.5) for row in draws]) / 3
    for observed, expected in [(ratios, 1), (20 * (ratios - 1) ** 2, stable.geometric_mean_variance(0.7, 20, 0.5))]:
        assert abs(observed.mean() - expected) < 4 * observed.std() / math.sqrt(len(ratios))
    variances = [stable.geometric_mean_variance(0.7, 20, beta) for beta in np.linspace(0, 1, 9)]
    assert variances == sorted(variances, reverse=True)
    assert stable.geometric_mean_variance(1.5, 1e5) == pytest.approx(stable.geometric_mean_variance(1.5), rel=1e-3)
    denominators = [stable.geometric_mean_denominator(1.5, k) for k in (2, 3, 10, 1000, math.inf)]
    assert denominators == sorted(denominators, reverse=True)


@pytest.mark.parametrize("alpha", [0.3, 0.95, 0.9999, 1, 1.05, 1.3])
def test_registers_reveal_a_large_negative_total(alpha):
    sketch = Sketch(alpha, k=1024)
    sketch.update_many(range(1000))
    sketch.update("overdrawn", -2000 if alpha == 1 else -300)
    with pytest.raises(NegativeTotalsError, match="beta=0"):
        sketch.estimate()
    sketch.update("overdrawn", 2000)
    assert sketch.estimate().value > 0
