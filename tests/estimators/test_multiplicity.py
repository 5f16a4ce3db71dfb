import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats
from statsmodels.stats.multitest import multipletests

from pt_bridge.estimators.multiplicity import dunnett, family_wise_error, holm
from tests.helpers import close, in_r


@given(st.lists(st.floats(1e-9, 0.2), min_size=1, max_size=8))
def test_holm_agrees_with_statsmodels_and_with_its_own_levels(values):
    p = np.array(values)
    adjusted, level = holm(p, 0.0501)
    assert adjusted == close(multipletests(p, method="holm")[1])
    assert ((p <= level) == (adjusted <= 0.0501)).all()


@pytest.mark.parametrize(("arms", "sides", "bound"), [(2, 1, 1.916), (3, 1, 2.062), (2, 2, 2.212), (5, 2, 2.511)])
def test_dunnetts_published_critical_values(arms, sides, bound):
    _, level = dunnett(np.full(arms, 0.5), (1 + np.eye(arms)) / 2, 0.05, sides)
    assert stats.norm.isf(level[0] / sides) == pytest.approx(bound, abs=0.001)


@pytest.mark.parametrize("level", [0.3, 0.01, 1e-6, 1e-15])
def test_the_family_wise_error_is_accurate_in_the_far_tail(level):
    def any_beyond(control):
        each = stats.norm.logcdf(stats.norm.isf(level) * 2**0.5 - control)
        return -np.expm1(4 * each) * stats.norm.pdf(control)

    expected = integrate.quad(any_beyond, -10, 15, epsabs=0, epsrel=1e-10, points=[0, 3, 6])[0]
    assert family_wise_error((1 + np.eye(4)) / 2, 1)(level) == close(expected, 1e-4)


@pytest.mark.r
def test_unequal_correlations_against_mvtnorm():
    correlation = np.array([[1, 0.4, 0.1], [0.4, 1, 0], [0.1, 0, 1]])
    code = "1 - pmvnorm(upper = rep(qnorm(0.98), 3), corr = matrix(c(1,.4,.1,.4,1,0,.1,0,1), 3), algorithm = TVPACK())"
    assert family_wise_error(correlation, 1)(0.02) == close(in_r(code, "mvtnorm")[0], 1e-4)
