"""A proof's distance is a price: it sees an input by its effect, and is zero where nothing is lost."""

from dataclasses import replace

import numpy as np
import pytest

from sdp_steering import InvalidProblem, MixtureProblem, Policy, Problem, audit, instance, prove, solve, verify_proof
from sdp_steering.proving.proved import Claim, marked

# The Kalman gain is ½ and the optimal gain −½, so the optimal controller is u = −y/4.
SENSED = Problem(1, 1, 1, 1, None, 0, terminal="free", QN=1, measurement_matrix=1, measurement_noise=1)
STEP = Problem(1, 1, 1, 1, None, 0, [2], terminal="free", QN=1)


def mark(problem, verdict, *policies):
    found = marked(problem, verdict, [Claim("it", policy, 1e-6) for policy in policies])
    return found.proved, found.overturned


def test_a_cheap_input_that_is_never_used_overturns_a_pass():
    """Input 2 costs 1e-14 and has the optimal gain −1, beside a cost of 1.5e9 that no input changes."""
    problem = Problem(
        np.eye(3), np.eye(3, 2), 3, 1, None, 0, Q=[1, 1, 1e9], R=[1, 1e-14], terminal="free", QN=[1, 1, 0]
    )
    idle = Policy([[[gain, 0, 0], [0, 0, 0]] for gain in (-8 / 13, -0.6, -0.5)])
    assert prove(problem).distance(idle) == pytest.approx(1) and mark(problem, "pass", idle) == (True, True)


def test_another_realization_of_the_optimal_controller_is_at_no_distance():
    proof = prove(SENSED)
    assert proof.distance(Policy(-0.25, filter_gains=1)) < 1e-15
    assert proof.distance(Policy(-0.3, filter_gains=1)) == pytest.approx(0.2, rel=1e-3)


def test_a_wrong_filter_is_as_far_off_as_the_judge_finds_it():
    problem = instance("measured:4:1:n=2:m=1:N=5")
    best = solve(problem).policy
    wrong = replace(best, K=best.K * 0.999, filter_gains=best.filter_gains * 1.002)
    assert prove(problem).distance(wrong) == pytest.approx(audit(problem, wrong).policy_difference, rel=1e-3)


def test_a_gain_on_a_state_that_never_occurs_is_at_no_distance():
    problem = Problem(np.eye(2), [1, 0], 1, [1, 0], None, 0, terminal="free", QN=1)
    assert mark(problem, "pass", Policy([[-0.5, 70]])) == (True, False)


def test_another_optimum_is_not_overturned():
    """With A = 0 every K and V with K² + V = 1 lands, at the same cost."""
    assert mark(Problem(0, 1, 1, 1, 1, 0), "pass", Policy(0.6, 0, 0.64)) == (False, False)


@pytest.mark.parametrize(
    ("verdict", "of_right", "of_wrong"),
    [
        ("agree", (True, False), (True, True)),
        ("pass", (True, False), (True, True)),
        ("disagree", (False, False), (True, False)),
        ("fail", (False, False), (True, False)),
        ("undecided", (False, False), (False, False)),
    ],
)
def test_a_verdict_is_proved_only_if_it_follows(verdict, of_right, of_wrong):
    right, wrong = Policy(-0.5), Policy(-0.5, 2e-6)
    assert (mark(STEP, verdict, right), mark(STEP, verdict, right, wrong)) == (of_right, of_wrong)
    assert mark(STEP, verdict) == (False, False)


def test_a_distance_that_is_no_number_neither_proves_nor_overturns(monkeypatch):
    monkeypatch.setattr("sdp_steering.Proof.distance", lambda self, policy: np.nan)
    assert mark(STEP, "pass", Policy(-0.5)) == (False, False)


def test_where_no_policy_exists_only_a_fail_is_proved():
    problem = Problem(1, 1, 1, 1, 1, 0, W=2)
    assert [mark(problem, verdict, Policy(0))[0] for verdict in ("fail", "pass", "infeasible")] == [True, False, True]


def test_a_mixture_has_no_proof():
    mixture = MixtureProblem(1, 1, 2, Sigma0=[[[1]], [[1]]], SigmaN=1, epsilon=1, mu0=[[-1], [1]], weights0=[0.5, 0.5])
    for verb in (prove, lambda problem: verify_proof(problem, {})):
        with pytest.raises(InvalidProblem, match="between two Gaussians"):
            verb(mixture)


def test_an_optimum_without_feedback_does_not_overturn_itself():
    """The bound is slack, so F = 0 and K = 0, and the balls about them have midpoints that are not."""
    problem = Problem([[0.5, 0.2], [0.1, 0.4]], [0.3, 1], 3, 1, 9, 0, [1, 0], terminal="at-most")
    best = solve(problem).policy
    assert prove(problem).distance(best) < 1e-10 < 1e-3 < prove(problem).distance(replace(best, K=best.K + 0.01))
