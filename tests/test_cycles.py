import numpy as np
import pytest
from helpers import TEXTBOOK, assert_mean
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import lsq_linear

from gdfe_rl import InputError, estimate_cycles, fit_cycles


def test_the_papers_fit_of_the_exact_curve():
    fit = estimate_cycles("FSim-v0", TEXTBOOK, estimator="exact", noise="paper")
    assert fit.cycle_fidelity[0] == pytest.approx(0.97795, abs=5e-6)
    assert fit.spam[0] == 0


@given(st.lists(st.floats(0.5, 1.1), min_size=5, max_size=5))
def test_the_fit_is_scipys_bounded_least_squares(values):
    depths = np.array([0, 1, 2, 4, 7])
    design = np.column_stack([depths**0, depths, depths**2])
    expected = lsq_linear(design, 1 - np.array(values), ([0, -np.inf, -np.inf], np.inf), method="bvls").x
    fit = fit_cycles(depths, values)
    assert [fit.spam, fit.linear, fit.quadratic] == pytest.approx(expected, abs=1e-9)


def test_readout_error_goes_into_spam_and_not_into_the_cycle():
    fit = estimate_cycles("FSim-v0", TEXTBOOK, trials=200, seed=0, estimator="cafe", readout_error=0.05)
    assert_mean(fit.spam, 1 - 0.95**2)
    assert_mean(fit.cycle_fidelity, 1)
    assert fit.shots.shape == (200, 7)


def test_too_few_depths():
    with pytest.raises(InputError, match="three or more"):
        fit_cycles([0, 1, 1], [1, 1, 1])
