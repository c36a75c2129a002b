"""What the landing's miss does to the cost, against mpmath."""

import mpmath
import pytest

from sdp_steering import compare, instance
from sdp_steering.judge.assessment import Assessment
from sdp_steering.solvers.methods import METHODS

# The target is about 1e-10 from the edge of what is feasible, so a miss of one rounding has a price of 1e-7.
NEAR_THE_EDGE = "boundary:1223:979:n=2:N=4"


def priced_miss(problem, policy, price):
    with mpmath.workdps(60):
        Sigma = mpmath.matrix(problem.Sigma0)
        for stage in zip(problem.A, problem.B, problem.W, policy.K, policy.V, strict=True):
            A, B, W, K, V = map(mpmath.matrix, stage)
            Sigma = (A + B * K) * Sigma * (A + B * K).T + B * V * B.T + W
        lagrangian_of = mpmath.matrix(price) * (Sigma - mpmath.matrix(problem.SigmaN))
        return abs(float(sum(lagrangian_of[i, i] for i in range(problem.n)))) / 2


def test_a_miss_below_the_judges_rounding_is_priced_in_high_precision():
    problem = instance(NEAR_THE_EDGE)
    policy, _, _, estimate, *_ = METHODS["closed-form"].run(problem)
    judged = Assessment(problem, policy, estimate=estimate)
    expected = priced_miss(problem, policy, estimate.terminal) / judged.sizes.spread_cost
    assert judged.cost_shift() == pytest.approx(expected, rel=1e-3)


def test_no_side_is_called_right_or_wrong_by_the_luck_of_that_rounding():
    result = compare(instance(NEAR_THE_EDGE), referee=True)
    assert result.verdict == "undecided" and "so sensitive to the target" in result.reason
