"""The registers of a sketch with one key of total 1 are the variates themselves."""

import math

import numpy as np
import pytest
from scipy import stats
from scipy.special import gamma

from cc_core import Sketch, stable
from cc_core.sketching.amounts import UNIT
from cc_core.sketching.variates import CELLS, EDGE, FACTOR, OCTAVE_CELLS, TAIL, tables

LAWS = [(0.01, 1), (0.25, 1), (0.5, 1), (0.95, 1), (1.05, 1), (1.5, 1), (2, 1), (0.1, 0), (1, 0), (1.7, 0)]


def draws(alpha, beta, count, keys=1):
    """Their signs and natural logarithms, scaled to F = 1."""
    sketch = Sketch(alpha, k=count, beta=beta, seed=7)
    sketch.update_many(range(keys))
    shift = 8 * tables(alpha, beta).lowest * math.log(2) - math.log(UNIT) - math.log(keys) / alpha
    registers = sketch._registers
    return np.array([1 if r > 0 else -1 for r in registers]), np.array([math.log(abs(r)) for r in registers]) + shift


@pytest.mark.parametrize(("alpha", "beta"), [law for law in LAWS if law[0] >= 0.25])
@pytest.mark.parametrize(("count", "keys"), [(400_000, 1), (20_000, 300)])
def test_quantiles_match_scipy_far_into_both_tails(alpha, beta, count, keys):
    signs, logs = draws(alpha, beta, count, keys)
    ordered = np.sort(signs * np.exp(logs))
    ranks = np.array([20, count // 100, count // 10, count * 2 // 5, count * 3 // 4, count * 99 // 100, count - 400])
    below = stats.levy_stable.cdf(ordered[ranks - 1], alpha, beta)
    # The CDF at the r-th of n draws is Beta(r, n + 1 − r).
    assert np.all(np.abs(stats.beta.cdf(below, ranks, count + 1 - ranks) - 0.5) < 0.5 - 1e-5)


@pytest.mark.parametrize(("alpha", "beta"), [*LAWS, (0.9999, 1), (1.0001, 1)])
def test_moments_match_lemma_1(alpha, beta):
    _, logs = draws(alpha, beta, 100_000)
    for power in (-0.2 * alpha, 0.2 * alpha):
        mean = stable.absolute_moment(power, alpha, beta)
        error = math.sqrt((stable.absolute_moment(2 * power, alpha, beta) - mean**2) / len(logs))
        assert abs(np.exp(power * logs).mean() - mean) < 4.5 * error


def factors(alpha, beta):
    """For each factor: every cell's chance, sign and logarithm. Sums over these have no sampling error."""
    found = tables(alpha, beta)
    chances = np.full(FACTOR, 1 / CELLS)
    chances[:EDGE] = chances[CELLS - EDGE : CELLS] = 0
    chances[CELLS:] = np.tile(EDGE / CELLS / OCTAVE_CELLS / 2.0 ** (1 + np.arange(TAIL) // OCTAVE_CELLS), 2)
    logs = np.log(np.abs(found.mantissas)) + 8 * math.log(2) * found.exponents.astype(float)
    logs[:FACTOR] += 8 * math.log(2) * found.lowest
    used = chances > 0
    return [
        (chances[used], np.sign(m)[used], x[used])
        for m, x in zip(np.split(found.mantissas, 2), np.split(logs, 2), strict=True)
    ]


@pytest.mark.parametrize(("alpha", "beta"), [law for law in LAWS if 0.25 <= law[0] < 2] + [(0.9999, 1), (1.0001, 1)])
@pytest.mark.parametrize("chance", [1e-9, 1e-12])
def test_the_far_tail_has_the_stable_constant(alpha, beta, chance):
    """P(X > x) → Γ(α) sin(πα/2) (1 + β) / π · x^−α: what a sum over 1/chance keys is made of."""
    log_x = math.log(gamma(alpha) * math.sin(math.pi * alpha / 2) * (1 + beta) / math.pi / chance) / alpha
    (p_a, signs, log_a), (p_b, _, log_b) = factors(alpha, beta)
    order = np.argsort(-log_a)
    above = np.cumsum([0, *(p_a * (signs > 0))[order]])
    tail = p_b @ above[np.searchsorted(-log_a[order], log_b - log_x)]
    assert tail == pytest.approx(chance, rel=1 / OCTAVE_CELLS, abs=0)


@pytest.mark.parametrize("alpha", [0.5, 0.95, 0.9999, 1.0001, 1.01, 1.5, 1.9])
@pytest.mark.parametrize("keys", [1, 10**4, 10**9])
def test_sums_over_many_keys_have_no_bias(alpha, keys):
    """ln E exp(−s ΣX) = −keys · s^α / cos(πα/2). Hold it to a twentieth of the standard error at k = 10,000."""
    (p_a, signs, log_a), (p_b, _, log_b) = factors(alpha, 1)
    s = (1 / keys) ** (1 / alpha)
    change = (
        p_a
        @ np.expm1(
            -s * np.outer(signs * np.exp(log_a), np.exp(log_b)) * abs(math.cos(math.pi * alpha / 2)) ** (1 / alpha)
        )
        @ p_b
    )
    ratio = abs(keys * math.log1p(change))
    assert abs(ratio - 1) < 1.7 * abs(1 - alpha) / 100 / 20
