import itertools
import json
import math
from pathlib import Path

import mpmath as mp
import numpy as np
import pytest
from scipy.stats import binom, levy_stable

from cc_core import bounds, geometric_mean, harmonic_mean, stable
from cc_core.estimation.law import law

REFERENCE = Path(__file__).parents[3] / "shared/reference/constants.json"


def test_the_reference_constants():
    if not REFERENCE.exists():
        pytest.skip("the reference constants are not beside this checkout")
    reference = json.loads(REFERENCE.read_text())
    for method in ("geometric_mean", "harmonic_mean"):
        for row in reference[method]:
            expected = row["G_right"], row["G_left"]
            assert bounds.tail_constants(row["alpha"], row["epsilon"], method) == pytest.approx(expected, rel=1e-7)
    for row in reference["D_gm"]:
        assert stable.geometric_mean_denominator(row["alpha"], row["k"]) == pytest.approx(row["value"], rel=1e-9)
    for row in reference["cramer_rao_V"]:
        assert law(row["alpha"], 1).variance_limit == pytest.approx(row["V"], rel=0.01)


def peak(function, low, high):
    for _ in range(45):
        a, b = low + 0.382 * (high - low), low + 0.618 * (high - low)
        low, high = (a, high) if function(a) < function(b) else (low, b)
    return function(low)


@pytest.mark.parametrize(("alpha", "epsilon"), [*itertools.product([0.01, 0.7, 0.999, 1.001, 1.6], [1e-5, 0.3, 0.9])])
def test_lemma_4_as_printed_in_high_precision(alpha, epsilon):
    with mp.workdps(50):
        a, e = mp.mpf(alpha), mp.mpf(epsilon)
        kappa = min(a, 2 - a)

        def right(c):
            moment = mp.cospi(kappa * c / 2) * 2 / mp.pi * mp.gamma(a * c) * mp.gamma(1 - c) * mp.sinpi(a * c / 2)
            return c * mp.log(1 + e) - c * mp.euler * (a - 1) - mp.log(moment)

        def left(c):
            cosines = mp.log(mp.cospi(a * c / 2) / mp.cospi(kappa * c / 2)) if a > 1 else 0
            gammas = mp.log(a) - mp.loggamma(c) + mp.loggamma(a * c)
            return -c * mp.log(1 - e) + c * mp.euler * (a - 1) + gammas + cosines

        found = bounds.tail_constants(alpha, epsilon)
        assert found[0] == pytest.approx(float(e**2 / peak(lambda z: right(mp.exp(z)), -20, 0)), rel=1e-6)
        highest = -mp.log(a) if a > 1 else 5 - mp.log(1 - e) / (1 - a)
        assert found[1] == pytest.approx(float(e**2 / peak(lambda z: left(mp.exp(z)), -20, highest)), rel=1e-6, abs=0)


@pytest.mark.parametrize(("alpha", "epsilon"), [(0.3, 1e-5), (0.5, 0.6), (0.5, 3), (0.8, 0.3), (0.99, 0.02)])
def test_lemma_7_as_printed_in_high_precision(alpha, epsilon):
    with mp.workdps(80):
        a, e = mp.mpf(alpha), mp.mpf(epsilon)
        terms = [mp.gamma(1 + a) ** m / mp.gamma(1 + m * a) for m in range(500)]

        def log_series(t):
            return mp.log(mp.fsum(term * t**m for m, term in enumerate(terms)))

        highest = math.log(50) * alpha
        right, left = bounds.tail_constants(alpha, epsilon, "harmonic_mean")
        best = peak(lambda z: -log_series(-mp.exp(z)) - mp.exp(z) / (1 + e), -15, highest)
        assert right == pytest.approx(float(e**2 / best), rel=1e-6)
        if epsilon < 1:
            best = peak(lambda z: mp.exp(z) / (1 - e) - log_series(mp.exp(z)), -15, highest)
            assert left == pytest.approx(float(e**2 / best), rel=1e-6)


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("alpha", [0.01, 0.2, 0.5, 0.9, 0.9999, 0.999999, 1.000001, 1.0001, 1.3, 1.999, 2])
def test_over_the_whole_range_exponents_grow_with_epsilon_from_twice_the_variance(alpha):
    epsilons = np.array([1e-9, 1e-4, 0.01, 0.05, 0.2, 0.5, 0.9, 0.999999, 5, 1000])
    variances = {"geometric_mean": stable.geometric_mean_variance, "harmonic_mean": stable.harmonic_mean_variance}
    for method in list(variances)[: 1 + (alpha < 1)]:
        constants = np.array([bounds.tail_constants(alpha, epsilon, method) for epsilon in epsilons])
        assert np.isfinite(constants).all()
        assert np.all(np.diff(constants / epsilons[:, None] ** 2, axis=0) <= 0)
        assert constants[0] == pytest.approx(2 * variances[method](alpha), rel=0.01)


@pytest.mark.parametrize("alpha", [1 - 1e-6, 1 + 1e-6])
def test_lemma_5_is_the_limit(alpha):
    assert bounds.tail_constants_near_one(alpha, 0.1) == pytest.approx(bounds.tail_constants(alpha, 0.1), rel=1e-3)


@pytest.mark.parametrize(
    ("alpha", "beta", "method"),
    [(a, 1, "geometric_mean") for a in (0.3, 0.95, 1.05, 2)] + [(0.8, 0, "geometric_mean"), (0.6, 1, "harmonic_mean")],
)
def test_simulation_never_beats_the_bounds(alpha, beta, method):
    k, trials = 30, 3000
    draws = levy_stable.rvs(alpha, beta, size=(trials, k), random_state=0)
    if method == "harmonic_mean":
        estimates = np.array([harmonic_mean(row, alpha, corrected=False) for row in draws])
    else:
        estimates = np.array([geometric_mean(row, alpha, beta, unbiased=False) for row in draws])
    for epsilon in (0.1, 0.3, 0.6):
        right, left = bounds.tail_probabilities(alpha, k, epsilon, method, beta)
        assert (estimates >= 1 + epsilon).sum() <= binom.ppf(0.9999, trials, right)
        assert (estimates <= 1 - epsilon).sum() <= binom.ppf(0.9999, trials, left)
    needed = bounds.sample_complexity(alpha, 0.3, 0.05, method, beta)
    assert max(bounds.tail_probabilities(alpha, needed, 0.3, method, beta)) <= 0.025
    assert max(bounds.tail_probabilities(alpha, needed - 1, 0.3, method, beta)) > 0.025


def test_log_norm_bounds_are_those_of_the_moment_that_would_cause_the_error():
    right, left = bounds.log_norm_tail_probabilities(0.1, 100, 0.5, moment=4000, live_keys=1000)
    assert right == bounds.tail_probabilities(0.1, 100, 1, "harmonic_mean")[0]  # ln 8 = 1.5 ln 4
    assert left == bounds.tail_probabilities(0.1, 100, 0.5, "harmonic_mean")[1]  # ln 2 = 0.5 ln 4
