import numpy as np
import pytest

from sdp_steering import Problem, solve
from sdp_steering.model.views import stages_of
from sdp_steering.numerics.tracking import late_reach

# No input moves the first state, and the second is unstable.
PROBLEM = Problem(
    A=[[1, 0], [-7, 1.7]], B=[[0], [1]], N=16, Sigma0=1, SigmaN=1, epsilon=1, mu0=[0.3, 0.7], muN=[0.3, 0.1]
)


def test_an_unreachable_state_does_not_prolong_the_reach_of_another():
    assert late_reach(stages_of(PROBLEM), np.eye(2)) == pytest.approx([0, 1 + 1.7**2])


@pytest.mark.parametrize("method", ["closed-form", "sdp"])
def test_an_unstable_mean_beside_an_unreachable_one_lands_in_float64(method):
    solution = solve(PROBLEM, method)
    policy, mu = solution.policy, PROBLEM.mu0
    for k in range(PROBLEM.N):
        mu = PROBLEM.A[k] @ mu + PROBLEM.B[k] @ (policy.K[k] @ mu + policy.v[k])
    assert np.abs(mu - PROBLEM.muN).max() < 1e-13
    assert solution.stats["bits"] == 53
