import math

import numpy as np
import pytest
from scipy import stats

from cc_core import fit


def test_maximum_likelihood_agrees_with_scipy():
    draws = 1 + np.random.default_rng(0).gamma(0.7, 40, 2000)
    shape, _, scale = stats.gamma.fit(draws, floc=0)
    assert fit.gamma_by_likelihood(draws.mean(), np.log(draws).mean()) == pytest.approx((shape, scale))
    assert fit.pareto_by_likelihood(np.log(draws).mean()) == pytest.approx(stats.pareto.fit(draws, floc=0, fscale=1)[0])


def test_appendix_a_variance():
    draws = np.random.default_rng(0).gamma(3, 1, (2000, 400))
    shapes = [fit.gamma_by_moment(0.5, moment)[0] for moment in np.sqrt(draws).mean(axis=1)]
    assert np.var(shapes) == pytest.approx(fit.gamma_shape_variance(3, 0.5, 400), rel=4 * math.sqrt(2 / 2000))


@pytest.mark.parametrize(
    ("law", "expected"), [(stats.gamma(0.4, scale=5), (0.4, 5, 1)), (stats.invgauss(2, scale=3), (0.5, 12, 2))]
)
def test_the_generalised_gamma_holds_the_gamma_and_the_inverse_gaussian(law, expected):
    assert fit.generalised_gamma(*map(law.moment, (1, 2, 3))) == pytest.approx(expected)
    root = law.expect(np.sqrt)
    assert fit.generalised_gamma_by_moment(0.5, root, law.mean(), law.moment(2)) == pytest.approx(expected, rel=1e-5)


def test_equal_totals_fit_no_gamma():
    with pytest.raises(ValueError, match="no gamma"):
        fit.gamma_by_likelihood(5, math.log(5))
