from fractions import Fraction

import numpy as np
import pytest

from sdp_steering import Policy, Problem, evaluate, instance, solve


def test_one_scalar_step_by_hand():
    problem = Problem(A=2, B=1, N=1, Sigma0=3, SigmaN=4, epsilon=0.5, mu0=1, muN=1.5, Q=4, R=2, W=0.5)
    found = evaluate(problem, Policy(K=-1, v=0.5, V=1))
    assert (found.mu[1, 0], found.Sigma[1, 0, 0], found.landing_error) == pytest.approx((1.5, 4.5, 0.125))
    assert found.cost == pytest.approx(2 * 4 + 4.25 - 0.25 * np.log(2 * np.pi * np.e))
    assert found.kl == pytest.approx((4.25 / 0.25 - 1 - np.log(4)) / 2)
    assert found.kl_states == pytest.approx((4.75 / 0.75 - 1 - np.log(2)) / 2)


@pytest.mark.parametrize("family", ["generic", "state-cost", "process-noise", "planted-extended"])
def test_the_kl_and_the_cost_satisfy_their_identity(family):
    p = instance(f"{family}:0:1")
    best = solve(p).policy
    found = evaluate(p, Policy(best.K * 0.99, best.v, best.V * 1.5))
    state = np.sum(p.Q * (found.Sigma + found.mu[:, :, None] * found.mu[:, None])[:-1]) / 2
    constant = np.linalg.slogdet(2 * np.pi * p.epsilon * np.linalg.inv(p.R))[1].sum() * p.epsilon / 2
    assert found.cost == pytest.approx(p.epsilon * found.kl + state - constant, rel=1e-12)


def test_the_state_kl_does_not_see_the_null_space_of_B(paper):
    problem = paper.replace(B=[[0, 0], [0.22, 0.22]], N=20)
    best = solve(problem).policy
    optimal, pushed = (evaluate(problem, best), evaluate(problem, Policy(best.K, best.v + np.array([1, -1]), best.V)))
    assert optimal.kl_states == pytest.approx(optimal.kl, rel=1e-12)
    assert (pushed.kl_states, pushed.kl) == pytest.approx((optimal.kl, optimal.kl + 20), rel=1e-12)


@pytest.mark.parametrize(
    "change", [{}, {"W": 0.01}, {"epsilon": 0}, {"terminal": "at-most"}, {"Sigma0": 0}, {"Q": 1, "R": 2}]
)
def test_the_gap_is_zero_at_the_optimum_and_bounds_the_excess_elsewhere(with_means, change):
    problem = with_means.replace(N=20, **change)
    best = solve(problem)
    assert evaluate(problem, best.policy).gap < 1e-10
    other = evaluate(problem, solve(problem.replace(Q=problem.Q + 0.01 * np.eye(2))).policy)
    assert 1e-6 < other.cost - best.cost <= other.gap * (1 + 1e-6) < 100 * (other.cost - best.cost)


def test_needless_slack_under_a_bound_is_a_gap(paper):
    bound = paper.replace(N=20, terminal="at-most")
    tighter = evaluate(bound, solve(bound.replace(SigmaN=0.2)).policy)
    assert tighter.landing_error == 0 and tighter.gap >= tighter.cost - solve(bound).cost > 0.01


def test_a_negative_weight_certifies_nothing_under_a_bound(paper):
    bound = paper.replace(N=20, terminal="at-most")
    exact = evaluate(bound, solve(paper.replace(N=20)).policy)
    assert exact.landing_error < 1e-12 and exact.gap >= exact.cost - solve(bound).cost > 0.1


def test_the_judges_rounding_does_not_decide_the_landing():
    """In float64, A + BK comes out as exactly 1."""
    A, B, K = 1e10 + 1, 0.1, -1e11
    exact = float((Fraction(A) + Fraction(B) * Fraction(K)) ** 2 - 1)
    assert A + B * K == 1 and abs(exact) > 1e-7
    assert evaluate(Problem(A, B, 1, 1, 1, 0), Policy(K)).landing_error == pytest.approx(abs(exact), rel=1e-9)


def test_the_entropy_of_a_nearly_singular_V_is_exact():
    a, b, c = 0.1, 0.3, 0.9 + 1e-13
    determinant = float(Fraction(a) * Fraction(c) - Fraction(b) ** 2)
    found = evaluate(Problem(1, [1, 1], 1, 1, 1, 1), Policy([[0], [0]], V=[[a, b], [b, c]]))
    assert found.cost == pytest.approx((a + c - np.log(determinant)) / 2 - np.log(2 * np.pi * np.e), rel=1e-13)
