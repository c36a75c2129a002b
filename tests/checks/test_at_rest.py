"""Problems whose optimum does nothing, so that every size of its own is rounding."""

import numpy as np
import pytest

from sdp_steering import Policy, Problem, audit, compare, solve

CART = {"A": [[1, 0.1], [0, 1]], "B": [0.005, 0.1], "N": 10, "epsilon": 0, "Sigma0": 0, "terminal": "at-most"}


@pytest.mark.parametrize("terms", [[], [{"B": [0.0005, 0.01]}]])
@pytest.mark.parametrize("x", [0, 1, 3.7, 1000])
def test_holding_a_known_position_costs_nothing(x, terms):
    problem = Problem(**CART, SigmaN=0.02, mu0=[x, 0], muN=[x, 0], multiplicative_noise=terms)
    assert compare(problem).verdict == "agree"
    assert [solve(problem, method).cost for method in ("closed-form", "sdp")] == pytest.approx([0, 0], abs=1e-16)


def test_a_hold_passes_and_a_drift_under_a_loose_bound_fails():
    problem = Problem(**CART, SigmaN=np.inf, mu0=[3.7, 0], muN=[3.7, 0])
    assert audit(problem, Policy(np.tile([-0.3, -2], (10, 1, 1)), np.full((10, 1), 1.11))).verdict == "pass"
    assert audit(problem, Policy(np.zeros((10, 1, 2)), np.full((10, 1), 1e-9))).verdict == "fail"
